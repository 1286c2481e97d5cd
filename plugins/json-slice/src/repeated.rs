//! One selector over many documents. A value near the start of documents that are written alike is
//! found sooner by their shape than by the selector.

use penstock_sdk::json;

use crate::scan;
use crate::select::ends_as_it_starts;
use crate::selector::{Found, Selector};
use crate::shapes::{Kind, Leaf, Shapes};

/// Past so many values, the selector's 64 bytes at a time are faster. But each object or array makes
/// it start afresh, which takes as long as some more values.
const MAX_LEAVES: usize = 5;
const LEAVES_PER_CONTAINER: usize = 3;
const MAX_CONTAINERS: usize = 32;
const MAX_LEARNED_BYTES: usize = 4096;

/// Each hit earns one credit. When misses have used them all, shapes rest for some documents.
const MAX_CREDIT: u32 = 64;
const MISS_COST: u32 = 16;
const REST: u32 = 4096;

/// It finds what [`Selector::select`] does.
pub(crate) struct Repeated {
    selector: Selector,
    shapes: Shapes,
    credit: u32,
    rest: u32,
}

impl Repeated {
    pub(crate) fn new(selector: Selector) -> Self {
        Self { selector, shapes: Shapes::default(), credit: MAX_CREDIT, rest: 0 }
    }

    #[inline(always)]
    pub(crate) fn find(&mut self, json: &[u8]) -> Option<Found> {
        if let Some(rest) = self.rest.checked_sub(1) {
            self.rest = rest;
            return self.selector.find(json);
        }
        let mut found = Found { range: 0..0, has_escapes: false };
        let read = self.shapes.read(json, 0, |_, range, kind| {
            found = Found { range, has_escapes: kind == Kind::Escaped };
            Some(())
        });
        if read.is_none() {
            return self.find_and_learn(json);
        }
        self.credit = MAX_CREDIT.min(self.credit + 1);
        ends_as_it_starts(json, scan::token(json, 0).0).then_some(found)
    }

    #[inline(never)]
    fn find_and_learn(&mut self, json: &[u8]) -> Option<Found> {
        (self.credit, self.rest) = match self.credit.checked_sub(MISS_COST) {
            Some(left) => (left, 0),
            None => (2 * MISS_COST, REST),
        };
        let found = self.selector.find(json)?;
        if let Some(leaves) = leaves(json, &found) {
            // The selector also reads the token after its value.
            self.shapes.learn(json, 0..scan::token(json, found.range.end).1 + 1, &leaves);
        }
        Some(found)
    }
}

/// The plain values before the one that was found, and that one, if they are few enough.
fn leaves(json: &[u8], found: &Found) -> Option<Vec<Leaf>> {
    let mut open = vec![json::members(Some(json).filter(|json| json.len() <= MAX_LEARNED_BYTES)?)];
    let (mut leaves, mut containers) = (Vec::new(), 1);
    while leaves.len() < MAX_LEAVES + LEAVES_PER_CONTAINER * containers
        && containers <= MAX_CONTAINERS
    {
        // A member is given only if it is well formed. After one that is not, the value is never reached.
        let Some((_, value)) = open.last_mut()?.next() else {
            open.pop();
            continue;
        };
        let start = value.as_ptr().addr() - json.as_ptr().addr();
        let range = start..start + value.len();
        if range == found.range {
            leaves.push(Leaf { range, column: Some(0), may_nest: true });
            return Some(leaves);
        } else if matches!(value, [b'{' | b'[', ..]) {
            open.push(json::members(value));
            containers += 1;
        } else {
            leaves.push(Leaf { range, column: None, may_nest: false });
        }
    }
    None
}
