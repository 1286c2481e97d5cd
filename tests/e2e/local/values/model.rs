//! Values and column types to draw, and what each value means. Nothing here calls Penstock's converter.

use crate::common::random::Random;

/// The type that a value has in a format with types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Long,
    Double,
    /// It has [`DECIMAL_PLACES`].
    Decimal,
    Text,
    /// Microseconds in UTC.
    Instant,
}

pub const DECIMAL_PLACES: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    SmallInt,
    BigInt,
    Float,
    Numeric(u32, u32),
    Varchar(usize),
    Date,
    /// With its digits of a second.
    Timestamp(u32),
    TimestampTz,
}

#[derive(Clone, Debug)]
pub enum Value {
    /// The digits, and how many of them follow the point.
    Number(i64, u32),
    /// A number of two places, plus a double's last bit.
    Noisy(i64),
    Word(String),
    /// Seconds from 2026-03-01 00:00 on its own clock, nanoseconds, and its hours east of UTC.
    Moment(i64, i64, Option<i64>),
    /// Two numbers before the year 2026, with slashes between.
    Slashed(u64, u64),
}

/// From 1970 to 2026-03-01.
const BASE_SECONDS: i64 = 1_772_323_200;

impl Type {
    pub fn sql(self) -> String {
        match self {
            Self::SmallInt => "INT2".into(),
            Self::BigInt => "INT".into(),
            Self::Float => "FLOAT".into(),
            Self::Numeric(digits, places) => format!("NUMERIC({digits},{places})"),
            Self::Varchar(bytes) => format!("VARCHAR({bytes})"),
            Self::Date => "DATE".into(),
            Self::Timestamp(digits) => format!("TIMESTAMP({digits})"),
            Self::TimestampTz => "TIMESTAMPTZ".into(),
        }
    }

    /// A stored value's text, in the one spelling that [`Value::stored_in`] gives.
    pub fn plain(self, shown: &str) -> String {
        match self {
            Self::Varchar(_) => shown.into(),
            Self::Float => shown.parse::<f64>().map_or(shown.into(), |float| float.to_string()),
            _ => without_end_zeros(shown.strip_suffix("+00").unwrap_or(shown)),
        }
    }
}

/// A source and a column that it is loaded into. With `has_types`, numbers also go to dates.
pub fn draw_column(random: &mut Random, has_types: bool) -> (Source, Type) {
    let places = random.below(4) as u32;
    let numbers = [
        Type::SmallInt,
        Type::BigInt,
        Type::Float,
        Type::Numeric(places + 3, places),
        Type::Numeric(18, places),
    ];
    let moments =
        [Type::Date, Type::Timestamp(0), Type::Timestamp(3), Type::Timestamp(6), Type::TimestampTz];
    match random.below(9) {
        0..=2 => {
            (random.pick(&[Source::Long, Source::Double, Source::Decimal]), random.pick(&numbers))
        }
        3 => (Source::Text, random.pick(&numbers)),
        4 => (Source::Text, Type::Varchar(1 + random.below(9) as usize)),
        5 if has_types => (Source::Long, random.pick(&moments)),
        6 => (Source::Instant, random.pick(&moments)),
        _ => (Source::Text, random.pick(&moments)),
    }
}

pub fn draw_value(random: &mut Random, (source, into): (Source, Type)) -> Value {
    let size = 10_u64.pow(1 + random.below(7) as u32);
    let digits = random.below(size) as i64 * random.pick(&[1, 1, -1, 10, 100]);
    let is_moment = matches!(into, Type::Date | Type::Timestamp(_) | Type::TimestampTz);
    let seconds =
        (2 + random.below(25) as i64) * 86_400 + random.pick(&[0, 1]) * random.below(86_400) as i64;
    let nanos = random.pick(&[0, 0, 250_000_000, 123_456_000]);
    match source {
        // Each reads as a date, if it is taken for text.
        Source::Long if is_moment => Value::Number(random.pick(&[150_630, 20_260_301]), 0),
        Source::Long => Value::Number(digits, 0),
        Source::Double if random.below(4) == 0 => Value::Noisy(1 + 2 * random.below(40_000) as i64),
        Source::Double => Value::Number(digits, random.below(5) as u32),
        Source::Decimal => Value::Number(digits, DECIMAL_PLACES),
        Source::Instant => Value::Moment(seconds, nanos, Some(0)),
        Source::Text if matches!(into, Type::Varchar(_)) || random.below(8) == 0 => {
            let pieces = ["x", "é", "東", " ", "\\", "\\n", "\"", ",", "Null", "k"];
            let word: String = (0..random.below(4)).map(|_| random.pick(&pieces)).collect();
            let is_name = matches!(into, Type::Varchar(_)) && random.below(8) == 0;
            Value::Word(if is_name {
                "Null".into()
            } else {
                format!("{word}x{}", random.pick(&["", "", " "]))
            })
        }
        Source::Text if !is_moment => Value::Number(digits, random.below(5) as u32),
        Source::Text if random.below(4) == 0 => {
            Value::Slashed(1 + random.below(14), 1 + random.below(20))
        }
        Source::Text => {
            let below_a_microsecond = if nanos == 0 { 0 } else { random.pick(&[0, 400]) };
            Value::Moment(
                seconds,
                nanos + below_a_microsecond,
                random.pick(&[None, None, Some(5), Some(-8)]),
            )
        }
    }
}

impl Value {
    pub fn text(&self) -> String {
        match *self {
            Self::Number(digits, places) => {
                let (unit, sign) = (10_i64.pow(places), if digits < 0 { "-" } else { "" });
                let text = format!(
                    "{sign}{}.{:02$}",
                    digits.abs() / unit,
                    digits.abs() % unit,
                    places as usize
                );
                if places == 0 { digits.to_string() } else { text }
            }
            Self::Noisy(cents) => (cents as f64 / 100.0).next_up().to_string(),
            Self::Word(ref word) => word.clone(),
            Self::Moment(seconds, nanos, east) => {
                clock(seconds, nanos)
                    + &east.map(|hours| format!("{hours:+03}:00")).unwrap_or_default()
            }
            Self::Slashed(first, second) => format!("{first:02}/{second:02}/2026"),
        }
    }

    /// The digits of a long or a decimal, or the microseconds of an instant.
    pub fn integer(&self) -> i64 {
        match *self {
            Self::Number(digits, _) => digits,
            Self::Moment(seconds, nanos, _) => (BASE_SECONDS + seconds) * 1_000_000 + nanos / 1000,
            _ => panic!("{self:?} is no integer"),
        }
    }

    /// What a column must hold for it, or `None` if the column cannot hold what it means.
    pub fn stored_in(&self, into: Type) -> Option<String> {
        match (self, into) {
            (Self::Word(word), Type::Varchar(bytes)) => (word.len() <= bytes).then(|| word.clone()),
            (Self::Number(..) | Self::Noisy(_), Type::Float) => Some(into.plain(&self.text())),
            (&Self::Noisy(cents), _) => Self::Number(cents, 2).stored_in(into),
            (Self::Number(..), Type::SmallInt | Type::BigInt | Type::Numeric(..)) => {
                let text = without_end_zeros(&self.text());
                let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
                let whole: i64 = whole.parse().unwrap();
                let fits = match into {
                    Type::Numeric(digits, places) => {
                        fraction.len() <= places as usize
                            && whole.abs() < 10_i64.pow(digits - places)
                    }
                    _ => {
                        fraction.is_empty()
                            && (into == Type::BigInt || i16::try_from(whole).is_ok())
                    }
                };
                fits.then_some(text)
            }
            (&Self::Moment(seconds, nanos, _), Type::Date) => {
                (seconds % 86_400 == 0 && nanos == 0).then(|| clock(seconds, 0)[..10].into())
            }
            (&Self::Moment(seconds, nanos, east), Type::Timestamp(_) | Type::TimestampTz) => {
                let digits = if let Type::Timestamp(digits) = into { digits } else { 6 };
                let micros = nanos / 1000;
                (micros % 10_i64.pow(6 - digits) == 0)
                    .then(|| clock(seconds - east.unwrap_or(0) * 3600, micros * 1000))
            }
            (&Self::Slashed(month, day), Type::Date | Type::Timestamp(_) | Type::TimestampTz) => {
                let time = if into == Type::Date { "" } else { " 00:00:00" };
                (month <= 12 && (day > 12 || day == month))
                    .then(|| format!("2026-{month:02}-{day:02}{time}"))
            }
            _ => None,
        }
    }
}

fn clock(seconds: i64, nanos: i64) -> String {
    let [day, hour, minute] = [1 + seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60];
    without_end_zeros(&format!(
        "2026-03-{day:02} {hour:02}:{minute:02}:{:02}.{nanos:09}",
        seconds % 60
    ))
}

fn without_end_zeros(text: &str) -> String {
    let kept =
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text };
    kept.into()
}
