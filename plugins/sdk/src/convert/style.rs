//! Other ways to write a value, which a statement names: each is respelled into the usual one.

use super::epoch::{epoch, unit_named};
use super::moment::{day_and_month, short_year};
use super::{Cause, Cursor, Template, value_of};
use crate::contract::{Properties, Property};
use crate::{DataType, Error, Result, Wanted};

/// The first of the hundred years that two digits stand for, unless a statement says otherwise.
pub const DEFAULT_CENTURY: u16 = 1970;

/// What comes first in a date whose text leaves that open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Month,
    Day,
    Year,
}

impl DateOrder {
    /// From `mdy`, `dmy` or `ymd`, in any case.
    pub fn named(word: &str) -> Option<Self> {
        [Self::Month, Self::Day, Self::Year]
            .into_iter()
            .find(|order| order.word().eq_ignore_ascii_case(word))
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Month => "MDY",
            Self::Day => "DMY",
            Self::Year => "YMD",
        }
    }
}

pub enum Style {
    DayFirst,
    /// The order of day and month is stated, and so `3/4/2026` can be read.
    MonthFirst,
    /// Dates whose years may have two digits, which stand for one of the hundred from `century` on.
    ShortYears {
        order: Option<DateOrder>,
        century: u16,
    },
    Template {
        template: Template,
        has_date: bool,
    },
    /// A count from 1970, with the nanoseconds of its unit.
    Epoch(i128),
    /// The decimal mark. The other of `.` and `,` may stand between groups of three digits.
    Mark(u8),
    Hex,
    Octal,
    Bitstream,
}

impl Style {
    /// From a column's `format`, and the `date-order`, `century` and `decimal-mark` among a request's properties.
    pub fn of(wanted: &Wanted, request: &[Property]) -> Result<Option<Self>> {
        use DataType::*;
        let (name, data_type) = (&wanted.column.name, wanted.column.data_type);
        let wrong =
            |cause: String| Error::parameter(format!("FORMAT of column \"{name}\": {cause}"));
        Ok(match (data_type, wanted.options.value("format")) {
            (Date | Timestamp | TimestampTz, Some(format))
                if let Some(unit) = unit_named(format) =>
            {
                Some(Self::Epoch(unit))
            }
            (Date | Time | TimeTz | Timestamp | TimestampTz, Some(format)) => {
                let template = Template::for_reading(format).map_err(wrong)?;
                Some(Self::Template { template, has_date: !matches!(data_type, Time | TimeTz) })
            }
            (Binary | PaddedBinary, Some(format)) => Some(match &*format.to_ascii_lowercase() {
                "hex" => Self::Hex,
                "octal" => Self::Octal,
                "bitstream" => Self::Bitstream,
                _ => return Err(wrong("it must be 'hex', 'octal' or 'bitstream'".into())),
            }),
            (_, Some(_)) => {
                return Err(wrong(format!(
                    "it applies to dates, times and bytes, not to {data_type}"
                )));
            }
            (Date | Timestamp | TimestampTz, None) => Self::of_dates(
                request.value("date-order").and_then(DateOrder::named),
                request.value("century").and_then(|year| year.parse().ok()),
            ),
            (Integer { .. } | WideInteger { .. } | Float | Numeric { .. }, None) => {
                request.value("decimal-mark").and_then(|mark| mark.bytes().next()).map(Self::Mark)
            }
            _ => None,
        })
    }

    fn of_dates(order: Option<DateOrder>, century: Option<u16>) -> Option<Self> {
        Some(match (order, century) {
            (None, None) => return None,
            (Some(DateOrder::Month), None) => Self::MonthFirst,
            (Some(DateOrder::Day), None) => Self::DayFirst,
            _ => Self::ShortYears { order, century: century.unwrap_or(DEFAULT_CENTURY) },
        })
    }

    /// Replaces `plain` by the value as the conversions take it.
    pub fn respell(&self, text: &[u8], plain: &mut Vec<u8>) -> Result<(), Cause> {
        plain.clear();
        match self {
            Self::MonthFirst => plain.extend_from_slice(text),
            Self::DayFirst => match day_and_month(text) {
                Some([day, month]) => {
                    let (before, between) = (0..day.start, day.end..month.start);
                    let after = month.end..text.len();
                    for part in [before, month, between, day, after] {
                        plain.extend_from_slice(&text[part]);
                    }
                }
                None => plain.extend_from_slice(text),
            },
            &Self::ShortYears { order, century } => {
                let mut long = text.to_vec();
                if let Some(place) = short_year(text, order == Some(DateOrder::Year)) {
                    let century = i64::from(century);
                    let year = century + (value_of(&text[place.clone()]) - century).rem_euclid(100);
                    long.splice(place, format!("{year:04}").into_bytes());
                }
                match order {
                    Some(DateOrder::Day) => Self::DayFirst.respell(&long, plain)?,
                    None | Some(DateOrder::Year) if is_ambiguous(&long) => {
                        return Err("its day or its month could be first; DATE ORDER says which");
                    }
                    _ => *plain = long,
                }
            }
            Self::Template { template, has_date } => {
                *plain = template.read(text, *has_date)?.into()
            }
            Self::Epoch(unit) => *plain = epoch(text, Some(*unit))?.into(),
            Self::Mark(mark) => unmark(text.trim_ascii(), *mark, plain)?,
            Self::Hex => {
                let digits = text.strip_prefix(b"0x").or(text.strip_prefix(b"\\x")).unwrap_or(text);
                decode(digits, 16, 2, plain).ok_or("it is not hexadecimal digits")?
            }
            Self::Octal => Some(text)
                .filter(|text| text.len() % 3 == 0)
                .and_then(|text| decode(text, 8, 3, plain))
                .ok_or("it is not bytes of three octal digits each")?,
            Self::Bitstream => decode(text, 2, 8, plain).ok_or("it is not zeros and ones")?,
        }
        Ok(())
    }
}

/// Takes `count` digits for a byte. Fewer may make the first.
fn decode(digits: &[u8], radix: u32, count: usize, bytes: &mut Vec<u8>) -> Option<()> {
    for chunk in digits.rchunks(count).rev() {
        let add =
            |value: u32, &digit: &u8| Some(value * radix + char::from(digit).to_digit(radix)?);
        bytes.push(chunk.iter().try_fold(0, add)?.try_into().ok()?);
    }
    Some(())
}

/// Whether a date is another one when its day comes first.
#[inline]
pub fn is_ambiguous(text: &[u8]) -> bool {
    day_and_month(text).is_some_and(|places| {
        let [first, second] = places.map(|place| value_of(&text[place]));
        first != second && first.min(second) >= 1 && first.max(second) <= 12
    })
}

fn unmark(text: &[u8], mark: u8, plain: &mut Vec<u8>) -> Result<(), Cause> {
    const MISPLACED: Cause = "its separators do not fit the DECIMAL MARK";
    let other: &[u8] = if mark == b',' { b"." } else { b"," };
    let separators = [other, b" ", b"'", "\u{A0}".as_bytes(), "\u{202F}".as_bytes()];
    let mut cursor = Cursor(text);
    plain.extend(cursor.eat_sign().then_some(b'-'));
    let first = cursor.digits();
    plain.extend_from_slice(first);
    while let Some(rest) = separators.iter().find_map(|each| cursor.0.strip_prefix(*each)) {
        cursor.0 = rest;
        match (first, cursor.digits()) {
            ([b'1'..=b'9', ..], group @ [_, _, _]) if first.len() <= 3 => plain.extend(group),
            _ => return Err(MISPLACED),
        }
    }
    plain.extend(cursor.eat(mark).then_some(b'.'));
    if cursor.0.iter().any(|byte| b".,".contains(byte)) {
        return Err(MISPLACED);
    }
    plain.extend_from_slice(cursor.0);
    Ok(())
}
