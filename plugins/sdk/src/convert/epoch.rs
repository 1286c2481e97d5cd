//! Moments that are written as a count of some unit from 1970.

use std::ops::Range;

use super::{Cause, OUT_OF_RANGE, numeric, show};

const SECOND: i128 = 1_000_000_000;

/// The name that `FORMAT` has for each unit, and its nanoseconds.
const UNITS: [(&str, i128); 5] = [
    ("EPOCH SECONDS", SECOND),
    ("EPOCH MILLISECONDS", 1_000_000),
    ("EPOCH MICROSECONDS", 1000),
    ("EPOCH NANOSECONDS", 1),
    ("EPOCH DAYS", 86_400 * SECOND),
];

/// The years 1980 to 2199. A count lies in them by one unit at most, and one that is a date's digits, such as
/// 20240301 or 20240301123456, by none.
const LIKELY: Range<i128> = 315_532_800 * SECOND..7_258_118_400 * SECOND;

/// The nanoseconds of the unit that a `FORMAT` names, if it names one.
pub(super) fn unit_named(format: &str) -> Option<i128> {
    UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(format)).map(|(_, unit)| *unit)
}

/// The text of the moment that a number stands for. With no `unit`, its size must show that.
pub fn epoch(number: &[u8], unit: Option<i128>) -> Result<String, Cause> {
    let (billionths, _) = numeric(number, 38, 9)?;
    let nanoseconds = |unit: i128| Some(billionths.checked_mul(unit)? / SECOND);
    let moment = match unit {
        Some(unit) => nanoseconds(unit).filter(|moment| i64::try_from(moment / 1000).is_ok()),
        None => UNITS[..4]
            .iter()
            .filter_map(|(_, unit)| nanoseconds(*unit))
            .find(|moment| LIKELY.contains(moment)),
    };
    moment.map(|moment| show::timestamp(moment, true)).ok_or(OUT_OF_RANGE)
}
