//! Follows a selector through a document, 64 bytes at a time.
//!
//! Comparing a block with a byte gives a 64-bit mask, one bit for each position, and everything
//! else is arithmetic on masks. The code is written once, over [`Block`]. All of it must be
//! inlined into a backend's entry point to get that backend's instructions, which is why it is
//! `inline(always)` and hands no block to a closure.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod block;
mod member;
mod skip;

use block::{Baseline, Block, Portable};
use skip::{checked_string, skip_container};

use crate::scan::{self, Expected, Malformed};
use crate::selector::{Found, Selector};

/// A set of vector instructions that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend(Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Portable,
    /// SSE2, NEON or simd128.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
}

impl Backend {
    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self(Kind::Portable))
    }

    /// Every backend that can run here, the fastest last. All give the same answers.
    pub fn available() -> impl Iterator<Item = Self> {
        let kinds = [
            Some(Kind::Portable),
            Some(Kind::Baseline),
            #[cfg(target_arch = "x86_64")]
            avx2::is_available().then_some(Kind::Avx2),
        ];
        kinds.into_iter().flatten().map(Self)
    }

    #[inline]
    pub(crate) fn select(self, selector: &Selector, json: &[u8]) -> Option<Found> {
        #[inline(never)]
        fn entry<B: Block>(selector: &Selector, json: &[u8]) -> Option<Found> {
            select::<B>(selector, json)
        }
        match self.0 {
            Kind::Portable => entry::<Portable>(selector, json),
            Kind::Baseline => entry::<Baseline>(selector, json),
            // SAFETY: `Kind::Avx2` is made only after `avx2::is_available`.
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2 => unsafe { avx2::select(selector, json) },
        }
    }
}

#[inline(always)]
fn select<B: Block>(selector: &Selector, json: &[u8]) -> Option<Found> {
    let (mut first, mut at) = scan::token(json, 0);
    if !ends_as_it_starts(json, first) {
        return None;
    }
    let mut parent = first;
    for step in &selector.steps {
        parent = first;
        let before = match first {
            b'{' => member::find::<B>(json, at + 1, step, &selector.keys)?,
            b'[' => find_element::<B>(json, at + 1, step.index?)?,
            _ => return None,
        };
        (first, at) = scan::token(json, before);
    }
    let found = checked_value::<B>(json, at)?;
    let (next, _) = scan::token(json, found.range.end);
    (next == b',' || next == closing(parent)).then_some(found)
}

/// This catches most documents that were cut short, without reading them.
#[inline(always)]
pub(crate) fn ends_as_it_starts(json: &[u8], first: u8) -> bool {
    json.trim_ascii_end().last() == Some(&closing(first))
}

/// In ASCII each closing bracket comes two after its opening one.
#[inline(always)]
fn closing(opening: u8) -> u8 {
    opening.wrapping_add(2)
}

/// Checks a value in full. One too deep for that need only have its brackets closed.
#[inline(always)]
fn checked_value<B: Block>(json: &[u8], at: usize) -> Option<Found> {
    #[cold]
    fn too_deep(json: &[u8], at: usize) -> Option<usize> {
        skip_container::<Baseline>(json, at)
    }
    let (end, has_escapes) = match json.get(at) {
        Some(b'"') => checked_string::<B>(json, at)?,
        _ => match scan::value(json, at) {
            Ok(end) => (end, false),
            Err(Malformed { expected: Expected::LessNesting, .. }) => (too_deep(json, at)?, false),
            Err(_) => return None,
        },
    };
    Some(Found { range: at..end, has_escapes })
}

#[inline(always)]
fn find_element<B: Block>(json: &[u8], mut at: usize, index: u64) -> Option<usize> {
    for _ in 0..index {
        let end = match scan::token(json, at) {
            (b'{' | b'[', start) => skip_container::<B>(json, start)?,
            (b'"', start) => scan::string(json, start).ok()?.0,
            (_, start) => scan::bare(json, start).ok()?,
        };
        let (b',', comma) = scan::token(json, end) else { return None };
        at = comma + 1;
    }
    Some(at)
}

/// The elements of an array, as they stand in it.
#[derive(Clone, Debug)]
pub struct Elements<'a> {
    json: &'a [u8],
    at: usize,
}

impl<'a> Elements<'a> {
    /// Gives `None` unless `json` is one well-formed array.
    pub fn new(json: &'a [u8]) -> Option<Self> {
        let (b'[', start) = scan::token(json, 0) else { return None };
        let end = checked_value::<Baseline>(json, start)?.range.end;
        (scan::token(json, end).1 == json.len()).then(|| Self::resume(json, start + 1))
    }

    /// Goes on from a [`Self::position`] in the same array.
    pub(crate) fn resume(json: &'a [u8], at: usize) -> Self {
        Self { json, at }
    }

    pub(crate) fn position(&self) -> usize {
        self.at
    }

    pub(crate) fn find_next(&mut self) -> Option<Found> {
        let found = checked_value::<Baseline>(self.json, scan::token(self.json, self.at).1)?;
        let (next, at) = scan::token(self.json, found.range.end);
        self.at = at + usize::from(next == b',');
        Some(found)
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.find_next().map(|found| &self.json[found.range])
    }
}
