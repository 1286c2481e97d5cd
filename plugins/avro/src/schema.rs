//! Schemas as one list of nodes, in which a type can hold itself.

use std::collections::HashMap;

use apache_avro::Schema;
use apache_avro::schema::{Aliases, InnerDecimalSchema, Name, UuidSchema};
use penstock_schema_registry::{Format, Logical};
use penstock_sdk::DataType;
use serde_json::Value;

use crate::lenient;

/// The most places of a decimal. Its text has at least as many bytes.
pub(crate) const MAX_SCALE: usize = 1000;

pub(crate) type Id = usize;

#[derive(Clone)]
pub(crate) enum Node {
    Leaf(Leaf),
    Array(Id),
    Map(Id),
    Union(Vec<Id>),
    Record(Vec<Field>),
    /// A branch of the writer's union that the reader cannot take.
    Incompatible,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Leaf {
    Null,
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Bytes,
    String,
    Fixed(usize),
    /// A symbol that the reader cannot take is `None`.
    Enum {
        symbols: Vec<Option<String>>,
        default: Option<String>,
    },
    /// With no size it is held as bytes.
    Decimal {
        size: Option<usize>,
        precision: usize,
        scale: usize,
    },
    BigDecimal,
    Uuid {
        size: Option<usize>,
    },
    Date,
    /// Each with the nanoseconds of its unit.
    Time(i64),
    Timestamp {
        unit: i64,
        is_utc: bool,
    },
    Duration,
    /// A count of this many nanoseconds.
    Elapsed(i64),
    /// A string that is the text of a value of this type. With `is_local`, its last `Z` stands for no zone.
    Spelled {
        data_type: DataType,
        is_local: bool,
    },
    /// Debezium's record of a scale and the bytes of a number.
    ScaledDecimal,
}

#[derive(Clone)]
pub(crate) struct Field {
    /// `None` if the reader lacks it.
    pub name: Option<String>,
    pub node: Id,
    pub aliases: Vec<String>,
    pub default: Option<Value>,
    /// The encoded default, if the writer lacks the field.
    pub stand_in: Option<Vec<u8>>,
}

#[derive(Default)]
pub(crate) struct Nodes {
    pub list: Vec<Node>,
    /// The name of each named type, and then its aliases, without namespaces.
    pub names: HashMap<Id, Vec<String>>,
}

/// A schema's text, and those of the schemas whose types it uses.
#[derive(Clone, Default)]
pub(crate) struct Text {
    pub schema: String,
    pub references: Vec<String>,
}

impl TryFrom<penstock_schema_registry::Schema> for Text {
    type Error = &'static str;

    fn try_from(schema: penstock_schema_registry::Schema) -> Result<Self, Self::Error> {
        if schema.format != Format::Avro {
            return Err("it is not an Avro schema");
        }
        // Two names may lead to one schema.
        let mut references: Vec<String> =
            schema.references.into_iter().map(|reference| reference.text).collect();
        references.sort();
        references.dedup();
        Ok(Self { schema: schema.text, references })
    }
}

impl Nodes {
    /// Gives the schema's root.
    pub(crate) fn parse(&mut self, text: &Text) -> Result<Id, String> {
        let parsed = lenient::parse(text)?;
        let mut builder = Builder { nodes: self, named: HashMap::new() };
        for (reference, json) in &parsed[1..] {
            builder.add(reference, json)?;
        }
        let root = builder.add(&parsed[0].0, &parsed[0].1)?;
        match builder
            .named
            .iter()
            .filter(|(_, (_, is_defined))| !is_defined)
            .map(|(name, _)| name)
            .min()
        {
            Some(name) => Err(format!("the type {name} is not defined")),
            None => Ok(root),
        }
    }

    /// The one thing that a value can be beside null, or else its own node.
    pub(crate) fn without_null(&self, id: Id) -> Id {
        let Node::Union(branches) = &self.list[id] else { return id };
        let mut others =
            branches.iter().filter(|&&branch| !matches!(self.list[branch], Node::Leaf(Leaf::Null)));
        match (others.next(), others.next()) {
            (Some(&only), None) => only,
            _ => id,
        }
    }

    /// The type of a column that holds every value of a node. Nested values are JSON.
    pub(crate) fn data_type(&self, id: Id) -> DataType {
        let Node::Leaf(leaf) = &self.list[self.without_null(id)] else { return DataType::Json };
        match *leaf {
            Leaf::Boolean => DataType::Boolean,
            Leaf::Int | Leaf::Long => DataType::INTEGER,
            Leaf::Float | Leaf::Double => DataType::Float,
            Leaf::Bytes | Leaf::Fixed(_) => DataType::Binary,
            Leaf::Decimal { precision: precision @ ..=38, scale, .. } => {
                DataType::Numeric { precision: precision as u8, scale: scale as u8 }
            }
            Leaf::ScaledDecimal => Logical::ANY_DECIMAL,
            Leaf::Uuid { .. } => DataType::Uuid,
            Leaf::Date => DataType::Date,
            Leaf::Time(_) => DataType::Time,
            Leaf::Timestamp { is_utc: true, .. } => DataType::TimestampTz,
            Leaf::Timestamp { .. } => DataType::Timestamp,
            Leaf::Duration | Leaf::Elapsed(_) => DataType::Interval,
            Leaf::Spelled { data_type, .. } => data_type,
            _ => DataType::Text,
        }
    }

    pub(crate) fn push(&mut self, node: Node) -> Id {
        self.list.push(node);
        self.list.len() - 1
    }
}

struct Builder<'a> {
    nodes: &'a mut Nodes,
    /// Each with whether its definition has been met.
    named: HashMap<String, (Id, bool)>,
}

impl Builder<'_> {
    fn slot(&mut self, name: &Name) -> &mut (Id, bool) {
        let entry = self.named.entry(name.fullname(None));
        entry.or_insert_with(|| (self.nodes.push(Node::Incompatible), false))
    }

    /// `json` is the same schema as it was written, with the attributes that the library leaves out.
    fn add(&mut self, schema: &Schema, mut json: &Value) -> Result<Id, String> {
        while json["type"].is_object() || json["type"].is_array() {
            json = &json["type"];
        }
        let leaf = Node::Leaf;
        let timestamp = |unit: i64, is_utc: bool| leaf(Leaf::Timestamp { unit, is_utc });
        let node = match schema {
            Schema::Ref { name } => return Ok(self.slot(name).0),
            _ if let Some(logical) = connect_type(schema, json) => leaf(logical),
            Schema::Null => leaf(Leaf::Null),
            Schema::Boolean => leaf(Leaf::Boolean),
            Schema::Int => leaf(Leaf::Int),
            Schema::Long => leaf(Leaf::Long),
            Schema::Float => leaf(Leaf::Float),
            Schema::Double => leaf(Leaf::Double),
            Schema::Bytes => leaf(Leaf::Bytes),
            Schema::String => leaf(Leaf::String),
            Schema::Uuid(UuidSchema::String) => {
                leaf(Leaf::Spelled { data_type: DataType::Uuid, is_local: false })
            }
            Schema::Uuid(UuidSchema::Bytes) => leaf(Leaf::Uuid { size: None }),
            Schema::Uuid(UuidSchema::Fixed(fixed)) => leaf(Leaf::Uuid { size: Some(fixed.size) }),
            Schema::Fixed(fixed) => leaf(Leaf::Fixed(fixed.size)),
            Schema::Enum(symbols) => leaf(Leaf::Enum {
                symbols: symbols.symbols.iter().cloned().map(Some).collect(),
                default: symbols.default.clone(),
            }),
            Schema::Decimal(decimal) if decimal.scale > MAX_SCALE => {
                return Err(format!("a decimal has more than {MAX_SCALE} places"));
            }
            Schema::Decimal(decimal) => leaf(Leaf::Decimal {
                size: if let InnerDecimalSchema::Fixed(fixed) = &decimal.inner {
                    Some(fixed.size)
                } else {
                    None
                },
                // Connect's converters write 64 where the source has named no precision.
                precision: match decimal.precision.get() {
                    64 if json.get("connect.name").is_some() => decimal.scale.max(38),
                    precision => precision,
                },
                scale: decimal.scale,
            }),
            Schema::BigDecimal => leaf(Leaf::BigDecimal),
            Schema::Date => leaf(Leaf::Date),
            Schema::TimeMillis => leaf(Leaf::Time(1_000_000)),
            Schema::TimeMicros => leaf(Leaf::Time(1000)),
            Schema::TimestampMillis => timestamp(1_000_000, true),
            Schema::TimestampMicros => timestamp(1000, true),
            Schema::TimestampNanos => timestamp(1, true),
            Schema::LocalTimestampMillis => timestamp(1_000_000, false),
            Schema::LocalTimestampMicros => timestamp(1000, false),
            Schema::LocalTimestampNanos => timestamp(1, false),
            Schema::Duration(_) => leaf(Leaf::Duration),
            Schema::Array(array) => Node::Array(self.add(&array.items, &json["items"])?),
            Schema::Map(map) => Node::Map(self.add(&map.types, &json["values"])?),
            Schema::Union(union) => Node::Union(
                union
                    .variants()
                    .iter()
                    .enumerate()
                    .map(|(index, branch)| self.add(branch, &json[index]))
                    .collect::<Result<_, _>>()?,
            ),
            Schema::Record(record) => {
                let fields = record.fields.iter().enumerate().map(|(index, field)| {
                    let json = &json["fields"][index];
                    Ok(Field {
                        name: Some(field.name.clone()),
                        node: self.add(&field.schema, &json["type"])?,
                        aliases: field.aliases.clone(),
                        default: json.get("default").cloned(),
                        stand_in: None,
                    })
                });
                Node::Record(fields.collect::<Result<_, String>>()?)
            }
        };
        let Some((name, aliases)) = name_of(schema) else { return Ok(self.nodes.push(node)) };
        let slot = self.slot(name);
        slot.1 = true;
        let id = slot.0;
        self.nodes.list[id] = node;
        let aliases = aliases.iter().flatten().map(|alias| alias.name());
        self.nodes
            .names
            .insert(id, [name.name()].into_iter().chain(aliases).map(str::to_owned).collect());
        Ok(id)
    }
}

/// The logical type that Kafka Connect has named, where Avro's own schema says none.
fn connect_type(schema: &Schema, json: &Value) -> Option<Leaf> {
    Some(match (Logical::named(json["connect.name"].as_str()?)?, schema) {
        (Logical::Date, Schema::Int) => Leaf::Date,
        (Logical::Time(unit), Schema::Int | Schema::Long) => Leaf::Time(unit),
        (Logical::Timestamp { unit, is_utc }, Schema::Long) => Leaf::Timestamp { unit, is_utc },
        (Logical::Duration(unit), Schema::Long) => Leaf::Elapsed(unit),
        (Logical::Text(data_type), Schema::String) => Leaf::Spelled { data_type, is_local: false },
        (Logical::LocalText(data_type), Schema::String) => {
            Leaf::Spelled { data_type, is_local: true }
        }
        (Logical::ScaledDecimal, Schema::Record(record))
            if record
                .fields
                .iter()
                .map(|field| &field.schema)
                .eq(&[Schema::Int, Schema::Bytes]) =>
        {
            Leaf::ScaledDecimal
        }
        _ => return None,
    })
}

fn name_of(schema: &Schema) -> Option<(&Name, &Aliases)> {
    let fixed = match schema {
        Schema::Record(record) => return Some((&record.name, &record.aliases)),
        Schema::Enum(symbols) => return Some((&symbols.name, &symbols.aliases)),
        Schema::Fixed(fixed) | Schema::Duration(fixed) | Schema::Uuid(UuidSchema::Fixed(fixed)) => {
            fixed
        }
        Schema::Decimal(decimal) => match &decimal.inner {
            InnerDecimalSchema::Fixed(fixed) => fixed,
            InnerDecimalSchema::Bytes => return None,
        },
        _ => return None,
    };
    Some((&fixed.name, &fixed.aliases))
}

impl Leaf {
    /// The type under a logical one.
    pub(crate) fn base(&self) -> Self {
        match *self {
            Self::Decimal { size, .. } | Self::Uuid { size } => {
                size.map_or(Self::Bytes, Self::Fixed)
            }
            Self::BigDecimal => Self::Bytes,
            Self::Duration => Self::Fixed(12),
            Self::Date | Self::Time(1_000_000) => Self::Int,
            Self::Time(_) | Self::Timestamp { .. } | Self::Elapsed(_) => Self::Long,
            Self::Spelled { .. } => Self::String,
            _ => self.clone(),
        }
    }
}
