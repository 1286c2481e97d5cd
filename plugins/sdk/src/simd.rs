//! Byte comparisons, sixteen at a time, on the vector unit that the target always has: SSE2, NEON
//! or WebAssembly's simd128. Any other target gets plain loops.

/// Sixteen bytes, or the outcome of comparing them.
#[derive(Clone, Copy)]
pub struct Lanes(arch::Vector);

impl Lanes {
    #[inline(always)]
    pub fn load(bytes: &[u8; 16]) -> Self {
        Self(arch::load(bytes))
    }

    #[inline(always)]
    pub fn equal(self, byte: u8) -> Self {
        self.same(Self::load(&[byte; 16]))
    }

    /// The places where both have the same byte.
    #[inline(always)]
    pub fn same(self, other: Self) -> Self {
        Self(arch::same(self.0, other.0))
    }

    /// The bytes from `low` to `high`, both included. After 255 the range goes on at 0.
    #[inline(always)]
    pub fn between(self, low: u8, high: u8) -> Self {
        Self(arch::between(self.0, low, high.wrapping_sub(low)))
    }

    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        Self(arch::or(self.0, other.0))
    }

    /// One bit for each byte that met the comparison, the first byte lowest.
    #[inline(always)]
    pub fn bits(self) -> u16 {
        arch::bits(self.0)
    }
}

/// Up to 64 bytes, as `PARTS` times sixteen.
#[derive(Clone, Copy)]
pub struct Wide<const PARTS: usize>([Lanes; PARTS]);

impl<const PARTS: usize> Wide<PARTS> {
    #[inline(always)]
    pub fn load<const BYTES: usize>(bytes: &[u8; BYTES]) -> Self {
        const { assert!(BYTES == 16 * PARTS && BYTES <= 64) };
        Self(std::array::from_fn(|index| Lanes::load(&bytes.as_chunks().0[index])))
    }

    /// One bit for each byte that `wanted` picks, the first byte lowest.
    #[inline(always)]
    pub fn bits(self, wanted: impl Fn(Lanes) -> Lanes) -> u64 {
        let part = |index: usize| match self.0.get(index) {
            Some(&lanes) => u64::from(wanted(lanes).bits()) << (16 * index),
            None => 0,
        };
        part(0) | part(1) | part(2) | part(3)
    }
}

/// The position of the first byte at or after `from` that `wanted` picks, or else the length.
#[inline(always)]
pub fn find(data: &[u8], from: usize, wanted: impl Fn(Lanes) -> Lanes) -> usize {
    let mut at = from;
    while let Some(bytes) = data.get(at..).and_then(<[u8]>::first_chunk) {
        let bits = wanted(Lanes::load(bytes)).bits();
        if bits != 0 {
            return at + bits.trailing_zeros() as usize;
        }
        at += 16;
    }
    let Some(left @ 1..) = data.len().checked_sub(at) else { return data.len() };
    let bits = match data.last_chunk() {
        Some(bytes) => wanted(Lanes::load(bytes)).bits() >> (16 - left),
        None => {
            let mut padded = [0; 16];
            padded[..left].copy_from_slice(&data[at..]);
            wanted(Lanes::load(&padded)).bits()
        }
    };
    at + left.min(bits.trailing_zeros() as usize)
}

/// Like [`find`] in steps of 32 bytes. That is faster where distances vary, since fewer need a second step.
#[inline(always)]
pub fn find_soon(data: &[u8], mut at: usize, wanted: impl Fn(Lanes) -> Lanes) -> usize {
    while let Some(bytes) = data.get(at..).and_then(<[u8]>::first_chunk::<32>) {
        let bits = Wide::<2>::load(bytes).bits(&wanted);
        if bits != 0 {
            return at + bits.trailing_zeros() as usize;
        }
        at += 32;
    }
    find(data, at, wanted)
}

/// Asks the processor to start bringing `data` into its cache, where it has a way to be asked.
#[inline(always)]
pub fn prefetch(data: &[u8]) {
    #[cfg(target_arch = "x86_64")]
    // Four lines at a time, so that the count of turns varies little.
    for part in data.chunks(256) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        for line in [0, 64, 128, 192] {
            // SAFETY: every x86-64 processor has SSE, and a prefetch of any address reads nothing.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(part.as_ptr().wrapping_add(line).cast()) }
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = data;
}

#[cfg(target_arch = "x86_64")]
mod arch {
    use std::arch::x86_64::*;

    pub type Vector = __m128i;

    #[inline(always)]
    pub fn load(bytes: &[u8; 16]) -> Vector {
        // SAFETY: the reference covers the sixteen bytes read, and the load needs no alignment.
        unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) }
    }

    #[inline(always)]
    pub fn same(left: Vector, right: Vector) -> Vector {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe { _mm_cmpeq_epi8(left, right) }
    }

    #[inline(always)]
    pub fn between(vector: Vector, low: u8, reach: u8) -> Vector {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe {
            let above = _mm_sub_epi8(vector, _mm_set1_epi8(low as i8));
            _mm_cmpeq_epi8(_mm_min_epu8(above, _mm_set1_epi8(reach as i8)), above)
        }
    }

    #[inline(always)]
    pub fn or(left: Vector, right: Vector) -> Vector {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe { _mm_or_si128(left, right) }
    }

    #[inline(always)]
    pub fn bits(vector: Vector) -> u16 {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe { _mm_movemask_epi8(vector) as u16 }
    }
}

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
mod arch {
    use std::arch::aarch64::*;

    pub type Vector = uint8x16_t;

    #[inline(always)]
    pub fn load(bytes: &[u8; 16]) -> Vector {
        // SAFETY: the reference covers the sixteen bytes read, and the load needs no alignment.
        unsafe { vld1q_u8(bytes.as_ptr()) }
    }

    #[inline(always)]
    pub fn same(left: Vector, right: Vector) -> Vector {
        // SAFETY: this module is compiled only with NEON.
        unsafe { vceqq_u8(left, right) }
    }

    #[inline(always)]
    pub fn between(vector: Vector, low: u8, reach: u8) -> Vector {
        // SAFETY: this module is compiled only with NEON.
        unsafe { vcleq_u8(vsubq_u8(vector, vdupq_n_u8(low)), vdupq_n_u8(reach)) }
    }

    #[inline(always)]
    pub fn or(left: Vector, right: Vector) -> Vector {
        // SAFETY: this module is compiled only with NEON.
        unsafe { vorrq_u8(left, right) }
    }

    /// NEON cannot gather bits, so each byte keeps its own bit and each half is summed.
    #[inline(always)]
    pub fn bits(vector: Vector) -> u16 {
        let weights = load(&[1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128]);
        // SAFETY: this module is compiled only with NEON.
        unsafe {
            let weighted = vandq_u8(vector, weights);
            u16::from_le_bytes([vaddv_u8(vget_low_u8(weighted)), vaddv_u8(vget_high_u8(weighted))])
        }
    }
}

#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
mod arch {
    use std::arch::wasm32::*;

    pub type Vector = v128;

    #[inline(always)]
    pub fn load(bytes: &[u8; 16]) -> Vector {
        // SAFETY: the reference covers the sixteen bytes read, and the load needs no alignment.
        unsafe { v128_load(bytes.as_ptr().cast()) }
    }

    #[inline(always)]
    pub fn same(left: Vector, right: Vector) -> Vector {
        u8x16_eq(left, right)
    }

    #[inline(always)]
    pub fn between(vector: Vector, low: u8, reach: u8) -> Vector {
        u8x16_le(u8x16_sub(vector, u8x16_splat(low)), u8x16_splat(reach))
    }

    #[inline(always)]
    pub fn or(left: Vector, right: Vector) -> Vector {
        v128_or(left, right)
    }

    #[inline(always)]
    pub fn bits(vector: Vector) -> u16 {
        u8x16_bitmask(vector)
    }
}

#[cfg(not(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon"),
    all(target_arch = "wasm32", target_feature = "simd128"),
)))]
mod arch {
    pub type Vector = [u8; 16];

    pub fn load(bytes: &[u8; 16]) -> Vector {
        *bytes
    }

    pub fn same(left: Vector, right: Vector) -> Vector {
        std::array::from_fn(|index| u8::from(left[index] == right[index]))
    }

    pub fn between(vector: Vector, low: u8, reach: u8) -> Vector {
        vector.map(|lane| u8::from(lane.wrapping_sub(low) <= reach))
    }

    pub fn or(left: Vector, right: Vector) -> Vector {
        std::array::from_fn(|index| left[index] | right[index])
    }

    pub fn bits(vector: Vector) -> u16 {
        vector.iter().rev().fold(0, |bits, &lane| bits << 1 | u16::from(lane))
    }
}
