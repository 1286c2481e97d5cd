//! The types of a record's fields, from Connect's schema or from Avro's.

use penstock_avro::Decoder;
use penstock_schema_registry::Logical;
use penstock_sdk::{DataType, json};

const MAX_DEPTH: usize = 64;
/// The most places of a decimal.
pub(crate) const MAX_SCALE: i64 = 1000;

/// What a schema says of a message.
pub(crate) struct Schema {
    /// Those of its row: of `after` in a change event, and otherwise its own.
    pub fields: Vec<Field>,
    /// Its own type, if it is no record.
    pub bare: Option<Type>,
}

pub(crate) struct Field {
    pub name: String,
    pub of: Type,
    /// As JSON.
    pub default: Option<Vec<u8>>,
}

pub(crate) struct Type {
    pub data_type: DataType,
    pub coding: Coding,
}

/// How JSON holds a value.
pub(crate) enum Coding {
    /// As its usual text, or as JSON of its own.
    Plain,
    Base64,
    /// As a string of one character for each byte.
    Characters,
    /// As a string that holds JSON.
    JsonText,
    /// With the scale of a decimal.
    Logical(Logical, i64),
    Array(Box<Type>),
    Struct(Vec<Field>),
}

impl Schema {
    pub(crate) fn of_connect(schema: &[u8]) -> Self {
        let own = Type::of_connect(schema, 0);
        let Coding::Struct(mut fields) = own.coding else {
            return Self { fields: Vec::new(), bare: Some(own) };
        };
        if is_envelope(|name| fields.iter().any(|field| field.name == name))
            && let Some(after) = fields.iter_mut().find(|field| field.name == "after")
            && let Coding::Struct(row) = &mut after.of.coding
        {
            return Self { fields: std::mem::take(row), bare: None };
        }
        Self { fields, bare: None }
    }

    pub(crate) fn of_avro(decoder: &Decoder) -> Self {
        let own = decoder.members(None).unwrap_or_default();
        let row = is_envelope(|name| own.iter().any(|member| member.name == name))
            .then(|| decoder.members(Some("after")))
            .flatten();
        let field = |penstock_avro::Member { name, data_type, default }| {
            let coding = match data_type {
                DataType::Binary => Coding::Characters,
                DataType::Json => Coding::JsonText,
                _ => Coding::Plain,
            };
            Field { name, of: Type { data_type, coding }, default: default.map(String::into_bytes) }
        };
        Self { fields: row.unwrap_or(own).into_iter().map(field).collect(), bare: None }
    }
}

/// Whether a record that `has` some fields is Debezium's envelope.
pub(crate) fn is_envelope(has: impl Fn(&str) -> bool) -> bool {
    has("op") && has("source") && (has("after") || has("before") || has("ts_ms"))
}

impl Type {
    fn of_connect(schema: &[u8], depth: usize) -> Self {
        let text = |object: &[u8], key: &str| json::member(object, key).and_then(json::string_of);
        let parameter =
            |key: &str| text(json::member(schema, "parameters")?, key)?.parse::<i64>().ok();
        if let Some(logical) = text(schema, "name").as_deref().and_then(Logical::named) {
            let scale = parameter("scale").unwrap_or(0);
            let data_type = match logical {
                Logical::Date => DataType::Date,
                Logical::Time(_) => DataType::Time,
                Logical::Timestamp { is_utc: true, .. } => DataType::TimestampTz,
                Logical::Timestamp { .. } => DataType::Timestamp,
                Logical::Duration(_) => DataType::Interval,
                Logical::Decimal => {
                    match (parameter("connect.decimal.precision").unwrap_or(38), scale) {
                        (precision @ 1..=38, 0..) if scale <= precision => {
                            DataType::Numeric { precision: precision as u8, scale: scale as u8 }
                        }
                        _ => Logical::ANY_DECIMAL,
                    }
                }
                Logical::ScaledDecimal => Logical::ANY_DECIMAL,
                Logical::Text(DataType::Json) => {
                    return Self { data_type: DataType::Json, coding: Coding::JsonText };
                }
                Logical::Text(data_type) | Logical::LocalText(data_type) => data_type,
            };
            return Self { data_type, coding: Coding::Logical(logical, scale) };
        }
        let inner = |key: &str| json::member(schema, key).filter(|_| depth < MAX_DEPTH);
        let field = |(_, schema): (&[u8], &[u8])| Field {
            name: text(schema, "field").unwrap_or_default(),
            of: Self::of_connect(schema, depth + 1),
            default: json::member(schema, "default").map(<[u8]>::to_vec),
        };
        let (data_type, coding) = match text(schema, "type").as_deref() {
            Some("int8" | "int16" | "int32" | "int64") => (DataType::INTEGER, Coding::Plain),
            Some("float" | "double" | "float32" | "float64") => (DataType::Float, Coding::Plain),
            Some("boolean") => (DataType::Boolean, Coding::Plain),
            Some("string") => (DataType::Text, Coding::Plain),
            Some("bytes") => (DataType::Binary, Coding::Base64),
            Some("array") if let Some(items) = inner("items") => {
                (DataType::Json, Coding::Array(Self::of_connect(items, depth + 1).into()))
            }
            Some("struct") if let Some(fields) = inner("fields") => {
                (DataType::Json, Coding::Struct(json::members(fields).map(field).collect()))
            }
            _ => (DataType::Json, Coding::Plain),
        };
        Self { data_type, coding }
    }
}
