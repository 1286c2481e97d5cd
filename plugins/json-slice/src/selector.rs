//! The selector language: steps separated by dots, where `\.` is a dot in a key.

use std::ops::Range;

use crate::escapes;
use crate::select::Backend;

/// A compiled selector. Using it allocates nothing.
#[derive(Clone, Debug)]
pub struct Selector {
    keys: Vec<u8>,
    steps: Vec<Compiled>,
    backend: Backend,
}

#[derive(Clone, Debug)]
struct Compiled {
    key: Range<usize>,
    index: Option<u64>,
}

/// One step: a key on an object, and an index on an array if it is all digits or empty.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub key: &'a [u8],
    pub index: Option<u64>,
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
        self.steps.push(Compiled { key, index });
    }

    /// The selected value as it stands in `json`, or `None` if there is none or `json` is seen to
    /// be malformed. Of two equal keys the first counts.
    ///
    /// The selected value is checked in full, and so is the punctuation of each object and array
    /// on the way to it. A nested value that is passed over need only have its quotes and brackets
    /// closed. Of what follows the selected value, only the next and the last token are read.
    #[inline]
    pub fn select<'a>(&self, json: &'a [u8]) -> Option<&'a [u8]> {
        self.backend.select(self, json)
    }

    #[inline(always)]
    pub(crate) fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        self.steps.iter().map(|step| Step { key: &self.keys[step.key.clone()], index: step.index })
    }
}

impl Step<'_> {
    /// If the string whose text starts at `start` is this key, the position after its quote.
    #[inline(always)]
    pub(crate) fn match_key(&self, json: &[u8], start: usize) -> Option<usize> {
        let text = &json[start..];
        let mut same = 0;
        loop {
            match *text.get(same)? {
                b'"' => return (same == self.key.len()).then_some(start + same + 1),
                b'\\' => return self.match_escaped(text).map(|length| start + length + 1),
                byte if self.key.get(same) == Some(&byte) => same += 1,
                _ => return None,
            }
        }
    }

    /// A key with escapes matches by what it means, or by how it is written. Gives its length.
    #[cold]
    fn match_escaped(&self, text: &[u8]) -> Option<usize> {
        let compare = |decode: bool| {
            let (mut at, mut key, mut buffer) = (0, self.key, [0; 4]);
            loop {
                let (bytes, length) = match *text.get(at)? {
                    b'"' => return key.is_empty().then_some(at),
                    b'\\' if decode => {
                        let (character, length) = escapes::decode(&text[at..])?;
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
}
