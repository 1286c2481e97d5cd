//! Data of one schema as JSON, for a parser that knows what the records mean.

use penstock_schema_registry::Schema;
use penstock_sdk::DataType;

use crate::cursor::Cursor;
use crate::json::Writer;
use crate::schema::{Id, Node, Nodes, Text};

/// Turns data into JSON. A logical type becomes its usual text, and bytes a string of one character for each.
pub struct Decoder {
    nodes: Nodes,
    root: Id,
}

/// One field of a record.
pub struct Member {
    pub name: String,
    pub data_type: DataType,
    /// As JSON.
    pub default: Option<String>,
}

impl Decoder {
    /// The error says why the schema is of no use.
    pub fn new(schema: Schema) -> Result<Self, String> {
        let mut nodes = Nodes::default();
        let root = nodes.parse(&Text::try_from(schema)?)?;
        Ok(Self { nodes, root })
    }

    /// The fields of the datum, or of the record that one of them holds. There are none if that is no record.
    pub fn members(&self, field: Option<&str>) -> Option<Vec<Member>> {
        let fields_of = |id: Id| match &self.nodes.list[self.nodes.without_null(id)] {
            Node::Record(fields) => Some(fields),
            _ => None,
        };
        let mut fields = fields_of(self.root)?;
        if field.is_some() {
            fields = fields_of(fields.iter().find(|each| each.name.as_deref() == field)?.node)?;
        }
        let members = fields.iter().map(|field| Member {
            name: field.name.clone().unwrap_or_default(),
            data_type: self.nodes.data_type(field.node),
            default: field.default.as_ref().map(ToString::to_string),
        });
        Some(members.collect())
    }

    /// Replaces `json` by one datum. The error is the reason for rejecting it.
    pub fn decode(&self, datum: &[u8], json: &mut Vec<u8>) -> Result<(), String> {
        json.clear();
        let mut cursor = Cursor::new(datum);
        match (Writer { nodes: &self.nodes, json, is_exact: false }).write(&mut cursor, self.root) {
            Ok(()) if cursor.rest.is_empty() => Ok(()),
            Ok(()) => Err("it is not Avro of its schema: bytes follow its last value".into()),
            Err(damage) => Err(format!("it is not Avro of its schema: {damage}")),
        }
    }
}
