//! Finds a key among the members of an object, checking all members of a block at once.
//!
//! Members are well punctuated if items (strings and bare values) alternate with separators,
//! colons alternate with commas, and only strings stand before a colon. Each alternation is one
//! [`Toggle`]. A nested container ends a run of members: it is skipped, and a new run starts.

use super::block::{Block, Strings, Window};
use super::skip::skip_container;
use crate::scan;
use crate::selector::Step;

/// From just inside an object, the position after the colon of the first member named `step`.
#[inline(always)]
pub(super) fn find<B: Block>(
    json: &[u8],
    mut at: usize,
    step: &Step,
    all_keys: &[u8],
) -> Option<usize> {
    let mut run = Run::default();
    loop {
        let window = Window::<B>::at(json, at)?;
        let strings = run.strings.advance(window);
        // A block in the middle of a string changes nothing.
        if strings.inside & !strings.quotes == u64::MAX {
            at += 64;
            continue;
        }
        let openers = strings.quotes & strings.inside;
        let outside = window.all() & !(strings.inside | strings.quotes);
        let (colons, commas) = (window.equal(b':') & outside, window.equal(b',') & outside);
        let separators = colons | commas;
        let bare = outside & !(separators | window.between(0, b' '));
        let bare_starts = bare & !(bare << 1 | run.in_bare);
        run.in_bare = bare >> 63;

        let items = openers | bare_starts;
        let in_value = run.in_value.advance(colons, commas);
        let after_item = run.after_item.advance(items, separators);
        let misplaced = (colons | bare_starts) & !in_value
            | commas & in_value
            | items & !after_item
            | separators & after_item;
        let numeric = window.between(b'0', b'9') | window.between(b'+', b'.');
        let stop = run.first_stranger(json, at, bare & !numeric, bare_starts) | misplaced;
        let before_stop = !stop & stop.wrapping_sub(1);

        // With no escapes, the key has a known first byte and length, unless those lie past the
        // block. Guessing from that alone lets the processor run on while it works out `keys`.
        let keys = openers & !in_value & before_stop;
        let mut guesses = strings.quotes;
        if !strings.has_escapes {
            guesses &=
                !((!strings.quotes).unbounded_shr(step.distance) | !window.equal(step.first) >> 1);
        }
        while guesses != 0 {
            let index = guesses.trailing_zeros() as usize;
            if keys >> index & 1 == 1
                && let Some(end) = step.match_key(all_keys, json, at + index + 1)
            {
                let (b':', colon) = scan::token(json, end) else { return None };
                return Some(colon + 1);
            }
            guesses &= guesses - 1;
        }

        if stop == 0 {
            at += 64;
            continue;
        }
        let start = at + stop.trailing_zeros() as usize;
        let is_a_value = before_stop.wrapping_add(1) & bare_starts & !misplaced != 0;
        if !is_a_value || !matches!(json[start], b'{' | b'[') {
            return None;
        }
        at = skip_container::<B>(json, start)?;
        while let Some(start) = next_container(json, at, step, all_keys) {
            at = skip_container::<B>(json, start)?;
        }
        run = Run { in_value: Toggle(1), after_item: Toggle(1), ..Run::default() };
    }
}

/// The value of the member after `at`, if it is a container with another key. In a map from ids to
/// objects each member is one, and a block's masks would take a tenth longer.
#[inline(always)]
fn next_container(json: &[u8], at: usize, step: &Step, all_keys: &[u8]) -> Option<usize> {
    let (b',', comma) = scan::token(json, at) else { return None };
    let (_, key) = scan::token(json, comma + 1);
    let (b'{' | b'[', start) = scan::token(json, scan::key(json, key).ok()?.1) else { return None };
    step.match_key(all_keys, json, key + 1).is_none().then_some(start)
}

/// A state that some positions turn on and others off. It holds one while it is on.
#[derive(Default)]
struct Toggle(u64);

impl Toggle {
    /// The positions where the state is on: a subtraction borrows from each `off` down to the `on`
    /// before it. The first mark that is out of turn shows as an `on` outside the result, or as an
    /// `off` inside it.
    #[inline(always)]
    fn advance(&mut self, on: u64, off: u64) -> u64 {
        let state = off.wrapping_sub(on).wrapping_sub(self.0);
        self.0 = state >> 63;
        state
    }
}

/// What one block of members hands to the next.
#[derive(Default)]
struct Run {
    strings: Strings,
    /// From a colon up to the next comma.
    in_value: Toggle,
    /// From the start of an item up to the next separator.
    after_item: Toggle,
    /// One if the block ended inside a bare value.
    in_bare: u64,
    /// The first bytes of the next block that belong to a `true`, `false` or `null` already read.
    rest_of_word: u64,
}

impl Run {
    /// The first of `letters` that is not part of a word or an exponent, as a mask.
    #[inline(always)]
    fn first_stranger(&mut self, json: &[u8], at: usize, letters: u64, starts: u64) -> u64 {
        let mut letters = letters & !std::mem::take(&mut self.rest_of_word);
        while letters != 0 {
            let (first, index) = (letters & letters.wrapping_neg(), letters.trailing_zeros());
            let covered: u64 = match (&json[at + index as usize..], first & starts != 0) {
                (
                    [b'n', b'u', b'l', b'l', ..=b',', ..] | [b't', b'r', b'u', b'e', ..=b',', ..],
                    true,
                ) => 0b1111,
                ([b'f', b'a', b'l', b's', b'e', ..=b',', ..], true) => 0b11111,
                ([b'e' | b'E', ..], false) => 1,
                _ => return first,
            };
            letters &= !(covered << index);
            self.rest_of_word = covered >> 1 >> (63 - index);
        }
        0
    }
}
