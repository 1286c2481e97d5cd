//! Typed values as text, in the spelling that the conversions read back.

use std::fmt::Write;

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

/// The year, month and day of so many days from 1970-01-01. The year before 1 is 0.
pub(super) fn civil(days: i64) -> (i64, i64, i64) {
    // Cycles of 400 years, with years that run from March so that a leap day comes last.
    let days = days + 719_468;
    let (cycle, day) = (days.div_euclid(146_097), days.rem_euclid(146_097));
    let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    let month = (5 * day + 2) / 153;
    (
        cycle * 400 + year + i64::from(month >= 10),
        (month + 2) % 12 + 1,
        day - (153 * month + 2) / 5 + 1,
    )
}

fn date_around(days: i64, time: &str) -> String {
    match civil(days) {
        (year @ 1.., month, day) => format!("{year:04}-{month:02}-{day:02}{time}"),
        (year, month, day) => format!("{:04}-{month:02}-{day:02}{time} BC", 1 - year),
    }
}

pub fn date(days: i32) -> String {
    date_around(days.into(), "")
}

/// From nanoseconds since midnight.
pub fn time(nanos: i128) -> String {
    if nanos < 0 {
        return format!("-{}", time(-nanos));
    }
    let (seconds, fraction) = (nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND);
    let mut text = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if fraction != 0 {
        _ = write!(text, ".{fraction:09}");
        text.truncate(text.trim_end_matches('0').len());
    }
    text
}

/// From nanoseconds since 1970-01-01.
pub fn timestamp(nanos: i128, is_utc: bool) -> String {
    let time =
        format!("T{}{}", time(nanos.rem_euclid(NANOS_PER_DAY)), if is_utc { "Z" } else { "" });
    date_around(nanos.div_euclid(NANOS_PER_DAY) as i64, &time)
}

/// Puts a point before the last `scale` digits of a whole number.
pub fn decimal(whole: &str, scale: usize) -> String {
    let (sign, digits) = whole.split_at(usize::from(whole.starts_with('-')));
    let digits = "0".repeat((scale + 1).saturating_sub(digits.len())) + digits;
    let (before, after) = digits.split_at(digits.len() - scale);
    format!("{sign}{before}{}{after}", if scale == 0 { "" } else { "." })
}

pub fn uuid(bytes: [u8; 16]) -> String {
    let hex = format!("{:032x}", u128::from_be_bytes(bytes));
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

pub fn interval(months: i64, days: i64, nanos: i128) -> String {
    format!("{months} months {days} days {} seconds", decimal(&nanos.to_string(), 9))
}

/// From months, days and milliseconds, as Avro and Parquet store them: four bytes each, lowest first.
pub fn duration(bytes: [u8; 12]) -> String {
    let part = |index: usize| i64::from(u32::from_le_bytes(bytes.as_chunks().0[index]));
    interval(part(0), part(1), i128::from(part(2)) * 1_000_000)
}
