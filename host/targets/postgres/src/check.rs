//! Finds the values that a parser can write and PostgreSQL cannot hold. One would fail a whole `COPY`.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, ArrowPrimitiveType, StringArray};
use penstock_sdk::DataType;
use tokio_postgres::types::Type;

use crate::wire::Wire;
use penstock_pg_codec::{EPOCH_DAYS, EPOCH_MICROS};

/// 4714-11-24 BC, and the day after 5874897-12-31, counted from 2000.
const FIRST_DAY: i32 = -2_451_545;
const END_DAY: i32 = 2_145_031_949;

/// `numeric`, in which `jsonb` keeps numbers, has so many digits before the point and after.
const NUMERIC_DIGITS: (i64, i64) = (131_072, 16_383);

const OUT_OF_RANGE: &str = "is out of the range of PostgreSQL's type";

/// Each row with a fault, and what is wrong with its value.
pub(crate) type Faults = Vec<(usize, String)>;

pub(crate) fn faults(array: &dyn Array, wire: &Wire) -> Faults {
    let (of, modifiers) = match wire {
        Wire::Plain(of, modifiers) => (of, modifiers),
        Wire::Array(item) => {
            let list = array.as_list::<i32>();
            let row = |(item, fault): (usize, String)| {
                let after = list.value_offsets().partition_point(|&start| start as usize <= item);
                Some((after.checked_sub(1).filter(|&row| row < list.len())?, fault))
            };
            return faults(list.values(), item).into_iter().filter_map(row).collect();
        }
    };
    match (of, wire.data_type()) {
        (&Type::INT2 | &Type::INT4, DataType::Integer { min, max }) => {
            outside::<Int64Type>(array, |number| (min..=max).contains(&number))
        }
        (&Type::FLOAT4, _) => outside::<Float64Type>(array, |number| {
            let narrow = number as f32;
            (narrow.is_infinite(), narrow == 0.0) == (number.is_infinite(), number == 0.0)
        }),
        (_, DataType::Date) => outside::<Date32Type>(array, |day| {
            day.unsigned_abs() == i32::MAX as u32
                || (FIRST_DAY..END_DAY).contains(&day.saturating_sub(EPOCH_DAYS))
        }),
        (_, DataType::Timestamp | DataType::TimestampTz) => {
            let first = i64::from(FIRST_DAY) * 86_400_000_000 + EPOCH_MICROS;
            outside::<TimestampMicrosecondType>(array, |time| time >= first || time == -i64::MAX)
        }
        (&Type::JSONB, _) => of_texts(array.as_string(), |json| of_json(json).map(Into::into)),
        (_, DataType::Text | DataType::Char) => {
            let (texts, width) =
                (array.as_string::<i32>(), modifiers.first().map(|&it| it as usize));
            let is_long = |ends: &[i32]| width.is_some_and(|it| (ends[1] - ends[0]) as usize > it);
            if memchr::memchr(0, texts.value_data()).is_none()
                && (width.is_none() || !texts.value_offsets().windows(2).any(is_long))
            {
                return Vec::new();
            }
            of_texts(texts, |text| match width {
                _ if text.contains('\0') => {
                    Some("has a NUL, which PostgreSQL's text cannot hold".into())
                }
                Some(width) if text.chars().count() > width => {
                    Some(format!("is longer than its {width} characters"))
                }
                _ => None,
            })
        }
        _ => Vec::new(),
    }
}

fn outside<T: ArrowPrimitiveType>(array: &dyn Array, fits: impl Fn(T::Native) -> bool) -> Faults {
    let values = array.as_primitive::<T>().values().iter().enumerate();
    let wrong = values.filter(|&(row, &value)| !fits(value) && array.is_valid(row));
    wrong.map(|(row, _)| (row, OUT_OF_RANGE.into())).collect()
}

fn of_texts(texts: &StringArray, fault: impl Fn(&str) -> Option<String>) -> Faults {
    texts.iter().enumerate().filter_map(|(row, text)| Some((row, fault(text?)?))).collect()
}

/// What `jsonb` refuses in valid JSON, or would lose of it.
fn of_json(json: &str) -> Option<&'static str> {
    let (bytes, mut at, mut in_string) = (json.as_bytes(), 0, false);
    // The keys of the objects that are open, where each object's start among them, and the last string.
    let (mut keys, mut objects, mut string) = (Vec::new(), Vec::new(), 0..0);
    let unit = |at: usize| u16::from_str_radix(json.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    while let Some(&byte) = bytes.get(at) {
        at += match byte {
            b'"' => {
                in_string = !in_string;
                string = if in_string { at..at } else { string.start..at + 1 };
                1
            }
            b'\\' => match unit(at) {
                Some(0) => return Some("has \\u0000, which jsonb cannot hold"),
                Some(0xD800..0xDC00) if matches!(unit(at + 6), Some(0xDC00..0xE000)) => 12,
                Some(0xD800..0xE000) => {
                    return Some("has half a surrogate pair, which jsonb cannot hold");
                }
                _ => 2,
            },
            _ if in_string => memchr::memchr2(b'"', b'\\', &bytes[at..]).unwrap_or(bytes.len()),
            b'{' => {
                objects.push(keys.len());
                1
            }
            b':' => {
                keys.push(key_text(&bytes[string.clone()]));
                1
            }
            b'}' => {
                let first = objects.pop().unwrap_or_default();
                keys[first..].sort_unstable();
                if keys[first..].windows(2).any(|pair| pair[0] == pair[1]) {
                    return Some(
                        "has a key twice, and jsonb would keep only the last; make the column json",
                    );
                }
                keys.truncate(first);
                1
            }
            b'0'..=b'9' => {
                let is_part = |byte: &&u8| byte.is_ascii_digit() || b".eE+-".contains(byte);
                let length = bytes[at..].iter().take_while(is_part).count();
                if !fits_numeric(&json[at..at + length]) {
                    return Some("has a number with more digits than jsonb can hold");
                }
                length
            }
            _ => 1,
        };
    }
    None
}

/// A key without its quotes and escapes.
fn key_text(quoted: &[u8]) -> Cow<'_, [u8]> {
    if quoted.contains(&b'\\') {
        return penstock_sdk::json::unquote(quoted, &mut Vec::new())
            .unwrap_or(quoted)
            .to_vec()
            .into();
    }
    quoted.get(1..quoted.len().saturating_sub(1)).unwrap_or_default().into()
}

fn fits_numeric(number: &str) -> bool {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    exponent.parse::<i32>().map(i64::from).is_ok_and(|exponent| {
        whole.len() as i64 + exponent <= NUMERIC_DIGITS.0
            && fraction.len() as i64 - exponent <= NUMERIC_DIGITS.1
    })
}
