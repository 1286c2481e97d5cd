//! What a value of a record means, by its type.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use num_bigint::BigInt;
use penstock_schema_registry::Logical;
use penstock_sdk::convert::show;
use penstock_sdk::{DataType, Fault, FieldValue, Rows, json};

use crate::schema::{Coding, Field, MAX_SCALE, Type};

const MAX_DECIMAL_BYTES: usize = 512;

pub(crate) enum Value<'a> {
    Null,
    /// A string, or bytes.
    Text(Cow<'a, [u8]>),
    /// A number or a boolean.
    Bare(Cow<'a, [u8]>),
    Json(Cow<'a, [u8]>),
}

impl<'a> Value<'a> {
    /// There is none if the JSON is not as its type says.
    pub(crate) fn of(json: &'a [u8], of: Option<&Type>) -> Option<Self> {
        let text = |text: String| Self::Text(text.into_bytes().into());
        Some(match (json[0], of.map(|of| &of.coding)) {
            (b'n', _) => Self::Null,
            (b'"', Some(Coding::Base64)) => Self::Text(base64(json)?.into()),
            (b'"', Some(Coding::Characters)) => {
                Self::Text(json::bytes_of(&unquoted(json)?)?.into())
            }
            (b'"', Some(Coding::JsonText)) => Self::Json(
                unquoted(json)
                    .filter(|text| json::one_value(text).is_some())
                    .unwrap_or(json.into()),
            ),
            (b'"', Some(Coding::Logical(Logical::Decimal, scale))) => {
                Self::Bare(decimal(json, *scale)?.into_bytes().into())
            }
            (b'"', Some(Coding::Logical(Logical::LocalText(_), _))) => {
                text(json::string_of(json)?.replacen('Z', "", 1))
            }
            (b'"', _) => Self::Text(unquoted(json)?),
            (b'{', Some(Coding::Logical(Logical::ScaledDecimal, _))) => {
                Self::Bare(scaled_decimal(json)?.into_bytes().into())
            }
            (b'{', None) if let Some(number) = scaled_decimal(json) => {
                Self::Bare(number.into_bytes().into())
            }
            (b'[', Some(Coding::Array(item))) => {
                Self::Json(nested(json, &|_, _| Some(&**item))?.into())
            }
            (b'{', Some(Coding::Struct(fields))) => Self::Json(record(json, fields)?.into()),
            (b'{' | b'[', _) => Self::Json(json.into()),
            (_, Some(Coding::Logical(logical, _))) if *logical != Logical::Decimal => {
                text(counted(whole(json)?, *logical)?)
            }
            _ => Self::Bare(json.into()),
        })
    }

    pub(crate) fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Null => None,
            Self::Text(bytes) | Self::Bare(bytes) | Self::Json(bytes) => Some(bytes),
        }
    }

    /// Unless it `has_type`, its column shows what it is: Debezium writes a date as days, and bytes in base64.
    pub(crate) fn put(&self, column: usize, has_type: bool, rows: &mut Rows) -> Result<(), Fault> {
        match (self, rows.columns()[column].data_type) {
            (Self::Null, _) => rows.put_null(column),
            (Self::Text(text), DataType::Json) => {
                let mut quoted = Vec::new();
                json::quote(text, &mut quoted);
                let is_document = !has_type && json::one_value(text).is_some();
                rows.put_bytes(column, if is_document { text } else { &quoted })
            }
            (Self::Text(text), DataType::Binary) if !has_type && let Ok(bytes) = BASE64_STANDARD.decode(text) => rows.put_bytes(column, &bytes),
            (Self::Text(text), DataType::Numeric { .. }) if !has_type && BASE64_STANDARD.decode(text).is_ok() && !text.iter().all(u8::is_ascii_digit) => {
                rows.put_misfit(column, text, "it is in base64, and has no schema that gives its scale; set decimal.handling.mode=string")
            }
            (Self::Bare(days), DataType::Date) if !has_type && let Some(days) = whole(days).and_then(|days| days.try_into().ok()) => rows.put_date(column, days),
            (Self::Bare(number), data_type) if data_type.is_temporal() => rows.put_number(column, &String::from_utf8_lossy(number)),
            (Self::Json(json), data_type) if data_type.size().is_some() => rows.put_misfit(column, json, "it is an object or an array"),
            (Self::Text(bytes) | Self::Bare(bytes) | Self::Json(bytes), _) => rows.put_bytes(column, bytes),
        }
    }

    /// As the value of a field that has no column. `json` is how it was written.
    pub(crate) fn as_new(&'a self, json: &'a [u8], of: Option<&Type>) -> FieldValue<'a> {
        match (self, of) {
            (_, Some(of)) => FieldValue::Typed(of.data_type, self.bytes()),
            (Self::Json(json), None) => FieldValue::Typed(DataType::Json, Some(json)),
            (Self::Bare(number), None) => FieldValue::Json(number),
            _ => FieldValue::Json(json),
        }
    }
}

fn unquoted(quoted: &[u8]) -> Option<Cow<'_, [u8]>> {
    let inner = quoted.get(1..quoted.len() - 1)?;
    if inner.contains(&b'\\') {
        return json::unquote(quoted, &mut Vec::new()).map(|text| text.to_vec().into());
    }
    Some(inner.into())
}

fn base64(quoted: &[u8]) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(unquoted(quoted)?).ok()
}

fn whole(number: &[u8]) -> Option<i64> {
    str::from_utf8(number).ok()?.parse().ok()
}

fn decimal(quoted: &[u8], scale: i64) -> Option<String> {
    let bytes = base64(quoted).filter(|bytes| {
        bytes.len() <= MAX_DECIMAL_BYTES && (-MAX_SCALE..=MAX_SCALE).contains(&scale)
    })?;
    let digits =
        BigInt::from_signed_bytes_be(&bytes) * BigInt::from(10).pow((-scale).max(0) as u32);
    Some(show::decimal(&digits.to_string(), scale.max(0) as usize))
}

fn scaled_decimal(object: &[u8]) -> Option<String> {
    match json::members(object).take(3).collect::<Vec<_>>()[..] {
        [(b"\"scale\"", scale), (b"\"value\"", value @ [b'"', ..])] => {
            decimal(value, whole(scale)?)
        }
        _ => None,
    }
}

/// The text of a date, a time or an interval that is written as a count.
fn counted(count: i64, logical: Logical) -> Option<String> {
    let nanoseconds = |unit: i64| i128::from(count) * i128::from(unit);
    Some(match logical {
        Logical::Date => {
            let days = count.try_into().ok()?;
            Logical::infinite_date(days).map_or_else(|| show::date(days), Into::into)
        }
        Logical::Time(unit) => show::time(nanoseconds(unit)),
        Logical::Timestamp { unit, is_utc } => Logical::infinity(count, unit)
            .map_or_else(|| show::timestamp(nanoseconds(unit), is_utc), Into::into),
        Logical::Duration(unit) => show::interval(0, 0, nanoseconds(unit)),
        _ => return None,
    })
}

/// A struct, with each value of a logical type as its usual text.
pub(crate) fn record(json: &[u8], fields: &[Field]) -> Option<Vec<u8>> {
    nested(json, &|index, key| {
        fields
            .get(index)
            .filter(|field| &key[1..key.len() - 1] == field.name.as_bytes())
            .map(|field| &field.of)
    })
}

/// The same for an array too. `type_of` takes the place of a member, and its key.
fn nested<'a>(json: &[u8], type_of: &dyn Fn(usize, &[u8]) -> Option<&'a Type>) -> Option<Vec<u8>> {
    let mut written = vec![json[0]];
    for (index, (key, value)) in json::members(json).enumerate() {
        let of = type_of(index, key);
        written.extend_from_slice(key);
        written.extend((!key.is_empty()).then_some(b':'));
        match of
            .filter(|of| !matches!(of.coding, Coding::Plain | Coding::Base64 | Coding::Characters))
            .map(|of| Value::of(value, Some(of)))
        {
            None | Some(Some(Value::Null)) => written.extend_from_slice(value),
            Some(Some(Value::Text(text))) => json::quote(&text, &mut written),
            Some(other) => written.extend_from_slice(other?.bytes()?),
        }
        written.push(b',');
    }
    written.pop_if(|last| *last == b',');
    written.push(json[json.len() - 1]);
    Some(written)
}

/// The forms in which Debezium writes the placeholder of an unchanged value, which depend on its column's type.
pub(crate) struct Placeholders(Vec<Vec<u8>>);

impl Placeholders {
    /// The name-based UUID of the default placeholder, which stands for it in an array of UUIDs.
    const UUID: &str = "b68a35a7-17ad-35b3-af2a-ae46edb4545a";

    pub(crate) fn new(placeholder: Option<&str>) -> Self {
        let Some(text) = placeholder else { return Self(Vec::new()) };
        let quoted = |text: &str| {
            let mut json = Vec::new();
            json::quote(text.as_bytes(), &mut json);
            String::from_utf8_lossy(&json).into_owned()
        };
        let (string, bytes) = (quoted(text), quoted(&BASE64_STANDARD.encode(text)));
        let numbers: Vec<_> = text.bytes().map(|byte| byte.to_string()).collect();
        let map = format!("{{{string}:{string}}}");
        let arrays = [&string, &bytes, &numbers.join(","), &quoted(Self::UUID)]
            .map(|items| format!("[{items}]"));
        Self(
            [quoted(&map), map, string, bytes]
                .into_iter()
                .chain(arrays)
                .map(String::into_bytes)
                .collect(),
        )
    }

    #[inline]
    pub(crate) fn has(&self, json: &[u8]) -> bool {
        self.0.iter().any(|form| form == json)
    }
}
