//! Turns 64 bytes into masks, and finds the strings in them.

use penstock_sdk::simd::Wide;

/// 64 bytes. Each comparison gives one bit for each byte, the first byte lowest.
pub(super) trait Block: Copy {
    fn load(bytes: &[u8; 64]) -> Self;

    fn equal(self, byte: u8) -> u64;

    /// The bytes from `low` to `high`, both included.
    fn between(self, low: u8, high: u8) -> u64;

    /// Sets each bit that has an odd number of set bits at or below it.
    #[inline(always)]
    fn parity(mut bits: u64) -> u64 {
        for shift in [1, 2, 4, 8, 16, 32] {
            bits ^= bits << shift;
        }
        bits
    }
}

/// Plain loops, for any processor. The vector backends are tested against it.
#[derive(Clone, Copy)]
pub(super) struct Portable([u8; 64]);

impl Block for Portable {
    fn load(bytes: &[u8; 64]) -> Self {
        Self(*bytes)
    }

    fn equal(self, byte: u8) -> u64 {
        self.between(byte, byte)
    }

    fn between(self, low: u8, high: u8) -> u64 {
        self.0.iter().rev().fold(0, |bits, byte| bits << 1 | u64::from((low..=high).contains(byte)))
    }
}

/// SSE2, NEON or simd128, whichever the target has.
pub(super) type Baseline = Wide<4>;

impl Block for Baseline {
    #[inline(always)]
    fn load(bytes: &[u8; 64]) -> Self {
        Self::load(bytes)
    }

    #[inline(always)]
    fn equal(self, byte: u8) -> u64 {
        self.bits(|lanes| lanes.equal(byte))
    }

    #[inline(always)]
    fn between(self, low: u8, high: u8) -> u64 {
        self.bits(|lanes| lanes.between(low, high))
    }
}

/// Up to 64 bytes of a document. Near the end it loads the last 64 and shifts each mask, so that
/// nothing is read past the input.
#[derive(Clone, Copy)]
pub(super) struct Window<B> {
    block: B,
    shift: usize,
}

impl<B: Block> Window<B> {
    #[inline(always)]
    pub(super) fn whole(bytes: &[u8; 64]) -> Self {
        Self { block: B::load(bytes), shift: 0 }
    }

    /// Gives `None` at the end of the document.
    #[inline(always)]
    pub(super) fn at(json: &[u8], at: usize) -> Option<Self> {
        let rest = json.get(at..)?;
        if let Some(bytes) = rest.first_chunk() {
            return Some(Self::whole(bytes));
        }
        let shift = 63 - rest.len().checked_sub(1)?;
        if let Some(bytes) = json.last_chunk() {
            return Some(Self { block: B::load(bytes), shift });
        }
        let mut padded = [0; 64];
        padded[shift..].copy_from_slice(rest);
        Some(Self { block: B::load(&padded), shift })
    }

    /// The positions that lie inside the document.
    #[inline(always)]
    pub(super) fn all(self) -> u64 {
        u64::MAX >> self.shift
    }

    #[inline(always)]
    pub(super) fn equal(self, byte: u8) -> u64 {
        self.block.equal(byte) >> self.shift
    }

    #[inline(always)]
    pub(super) fn between(self, low: u8, high: u8) -> u64 {
        self.block.between(low, high) >> self.shift
    }
}

/// Follows strings from block to block.
#[derive(Default)]
pub(super) struct Strings {
    /// All ones if the next block starts inside a string.
    inside: u64,
    /// One if the next block's first byte is escaped.
    escaping: u64,
}

pub(super) struct StringMasks {
    /// The quotes that are not escaped.
    pub quotes: u64,
    /// From each opening quote up to, but without, its closing one.
    pub inside: u64,
    pub has_escapes: bool,
}

impl Strings {
    #[inline(always)]
    pub(super) fn advance<B: Block>(&mut self, window: Window<B>) -> StringMasks {
        let (mut quotes, backslashes) = (window.equal(b'"'), window.equal(b'\\'));
        let has_escapes = backslashes | self.escaping != 0;
        if has_escapes {
            quotes &= !self.escaped(backslashes);
        }
        let inside = B::parity(quotes) ^ self.inside;
        self.inside = (inside as i64 >> 63) as u64;
        StringMasks { quotes, inside, has_escapes }
    }

    /// The bytes that follow an odd run of backslashes. Adding a run's first bit to it carries
    /// through the run, which tells runs that start at odd positions from the others; in either
    /// kind, every second byte is escaped. (The method is Langdale and Lemire's.)
    #[inline(always)]
    pub(super) fn escaped(&mut self, backslashes: u64) -> u64 {
        const EVEN: u64 = 0x5555_5555_5555_5555;
        let backslashes = backslashes & !self.escaping;
        let after_backslash = backslashes << 1 | self.escaping;
        let odd_starts = backslashes & !after_backslash & !EVEN;
        let (even_runs, carried) = backslashes.overflowing_add(odd_starts);
        self.escaping = carried.into();
        (EVEN ^ even_runs << 1) & after_backslash
    }
}
