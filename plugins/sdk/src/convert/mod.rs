//! Text to typed values. Every parser, and the host, converts with these functions.
//!
//! Blanks around a value are allowed. No conversion changes a value without saying so: it gives
//! a [`Loss`] beside the value, or fails with a [`Cause`]. A type's own resolution is no loss: the
//! nearest float, digits below a microsecond, and a double's noise past 15 significant digits.

mod allowed;
mod datetime;
mod epoch;
mod interval;
mod moment;
mod number;
pub(crate) mod quick;
pub mod show;
mod style;
mod template;
mod zones;

pub use allowed::{Allowed, Change};
pub use datetime::{date, names_zone, time, time_tz, timestamp, timestamp_tz};
pub(crate) use datetime::{round_to_step, time_tz_in_steps};
pub use epoch::epoch;
pub use interval::{Interval, interval};
pub use moment::short_year;
pub(crate) use number::{HAS_FRACTION, POWERS_OF_TEN};
pub use number::{float, integer, numeric, wide_integer};
pub use style::{DEFAULT_CENTURY, DateOrder, Style, is_ambiguous};
pub use template::Template;
pub use zones::Zones;

/// Why text is not a value of the type.
pub type Cause = &'static str;

pub(crate) const OUT_OF_RANGE: Cause = "it is out of range";

/// What a value lost on its way into a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Cut,
    Rounded,
    ZoneDropped,
    TimeDropped,
}

pub fn boolean(text: &[u8]) -> Result<bool, Cause> {
    let text = text.trim_ascii();
    let is = |word: &str| text.eq_ignore_ascii_case(word.as_bytes());
    match text {
        b"true" | [b't' | b'T' | b'y' | b'Y' | b'1'] => Ok(true),
        b"false" | [b'f' | b'F' | b'n' | b'N' | b'0'] => Ok(false),
        _ if is("true") || is("yes") => Ok(true),
        _ if is("false") || is("no") => Ok(false),
        _ => Err("it is none of true, t, yes, y, 1, false, f, no, n, 0"),
    }
}

/// Reads 32 hexadecimal digits, in braces or not, with a hyphen after any group of four.
pub fn uuid(text: &[u8]) -> Result<[u8; 16], Cause> {
    const WRONG: Cause = "it is not 32 hexadecimal digits";
    let mut rest = match text.trim_ascii() {
        [b'{', inner @ .., b'}'] => inner,
        bare => bare,
    };
    let mut value: u128 = 0;
    for group in 0..8 {
        if group > 0 {
            rest = rest.strip_prefix(b"-").unwrap_or(rest);
        }
        let (digits, after) = rest.split_first_chunk::<4>().ok_or(WRONG)?;
        for &digit in digits {
            value = value << 4 | u128::from(char::from(digit).to_digit(16).ok_or(WRONG)?);
        }
        rest = after;
    }
    if rest.is_empty() { Ok(value.to_be_bytes()) } else { Err(WRONG) }
}

/// A position in text.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn peek(&self) -> Option<u8> {
        self.0.first().copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        self.0
            .split_first()
            .filter(|(first, _)| **first == byte)
            .map(|(_, rest)| self.0 = rest)
            .is_some()
    }

    /// Eats a sign, and says whether it was a minus.
    fn eat_sign(&mut self) -> bool {
        !self.eat(b'+') && self.eat(b'-')
    }

    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(self.0.iter().take_while(|byte| wanted(byte)).count());
        self.0 = rest;
        taken
    }

    fn digits(&mut self) -> &'a [u8] {
        self.take_while(u8::is_ascii_digit)
    }
}

/// The value of a run of digits, which stays at the largest integer once it gets there.
fn value_of(digits: &[u8]) -> i64 {
    digits
        .iter()
        .fold(0, |value, digit| value.saturating_mul(10).saturating_add((digit - b'0').into()))
}
