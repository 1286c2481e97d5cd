//! The message types of a schema, in the form that decoding needs.

use std::collections::HashMap;
use std::sync::Arc;

use penstock_schema_registry::Logical;
use penstock_sdk::DataType;
use prost_reflect::{DescriptorPool, FieldDescriptor, Kind as Declared, MessageDescriptor};

use crate::wire::WireType;

/// Fields with lower numbers are found without a search.
const LOW_NUMBERS: u32 = 256;

/// An index of [`Types::messages`].
pub(crate) type Id = usize;

pub(crate) struct Types {
    pub messages: Vec<MessageType>,
    pub by_name: HashMap<String, Id>,
}

pub(crate) struct MessageType {
    pub name: String,
    /// In the order in which they are declared.
    pub fields: Vec<Field>,
    /// The index of the field with each low number.
    low: Vec<Option<u32>>,
    high: HashMap<u32, usize>,
    pub meaning: Meaning,
}

pub(crate) struct Field {
    pub name: String,
    pub kind: Kind,
    pub wire_type: WireType,
    pub is_repeated: bool,
    pub is_map: bool,
    /// Whether a message that lacks it has no value for it. Otherwise that has the zero of its type.
    pub has_presence: bool,
    pub is_required: bool,
    /// The indexes of the other fields of its `oneof`.
    pub rivals: Vec<usize>,
}

pub(crate) enum Kind {
    Boolean,
    Signed32,
    Signed64,
    Unsigned32,
    Unsigned64,
    Zigzag,
    Float,
    Double,
    Text,
    Bytes,
    Enum(Arc<HashMap<i32, String>>),
    Message(Id),
}

/// What a well-known type stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Meaning {
    Record,
    Timestamp,
    Duration,
    Date,
    Time,
    /// The bytes of a whole number, a precision and a scale.
    ScaledDecimal,
    DecimalText,
    /// Its one field.
    Wrapper,
    /// The one of its fields that is set, as JSON.
    JsonValue,
    Any,
}

impl Types {
    pub(crate) fn new(pool: &DescriptorPool) -> Self {
        let by_name: HashMap<_, _> = pool
            .all_messages()
            .enumerate()
            .map(|(id, message)| (message.full_name().to_owned(), id))
            .collect();
        let names = |of: prost_reflect::EnumDescriptor| {
            // Of two names for one number, the first counts.
            let mut names = HashMap::new();
            of.values().for_each(|value| {
                _ = names.entry(value.number()).or_insert_with(|| value.name().to_owned())
            });
            (of.full_name().to_owned(), Arc::new(names))
        };
        let enums: HashMap<_, _> = pool.all_enums().map(names).collect();
        let kind = |declared: Declared| match declared {
            Declared::Bool => Kind::Boolean,
            Declared::Int32 | Declared::Sfixed32 => Kind::Signed32,
            Declared::Int64 | Declared::Sfixed64 => Kind::Signed64,
            Declared::Uint32 | Declared::Fixed32 => Kind::Unsigned32,
            Declared::Uint64 | Declared::Fixed64 => Kind::Unsigned64,
            Declared::Sint32 | Declared::Sint64 => Kind::Zigzag,
            Declared::Float => Kind::Float,
            Declared::Double => Kind::Double,
            Declared::String => Kind::Text,
            Declared::Bytes => Kind::Bytes,
            Declared::Enum(of) => Kind::Enum(enums[of.full_name()].clone()),
            Declared::Message(of) => Kind::Message(by_name[of.full_name()]),
        };
        let messages =
            pool.all_messages().map(|message| MessageType::new(&message, &kind)).collect();
        Self { messages, by_name }
    }

    /// The type of a column that holds every value of a field. Nested values are JSON.
    pub(crate) fn data_type(&self, field: &Field) -> DataType {
        match field.kind {
            _ if field.is_repeated => DataType::Json,
            Kind::Boolean => DataType::Boolean,
            Kind::Signed32 | Kind::Signed64 | Kind::Unsigned32 | Kind::Zigzag => DataType::INTEGER,
            Kind::Unsigned64 => DataType::Numeric { precision: 20, scale: 0 },
            Kind::Float | Kind::Double => DataType::Float,
            Kind::Text | Kind::Enum(_) => DataType::Text,
            Kind::Bytes => DataType::Binary,
            Kind::Message(id) => match self.messages[id].meaning {
                Meaning::Timestamp => DataType::TimestampTz,
                Meaning::Duration => DataType::Interval,
                Meaning::Date => DataType::Date,
                Meaning::Time => DataType::Time,
                Meaning::ScaledDecimal | Meaning::DecimalText => Logical::ANY_DECIMAL,
                Meaning::Wrapper => self.data_type(&self.messages[id].fields[0]),
                Meaning::Record | Meaning::JsonValue | Meaning::Any => DataType::Json,
            },
        }
    }

    /// The type of a field that is one plain message, into whose fields columns can reach.
    pub(crate) fn record_of(&self, field: &Field) -> Option<Id> {
        match field.kind {
            Kind::Message(id)
                if !field.is_repeated && self.messages[id].meaning == Meaning::Record =>
            {
                Some(id)
            }
            _ => None,
        }
    }
}

impl MessageType {
    fn new(message: &MessageDescriptor, kind: &dyn Fn(Declared) -> Kind) -> Self {
        let mut declared: Vec<FieldDescriptor> = message.fields().collect();
        declared.sort_by_key(|field| field.path().last().copied());
        let high: HashMap<u32, usize> =
            declared.iter().enumerate().map(|(index, field)| (field.number(), index)).collect();
        let end = high
            .keys()
            .map(|number| number + 1)
            .filter(|&end| end <= LOW_NUMBERS)
            .max()
            .unwrap_or(0);
        let field = |field: &FieldDescriptor| {
            let members = field
                .containing_oneof()
                .map(|oneof| oneof.fields().collect::<Vec<_>>())
                .unwrap_or_default();
            Field {
                name: field.name().to_owned(),
                kind: kind(field.kind()),
                wire_type: if field.is_group() {
                    WireType::Group
                } else {
                    WireType::of(field.kind().wire_type() as u64).unwrap_or(WireType::Bytes)
                },
                is_repeated: field.is_list() || field.is_map(),
                is_map: field.is_map(),
                has_presence: field.supports_presence(),
                is_required: field.is_required(),
                rivals: members
                    .iter()
                    .filter(|other| *other != field)
                    .map(|other| high[&other.number()])
                    .collect(),
            }
        };
        let fields: Vec<_> = declared.iter().map(field).collect();
        Self {
            name: message.full_name().to_owned(),
            low: (0..end).map(|number| high.get(&number).map(|&index| index as u32)).collect(),
            meaning: meaning(message.full_name(), &fields),
            fields,
            high,
        }
    }

    /// The index of the field with this number.
    #[inline]
    pub(crate) fn index_of(&self, number: u32) -> Option<usize> {
        match self.low.get(number as usize) {
            Some(index) => index.map(|index| index as usize),
            None => self.high.get(&number).copied(),
        }
    }
}

/// A schema may give one of these names to a type with other fields, which is then a plain record.
fn meaning(name: &str, fields: &[Field]) -> Meaning {
    let is_flat =
        fields.iter().all(|field| !field.is_repeated && !matches!(field.kind, Kind::Message(_)));
    let has_small_parts = is_flat
        && fields
            .iter()
            .skip(1)
            .all(|field| matches!(field.kind, Kind::Signed32 | Kind::Unsigned32));
    match (name, fields) {
        ("google.protobuf.Timestamp", [_, _]) if has_small_parts => Meaning::Timestamp,
        ("google.protobuf.Duration", [_, _]) if has_small_parts => Meaning::Duration,
        ("google.protobuf.Any", [_, _]) if is_flat => Meaning::Any,
        ("google.type.Date", [_, _, _]) if has_small_parts => Meaning::Date,
        ("google.type.TimeOfDay", [_, _, _, _]) if has_small_parts => Meaning::Time,
        ("google.type.Decimal", [_]) if is_flat => Meaning::DecimalText,
        ("confluent.type.Decimal", [_, _, _]) if has_small_parts => Meaning::ScaledDecimal,
        ("google.protobuf.Value", _) => Meaning::JsonValue,
        (
            "google.protobuf.Struct" | "google.protobuf.ListValue" | "google.protobuf.FieldMask",
            [only],
        ) if only.is_repeated => Meaning::Wrapper,
        (_, [_]) if is_flat && name.starts_with("google.protobuf.") && name.ends_with("Value") => {
            Meaning::Wrapper
        }
        _ => Meaning::Record,
    }
}
