//! Integers, exact numbers and floats. An exact number never passes through a float.

use super::{Cause, Cursor, Loss, OUT_OF_RANGE, value_of};

const NOT_A_NUMBER: Cause = "it is not a number";
pub(crate) const HAS_FRACTION: Cause = "it has a fraction";

/// The significant digits that any decimal keeps on its way through a double.
const DOUBLE_DIGITS: usize = 15;

/// The exact value of a double has at most this many significant digits.
const MAX_DOUBLE_DIGITS: usize = 767;

/// With more digits before the point, a double's noise cannot be told from an exact amount's cents.
const MAX_NOISY_WHOLE_DIGITS: i64 = 12;

/// Reads a whole number. `1.0` and `1e3` are whole; `1.5` is not, and is never rounded.
pub fn integer(text: &[u8]) -> Result<i64, Cause> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    // Eighteen digits cannot overflow.
    if (1..=18).contains(&digits.len()) {
        let (mut value, mut highest) = (0_i64, 0);
        for byte in digits {
            let digit = byte.wrapping_sub(b'0');
            highest = highest.max(digit);
            value = value.wrapping_mul(10).wrapping_add(digit.into());
        }
        if highest <= 9 {
            return Ok(if digits.len() < text.len() { -value } else { value });
        }
    }
    wide_integer(text)?.try_into().map_err(|_| OUT_OF_RANGE)
}

/// Reads a whole number of up to 38 digits.
pub fn wide_integer(text: &[u8]) -> Result<i128, Cause> {
    match numeric(text, 38, 0)? {
        (value, None) => Ok(value),
        (_, Some(_)) => Err(HAS_FRACTION),
    }
}

/// Gives the number times ten to the `scale`, with halves rounded away from zero.
pub fn numeric(text: &[u8], precision: u8, scale: u8) -> Result<(i128, Option<Loss>), Cause> {
    if let Some(value) = short_numeric(text, precision, scale) {
        return Ok((value.into(), None));
    }
    let mut cursor = Cursor(text.trim_ascii());
    let negative = cursor.eat_sign();
    let whole = cursor.digits();
    let fraction = if cursor.eat(b'.') { cursor.digits() } else { &[] };
    let mut exponent = 0;
    if cursor.eat(b'e') || cursor.eat(b'E') {
        let downwards = cursor.eat_sign();
        let digits @ [_, ..] = cursor.digits() else { return Err(NOT_A_NUMBER) };
        exponent = value_of(digits).min(i32::MAX.into()) * if downwards { -1 } else { 1 };
    }
    if whole.len() + fraction.len() == 0 || cursor.peek().is_some() {
        return Err(NOT_A_NUMBER);
    }

    // The first `kept` digits make the result, with zeros after them if there are fewer.
    let kept = whole.len() as i64 + exponent + i64::from(scale);
    let limit = power_of_ten(precision.into()).ok_or(OUT_OF_RANGE)?;
    let (mut value, mut round_up, mut loss) = (0_u128, false, None);
    for (index, digit) in (0_i64..).zip(whole.iter().chain(fraction).map(|byte| byte - b'0')) {
        if index >= kept {
            round_up |= index == kept && digit >= 5;
            loss = loss.or((digit != 0).then_some(Loss::Rounded));
        } else if value < POWERS_OF_TEN[37] {
            value = value * 10 + u128::from(digit);
        } else {
            return Err(OUT_OF_RANGE);
        }
    }
    let zeros = kept - (whole.len() + fraction.len()) as i64;
    if zeros > 0 && value != 0 {
        value =
            power_of_ten(zeros).and_then(|power| value.checked_mul(power)).ok_or(OUT_OF_RANGE)?;
    }
    value += u128::from(round_up);
    if value >= limit {
        return Err(OUT_OF_RANGE);
    }
    let loss = loss.filter(|_| !drops_only_noise(text, [whole, fraction], exponent, scale));
    Ok((if negative { -(value as i128) } else { value as i128 }, loss))
}

/// Whether `text` is how a double is written, and its 15 significant digits fit the scale, as those
/// of `0.30000000000000004` fit two places. `parts` are its digits before and after the point.
#[cold]
fn drops_only_noise(text: &[u8], parts: [&[u8]; 2], exponent: i64, scale: u8) -> bool {
    let all = parts.concat();
    let Some(first) = all.iter().position(|&digit| digit != b'0') else { return false };
    let last = all.iter().rposition(|&digit| digit != b'0').unwrap_or(first);
    let digits = &all[first..=last];
    let whole_digits = parts[0].len() as i64 - first as i64 + exponent;
    if !(DOUBLE_DIGITS + 1..=MAX_DOUBLE_DIGITS).contains(&digits.len())
        || whole_digits > MAX_NOISY_WHOLE_DIGITS
    {
        return false;
    }
    let Ok(double) = float(text) else { return false };
    let has_digits = |written: String| {
        let mantissa = written.bytes().take_while(|&byte| byte != b'e');
        mantissa.filter(u8::is_ascii_digit).eq(digits.iter().copied())
    };
    let is_double =
        has_digits(format!("{double:e}")) || has_digits(format!("{double:.*e}", digits.len() - 1));
    let rounded = value_of(&digits[..DOUBLE_DIGITS]) + i64::from(digits[DOUBLE_DIGITS] >= b'5');
    let dropped = (DOUBLE_DIGITS as i64 - whole_digits - i64::from(scale)).max(0);
    is_double && power_of_ten(dropped).is_some_and(|unit| (rounded as u128).is_multiple_of(unit))
}

/// The common case, in 64 bits: digits and a point, with nothing to round.
#[inline]
fn short_numeric(text: &[u8], precision: u8, scale: u8) -> Option<i64> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let (mut value, mut point) = (0_i64, None);
    for (index, &byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' if index < 18 => value = value * 10 + i64::from(byte - b'0'),
            b'.' if index > 0 && index < 18 && point.is_none() => point = Some(index + 1),
            _ => return None,
        }
    }
    let zeros = usize::from(scale).checked_sub(digits.len() - point.unwrap_or(digits.len()))?;
    if digits.is_empty() || digits.len() + zeros > 18 {
        return None;
    }
    value *= POWERS_OF_TEN[zeros] as i64;
    let fits = (value as u128) < power_of_ten(precision.into())?;
    fits.then_some(if digits.len() < text.len() { -value } else { value })
}

pub(crate) const POWERS_OF_TEN: [u128; 39] = {
    let mut powers = [1; 39];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

fn power_of_ten(exponent: i64) -> Option<u128> {
    POWERS_OF_TEN.get(usize::try_from(exponent).ok()?).copied()
}

/// Reads a float, `NaN` or `Infinity`. A number out of a float's range becomes neither infinity nor zero.
pub fn float(text: &[u8]) -> Result<f64, Cause> {
    let text = str::from_utf8(text.trim_ascii()).map_err(|_| NOT_A_NUMBER)?;
    let value: f64 = text.parse().map_err(|_| NOT_A_NUMBER)?;
    let mut mantissa = text.bytes().take_while(|byte| !b"eE".contains(byte));
    if (value.is_infinite() || value == 0.0) && mantissa.any(|byte| matches!(byte, b'1'..=b'9')) {
        return Err(OUT_OF_RANGE);
    }
    Ok(value)
}
