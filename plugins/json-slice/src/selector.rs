//! The selector language: steps separated by dots, where `\.` is a dot in a key.

use std::ops::Range;

use crate::select::Backend;
use penstock_sdk::json;

/// A compiled selector. Using it allocates nothing.
#[derive(Clone, Debug)]
pub struct Selector {
    /// The keys of all steps, one after another.
    pub(crate) keys: Vec<u8>,
    pub(crate) steps: Vec<Step>,
    backend: Backend,
}

/// One step: a key on an object, and an index on an array if it is all digits or empty.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    key: Range<usize>,
    pub index: Option<u64>,
    /// From the key's opening quote to its closing one, where it is written with no escapes.
    pub distance: u32,
    /// The byte after that opening quote.
    pub first: u8,
    /// A short key with its closing quote, and which of sixteen bytes those are. For any other
    /// key, bits that nothing matches.
    head: u128,
    mask: u128,
}

/// Where a selected value lies.
pub(crate) struct Found {
    pub range: Range<usize>,
    /// Whether it is a string with escapes.
    pub has_escapes: bool,
}

impl Selector {
    /// Every text is a selector. The empty one is one empty step, never the whole document.
    pub fn new(text: &[u8]) -> Self {
        Self::with_backend(text, Backend::best())
    }

    pub fn with_backend(text: &[u8], backend: Backend) -> Self {
        let mut selector = Self { keys: Vec::new(), steps: Vec::new(), backend };
        selector.replace(text);
        selector
    }

    /// Compiles another selector into the same memory.
    pub fn replace(&mut self, mut text: &[u8]) {
        self.keys.clear();
        self.steps.clear();
        loop {
            let (kept, rest): (&[u8], _) = match text {
                [] => return self.end_step(),
                [b'.', rest @ ..] => {
                    self.end_step();
                    (b"", rest)
                }
                [b'\\', b'.', rest @ ..] => (b".", rest),
                [b'\\', b'\\', ..] => text.split_at(2),
                _ => text.split_at(1),
            };
            self.keys.extend_from_slice(kept);
            text = rest;
        }
    }

    fn end_step(&mut self) {
        let key = self.steps.last().map_or(0, |step| step.key.end)..self.keys.len();
        // An index wraps at 2^64, as it does in the library that these functions come from.
        let index = self.keys[key.clone()].iter().try_fold(0_u64, |index, &byte| {
            Some(index.wrapping_mul(10).wrapping_add(char::from(byte).to_digit(10)?.into()))
        });
        let (text, mut head) = (&self.keys[key.clone()], [0; 16]);
        let (head, mask) = if text.len() < 16 && !text.iter().any(|byte| b"\"\\".contains(byte)) {
            head[..text.len()].copy_from_slice(text);
            head[text.len()] = b'"';
            (u128::from_le_bytes(head), u128::MAX >> (120 - 8 * text.len()))
        } else {
            (1, 0)
        };
        let distance = (text.len() + 1).try_into().unwrap_or(u32::MAX);
        let first = text.first().copied().unwrap_or(b'"');
        self.steps.push(Step { key, index, distance, first, head, mask });
    }

    /// The selected value as it stands in `json`, or `None` if there is none or `json` is seen to
    /// be malformed. Of two equal keys the first counts.
    ///
    /// The selected value is checked in full, and so is the punctuation of each object and array
    /// on the way to it. A nested value that is passed over need only have its quotes and brackets
    /// closed. Of what follows the selected value, only the next and the last token are read.
    #[inline]
    pub fn select<'a>(&self, json: &'a [u8]) -> Option<&'a [u8]> {
        self.find(json).map(|found| &json[found.range])
    }

    #[inline]
    pub(crate) fn find(&self, json: &[u8]) -> Option<Found> {
        self.backend.select(self, json)
    }
}

impl Step {
    /// If the string whose text starts at `start` is this key, the position after its quote.
    #[inline(always)]
    pub(crate) fn match_key(&self, all_keys: &[u8], json: &[u8], start: usize) -> Option<usize> {
        let text = &json[start..];
        if text
            .first_chunk()
            .is_some_and(|head| u128::from_le_bytes(*head) & self.mask == self.head)
        {
            return Some(start + self.distance as usize);
        }
        let (key, mut same) = (&all_keys[self.key.clone()], 0);
        loop {
            match *text.get(same)? {
                b'"' => return (same == key.len()).then_some(start + same + 1),
                b'\\' => return match_escaped(key, text).map(|length| start + length + 1),
                byte if key.get(same) == Some(&byte) => same += 1,
                _ => return None,
            }
        }
    }
}

/// A key with escapes matches by what it means, or by how it is written. Gives its length.
#[cold]
fn match_escaped(key: &[u8], text: &[u8]) -> Option<usize> {
    let compare = |decode: bool| {
        let (mut at, mut key, mut buffer) = (0, key, [0; 4]);
        loop {
            let (bytes, length) = match *text.get(at)? {
                b'"' => return key.is_empty().then_some(at),
                b'\\' if decode => {
                    let (character, length) = json::decode(&text[at..])?;
                    (character.encode_utf8(&mut buffer).as_bytes(), length)
                }
                b'\\' => (text.get(at..at + 2)?, 2),
                _ => (&text[at..=at], 1),
            };
            (at, key) = (at + length, key.strip_prefix(bytes)?);
        }
    };
    compare(true).or_else(|| compare(false))
}
