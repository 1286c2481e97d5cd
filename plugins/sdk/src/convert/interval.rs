//! Intervals: `1 day 2 hours`, `1 02:03:04`, `1-2` (years and months) and `P1DT2H`.

use super::{Cause, Cursor, Loss, OUT_OF_RANGE, numeric};

const UNREADABLE: Cause = "it is not an interval in a known form";

/// Quantities are read with this many decimal places.
const PLACES: u8 = 9;
const ONE: i128 = 10_i128.pow(PLACES as u32);
const MICROS_PER_DAY: i128 = 86_400_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    /// Always whole microseconds.
    pub nanoseconds: i64,
}

#[derive(Clone, Copy)]
enum Unit {
    Months(i128),
    Days(i128),
    Micros(i128),
}

const YEAR: Unit = Unit::Months(12);
const MONTH: Unit = Unit::Months(1);
const WEEK: Unit = Unit::Days(7);
const DAY: Unit = Unit::Days(1);
const HOUR: Unit = Unit::Micros(3_600_000_000);
const MINUTE: Unit = Unit::Micros(60_000_000);
const SECOND: Unit = Unit::Micros(1_000_000);

/// Each name may also have a plural `s`.
const UNITS: [(&[&str], Unit); 12] = [
    (&["microsecond", "usec", "us"], Unit::Micros(1)),
    (&["millisecond", "msec", "ms"], Unit::Micros(1000)),
    (&["second", "sec", "s"], SECOND),
    (&["minute", "min", "m"], MINUTE),
    (&["hour", "hr", "h"], HOUR),
    (&["day", "d"], DAY),
    (&["week", "w"], WEEK),
    (&["month", "mon"], MONTH),
    (&["quarter"], Unit::Months(3)),
    (&["year", "yr", "y"], YEAR),
    (&["decade"], Unit::Months(120)),
    (&["century", "centuries"], Unit::Months(1200)),
];

/// A number with no unit is days. A fraction of a month counts thirty days to the month.
pub fn interval(text: &[u8]) -> Result<(Interval, Option<Loss>), Cause> {
    let mut sum = Sum::default();
    let mut cursor = Cursor(text.trim_ascii());
    match cursor.0 {
        [b'P', ..] | [b'-', b'P', ..] => sum.read_iso(&mut cursor)?,
        _ => sum.read_words(&mut cursor)?,
    }
    sum.finish()
}

/// Months, days and microseconds, each times [`ONE`].
#[derive(Default)]
struct Sum {
    months: i128,
    days: i128,
    micros: i128,
    parts: usize,
    negated: bool,
    /// Whether the last quantity had more places than are read.
    is_quantity_rounded: bool,
    loss: Option<Loss>,
}

impl Sum {
    fn read_iso(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Cause> {
        self.negated = cursor.eat_sign();
        cursor.eat(b'P');
        let mut in_time = false;
        while cursor.peek().is_some() {
            in_time |= cursor.eat(b'T');
            let negative = cursor.eat_sign();
            let quantity = self.quantity(cursor, negative)?;
            let letter = cursor.peek().ok_or(UNREADABLE)?;
            let unit = match (letter, in_time) {
                (b'Y', false) => YEAR,
                (b'M', false) => MONTH,
                (b'W', false) => WEEK,
                (b'D', false) => DAY,
                (b'H', true) => HOUR,
                (b'M', true) => MINUTE,
                (b'S', true) => SECOND,
                _ => return Err(UNREADABLE),
            };
            cursor.eat(letter);
            self.add(quantity, unit)?;
        }
        Ok(())
    }

    fn read_words(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Cause> {
        // In SQL's own form, `-1 02:00`, the sign of the days covers the time too.
        let mut bare_days: Option<bool> = None;
        cursor.eat(b'@');
        loop {
            cursor.take_while(|&byte| byte == b' ' || byte == b',');
            if cursor.peek().is_none() || cursor.0.eq_ignore_ascii_case(b"ago") {
                self.negated = cursor.peek().is_some();
                return Ok(());
            }
            let has_sign = matches!(cursor.peek(), Some(b'+' | b'-'));
            let negative = cursor.eat_sign() || (!has_sign && bare_days == Some(true));
            let quantity = self.quantity(cursor, negative)?;
            if cursor.eat(b':') {
                self.add(quantity, HOUR)?;
                self.add_below(cursor, negative, MINUTE, 60)?;
                if cursor.eat(b':') {
                    self.add_below(cursor, negative, SECOND, 60)?;
                }
            } else if self.parts == 0 && cursor.eat(b'-') {
                self.add(quantity, YEAR)?;
                self.add_below(cursor, negative, MONTH, 12)?;
            } else {
                cursor.take_while(|&byte| byte == b' ');
                let unit = match cursor.take_while(u8::is_ascii_alphabetic) {
                    [] if bare_days.replace(negative).is_none() => DAY,
                    word => unit(word).ok_or(UNREADABLE)?,
                };
                self.add(quantity, unit)?;
            }
        }
    }

    fn quantity(&mut self, cursor: &mut Cursor<'_>, negative: bool) -> Result<i128, Cause> {
        let digits = cursor.take_while(|&byte| byte.is_ascii_digit() || byte == b'.');
        // Seventeen digits of centuries or hours still fit a 128-bit sum.
        let (value, loss) = numeric(digits, PLACES + 17, PLACES)
            .map_err(|cause| if cause == OUT_OF_RANGE { cause } else { UNREADABLE })?;
        self.is_quantity_rounded = loss.is_some();
        Ok(if negative { -value } else { value })
    }

    fn add_below(
        &mut self,
        cursor: &mut Cursor<'_>,
        negative: bool,
        unit: Unit,
        limit: i128,
    ) -> Result<(), Cause> {
        match self.quantity(cursor, negative)? {
            quantity if quantity.abs() < limit * ONE => self.add(quantity, unit),
            _ => Err(OUT_OF_RANGE),
        }
    }

    fn add(&mut self, quantity: i128, unit: Unit) -> Result<(), Cause> {
        // In a smaller unit than hours, the places that were not read are below a microsecond.
        let is_large = !matches!(unit, Unit::Micros(micros) if micros < ONE);
        if self.is_quantity_rounded && is_large {
            self.loss = Some(Loss::Rounded);
        }
        let (total, factor) = match unit {
            Unit::Months(factor) => (&mut self.months, factor),
            Unit::Days(factor) => (&mut self.days, factor),
            Unit::Micros(factor) => (&mut self.micros, factor),
        };
        *total += quantity * factor;
        self.parts += 1;
        if total.abs() > i128::from(i64::MAX) * ONE { Err(OUT_OF_RANGE) } else { Ok(()) }
    }

    fn finish(self) -> Result<(Interval, Option<Loss>), Cause> {
        if self.parts == 0 {
            return Err(UNREADABLE);
        }
        let days = self.days + self.months % ONE * 30;
        let micros = self.micros + days % ONE * MICROS_PER_DAY;
        let rounded = (micros + micros.signum() * ONE / 2) / ONE;
        let sign = if self.negated { -1 } else { 1 };
        let interval = Interval {
            months: (sign * self.months / ONE).try_into().map_err(|_| OUT_OF_RANGE)?,
            days: (sign * days / ONE).try_into().map_err(|_| OUT_OF_RANGE)?,
            nanoseconds: (sign * rounded * 1000).try_into().map_err(|_| OUT_OF_RANGE)?,
        };
        Ok((interval, self.loss))
    }
}

fn unit(word: &[u8]) -> Option<Unit> {
    let named = |word: &[u8]| {
        let is_word = |name: &&str| word.eq_ignore_ascii_case(name.as_bytes());
        UNITS.iter().find(|(names, _)| names.iter().any(is_word)).map(|(_, unit)| *unit)
    };
    named(word).or_else(|| named(word.strip_suffix(b"s").or(word.strip_suffix(b"S"))?))
}
