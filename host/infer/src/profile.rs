//! The keys of many records, and the types of their values.

use std::collections::{HashMap, HashSet};

use penstock_core::Result;
use penstock_delimited::MAX_FIELDS;
use penstock_sdk::{DataType, json};

use crate::maps::is_map;
use crate::outlier::Outlier;
use crate::spelling::{NULL_WORDS, Spelling, Versions};
use crate::values::Values;

/// With so many keys, of which each record has few, the records are no rows of one table.
const MAX_SPARSE_KEYS: usize = 1000;

/// The keys of an input's records, and what the values of each have been.
pub struct Profile {
    /// In the order in which they were first met.
    pub keys: Vec<Key>,
    /// Whether a word for NULL counts as that, and not as text.
    finds_nulls: bool,
    /// Whether a string may be a number or a boolean, as a field of CSV may.
    reads_strings: bool,
    /// By name in lower case.
    places: HashMap<String, usize>,
    /// The names in lower case of which one record has had two spellings. Each spelling is a key of its
    /// own, which `spellings` finds.
    split: HashSet<String>,
    spellings: HashMap<String, usize>,
    /// Whether a name was split after its spellings had been taken for one key.
    is_stale: bool,
    /// The keys in lower case whose objects are kept whole. It is `None` where every path is a key.
    whole: Option<HashSet<String>>,
    /// How many levels of objects have a key for each member.
    depth: usize,
    records: u64,
    scratch: Vec<u8>,
}

/// One key of a [`Profile`], and the types that all of its values fit.
pub struct Key {
    pub name: String,
    /// How many records have it.
    pub frequency: u64,
    /// The last record that had it, and its spelling there if that is not `name`.
    last: (u64, Option<Vec<u8>>),
    pub(crate) values: Values,
    outlier: Outlier,
    versions: Versions,
    /// Those of [`NULL_WORDS`] that stand in place of a value.
    pub null_words: Vec<&'static str>,
    /// Those values that JSON gives as numbers.
    numbers: Values,
}

impl Profile {
    /// Starts an empty profile. With `reads_strings` a string may be a number or a boolean, as in
    /// CSV.
    pub fn new(reads_strings: bool) -> Self {
        Self {
            keys: Vec::new(),
            finds_nulls: false,
            reads_strings,
            places: HashMap::new(),
            split: HashSet::new(),
            spellings: HashMap::new(),
            is_stale: false,
            whole: None,
            depth: usize::MAX,
            records: 0,
            scratch: Vec::new(),
        }
    }

    /// Has the profile take for one key each object that is a map, or that lies deeper than `depth`.
    pub fn with_maps(self, depth: Option<usize>) -> Self {
        Self { whole: Some(HashSet::new()), depth: depth.unwrap_or(usize::MAX), ..self }
    }

    /// Has the profile note the usual words for NULL, and leave them out of the types.
    pub fn with_null_words(self) -> Self {
        Self { finds_nulls: true, ..self }
    }

    /// Whether a table could not hold so many keys. A flex table can.
    fn is_full(&self) -> bool {
        let count = self.keys.len();
        let is_sparse = || {
            self.keys.iter().map(|key| key.frequency).sum::<u64>() * 20
                < self.records * count as u64
        };
        count == MAX_FIELDS
            || (self.whole.is_some()
                && count > 0
                && count.is_multiple_of(MAX_SPARSE_KEYS)
                && is_sparse())
    }

    /// Notes the objects that are maps, and says whether there are new ones.
    fn find_maps(&mut self) -> bool {
        let Some(whole) = &mut self.whole else { return false };
        let mut objects: HashMap<&str, (HashSet<&str>, u64)> = HashMap::new();
        for Key { name, frequency, .. } in &self.keys {
            for (end, _) in name.match_indices('.') {
                let (keys, members) = objects.entry(&name[..end]).or_default();
                *members += frequency
                    * u64::from(keys.insert(name[end + 1..].split('.').next().unwrap_or_default()));
            }
        }
        let known = whole.len();
        let maps = objects
            .into_iter()
            .filter(|(_, (keys, members))| is_map(keys.iter().copied(), self.records, *members));
        whole.extend(maps.map(|(path, _)| path.to_lowercase()));
        whole.len() > known
    }

    /// The length of the start of a path that is a key, since its object is kept whole.
    fn holder(&self, path: &[u8]) -> Option<usize> {
        let whole =
            self.whole.as_ref().filter(|whole| !whole.is_empty() || self.depth < usize::MAX)?;
        let mut ends = (0..path.len()).filter(|&end| path[end] == b'.').enumerate();
        ends.find(|&(depth, end)| {
            depth >= self.depth
                || whole.contains(&String::from_utf8_lossy(&path[..end]).to_lowercase())
        })
        .map(|(_, end)| end)
    }

    /// Empties the profile if keys that it took for one have turned out to differ in case, or an object to be a map. After
    /// `true`, the caller must add every record again.
    pub fn start_again_if_stale(&mut self) -> bool {
        let is_stale = self.is_stale | self.find_maps();
        if is_stale {
            *self = Self {
                split: std::mem::take(&mut self.split),
                whole: self.whole.take(),
                depth: self.depth,
                finds_nulls: self.finds_nulls,
                ..Self::new(self.reads_strings)
            };
        }
        is_stale
    }

    /// Adds a record, which is a JSON object as a flex table keeps one.
    pub fn add(&mut self, record: &[u8]) -> Result<(), String> {
        self.records += 1;
        let (mut place, mut scratch) = (0, std::mem::take(&mut self.scratch));
        for (key, value) in json::members(record) {
            let path = json::text_of(key, &mut scratch).unwrap_or_default();
            let (name, value) =
                self.holder(path).map_or((path, value), |end| (&path[..end], b"{}"));
            if self.keys.get(place).is_none_or(|expected| expected.name.as_bytes() != name) {
                let name = String::from_utf8_lossy(name).into_owned();
                place = *self.places.entry(name.to_lowercase()).or_insert(self.keys.len());
                if self.split.contains(&name.to_lowercase()) {
                    place = *self.spellings.entry(name.clone()).or_insert(self.keys.len());
                }
                let is_full = place == self.keys.len() && self.is_full();
                if is_full && self.find_maps() {
                    self.is_stale = true;
                    self.places.clear();
                    self.spellings.clear();
                    self.keys.clear();
                    return Ok(());
                } else if is_full {
                    return Err(format!("the records have more than {place} different keys"));
                } else if place == self.keys.len() {
                    self.keys.push(Key::new(name));
                }
            }
            let key = &mut self.keys[place];
            let spelling = (key.name.as_bytes() != name).then(|| name.to_vec());
            if key.last.0 == self.records && key.last.1 != spelling {
                self.is_stale |= self.split.insert(key.name.to_lowercase());
            }
            key.last = (self.records, spelling);
            let inner = value
                .get(1..value.len() - 1)
                .filter(|inner| self.finds_nulls && (2..=4).contains(&inner.len()));
            // In JSON a backslash is doubled.
            let inner = inner.map(|inner| inner.strip_prefix(b"\\").unwrap_or(inner));
            match inner.and_then(|inner| {
                NULL_WORDS.into_iter().find(|word| value[0] == b'"' && word.as_bytes() == inner)
            }) {
                Some(word) if key.null_words.contains(&word) => {}
                Some(word) => key.null_words.push(word),
                None => key.add(value, self.reads_strings, &mut scratch),
            }
            place += 1;
        }
        self.scratch = scratch;
        Ok(())
    }

    /// In lower case, each path that is the start of a key, and so an object in some records.
    pub fn objects(&self) -> HashSet<&str> {
        self.places
            .keys()
            .flat_map(|name| name.match_indices('.').map(|(end, _)| &name[..end]))
            .collect()
    }
}

impl Key {
    /// A key that has no values yet.
    pub fn new(name: String) -> Self {
        let (values, outlier, numbers, versions, null_words) = Default::default();
        Self { name, frequency: 0, last: (0, None), values, outlier, numbers, versions, null_words }
    }

    /// Adds a value, which is JSON. With `reads_strings` a string may be a number or a boolean.
    pub fn add(&mut self, value: &[u8], reads_strings: bool, scratch: &mut Vec<u8>) {
        self.frequency += 1;
        match (value[0], json::text_of(value, scratch)) {
            (_, None) => {}
            (b'{' | b'[', _) => {
                self.values.add_container(value);
                self.outlier = Outlier::Many;
            }
            (first, Some(text)) => {
                let is_bare = first != b'"' || reads_strings;
                self.values.add_text(text, is_bare);
                self.outlier.add(text, is_bare, &self.values);
                if first == b'"' && reads_strings {
                    self.versions.add(text);
                }
                if matches!(first, b'-' | b'0'..=b'9') {
                    self.numbers.add_text(text, true);
                }
            }
        }
    }

    /// The type of its numbers, if JSON gives three of those or more for each other value. Those others are odd ones, which
    /// a table that grows keeps beside the column.
    pub fn type_of_most(&self) -> Option<DataType> {
        let odd = self.values.count - self.numbers.count;
        let data_type = self.numbers.data_type(Spelling::default());
        (odd > 0 && odd * 3 <= self.numbers.count && data_type != DataType::Text)
            .then_some(data_type)
    }

    /// Whether any record had a value other than NULL for the key.
    pub fn has_values(&self) -> bool {
        !self.values.is_empty() || !self.null_words.is_empty()
    }

    /// Whether its values look like numbers, but `1.10` is another than `1.1`.
    pub fn has_versions(&self) -> bool {
        self.versions.are_likely()
    }

    /// The bytes of the key's longest value.
    pub fn longest(&self) -> usize {
        self.values.longest
    }

    /// The key's only value that is no number, date or time, if several others are.
    pub fn stray(&self) -> Option<&[u8]> {
        self.outlier.text()
    }

    /// A type that holds every value of the key unchanged.
    pub fn data_type(&self, spelling: Spelling) -> DataType {
        if self.has_versions() { DataType::Text } else { self.values.data_type(spelling) }
    }

    /// The same as [`Self::data_type`], but text where SQL's own cast could not read the values.
    pub fn cast_type(&self) -> DataType {
        match self.data_type(Spelling::default()) {
            _ if self.values.timestamps[0]
                .as_ref()
                .is_some_and(|timestamps| timestamps.is_local) =>
            {
                DataType::Text
            }
            other => other,
        }
    }
}
