//! Finds the date, the time and the zone in text, in whatever order and spelling they come.

use std::ops::Range;

use super::{Cause, Cursor, OUT_OF_RANGE, Zones, value_of};

pub(super) const MICROS_PER_SECOND: i64 = 1_000_000;
pub(super) const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;

const UNREADABLE: Cause = "it is not a date or time in a known form";
const NO_SUCH_DAY: Cause =
    "there is no such day (the month comes before the day, unless DATE ORDER 'DMY' says otherwise)";
const NO_SUCH_TIME: Cause = "there is no such time of day";

pub(super) const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
pub(super) const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Default)]
pub(super) struct Moment<'a> {
    /// Days from 1970-01-01.
    pub days: Option<i64>,
    /// Microseconds from midnight.
    pub time: Option<i64>,
    pub zone: Option<Zone<'a>>,
    /// Whether the time is a leap second, which no type holds. `time` is then in the next minute.
    pub is_leap_second: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Zone<'a> {
    /// Seconds east of Greenwich.
    Offset(i32),
    Named(&'a [u8]),
}

/// With `time_first`, a bare run of digits is a time (`0930`) and not a date.
#[inline]
pub(super) fn read(text: &[u8], time_first: bool) -> Result<Moment<'_>, Cause> {
    if let Some(moment) = read_iso(text) {
        return Ok(moment);
    }
    scan(text, time_first)?.finish()
}

/// Where the first two numbers of a date such as `3/4/2026` lie, if its text leaves open which is the day.
pub(super) fn day_and_month(text: &[u8]) -> Option<[Range<usize>; 2]> {
    if read_iso(text).is_some() {
        return None;
    }
    let reader = scan(text, false).ok()?;
    let (None, &[first @ ([_] | [_, _]), second, _]) = (reader.month, &reader.numbers[..]) else {
        return None;
    };
    Some([first, second].map(|digits| place(text, digits)))
}

/// Where the year of a date lies, if it has two digits. It is the last of the date's numbers, unless it `is_first`.
pub fn short_year(text: &[u8], is_first: bool) -> Option<Range<usize>> {
    if read_iso(text).is_some() {
        return None;
    }
    let reader = scan(text, false).ok().filter(Reader::has_date)?;
    let places = reader.numbers.iter().map(|digits| place(text, digits));
    let first = places.clone().min_by_key(|place| place.start);
    let year = if is_first { first } else { places.clone().next_back() };
    year.filter(|_| places.clone().all(|place| place.len() <= 2)).filter(|year| year.len() == 2)
}

fn place(text: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}

fn scan(text: &[u8], time_first: bool) -> Result<Reader<'_>, Cause> {
    let mut reader = Reader {
        cursor: Cursor(text),
        moment: Moment::default(),
        numbers: Vec::new(),
        month: None,
        before_christ: false,
        time_first,
    };
    while let Some(byte) = reader.cursor.peek() {
        match byte {
            b'0'..=b'9' => reader.number()?,
            b'+' | b'-' => reader.set_zone_offset()?,
            _ if byte.is_ascii_alphabetic() => reader.word()?,
            _ if byte.is_ascii_whitespace() || byte == b',' => _ = reader.cursor.eat(byte),
            _ => return Err(UNREADABLE),
        }
    }
    Ok(reader)
}

/// The common case: `2024-03-01`, then perhaps `T09:30:00.5`, then perhaps `Z` or `+01:00`.
#[inline]
fn read_iso(text: &[u8]) -> Option<Moment<'_>> {
    let pair = |tens: u8, ones: u8| {
        let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
        (tens <= 9 && ones <= 9).then(|| i64::from(tens * 10 + ones))
    };
    let (&[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1], rest) = text.split_first_chunk()? else {
        return None;
    };
    let year = Some(pair(y0, y1)? * 100 + pair(y2, y3)?).filter(|&year| year > 0)?;
    let days = Some(days_from_epoch(year, pair(m0, m1)?, pair(d0, d1)?)?);
    if rest.is_empty() {
        return Some(Moment { days, ..Moment::default() });
    }
    let (&[b'T' | b' ', h0, h1, b':', m0, m1, b':', s0, s1], rest) = rest.split_first_chunk()?
    else {
        return None;
    };
    let mut cursor = Cursor(rest);
    let seconds = pair(s0, s1)?;
    let time = Some(clock(pair(h0, h1)?, pair(m0, m1)?, seconds, fraction(&mut cursor)).ok()?);
    let zone = match cursor.peek() {
        None => None,
        Some(b'+' | b'-') => Some(Zone::Offset(offset(&mut cursor).ok()?)),
        Some(_) => Some(cursor.eat(b'Z').then_some(Zone::Offset(0))?),
    };
    cursor.peek().is_none().then_some(Moment { days, time, zone, is_leap_second: seconds == 60 })
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    moment: Moment<'a>,
    /// The numbers of the date, in the order written.
    numbers: Vec<&'a [u8]>,
    /// A month given by name.
    month: Option<i64>,
    before_christ: bool,
    time_first: bool,
}

impl<'a> Reader<'a> {
    fn has_date(&self) -> bool {
        self.numbers.len() + usize::from(self.month.is_some()) == 3 || self.has_day_of_year()
    }

    fn has_day_of_year(&self) -> bool {
        matches!(self.numbers[..], [[_, _, _, _], [_, _, _]]) && self.month.is_none()
    }

    fn number(&mut self) -> Result<(), Cause> {
        let digits = self.cursor.digits();
        let is_first = self.numbers.is_empty() && self.month.is_none();
        let ends_part = !matches!(self.cursor.0, [b'-' | b'/' | b'.', _, ..]);
        let may_be_time = self.has_date() || (is_first && self.time_first);
        let before_meridiem =
            self.cursor.0.trim_ascii_start().first_chunk::<2>().is_some_and(|next| {
                next.eq_ignore_ascii_case(b"am") || next.eq_ignore_ascii_case(b"pm")
            });
        match digits.len() {
            1 | 2 if self.cursor.eat(b':') => {
                let minutes = self.cursor.digits();
                let seconds = if self.cursor.eat(b':') { self.cursor.digits() } else { b"00" };
                self.set_time(digits, minutes, seconds)
            }
            1 | 2 if before_meridiem => self.set_time(digits, b"00", b"00"),
            4 if may_be_time && (ends_part || !is_first) => {
                self.set_time(&digits[..2], &digits[2..], b"00")
            }
            6 if may_be_time => self.set_time(&digits[..2], &digits[2..4], &digits[4..]),
            6 | 8 | 14 if is_first => {
                let (year, rest) = digits.split_at(if digits.len() == 6 { 2 } else { 4 });
                // The month goes where a name would, so that a short year still comes first.
                self.month = Some(value_of(&rest[..2]));
                self.numbers.extend([&rest[2..4], year]);
                match &rest[4..] {
                    [] => Ok(()),
                    time => self.set_time(&time[..2], &time[2..4], &time[4..]),
                }
            }
            1..=4 if !self.has_date() => {
                self.numbers.push(digits);
                self.eat_separator();
                Ok(())
            }
            _ => Err(UNREADABLE),
        }
    }

    fn eat_separator(&mut self) {
        if let [separator, next, ..] = *self.cursor.0 {
            // Web servers write `10/Oct/2000:13:55:36`.
            let separators: &[u8] = if self.has_date() { b":" } else { b"-/." };
            if separators.contains(&separator) && (next.is_ascii_alphanumeric() || next == b' ') {
                self.cursor.eat(separator);
            }
        }
    }

    fn set_time(&mut self, hours: &[u8], minutes: &[u8], seconds: &[u8]) -> Result<(), Cause> {
        let is_short = |digits: &[u8]| matches!(digits.len(), 1 | 2);
        if self.moment.time.is_some() || !is_short(minutes) || !is_short(seconds) {
            return Err(UNREADABLE);
        }
        let fraction = fraction(&mut self.cursor);
        self.moment.is_leap_second = value_of(seconds) == 60;
        self.moment.time =
            Some(clock(value_of(hours), value_of(minutes), value_of(seconds), fraction)?);
        Ok(())
    }

    fn set_zone_offset(&mut self) -> Result<(), Cause> {
        // `GMT+01:00` is an offset after a name that stands for none.
        if !matches!(self.moment.zone, None | Some(Zone::Offset(0))) || self.moment.time.is_none() {
            return Err(UNREADABLE);
        }
        self.moment.zone = Some(Zone::Offset(offset(&mut self.cursor)?));
        Ok(())
    }

    fn word(&mut self) -> Result<(), Cause> {
        let from = self.cursor.0;
        let word = self.cursor.take_while(u8::is_ascii_alphabetic);
        let is = |other: &str| word.eq_ignore_ascii_case(other.as_bytes());
        let begins = |name: &&str| word.len() >= 3 && name.get(..word.len()).is_some_and(is);
        if let Some(index) = MONTHS.iter().position(begins) {
            if self.has_date() || self.month.replace(index as i64 + 1).is_some() {
                return Err(UNREADABLE);
            }
            self.eat_separator();
        } else if is("am") || is("pm") {
            const HALF_DAY: i64 = MICROS_PER_DAY / 2;
            let time = self.moment.time.filter(|&time| time < HALF_DAY * 13 / 12);
            let afternoon = if is("pm") { HALF_DAY } else { 0 };
            self.moment.time = Some(time.ok_or(NO_SUCH_TIME)? % HALF_DAY + afternoon);
        } else if is("bc") {
            self.before_christ = true;
        } else if !(WEEKDAYS.iter().any(begins) || ["t", "at", "on", "ad"].into_iter().any(is)) {
            let zone = Zones::abbreviation(word).map(Zone::Offset).unwrap_or_else(|| {
                self.cursor
                    .take_while(|byte| byte.is_ascii_alphanumeric() || b"/_+-".contains(byte));
                Zone::Named(&from[..from.len() - self.cursor.0.len()])
            });
            if self.moment.zone.replace(zone).is_some() {
                return Err(UNREADABLE);
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Moment<'a>, Cause> {
        let days = match (self.month, &self.numbers[..]) {
            (None, []) if self.moment.time.is_some() => return Ok(self.moment),
            (None, [year, day]) if self.has_day_of_year() => {
                let year = self.year(year)?;
                let days = days_from_epoch(year, 1, 1).map(|first| first + value_of(day) - 1);
                days.filter(|_| value_of(day) > 0 && days < days_from_epoch(year + 1, 1, 1))
            }
            (None, [year @ [_, _, _, _], month, day] | [month, day, year]) => {
                days_from_epoch(self.year(year)?, value_of(month), value_of(day))
            }
            (Some(month), [year @ [_, _, _, _], day] | [day, year]) => {
                days_from_epoch(self.year(year)?, month, value_of(day))
            }
            _ => return Err(UNREADABLE),
        };
        self.moment.days = Some(days.ok_or(NO_SUCH_DAY)?);
        Ok(self.moment)
    }

    /// Two digits mean 1970 to 2069. The year before 1 is 0.
    fn year(&self, digits: &[u8]) -> Result<i64, Cause> {
        match (digits.len(), value_of(digits)) {
            (_, year @ 1..) if self.before_christ => Ok(1 - year),
            (2, year) => Ok(year + if year < 70 { 2000 } else { 1900 }),
            (4, 0) => Err(OUT_OF_RANGE),
            (4, year) => Ok(year),
            _ => Err(UNREADABLE),
        }
    }
}

/// Reads `.5` as the nearest number of microseconds.
#[inline]
fn fraction(cursor: &mut Cursor<'_>) -> i64 {
    if !matches!(cursor.0, [b'.', b'0'..=b'9', ..]) {
        return 0;
    }
    cursor.eat(b'.');
    let digits = cursor.digits();
    let (kept, extra) = digits.split_at(digits.len().min(6));
    let micros = value_of(kept) * [0, 100_000, 10_000, 1000, 100, 10, 1][kept.len()];
    micros + i64::from(extra.first() >= Some(&b'5'))
}

/// A leap second runs into the next minute, and `24:00:00` is the end of the day.
#[inline]
fn clock(hours: i64, minutes: i64, seconds: i64, fraction: i64) -> Result<i64, Cause> {
    let micros = ((hours * 60 + minutes) * 60 + seconds) * MICROS_PER_SECOND + fraction;
    if minutes < 60 && seconds <= 60 && micros <= MICROS_PER_DAY {
        Ok(micros)
    } else {
        Err(NO_SUCH_TIME)
    }
}

/// Reads `+1`, `-0530` or `+05:30` as seconds east of Greenwich.
fn offset(cursor: &mut Cursor<'_>) -> Result<i32, Cause> {
    const WRONG: Cause = "its zone is not an offset from -15:59 to +15:59";
    let sign = if cursor.eat_sign() { -1 } else { 1 };
    let digits = cursor.digits();
    let mut part = || match cursor.eat(b':').then(|| cursor.digits()) {
        None => Ok(0),
        Some(digits @ [_, _]) => Ok(value_of(digits)),
        Some(_) => Err(WRONG),
    };
    let (hours, minutes, seconds) = match digits.len() {
        1 | 2 => (value_of(digits), part()?, part()?),
        3 | 4 => (value_of(digits) / 100, value_of(digits) % 100, 0),
        _ => return Err(WRONG),
    };
    if hours > 15 || minutes > 59 || seconds > 59 {
        return Err(WRONG);
    }
    Ok(sign * ((hours * 60 + minutes) * 60 + seconds) as i32)
}

/// Days from 1970-01-01 in the Gregorian calendar, if there is such a day.
#[inline(always)]
pub(super) fn days_from_epoch(year: i64, month: i64, day: i64) -> Option<i64> {
    let is_leap = || year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let last = match month {
        2 => 28 + i64::from(is_leap()),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => return None,
    };
    // Years run from March, so that a leap day comes last, and are shifted by 25 cycles of 400
    // years, so that they are positive.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let year = year + 10_000;
    let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 1;
    (1..=last).contains(&day).then_some(days - 25 * 146_097 - 719_468)
}
