//! The usual spellings, read eight bytes at a time with few branches.
//!
//! Each function takes the first `length` of `bytes`, and may look at those behind them. It gives
//! what the full conversion would, or `None` to leave the value to that.

use super::POWERS_OF_TEN;
use super::moment::{MICROS_PER_DAY, MICROS_PER_SECOND, days_from_epoch};
use crate::simd::Lanes;

const ZEROS: u64 = 0x3030_3030_3030_3030;

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// A byte above nine has a high bit, or gets one when six is added.
#[inline(always)]
fn are_digits(values: u64) -> bool {
    (values | values.wrapping_add(0x0606_0606_0606_0606)) & 0xF0F0_F0F0_F0F0_F0F0 == 0
}

/// In each byte, the value of its digit and the next as a pair.
#[inline(always)]
fn pairs(digits: u64) -> u64 {
    digits * 10 + (digits >> 8)
}

/// One to eight digits from `at`. Neighbours are joined in pairs, fours and eights.
#[inline(always)]
fn digits(bytes: &[u8], at: usize, length: usize) -> Option<u64> {
    if !(1..=8).contains(&length) {
        return None;
    }
    let digits =
        Some((word(bytes, at)? ^ ZEROS) << (64 - 8 * length)).filter(|&it| are_digits(it))?;
    let pairs = pairs(digits) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    Some(fours.wrapping_mul(10_000).wrapping_add(fours >> 32) & 0xFFFF_FFFF)
}

/// One if it starts with a minus.
#[inline(always)]
fn minus(bytes: &[u8], length: usize) -> usize {
    usize::from(bytes.first() == Some(&b'-')) & usize::from(length > 0)
}

#[inline(always)]
fn signed(value: u64, minus: usize) -> i64 {
    (value as i64 ^ -(minus as i64)) + minus as i64
}

#[inline(always)]
pub(crate) fn integer(bytes: &[u8], length: usize) -> Option<i64> {
    let minus = minus(bytes, length);
    let value = match length - minus {
        count @ ..=8 => digits(bytes, minus, count)?,
        count => digits(bytes, minus, count - 8)? * 100_000_000 + digits(bytes, length - 8, 8)?,
    };
    Some(signed(value, minus))
}

/// Up to eight digits on each side of a point. Gives them as one number, and how many follow the point.
#[inline(always)]
fn decimal(bytes: &[u8], length: usize, minus: usize) -> Option<(u64, usize)> {
    let points = Lanes::load(bytes.first_chunk()?).equal(b'.').bits();
    let point = (points.trailing_zeros() as usize).min(length);
    let whole = digits(bytes, minus, point.checked_sub(minus)?)?;
    let Some(decimals) = length.checked_sub(point + 1) else { return Some((whole, 0)) };
    let fraction = digits(bytes, point + 1, decimals)?;
    Some((whole * POWERS_OF_TEN[decimals] as u64 + fraction, decimals))
}

#[inline(always)]
pub(crate) fn numeric(bytes: &[u8], length: usize, precision: u8, scale: u8) -> Option<i128> {
    let minus = minus(bytes, length);
    // Eight whole digits and ten more fit 63 bits.
    let (value, decimals) = decimal(bytes, length, minus).filter(|_| scale <= 10)?;
    let value = value * POWERS_OF_TEN[usize::from(scale).checked_sub(decimals)?] as u64;
    (u128::from(value) < *POWERS_OF_TEN.get(usize::from(precision))?)
        .then(|| signed(value, minus).into())
}

/// Both sides of the division are exact, so its result is the nearest float.
#[inline(always)]
pub(crate) fn float(bytes: &[u8], length: usize) -> Option<f64> {
    let minus = minus(bytes, length);
    let (value, decimals) = decimal(bytes, length, minus).filter(|(value, _)| value >> 53 == 0)?;
    let size = value as i64 as f64 / POWERS_OF_TEN[decimals] as i64 as f64;
    Some(f64::from_bits(size.to_bits() | (minus as u64) << 63))
}

#[inline(always)]
pub(crate) fn boolean(bytes: &[u8], length: usize) -> Option<bool> {
    let word = word(bytes, 0)?;
    let is_true = (length == 4) & (word << 32 == u64::from_le_bytes(*b"\0\0\0\0true"));
    let is_false = (length == 5) & (word << 24 == u64::from_le_bytes(*b"\0\0\0false"));
    (u8::from(is_true) + u8::from(is_false) == 1).then_some(is_true)
}

/// Eight bytes that are like `form`, with any digit for each of its zeros. Gives their [`pairs`].
#[inline(always)]
fn like(bytes: &[u8], at: usize, form: [u8; 8]) -> Option<[i64; 8]> {
    let others = u64::from_le_bytes(form.map(|byte| if byte == b'0' { 0 } else { 0xFF }));
    let digits = word(bytes, at)? ^ u64::from_le_bytes(form);
    (are_digits(digits) & (digits & others == 0))
        .then(|| pairs(digits).to_le_bytes().map(i64::from))
}

/// The days from 1970 to `2024-03-01`.
#[inline(always)]
pub(crate) fn date(text: &[u8; 10]) -> Option<i64> {
    let [century, _, year, ..] = like(text, 0, *b"0000-00-")?;
    let [_, _, _, month, _, _, day, _] = like(text, 2, *b"00-00-00")?;
    days_from_epoch(Some(century * 100 + year).filter(|&year| year > 0)?, month, day)
}

/// The microseconds from 1970 to `2024-03-01 09:30:00.5`, and whether a `Z` follows.
#[inline(always)]
pub(crate) fn timestamp(bytes: &[u8], length: usize) -> Option<(i64, bool)> {
    let is_utc = *bytes.get(length.checked_sub(1)?)? == b'Z';
    let fraction = match (length - usize::from(is_utc)).checked_sub(19)? {
        0 => 0,
        count @ 2..=7 if bytes[19] == b'.' => {
            digits(bytes, 20, count - 1)? * POWERS_OF_TEN[7 - count] as u64
        }
        _ => return None,
    };
    let days = date(bytes.first_chunk()?).filter(|_| matches!(bytes[10], b'T' | b' '))?;
    let [hours @ ..24, _, _, minutes @ ..60, _, _, seconds @ ..60, _] =
        like(bytes, 11, *b"00:00:00")?
    else {
        return None;
    };
    let time = ((hours * 60 + minutes) * 60 + seconds) * MICROS_PER_SECOND + fraction as i64;
    Some((days * MICROS_PER_DAY + time, is_utc))
}
