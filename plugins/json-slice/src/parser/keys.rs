//! Maps keys to columns.
//!
//! Messages of a topic mostly have the same keys in the same order. So each key remembers which
//! came after it last time, and the usual cost of a key is one comparison of sixteen bytes.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use penstock_sdk::Wanted;

use crate::scan::{self, MAX_DEPTH, Malformed};
use crate::unquote;

/// Bounds what is remembered where keys are data, as in a map from ids to values.
const MAX_REMEMBERED: usize = 4096;
const MAX_REMEMBERED_BYTES: usize = 128;

/// How a key is spelled when it is compared with a column's name.
#[derive(Clone, Copy)]
pub(super) struct Spelling {
    pub separator: char,
    pub suppress: bool,
}

impl Spelling {
    pub(super) fn normalize(self, key: &str) -> String {
        let kept = |character: char| match self.suppress && !character.is_alphanumeric() {
            true => '_',
            false => character,
        };
        lower_case(key.chars().map(kept))
    }

    /// Gives `None` for a key whose escapes are no characters; it can name no column.
    pub(super) fn of_key(self, quoted: &[u8]) -> Option<String> {
        text_of(quoted).map(|key| self.normalize(&key))
    }
}

fn text_of(quoted: &[u8]) -> Option<String> {
    str::from_utf8(unquote(quoted, &mut Vec::new())?).ok().map(str::to_owned)
}

fn lower_case(characters: impl Iterator<Item = char>) -> String {
    characters.flat_map(char::to_lowercase).collect()
}

/// What a key's value is wanted for.
#[derive(Clone, Copy, Default)]
pub(super) struct Target {
    pub column: Option<u32>,
    /// Set if some column's name goes on inside this value.
    pub level: Option<Level>,
    /// [`EXACT`] if the key is spelled as its column is. Otherwise it tells one spelling from another.
    pub spelling: u32,
}

pub(super) const EXACT: u32 = 0;

/// The path of a level, with the separator after it.
#[derive(Default)]
struct Prefix {
    /// Set if the keys that lead to the level are spelled as in a column's name.
    exact: Option<String>,
    lower_case: String,
}

/// An object or array that columns reach into. It is also the place before its first key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Level(u32);

impl Level {
    pub(super) const TOP: Self = Self(0);
}

/// The key that was read last in one object.
pub(super) struct Place {
    level: Level,
    last: usize,
}

impl Place {
    pub(super) fn start(level: Level) -> Self {
        Self { level, last: level.0 as usize }
    }
}

#[derive(Default)]
struct Known {
    /// From the opening quote through the colon. Empty for the start of a level.
    written: Box<[u8]>,
    /// The first sixteen of those bytes, and which of the sixteen are meant.
    head: u128,
    mask: u128,
    target: Target,
    next: Option<u32>,
}

pub(super) struct Keys {
    spelling: Spelling,
    /// By whole path, as the columns spell it and in lower case.
    exact: HashMap<String, Target>,
    in_any_case: HashMap<String, Target>,
    /// One for each level.
    prefixes: Vec<Prefix>,
    /// The start of each level, then every key that has been met.
    known: Vec<Known>,
    /// For each level, the keys that have been met, as written.
    met: Vec<HashMap<Box<[u8]>, u32>>,
    /// The paths of the keys met lately that name no column and lead to none.
    pub unknown: Vec<String>,
}

impl Keys {
    /// Of columns that differ only in case, the first takes the keys that are spelled as none of them.
    pub(super) fn new(columns: &[Wanted], spelling: Spelling) -> Self {
        let mut prefixes = vec![Prefix { exact: Some(String::new()), ..Prefix::default() }];
        let mut targets_by = |is_exact: bool| {
            let spell =
                |text: &str| if is_exact { text.to_owned() } else { lower_case(text.chars()) };
            let separator = spell(&spelling.separator.to_string());
            let mut targets: HashMap<String, Target> = HashMap::new();
            let named = columns.iter().enumerate().filter(|(_, wanted)| wanted.role().is_none());
            for (index, wanted) in named {
                let name = spell(wanted.field_name());
                // The reader recurses once a level, so the levels are bounded here.
                for (end, _) in name.match_indices(&separator).take(MAX_DEPTH / 4) {
                    targets.entry(name[..end].to_owned()).or_default().level.get_or_insert_with(
                        || {
                            let path = &name[..end + separator.len()];
                            let exact = is_exact.then(|| path.to_owned());
                            prefixes.push(Prefix { exact, lower_case: lower_case(path.chars()) });
                            Level(prefixes.len() as u32 - 1)
                        },
                    );
                }
                targets.entry(name).or_default().column.get_or_insert(index as u32);
            }
            targets
        };
        let exact = targets_by(true);
        let in_any_case = targets_by(false);
        let known = prefixes.iter().map(|_| Known::default()).collect();
        let met = vec![HashMap::new(); prefixes.len()];
        Self { spelling, exact, in_any_case, prefixes, known, met, unknown: Vec::new() }
    }

    /// Reads the key at `at`. Gives what it is wanted for, and the position after its colon.
    #[inline(always)]
    pub(super) fn read(
        &mut self,
        json: &[u8],
        at: usize,
        place: &mut Place,
    ) -> Result<(Target, usize), Malformed> {
        if let Some(next) = self.known[place.last].next {
            let (known, rest) = (&self.known[next as usize], &json[at..]);
            let matches = match rest.first_chunk() {
                Some(head) if known.written.len() <= 16 => {
                    u128::from_le_bytes(*head) & known.mask == known.head
                }
                _ => starts_with(rest, &known.written),
            };
            if matches {
                place.last = next as usize;
                return Ok((known.target, at + known.written.len()));
            }
        }
        self.read_unexpected(json, at, place)
    }

    #[inline(never)]
    fn read_unexpected(
        &mut self,
        json: &[u8],
        at: usize,
        place: &mut Place,
    ) -> Result<(Target, usize), Malformed> {
        let (end, after) = scan::key(json, at)?;
        let (written, level) = (&json[at..after], place.level.0 as usize);
        let index = match self.met[level].get(written) {
            Some(&index) => index,
            None => {
                let key = text_of(&json[at..end]);
                let target =
                    key.as_ref().map_or_else(Target::default, |key| self.target(place.level, key));
                if self.known.len() >= MAX_REMEMBERED + self.prefixes.len()
                    || written.len() > MAX_REMEMBERED_BYTES
                {
                    return Ok((target, after));
                }
                if target.column.is_none() && target.level.is_none() {
                    self.unknown.extend(key.map(|key| self.path(place.level, &key)));
                }
                let mut head = [0; 16];
                let length = written.len().min(16);
                head[..length].copy_from_slice(&written[..length]);
                let (head, mask) = (u128::from_le_bytes(head), u128::MAX >> (128 - 8 * length));
                self.known.push(Known { written: written.into(), head, mask, target, next: None });
                self.met[level].insert(written.into(), self.known.len() as u32 - 1);
                self.known.len() as u32 - 1
            }
        };
        self.known[place.last].next = Some(index);
        place.last = index as usize;
        Ok((self.known[place.last].target, after))
    }

    /// The name that a key's column would have.
    pub(super) fn path(&self, level: Level, key: &str) -> String {
        let Prefix { exact, lower_case } = &self.prefixes[level.0 as usize];
        let key = if self.spelling.suppress { &self.spelling.normalize(key) } else { key };
        format!("{}{key}", exact.as_ref().unwrap_or(lower_case))
    }

    /// What a key's text, or an array's index, is wanted for.
    pub(super) fn target(&self, level: Level, key: &str) -> Target {
        let prefix = &self.prefixes[level.0 as usize];
        let find = |targets: &HashMap<String, Target>, prefix: &str, key: &str| {
            targets.get(&format!("{prefix}{key}")).copied().unwrap_or_default()
        };
        let normalized = self.spelling.normalize(key);
        let alike = find(&self.in_any_case, &prefix.lower_case, &normalized);
        let exact = match &prefix.exact {
            Some(prefix) if !self.spelling.suppress || normalized == lower_case(key.chars()) => {
                find(&self.exact, prefix, key)
            }
            _ => Target::default(),
        };
        let digest =
            || BuildHasherDefault::<DefaultHasher>::new().hash_one((level, key)) as u32 | 1;
        Target {
            column: exact.column.or(alike.column),
            level: exact.level.or(alike.level),
            spelling: if exact.column.is_none() && alike.column.is_some() {
                digest()
            } else {
                EXACT
            },
        }
    }
}

/// A plain loop: for a few bytes it beats a call to `memcmp`, which in a component is slow.
#[inline(always)]
fn starts_with(text: &[u8], start: &[u8]) -> bool {
    text.len() >= start.len() && text.iter().zip(start).all(|(left, right)| left == right)
}
