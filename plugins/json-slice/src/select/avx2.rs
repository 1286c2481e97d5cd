//! The backend for x86-64 processors with AVX2, chosen at run time.

use std::arch::x86_64::*;

use super::block::Block;
use crate::selector::{Found, Selector};

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("pclmulqdq")
        && is_x86_feature_detected!("popcnt")
}

#[target_feature(enable = "avx2,bmi1,bmi2,pclmulqdq,popcnt")]
pub(super) fn select(selector: &Selector, json: &[u8]) -> Option<Found> {
    super::select::<Avx2>(selector, json)
}

/// Private, so that only [`select`] can reach its methods.
#[derive(Clone, Copy)]
struct Avx2(__m256i, __m256i);

impl Avx2 {
    #[inline(always)]
    fn bits(self) -> u64 {
        // SAFETY: reached only through `select`, which requires AVX2.
        let (low, high) = unsafe { (_mm256_movemask_epi8(self.0), _mm256_movemask_epi8(self.1)) };
        u64::from(low as u32) | u64::from(high as u32) << 32
    }
}

impl Block for Avx2 {
    #[inline(always)]
    fn load(bytes: &[u8; 64]) -> Self {
        let (low, high) = bytes.split_at(32);
        // SAFETY: each half covers the 32 bytes read, the load needs no alignment, and this is
        // reached only through `select`, which requires AVX2.
        unsafe {
            Self(_mm256_loadu_si256(low.as_ptr().cast()), _mm256_loadu_si256(high.as_ptr().cast()))
        }
    }

    #[inline(always)]
    fn equal(self, byte: u8) -> u64 {
        // SAFETY: reached only through `select`, which requires AVX2.
        unsafe {
            let wanted = _mm256_set1_epi8(byte as i8);
            Self(_mm256_cmpeq_epi8(self.0, wanted), _mm256_cmpeq_epi8(self.1, wanted)).bits()
        }
    }

    /// Moves the range to the bottom of the signed bytes, where one comparison finds it.
    #[inline(always)]
    fn between(self, low: u8, high: u8) -> u64 {
        // SAFETY: reached only through `select`, which requires AVX2.
        unsafe {
            let down = _mm256_set1_epi8(0x80_u8.wrapping_sub(low) as i8);
            let above = _mm256_set1_epi8((high - low).wrapping_add(0x81) as i8);
            let (first, second) = (_mm256_add_epi8(self.0, down), _mm256_add_epi8(self.1, down));
            Self(_mm256_cmpgt_epi8(above, first), _mm256_cmpgt_epi8(above, second)).bits()
        }
    }

    /// Multiplying by all ones with no carries adds each bit to every bit above it.
    #[inline(always)]
    fn parity(bits: u64) -> u64 {
        // SAFETY: reached only through `select`, which requires PCLMULQDQ.
        unsafe {
            let product =
                _mm_clmulepi64_si128(_mm_cvtsi64_si128(bits as i64), _mm_set1_epi8(-1), 0);
            _mm_cvtsi128_si64(product) as u64
        }
    }
}
