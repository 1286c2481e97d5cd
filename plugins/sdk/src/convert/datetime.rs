//! Dates, times and timestamps.

use super::moment::{self, MICROS_PER_DAY, MICROS_PER_SECOND, Moment, Zone};
use super::{Cause, Loss, Zones};

const NO_DATE: Cause = "it has no date";
const SKIPPED: Cause = "the clocks of its time zone skip that time";

/// Days from 1970-01-01. No zone is applied to a date.
pub fn date(text: &[u8], zones: &mut Zones) -> Result<(i32, Option<Loss>), Cause> {
    if let Some(sign) = special(text) {
        return Ok((i32::MAX * sign as i32, None));
    }
    let moment = moment::read(text, false)?;
    let days = moment.days.ok_or(NO_DATE)?;
    moment.has_offset(zones)?;
    Ok((days as i32, moment.time.filter(|&time| time != 0).map(|_| Loss::TimeDropped)))
}

/// Microseconds from midnight.
pub fn time(text: &[u8], zones: &mut Zones) -> Result<(i64, Option<Loss>), Cause> {
    let moment = moment::read(text, true)?;
    Ok((moment.time_alone()?, moment.loss_without_zone(zones)?))
}

/// The time in the form `09:30:00.000000+01:00:00`. With no zone in the text it has no offset,
/// and the database applies the session's.
pub fn time_tz(text: &[u8], _: &mut Zones) -> Result<(String, Option<Loss>), Cause> {
    time_tz_in_steps(text, 1)
}

/// Like [`time_tz`], for a column that holds only multiples of `step` microseconds.
pub(crate) fn time_tz_in_steps(text: &[u8], step: i64) -> Result<(String, Option<Loss>), Cause> {
    let moment = moment::read(text, true)?;
    let clock = |seconds: i64| {
        format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
    };
    let offset = match moment.zone {
        None => String::new(),
        Some(Zone::Offset(east)) => {
            format!("{}{}", if east < 0 { '-' } else { '+' }, clock(east.abs().into()))
        }
        Some(Zone::Named(_)) => return Err("a time with no date needs its zone as an offset"),
    };
    let (time, loss) = round_to_step(moment.time_alone()?, step);
    let text =
        format!("{}.{:06}{offset}", clock(time / MICROS_PER_SECOND), time % MICROS_PER_SECOND);
    Ok((text, loss.or(moment.rounding())))
}

/// The nearest multiple of `step`. The infinities stay as they are.
#[inline]
pub(crate) fn round_to_step(count: i64, step: i64) -> (i64, Option<Loss>) {
    if step == 1 || count % step == 0 || count.unsigned_abs() == i64::MAX as u64 {
        return (count, None);
    }
    (count.saturating_add(count.signum() * (step / 2)) / step * step, Some(Loss::Rounded))
}

/// Microseconds from 1970-01-01: in UTC if the text names a zone, and else on the clock that it shows.
pub fn timestamp(text: &[u8], zones: &mut Zones) -> Result<(i64, Option<Loss>), Cause> {
    if let Some(sign) = special(text) {
        return Ok((i64::MAX * sign, None));
    }
    let moment = moment::read(text, false)?;
    let micros = if moment.zone.is_some() { moment.utc(zones)? } else { moment.local()? };
    Ok((micros, moment.rounding()))
}

/// Microseconds from 1970-01-01 in UTC.
pub fn timestamp_tz(text: &[u8], zones: &mut Zones) -> Result<(i64, Option<Loss>), Cause> {
    if let Some(sign) = special(text) {
        return Ok((i64::MAX * sign, None));
    }
    let moment = moment::read(text, false)?;
    Ok((moment.utc(zones)?, moment.rounding()))
}

/// Whether the text of a timestamp has an offset, or the name of a zone.
pub fn names_zone(text: &[u8]) -> bool {
    moment::read(text, false).is_ok_and(|moment| moment.zone.is_some())
}

/// One for `infinity`, minus one for `-infinity`, and zero for `epoch`.
#[inline]
fn special(text: &[u8]) -> Option<i64> {
    if text.first().is_some_and(u8::is_ascii_digit) {
        return None;
    }
    let words = [("infinity", 1), ("+infinity", 1), ("-infinity", -1), ("epoch", 0)];
    let is_text = |(word, _): &(&str, i64)| text.trim_ascii().eq_ignore_ascii_case(word.as_bytes());
    words.into_iter().find(is_text).map(|(_, sign)| sign)
}

impl Moment<'_> {
    fn local(&self) -> Result<i64, Cause> {
        Ok(self.days.ok_or(NO_DATE)? * MICROS_PER_DAY + self.time.unwrap_or(0))
    }

    /// A time that names no zone is in the session's.
    fn utc(&self, zones: &mut Zones) -> Result<i64, Cause> {
        let local = self.local()?;
        let (east, is_skipped) = match self.zone {
            Some(Zone::Offset(east)) => (east, false),
            Some(Zone::Named(name)) => zones.offset(Some(name), local)?,
            None => zones.offset(None, local)?,
        };
        // A date alone means the start of its day, also where the clocks skip midnight.
        if is_skipped && self.time.is_some() {
            return Err(SKIPPED);
        }
        Ok(local - i64::from(east) * MICROS_PER_SECOND)
    }

    fn time_alone(&self) -> Result<i64, Cause> {
        self.time.filter(|_| self.days.is_none()).ok_or("it is not a time of day alone")
    }

    fn rounding(&self) -> Option<Loss> {
        self.is_leap_second.then_some(Loss::Rounded)
    }

    /// Whether the text names a zone other than UTC. It fails on a word that is no zone.
    fn has_offset(&self, zones: &mut Zones) -> Result<bool, Cause> {
        match self.zone {
            None => Ok(false),
            Some(Zone::Offset(east)) => Ok(east != 0),
            Some(Zone::Named(name)) => {
                Ok(zones.offset(Some(name), self.local().unwrap_or(0))?.0 != 0)
            }
        }
    }

    fn loss_without_zone(&self, zones: &mut Zones) -> Result<Option<Loss>, Cause> {
        Ok(self.has_offset(zones)?.then_some(Loss::ZoneDropped).or(self.rounding()))
    }
}
