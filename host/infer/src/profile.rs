//! The keys of many records, and the types of their values.

use std::collections::{HashMap, HashSet};

use penstock_core::Result;
use penstock_delimited::MAX_FIELDS;
use penstock_sdk::{DataType, json};

use crate::outlier::Outlier;
use crate::values::{Spelling, Values};

/// The keys of an input's records, and what the values of each have been.
pub struct Profile {
    /// In the order in which they were first met.
    pub keys: Vec<Key>,
    pub has_only_ascii: bool,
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
    values: Values,
    outlier: Outlier,
}

impl Profile {
    /// Starts an empty profile. With `reads_strings` a string may be a number or a boolean, as in
    /// CSV.
    pub fn new(reads_strings: bool) -> Self {
        Self {
            keys: Vec::new(),
            has_only_ascii: true,
            reads_strings,
            places: HashMap::new(),
            split: HashSet::new(),
            spellings: HashMap::new(),
            is_stale: false,
            records: 0,
            scratch: Vec::new(),
        }
    }

    /// Empties the profile if keys that it took for one have turned out to differ in case. After
    /// `true`, the caller must add every record again.
    pub fn start_again_if_stale(&mut self) -> bool {
        let is_stale = self.is_stale;
        if is_stale {
            *self =
                Self { split: std::mem::take(&mut self.split), ..Self::new(self.reads_strings) };
        }
        is_stale
    }

    /// Adds a record, which is a JSON object as a flex table keeps one.
    pub fn add(&mut self, record: &[u8]) -> Result<(), String> {
        self.has_only_ascii &= record.is_ascii();
        self.records += 1;
        let mut place = 0;
        for (key, value) in json::members(record) {
            let name = json::text_of(key, &mut self.scratch).unwrap_or_default();
            if self.keys.get(place).is_none_or(|expected| expected.name.as_bytes() != name) {
                let name = String::from_utf8_lossy(name).into_owned();
                place = *self.places.entry(name.to_lowercase()).or_insert(self.keys.len());
                if self.split.contains(&name.to_lowercase()) {
                    place = *self.spellings.entry(name.clone()).or_insert(self.keys.len());
                }
                if place == MAX_FIELDS {
                    return Err(format!("the records have more than {MAX_FIELDS} different keys"));
                } else if place == self.keys.len() {
                    let (values, outlier) = Default::default();
                    self.keys.push(Key { name, frequency: 0, last: (0, None), values, outlier });
                }
            }
            let key = &mut self.keys[place];
            let spelling = (key.name.as_bytes() != name).then(|| name.to_vec());
            if key.last.0 == self.records && key.last.1 != spelling {
                self.is_stale |= self.split.insert(key.name.to_lowercase());
            }
            key.last = (self.records, spelling);
            match (value[0], json::text_of(value, &mut self.scratch)) {
                (_, None) => {}
                (b'{' | b'[', _) => {
                    key.values.add_container(value);
                    key.outlier = Outlier::Many;
                }
                (first, Some(text)) => {
                    let is_bare = first != b'"' || self.reads_strings;
                    key.values.add_text(text, is_bare);
                    key.outlier.add(text, is_bare, &key.values);
                }
            }
            (key.frequency, place) = (key.frequency + 1, place + 1);
        }
        Ok(())
    }

    /// Whether the key is also the start of another, so that in some records its value is an object.
    pub fn has_members(&self, key: &Key) -> bool {
        let prefix = format!("{}.", key.name.to_lowercase());
        self.places.keys().any(|other| other.starts_with(&prefix))
    }

    /// Whether the day comes before the month, if any of these keys needs that said. The error is a
    /// key and one of its values, where nothing tells the order.
    pub fn day_first(keys: &[&Key]) -> Result<Option<bool>, (String, String)> {
        let dated = || {
            keys.iter()
                .filter(|key| !key.values.is_empty())
                .map(|key| (key, &key.values.timestamps))
        };
        let only = |order: usize| {
            dated().any(|(_, timestamps)| {
                timestamps[order].is_some() && timestamps[1 - order].is_none()
            })
        };
        let ambiguous = dated().find_map(|(key, [month, day])| {
            Some((key.name.clone(), month.as_ref().and(day.as_ref())?.ambiguous.clone()?))
        });
        match (only(0), only(1), ambiguous) {
            (true, true, Some(example)) | (false, false, Some(example)) => Err(example),
            (false, false, None) => Ok(None),
            (is_month_first, ..) => Ok(Some(!is_month_first)),
        }
    }

    /// The decimal mark, if any of these keys needs it said. The error is a key and one of its
    /// values, where nothing tells the mark. Pass no `allows_comma` where commas are delimiters,
    /// since `"1,2"` is then more often a list.
    pub fn decimal_mark(keys: &[&Key], allows_comma: bool) -> Result<Option<u8>, (String, String)> {
        let numbers = || keys.iter().map(|key| (key, &key.values.numbers));
        let points =
            numbers().filter(|(_, [point, comma])| point.is_some() && comma.is_none()).count();
        let commas = numbers()
            .filter(|(_, [point, comma])| {
                point.is_none() && comma.as_ref().is_some_and(|it| it.with_comma.is_some())
            })
            .count();
        let ambiguous = numbers().find_map(|(key, [point, comma])| {
            Some((key.name.clone(), point.as_ref().and(comma.as_ref())?.with_comma.clone()?))
        });
        match ambiguous {
            _ if allows_comma && commas > 0 && commas >= points => Ok(Some(b',')),
            Some(example) if points == 0 => Err(example),
            _ => Ok(numbers()
                .any(|(_, [point, _])| point.as_ref().is_some_and(|it| it.has_groups))
                .then_some(b'.')),
        }
    }
}

impl Key {
    /// Whether any record had a value other than NULL for the key.
    pub fn has_values(&self) -> bool {
        !self.values.is_empty()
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
        self.values.data_type(spelling)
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
