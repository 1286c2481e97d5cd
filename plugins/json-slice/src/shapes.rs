//! Reads documents that are written like earlier ones.
//!
//! One program writes most records of a topic, so the text between their values is the same each
//! time: `{"id":`, then `,"user":{"name":`, then `}}`. A *shape* is that text, as steps that each
//! take one comparison. Shapes that start alike share their first steps.
//!
//! Every step comes from a well-formed document that had the same steps before it, and every value
//! is checked. So a document that matches is well formed too, and its keys mean the same.

use std::ops::Range;

use penstock_sdk::simd::{Lanes, Wide};

use crate::scan;

/// These bound what is learned where keys are data, as in a map from ids to values.
pub(crate) const MAX_STEPS: usize = 8192;
const MAX_CHOICES: usize = 8;

const STEP_BYTES: usize = 16;
const NONE: u32 = u32::MAX;

/// A value of a document that a shape is learned from.
#[derive(Clone)]
pub(crate) struct Leaf {
    pub range: Range<usize>,
    /// What the reader wants it for.
    pub column: Option<u32>,
    /// Whether an object or an array may stand in its place.
    pub may_nest: bool,
}

/// What kind of value was found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    String,
    /// A string with escapes.
    Escaped,
    Null,
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Then {
    Scalar,
    AnyValue,
    MoreText,
    End,
}

#[derive(Clone, Copy)]
struct Step {
    text: [u8; STEP_BYTES],
    /// A bit for each of those bytes that is not meant.
    unused: u16,
    length: u8,
    then: Then,
    column: u32,
    /// The first choice for what follows, and the next choice in place of this one.
    next: u32,
    other: u32,
}

pub(crate) struct Shapes {
    /// The first only leads to the others.
    steps: Vec<Step>,
}

impl Default for Shapes {
    fn default() -> Self {
        Self { steps: vec![Step::new(b"", Then::MoreText, NONE)] }
    }
}

impl Step {
    fn new(given: &[u8], then: Then, column: u32) -> Self {
        let (mut text, length) = ([0; STEP_BYTES], given.len() as u8);
        text[..given.len()].copy_from_slice(given);
        let unused = u16::MAX.unbounded_shl(length.into());
        Self { text, unused, length, then, column, next: NONE, other: NONE }
    }
}

impl Shapes {
    /// If a known shape starts at `at`, gives its end. `wanted` gets each value that has a column.
    #[inline(always)]
    pub(crate) fn read(
        &self,
        json: &[u8],
        mut at: usize,
        mut wanted: impl FnMut(usize, Range<usize>, Kind) -> Option<()>,
    ) -> Option<usize> {
        let steps = &self.steps[..];
        let mut step = steps.first()?;
        loop {
            let text = sixteen(json, at);
            step = steps.get(step.next as usize)?;
            while text.same(Lanes::load(&step.text)).bits() | step.unused != u16::MAX {
                step = steps.get(step.other as usize)?;
            }
            let start = at + usize::from(step.length);
            match step.then {
                Then::End => return Some(start),
                Then::MoreText => at = start,
                then => {
                    let kind;
                    (at, kind) = match json[start..].first_chunk() {
                        Some(head) => value(head, json, start, then),
                        None => last_value(json, start, then),
                    }?;
                    if step.column != NONE {
                        wanted(step.column as usize, start..at, kind)?;
                    }
                }
            }
        }
    }

    /// Learns `json[whole]`, whose values are `leaves`.
    #[cold]
    pub(crate) fn learn(&mut self, json: &[u8], whole: Range<usize>, leaves: &[Leaf]) {
        let (mut last, mut at) = (0, whole.start);
        let values = leaves.iter().map(|leaf| {
            let then = if leaf.may_nest { Then::AnyValue } else { Then::Scalar };
            (leaf.range.clone(), then, leaf.column.unwrap_or(NONE))
        });
        for (value, then, column) in values.chain([(whole.end..whole.end, Then::End, NONE)]) {
            let mut text = &json[at..value.start];
            loop {
                let (first, rest) = text.split_at(text.len().min(STEP_BYTES));
                let step = match rest {
                    [] => Step::new(first, then, column),
                    _ => Step::new(first, Then::MoreText, NONE),
                };
                let Some(step) = self.follow(last, step) else { return };
                (last, text) = (step, rest);
                if rest.is_empty() {
                    break;
                }
            }
            at = value.end;
        }
    }

    /// Finds or adds a step after `last`. Longer choices come first, since `"a":` starts `"a":{"b":`.
    fn follow(&mut self, last: usize, new: Step) -> Option<usize> {
        let others = |&index: &usize| {
            Some(self.steps[index].other).filter(|&it| it != NONE).map(|it| it as usize)
        };
        let first = Some(self.steps[last].next).filter(|&it| it != NONE).map(|it| it as usize);
        let choices: Vec<usize> = std::iter::successors(first, others).collect();
        let is_same =
            |step: Step| (step.text, step.length, step.then) == (new.text, new.length, new.then);
        if let Some(&known) = choices.iter().find(|&&index| is_same(self.steps[index])) {
            return Some(known);
        }
        if choices.len() == MAX_CHOICES || self.steps.len() == MAX_STEPS {
            return None;
        }
        let index = self.steps.len();
        let link = match choices.into_iter().rfind(|&it| self.steps[it].length >= new.length) {
            Some(longer) => &mut self.steps[longer].other,
            None => &mut self.steps[last].next,
        };
        let other = std::mem::replace(link, index as u32);
        self.steps.push(Step { other, ..new });
        Some(index)
    }
}

/// The bytes from `at`, with zeros after the end. No step has a zero byte.
#[inline(always)]
fn sixteen(json: &[u8], at: usize) -> Lanes {
    let rest = &json[at..];
    if let Some(bytes) = rest.first_chunk() {
        return Lanes::load(bytes);
    }
    let bytes = match json.last_chunk() {
        Some(last) => u128::from_le_bytes(*last).unbounded_shr(128 - 8 * rest.len() as u32),
        None => rest.iter().rev().fold(0, |bytes, &byte| bytes << 8 | u128::from(byte)),
    };
    Lanes::load(&bytes.to_le_bytes())
}

/// Like [`value`] near the end of `json`.
#[inline(always)]
fn last_value(json: &[u8], start: usize, then: Then) -> Option<(usize, Kind)> {
    match json.get(start)? {
        b'"' => string(json, start),
        first => Some((
            any_value(json, start, then)?,
            if *first == b'n' { Kind::Null } else { Kind::Other },
        )),
    }
}

/// The end of a string that has no escape up to `at`.
#[inline(always)]
fn string(json: &[u8], at: usize) -> Option<(usize, Kind)> {
    let (end, has_escapes) = scan::string(json, at).ok()?;
    Some((end, if has_escapes { Kind::Escaped } else { Kind::String }))
}

/// The end of the value at `start`, whose first bytes are `head`.
#[inline(always)]
fn value(head: &[u8; 33], json: &[u8], start: usize, then: Then) -> Option<(usize, Kind)> {
    let [first, ref after @ ..] = *head;
    if first == b'"' {
        let stops = Wide::<2>::load(after).bits(scan::is_special) as u32;
        let plain = stops.trailing_zeros() as usize;
        if head.get(plain + 1) == Some(&b'"') {
            return Some((start + plain + 2, Kind::String));
        }
        return string(json, start + plain);
    }
    if first <= b'9' {
        let others = !u32::from(Lanes::load(head.first_chunk()?).between(b'0', b'9').bits());
        let minus = usize::from(first == b'-');
        let mut end = (others & !(minus as u32)).trailing_zeros() as usize;
        let mut is_plain = end > minus && (head[minus] != b'0' || end == minus + 1);
        if head[end] == b'.' {
            let point = end;
            end = (others & u32::MAX << 1 << point).trailing_zeros() as usize;
            is_plain &= end > point + 1;
        }
        if is_plain && end < 16 && head[end] | 0x20 != b'e' {
            return Some((start + end, Kind::Other));
        }
    } else {
        let (word, is_false) = (head.first_chunk::<4>()?, head.first_chunk() == Some(b"false"));
        if usize::from(word == b"true") + usize::from(is_false) == 1 {
            return Some((start + 4 + usize::from(is_false), Kind::Other));
        } else if word == b"null" {
            return Some((start + 4, Kind::Null));
        }
    }
    Some((any_value(json, start, then)?, Kind::Other))
}

#[inline(never)]
fn any_value(json: &[u8], at: usize, then: Then) -> Option<usize> {
    if then == Then::AnyValue { scan::value(json, at).ok() } else { scan::bare(json, at).ok() }
}
