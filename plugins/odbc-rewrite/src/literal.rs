//! Checks the text of constants, which then go into SQL as they are.

/// Whether it is digits, with a minus and a fraction at most.
pub fn is_number(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    is_digits(whole) && is_digits(fraction) && !unsigned.is_empty() && !fraction.is_empty()
}

/// The digits after the point.
pub(crate) fn scale(number: &str) -> usize {
    number.split_once('.').map_or(0, |(_, fraction)| fraction.len())
}

/// Whether it is a day of the years 1 to 9999, and perhaps a time and an offset, in ISO's order.
pub(crate) fn is_moment(text: &str) -> bool {
    let bytes = text.as_bytes();
    bytes.len() >= 10
        && !text.starts_with("0000")
        && bytes[..4].iter().all(u8::is_ascii_digit)
        && bytes[4] == b'-'
        && bytes.iter().all(|byte| byte.is_ascii_digit() || b"-: .+".contains(byte))
}

/// The scale of an exact type, from Arrow's format.
pub(crate) fn exact_scale(format: &str) -> Option<usize> {
    match format {
        "l" => Some(0),
        _ => format.strip_prefix("d:")?.split_once(',')?.1.parse().ok(),
    }
}
