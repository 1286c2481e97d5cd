//! DuckDB's types as PostgreSQL's, and values as the text that its clients read and write.

use std::borrow::Cow;

use penstock_core::{BoundValue, Heading, HeadingKind, read_binary};

/// PostgreSQL's numbers for its types.
pub(crate) mod oid {
    pub const UNKNOWN: u32 = 0;
    pub const BOOL: u32 = 16;
    pub const BYTEA: u32 = 17;
    pub const INT8: u32 = 20;
    pub const INT2: u32 = 21;
    pub const INT4: u32 = 23;
    pub const TEXT: u32 = 25;
    pub const JSON: u32 = 114;
    pub const FLOAT4: u32 = 700;
    pub const FLOAT8: u32 = 701;
    pub const CHAR: u32 = 1042;
    pub const VARCHAR: u32 = 1043;
    pub const DATE: u32 = 1082;
    pub const TIME: u32 = 1083;
    pub const TIMESTAMP: u32 = 1114;
    pub const TIMESTAMPTZ: u32 = 1184;
    pub const INTERVAL: u32 = 1186;
    pub const TIMETZ: u32 = 1266;
    pub const NUMERIC: u32 = 1700;
    pub const UUID: u32 = 2950;
    pub const JSONB: u32 = 3802;
}

/// Each type, that of an array of it, and the types of DuckDB that it stands for. A parameter of
/// the type becomes the first of those.
pub(crate) const TYPES: [(u32, u32, &[&str]); 19] = [
    (oid::BOOL, 1000, &["BOOLEAN"]),
    (oid::BYTEA, 1001, &["BLOB"]),
    (oid::INT2, 1005, &["SMALLINT", "TINYINT", "UTINYINT"]),
    (oid::INT4, 1007, &["INTEGER", "USMALLINT"]),
    (oid::INT8, 1016, &["BIGINT", "UINTEGER"]),
    (oid::TEXT, 1009, &["VARCHAR"]),
    (oid::VARCHAR, 1015, &["VARCHAR"]),
    (oid::JSON, 199, &["JSON"]),
    (oid::JSONB, 3807, &["JSON"]),
    (oid::FLOAT4, 1021, &["FLOAT"]),
    (oid::FLOAT8, 1022, &["DOUBLE"]),
    (oid::NUMERIC, 1231, &["DECIMAL", "HUGEINT", "UHUGEINT", "UBIGINT", "BIGNUM"]),
    (oid::DATE, 1182, &["DATE"]),
    (oid::TIME, 1183, &["TIME"]),
    (oid::TIMETZ, 1270, &["TIME WITH TIME ZONE"]),
    (oid::TIMESTAMP, 1115, &["TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"]),
    (oid::TIMESTAMPTZ, 1185, &["TIMESTAMP WITH TIME ZONE"]),
    (oid::INTERVAL, 1187, &["INTERVAL"]),
    (oid::UUID, 2951, &["UUID"]),
];

/// A list, a struct or any other type that PostgreSQL lacks is text.
pub(crate) fn oid_of(type_name: &str) -> u32 {
    let name = if decimal_modifier(type_name).is_some() { "DECIMAL" } else { type_name };
    TYPES.iter().find(|(.., names)| names.contains(&name)).map_or(oid::TEXT, |(oid, ..)| *oid)
}

/// The precision and the scale, as PostgreSQL packs them.
pub(crate) fn decimal_modifier(type_name: &str) -> Option<i32> {
    let (precision, scale) =
        type_name.strip_prefix("DECIMAL(")?.strip_suffix(')')?.split_once(',')?;
    Some((precision.parse::<i32>().ok()? << 16 | scale.trim().parse::<i32>().ok()?) + 4)
}

pub(crate) fn heading(name: String, of: u32) -> Heading {
    let kind = match of {
        oid::BOOL => HeadingKind::Boolean,
        oid::JSON => HeadingKind::Json,
        oid::INT2 | oid::INT4 | oid::INT8 | oid::FLOAT4 | oid::FLOAT8 | oid::NUMERIC => {
            HeadingKind::Number
        }
        _ => HeadingKind::Other,
    };
    Heading { name, kind, type_name: type_name(of).unwrap_or("VARCHAR").into() }
}

fn type_name(of: u32) -> Option<&'static str> {
    TYPES.iter().find(|(oid, ..)| *oid == of).map(|(.., names)| names[0])
}

pub(crate) fn element_of(array: u32) -> Option<u32> {
    TYPES.iter().find(|(_, of, _)| *of == array).map(|(oid, ..)| *oid)
}

/// Whether [`respell`] may change a value of this type.
pub(crate) fn is_respelled(of: u32) -> bool {
    matches!(of, oid::INTERVAL | oid::DATE | oid::TIMESTAMP | oid::TIMESTAMPTZ)
}

/// A value as PostgreSQL would write it.
pub(crate) fn respell(text: &str, of: u32) -> Cow<'_, str> {
    match of {
        oid::INTERVAL if text.contains("month") => text.replace("month", "mon").into(),
        oid::DATE | oid::TIMESTAMP | oid::TIMESTAMPTZ if text.contains(" (BC)") => {
            (text.replace(" (BC)", "") + " BC").into()
        }
        _ => text.into(),
    }
}

/// A parameter from its text. The engine finds the type of a string, as it does for a literal.
pub(crate) fn parameter(mut text: String, of: u32) -> Result<BoundValue, &'static str> {
    let name = match (of, element_of(of)) {
        (oid::BYTEA, _) => {
            let bytes = text
                .strip_prefix("\\x")
                .map_or(Some(read_binary(&text)), |digits| hex::decode(digits).ok());
            return bytes.map(BoundValue::Bytes).ok_or("it has a wrong hexadecimal digit");
        }
        (oid::TEXT | oid::VARCHAR, _) => None,
        (oid::DATE | oid::TIMESTAMP, _) => {
            text.truncate(before_zone(&text).unwrap_or(text.len()));
            type_name(of).map(str::to_owned)
        }
        (oid::NUMERIC, _) => decimal_type(&text),
        (_, Some(element)) => {
            let items = text.strip_prefix('{').and_then(|text| text.strip_suffix('}'));
            let items = items.filter(|items| !items.starts_with('{') && element != oid::BYTEA);
            let items =
                items.ok_or("only an array of one dimension, and not of bytea, is supported")?;
            let name = type_name(element).filter(|_| element != oid::NUMERIC).unwrap_or("VARCHAR");
            return Ok(BoundValue::Text(format!("[{items}]"), Some(format!("{name}[]"))));
        }
        _ => type_name(of).map(str::to_owned),
    };
    Ok(BoundValue::Text(text, name))
}

/// The length of a date or timestamp that is followed by its offset from UTC.
pub(crate) fn before_zone(text: &str) -> Option<usize> {
    let (before, zone) = text.rsplit_once(['+', '-'])?;
    let is_date =
        matches!(before.as_bytes(), [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, b' ', ..]);
    (is_date && zone.bytes().all(|byte| byte.is_ascii_digit() || byte == b':'))
        .then(|| before.trim_end().len())
}

/// The type that holds every digit, if there is one.
fn decimal_type(text: &str) -> Option<String> {
    let unsigned = text.trim_start_matches(['-', '+']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = (whole.trim_start_matches('0').len() + fraction.len()).max(1);
    let is_plain = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    (is_plain && digits <= 38).then(|| format!("DECIMAL({digits},{})", fraction.len()))
}
