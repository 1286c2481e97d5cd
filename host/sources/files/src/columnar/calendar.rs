//! Dates and times as Java's old classes count them, which Spark and Hive have put into files.
//!
//! Those classes use the Julian calendar before 15 October 1582. Before 1900 they give a time zone
//! its present standard offset, where everybody else gives it the local mean time. A value is
//! converted so that a calendar and a clock in the writer's zone show what the writer showed.

use chrono::{DateTime, Offset, TimeZone};
use chrono_tz::Tz;
use penstock_core::Result;

const DAY_SECONDS: i64 = 86_400;

/// 15 October 1582, in days from 1970.
const FIRST_GREGORIAN_DAY: i64 = -141_427;

/// 1 March of the year 0 in the Julian calendar, in days from 1970.
const JULIAN_ORIGIN: i64 = -719_470;

/// The start of 1900, in seconds from 1970. From then on, all agree.
pub(crate) const YEAR_1900: i64 = -2_208_988_800;

/// A moment in January 2025 and one in July. In any zone, one of them is in standard time.
const WINTER_AND_SUMMER: [i64; 2] = [1_736_899_200, 1_752_537_600];

/// The Gregorian day that has the year, month and day of a Julian one. A 29 February that only the
/// Julian calendar has becomes 1 March, as in Spark.
pub(crate) fn gregorian_day(day: i64) -> i64 {
    if day >= FIRST_GREGORIAN_DAY {
        return day;
    }
    // Years start in March here, so each century ends with its leap day.
    let centuries = (day - JULIAN_ORIGIN).div_euclid(36_525);
    day + 2 - centuries + centuries.div_euclid(4)
}

/// As [`gregorian_day`], for the seconds from 1970 that a clock shows.
pub(crate) fn gregorian_clock(seconds: i64) -> i64 {
    let day = seconds.div_euclid(DAY_SECONDS);
    seconds + (gregorian_day(day) - day) * DAY_SECONDS
}

/// The time zone of a file's writer.
#[derive(Clone, Copy)]
pub(crate) struct WriterZone {
    rules: Tz,
    /// The seconds east of Greenwich that Java gives it before 1900.
    pub java_offset: i64,
}

impl WriterZone {
    /// A file that names no zone is taken to be in UTC.
    pub(crate) fn named(name: Option<&str>) -> Result<Self, String> {
        let name = name.unwrap_or("UTC");
        let rules = name.parse().map_err(|_| {
            format!("its times before 1900 depend on the time zone {name:.64}, which is not known")
        })?;
        let [winter, summer] = WINTER_AND_SUMMER.map(|moment| offset_at(rules, moment));
        Ok(Self { rules, java_offset: winter.min(summer) })
    }

    /// The moment at which the zone's clocks truly showed a time, both in seconds from 1970.
    pub(crate) fn moment_of(self, clock: i64) -> i64 {
        let near = clock - offset_at(self.rules, clock);
        clock - offset_at(self.rules, near)
    }

    /// Whether its clocks show UTC, in winter and in summer and in the past.
    pub(crate) fn is_utc(self) -> bool {
        let mut moments = WINTER_AND_SUMMER.into_iter().chain([YEAR_1900]);
        moments.all(|moment| offset_at(self.rules, moment) == 0)
    }
}

/// The seconds east of Greenwich. Beyond the years that chrono has, it is the earliest offset.
fn offset_at(rules: Tz, moment: i64) -> i64 {
    let moment = DateTime::from_timestamp(moment, 0).unwrap_or(DateTime::<chrono::Utc>::MIN_UTC);
    rules.offset_from_utc_datetime(&moment.naive_utc()).fix().local_minus_utc().into()
}

#[cfg(test)]
mod tests {
    use penstock_sdk::convert::show;

    use super::*;

    #[test]
    fn each_julian_day_keeps_its_name() {
        let mut day = -719_164;
        for year in 1..1582 {
            let february = if year % 4 == 0 { 29 } else { 28 };
            for (month, length) in (1..).zip([31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
            {
                let is_only_julian = month == 2 && year % 100 == 0 && year % 400 != 0;
                let last = if is_only_julian {
                    format!("{year:04}-03-01")
                } else {
                    format!("{year:04}-{month:02}-{length}")
                };
                let name = |day| show::date(gregorian_day(day) as i32);
                assert_eq!(name(day), format!("{year:04}-{month:02}-01"));
                assert_eq!(name(day + length - 1), last);
                day += length;
            }
        }
    }
}
