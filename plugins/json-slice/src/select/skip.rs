//! Steps over a container or a string, a block at a time.

use super::block::{Block, Strings, Window};
use super::closing;
use crate::scan;

/// The position after the bracket that closes the one at `start`.
#[inline(always)]
pub(super) fn skip_container<B: Block>(json: &[u8], start: usize) -> Option<usize> {
    let mut skip = Skip { opening: json[start], depth: 1, strings: Strings::default() };
    let (blocks, rest) = json[start + 1..].as_chunks();
    for (index, block) in blocks.iter().enumerate() {
        if let Some(end) = skip.advance(Window::<B>::whole(block)) {
            return Some(start + 1 + 64 * index + end);
        }
    }
    let at = json.len() - rest.len();
    Some(at + skip.advance(Window::<B>::at(json, at)?)?)
}

/// Counts the brackets of one kind that lie outside strings.
struct Skip {
    opening: u8,
    depth: usize,
    strings: Strings,
}

impl Skip {
    /// The position after the last bracket, if that is in this window.
    #[inline(always)]
    fn advance<B: Block>(&mut self, window: Window<B>) -> Option<usize> {
        let outside = !self.strings.advance(window).inside;
        let opens = window.equal(self.opening) & outside;
        let mut closes = window.equal(closing(self.opening)) & outside;
        let closed = closes.count_ones() as usize;
        if closed >= self.depth {
            for count in 1..=closed {
                let before = !closes & (closes - 1);
                if self.depth + (opens & before).count_ones() as usize == count {
                    return Some(closes.trailing_zeros() as usize + 1);
                }
                closes &= closes - 1;
            }
        }
        self.depth = self.depth + opens.count_ones() as usize - closed;
        None
    }
}

/// Gives what [`scan::string`] does. From the first escape on it takes no branch for the common ones.
#[inline(always)]
pub(super) fn checked_string<B: Block>(json: &[u8], start: usize) -> Option<(usize, bool)> {
    let mut at = scan::plain(json, start + 1);
    if *json.get(at)? == b'"' {
        return Some((at + 1, false));
    }
    let mut strings = Strings::default();
    loop {
        let window = Window::<B>::at(json, at)?;
        let (quotes, backslashes) = (window.equal(b'"'), window.equal(b'\\'));
        let escaped = strings.escaped(backslashes);
        let stops = quotes & !escaped | window.between(0, 0x1F);
        let before_stop = !stops & stops.wrapping_sub(1);
        let mut others = escaped & before_stop & !(quotes | backslashes | window.equal(b'n'));
        while others != 0 {
            scan::escape(json, at + others.trailing_zeros() as usize - 1).ok()?;
            others &= others - 1;
        }
        if stops != 0 {
            let end = at + stops.trailing_zeros() as usize;
            return (json[end] == b'"').then_some((end + 1, true));
        }
        at += 64;
    }
}
