//! Vertica's templates for dates and times, such as `YYYY-MM-DD HH24:MI`.

use std::fmt::Write;

use super::moment::{self, MICROS_PER_SECOND, MONTHS, WEEKDAYS, Zone, days_from_epoch};
use super::{Cause, Cursor, show, value_of};

const MISFIT: Cause = "it does not fit the template";

/// The Julian day of 1970-01-01.
const JULIAN_EPOCH: i64 = 2_440_588;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Unit {
    Year,
    ShortYear,
    Month,
    DayOfYear,
    Day,
    Julian,
    Hour,
    Hour12,
    Minute,
    Second,
    SecondOfDay,
    Fraction,
    ZoneMinute,
    Weekday,
    Quarter,
    Week,
    IsoWeek,
    IsoYear,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pattern {
    /// With the most digits that it has.
    Number(Unit, usize),
    /// With the most letters that it has.
    MonthName(usize),
    DayName(usize),
    Meridiem,
    Era,
    Zone,
    ZoneHour,
    Literal,
}

/// Where one starts with another, the longer comes first.
const PATTERNS: [(&str, Pattern); 41] = {
    use {Pattern::*, Unit::*};
    [
        ("YYYY", Number(Year, 4)),
        ("YY", Number(ShortYear, 2)),
        ("MONTH", MonthName(9)),
        ("MON", MonthName(3)),
        ("MM", Number(Month, 2)),
        ("DAY", DayName(9)),
        ("DY", DayName(3)),
        ("DDD", Number(DayOfYear, 3)),
        ("DD", Number(Day, 2)),
        ("D", Number(Weekday, 1)),
        ("J", Number(Julian, 7)),
        ("HH24", Number(Hour, 2)),
        ("HH12", Number(Hour12, 2)),
        ("HH", Number(Hour12, 2)),
        ("MI", Number(Minute, 2)),
        ("SSSS", Number(SecondOfDay, 5)),
        ("SS", Number(Second, 2)),
        ("MS", Number(Fraction, 3)),
        ("US", Number(Fraction, 6)),
        ("FF1", Number(Fraction, 1)),
        ("FF2", Number(Fraction, 2)),
        ("FF3", Number(Fraction, 3)),
        ("FF4", Number(Fraction, 4)),
        ("FF5", Number(Fraction, 5)),
        ("FF6", Number(Fraction, 6)),
        ("FF9", Number(Fraction, 9)),
        ("FF", Number(Fraction, 6)),
        ("AM", Meridiem),
        ("PM", Meridiem),
        ("BC", Era),
        ("AD", Era),
        ("TZH", ZoneHour),
        ("TZM", Number(ZoneMinute, 2)),
        ("TZ", Zone),
        ("OF", Zone),
        ("Q", Number(Quarter, 1)),
        ("WW", Number(Week, 2)),
        ("IW", Number(IsoWeek, 2)),
        ("IYYY", Number(IsoYear, 4)),
        ("T", Literal),
        ("Z", Literal),
    ]
};

struct Part {
    pattern: Pattern,
    /// As the template has it. A name is written in the same case.
    text: String,
    /// False after `FM`.
    pads: bool,
}

pub struct Template(Vec<Part>);

impl Template {
    pub fn new(mut text: &str) -> Result<Self, String> {
        let (mut parts, mut pads) = (Vec::new(), true);
        while let Some(first) = text.chars().next() {
            let starts =
                |name: &str| text.get(..name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name));
            let (pattern, length) = match PATTERNS.iter().find(|(name, _)| starts(name)) {
                _ if starts("FM") => {
                    (text, pads) = (&text[2..], false);
                    continue;
                }
                Some((name, pattern)) => (*pattern, name.len()),
                None if first == '"' => {
                    let inside = text[1..].find('"').ok_or("a double quote is never closed")?;
                    (Pattern::Literal, inside + 2)
                }
                None if first.is_ascii_alphabetic() => {
                    return Err(format!(
                        "no pattern starts at '{text}'; put plain letters in double quotes"
                    ));
                }
                None => (Pattern::Literal, first.len_utf8()),
            };
            parts.push(Part { pattern, text: text[..length].trim_matches('"').to_owned(), pads });
            (text, pads) = (&text[length..], true);
        }
        Ok(Self(parts))
    }

    pub fn for_reading(text: &str) -> Result<Self, String> {
        use Unit::*;
        let template = Self::new(text)?;
        let is_vague = |part: &&Part| {
            matches!(part.pattern, Pattern::Number(Weekday | Quarter | Week | IsoWeek | IsoYear, _))
        };
        match template.0.iter().find(is_vague) {
            Some(part) => Err(format!("{} can be written, but not read", part.text)),
            None => Ok(template),
        }
    }

    /// Gives `text` in the usual spelling. What the template lacks is as in 0001-01-01 00:00:00.
    pub fn read(&self, text: &[u8], has_date: bool) -> Result<String, Cause> {
        let (mut cursor, mut found) = (Cursor(text.trim_ascii()), Found::default());
        for (index, part) in self.0.iter().enumerate() {
            cursor.take_while(u8::is_ascii_whitespace);
            let later = self.0[index + 1..].first().map(|part| part.pattern);
            match part.pattern {
                // Text may end before its time of day does.
                pattern if cursor.peek().is_none() && index > 0 && !pattern.is_of_date() => {}
                Pattern::Literal => part.skip_literal(&mut cursor, later)?,
                pattern => found.read(pattern, &mut cursor, later)?,
            }
        }
        if cursor.peek().is_some() { Err(MISFIT) } else { found.spell(has_date) }
    }

    /// Writes a date, time or timestamp that is given in any usual spelling.
    pub fn write(&self, text: &[u8]) -> Result<String, Cause> {
        let moment = moment::read(text, false)?;
        let east = if let Some(Zone::Offset(east)) = moment.zone { Some(east / 60) } else { None };
        let micros = moment.time.unwrap_or(0);
        let days = || moment.days.ok_or("the template wants a date, and it has none");
        let mut written = String::new();
        for part in &self.0 {
            let days = if part.pattern.is_of_date() { days()? } else { moment.days.unwrap_or(0) };
            part.write(days, micros, east, &mut written);
        }
        Ok(written)
    }
}

impl Pattern {
    fn is_of_date(self) -> bool {
        use Unit::*;
        match self {
            Self::Number(unit, _) => !matches!(
                unit,
                Hour | Hour12 | Minute | Second | SecondOfDay | Fraction | ZoneMinute
            ),
            other => matches!(other, Self::MonthName(_) | Self::DayName(_)),
        }
    }
}

impl Part {
    /// Any punctuation stands for any other.
    fn skip_literal(&self, cursor: &mut Cursor<'_>, later: Option<Pattern>) -> Result<(), Cause> {
        let literal = self.text.trim().as_bytes();
        match (cursor.0.split_at_checked(literal.len()), literal) {
            (Some((given, rest)), _) if given.eq_ignore_ascii_case(literal) => cursor.0 = rest,
            (Some(([given], rest)), [wanted])
                if given.is_ascii_punctuation() && wanted.is_ascii_punctuation() =>
            {
                // The sign of a zone may follow where a fraction is left out.
                if later != Some(Pattern::Number(Unit::Fraction, 6)) {
                    cursor.0 = rest;
                }
            }
            _ => return Err(MISFIT),
        }
        Ok(())
    }

    fn write(&self, days: i64, micros: i64, east: Option<i32>, written: &mut String) {
        let ((year, month, _), weekday) = (show::civil(days), (days + 3).rem_euclid(7));
        let (sign, minutes) =
            (if east < Some(0) && east.is_some() { '-' } else { '+' }, east.unwrap_or(0).abs());
        let (word, width) = match self.pattern {
            Pattern::Literal => return written.push_str(&self.text),
            Pattern::Number(unit, digits) => {
                let value = number(unit, digits, days, micros, minutes.into());
                let pads = (self.pads || unit == Unit::Fraction) && unit != Unit::SecondOfDay;
                return *written +=
                    &format!("{value:0width$}", width = if pads { digits } else { 0 });
            }
            Pattern::Zone if east.is_none() => return,
            Pattern::Zone if minutes % 60 != 0 => {
                return *written += &format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60);
            }
            Pattern::Zone | Pattern::ZoneHour => {
                return *written += &format!("{sign}{:02}", minutes / 60);
            }
            Pattern::MonthName(letters) => (MONTHS[month as usize - 1], letters),
            Pattern::DayName(letters) => (WEEKDAYS[weekday as usize], letters),
            Pattern::Meridiem => {
                (if micros < 12 * 3600 * MICROS_PER_SECOND { "am" } else { "pm" }, 2)
            }
            Pattern::Era => (if year > 0 { "ad" } else { "bc" }, 2),
        };
        let word = format!("{word:padded$.width$}", padded = if self.pads { width } else { 0 });
        let is_capital = |index: usize| self.text.as_bytes()[index.min(1)].is_ascii_uppercase();
        let cased = |(index, letter): (usize, char)| match is_capital(index) {
            true => letter.to_ascii_uppercase(),
            false => letter,
        };
        written.extend(word.char_indices().map(cased));
    }
}

fn number(unit: Unit, digits: usize, days: i64, micros: i64, zone_minutes: i64) -> i64 {
    let ((year, month, day), seconds) = (show::civil(days), micros / MICROS_PER_SECOND);
    let day_of_year = |days: i64| days - days_from_epoch(show::civil(days).0, 1, 1).unwrap_or(days);
    // An ISO week belongs to the year of its Thursday.
    let thursday = days - (days + 3).rem_euclid(7) + 3;
    let year = if year > 0 { year } else { 1 - year };
    match unit {
        Unit::Year => year,
        Unit::ShortYear => year % 100,
        Unit::Month => month,
        Unit::DayOfYear => day_of_year(days) + 1,
        Unit::Day => day,
        Unit::Julian => days + JULIAN_EPOCH,
        Unit::Hour => seconds / 3600,
        Unit::Hour12 => (seconds / 3600 + 11) % 12 + 1,
        Unit::Minute => seconds / 60 % 60,
        Unit::Second => seconds % 60,
        Unit::SecondOfDay => seconds,
        Unit::Fraction => micros % MICROS_PER_SECOND * 1000 / 10_i64.pow(9 - digits as u32),
        Unit::ZoneMinute => zone_minutes % 60,
        Unit::Weekday => (days + 4).rem_euclid(7) + 1,
        Unit::Quarter => (month + 2) / 3,
        Unit::Week => day_of_year(days) / 7 + 1,
        Unit::IsoWeek => day_of_year(thursday) / 7 + 1,
        Unit::IsoYear => show::civil(thursday).0,
    }
}

/// What has been read of one text.
#[derive(Default)]
struct Found<'a> {
    numbers: [Option<i64>; Unit::IsoYear as usize + 1],
    fraction: &'a [u8],
    zone: &'a [u8],
    is_afternoon: Option<bool>,
    before_christ: bool,
}

impl<'a> Found<'a> {
    fn read(
        &mut self,
        pattern: Pattern,
        cursor: &mut Cursor<'a>,
        later: Option<Pattern>,
    ) -> Result<(), Cause> {
        let mut choice = |words: &[&str], letters: usize| {
            let starts = |word: &&str| {
                let word = &word.as_bytes()[..word.len().min(letters)];
                let (start, rest) = cursor.0.split_at_checked(word.len()).unwrap_or_default();
                start.eq_ignore_ascii_case(word).then(|| cursor.0 = rest).is_some()
            };
            words.iter().position(starts).ok_or(MISFIT)
        };
        match pattern {
            Pattern::MonthName(letters) => {
                self.numbers[Unit::Month as usize] = Some(choice(&MONTHS, letters)? as i64 + 1)
            }
            Pattern::DayName(letters) => _ = choice(&WEEKDAYS, letters)?,
            Pattern::Meridiem => self.is_afternoon = Some(choice(&["am", "pm"], 2)? == 1),
            Pattern::Era => self.before_christ = choice(&["ad", "bc"], 2)? == 1,
            Pattern::Zone => self.zone = cursor.take_while(|byte| !byte.is_ascii_whitespace()),
            Pattern::ZoneHour => {
                (self.zone, cursor.0) = cursor.0.split_at_checked(3).ok_or(MISFIT)?
            }
            Pattern::Number(unit, most) => {
                let is_joined = matches!(later, Some(Pattern::Number(..)));
                let most = if unit == Unit::Fraction && !is_joined { usize::MAX } else { most };
                let length =
                    cursor.0.iter().take(most).take_while(|it| it.is_ascii_digit()).count();
                let (digits, rest) = cursor.0.split_at(length);
                cursor.0 = rest;
                match unit {
                    Unit::Fraction => self.fraction = digits,
                    _ if length == 0 || (unit == Unit::Year && length < 4) => return Err(MISFIT),
                    _ => self.numbers[unit as usize] = Some(value_of(digits)),
                }
            }
            Pattern::Literal => {}
        }
        Ok(())
    }

    fn spell(&self, has_date: bool) -> Result<String, Cause> {
        let get = |unit: Unit| self.numbers[unit as usize];
        let mut text = String::new();
        if has_date {
            let short = get(Unit::ShortYear).map(|year| year + if year < 70 { 2000 } else { 1900 });
            let year = get(Unit::Year).or(short).unwrap_or(1);
            let (year, month, day) = match (get(Unit::Julian), get(Unit::DayOfYear)) {
                (Some(julian), _) => show::civil(julian - JULIAN_EPOCH),
                (None, Some(day)) => days_from_epoch(year, 1, 1)
                    .map(|first| show::civil(first + day - 1))
                    .filter(|found| found.0 == year)
                    .ok_or("the year has no such day")?,
                _ => (year, get(Unit::Month).unwrap_or(1), get(Unit::Day).unwrap_or(1)),
            };
            text = format!("{year:04}-{month:02}-{day:02} ");
        }
        let hour = match (get(Unit::Hour), get(Unit::Hour12), self.is_afternoon) {
            (None, Some(hour @ 1..=12), Some(afternoon)) => hour % 12 + 12 * i64::from(afternoon),
            (None, Some(_), Some(_)) => return Err("there is no such hour before AM or PM"),
            (hour, other, _) => hour.or(other).unwrap_or(0),
        };
        let (hour, minute, second) = match get(Unit::SecondOfDay) {
            Some(seconds) => (seconds / 3600, seconds / 60 % 60, seconds % 60),
            None => (hour, get(Unit::Minute).unwrap_or(0), get(Unit::Second).unwrap_or(0)),
        };
        let (fraction, zone) =
            (String::from_utf8_lossy(self.fraction), String::from_utf8_lossy(self.zone));
        _ = write!(text, "{hour:02}:{minute:02}:{second:02}.{fraction}0");
        if !zone.is_empty() {
            _ = write!(text, " {zone}");
            text.extend(get(Unit::ZoneMinute).map(|minutes| format!(":{minutes:02}")));
        }
        Ok(text + if self.before_christ { " BC" } else { "" })
    }
}
