//! The container format: a header with the schema, and blocks of data.

use penstock_sdk::DataType;

use crate::codec::Codec;
use crate::cursor::{Cursor, Damage, Decoded, push_bytes, push_long};
use crate::schema::{Node, Nodes, Text};

pub const MAGIC: &[u8] = b"Obj\x01";

const SCHEMA_KEY: &[u8] = b"avro.schema";
const SPARK_CALENDAR_KEY: &[u8] = b"org.apache.spark.legacyDateTime";

pub(crate) struct Header {
    pub schema: Text,
    pub codec: Codec,
    has_java_calendar: bool,
    sync: [u8; 16],
}

impl Header {
    pub(crate) fn read(cursor: &mut Cursor<'_>) -> Decoded<Self> {
        if cursor.take(MAGIC.len())? != MAGIC {
            return Err(Damage::Wrong("it does not start as an Avro container does"));
        }
        let (mut schema, mut codec) = (None, Some(Codec::Null));
        let mut has_java_calendar = false;
        cursor.items(|cursor| {
            match (cursor.bytes()?, cursor.bytes()?) {
                (SCHEMA_KEY, text) => schema = str::from_utf8(text).ok(),
                (b"avro.codec", name) => codec = Codec::named(name),
                (SPARK_CALENDAR_KEY, _) => has_java_calendar = true,
                (b"org.apache.spark.version", [b'0'..=b'2', b'.', ..]) => has_java_calendar = true,
                _ => {}
            }
            Ok::<(), Damage>(())
        })?;
        let schema = schema.ok_or(Damage::Wrong("its header has no schema"))?.to_owned();
        Ok(Self {
            schema: Text { schema, references: Vec::new() },
            codec: codec.ok_or(Damage::Wrong(
                "its codec is none of null, deflate, snappy, bzip2, xz and zstandard",
            ))?,
            has_java_calendar,
            sync: cursor.array()?,
        })
    }

    /// A cursor over the decompressed data of this container's blocks.
    pub(crate) fn cursor<'a>(&self, data: &'a [u8]) -> Cursor<'a> {
        let mut cursor = Cursor::new(data);
        cursor.has_java_calendar = self.has_java_calendar;
        cursor
    }

    /// The number of a block's records, and its data as it is stored.
    pub(crate) fn block<'a>(&self, cursor: &mut Cursor<'a>) -> Decoded<(usize, &'a [u8])> {
        let block = (cursor.length()?, cursor.bytes()?);
        if cursor.array()? == self.sync {
            Ok(block)
        } else {
            Err(Damage::Wrong("a block does not end with the sync marker"))
        }
    }

    /// A container that holds one datum.
    pub(crate) fn wrap(&self, datum: &[u8]) -> Vec<u8> {
        let mut container = MAGIC.to_vec();
        push_long(1 + i64::from(self.has_java_calendar), &mut container);
        if self.has_java_calendar {
            push_bytes(SPARK_CALENDAR_KEY, &mut container);
            push_bytes(b"", &mut container);
        }
        push_bytes(SCHEMA_KEY, &mut container);
        push_bytes(self.schema.schema.as_bytes(), &mut container);
        push_long(0, &mut container);
        container.extend(self.sync);
        push_long(1, &mut container);
        push_bytes(datum, &mut container);
        container.extend(self.sync);
        container
    }
}

/// A column for each field of the container that `start` begins. Nested values are JSON.
pub fn columns(start: &[u8]) -> Result<Vec<(String, DataType)>, String> {
    let header = Header::read(&mut Cursor::new(start)).map_err(|damage| damage.to_string())?;
    let mut nodes = Nodes::default();
    let root = nodes.parse(&header.schema)?;
    let Node::Record(fields) = &nodes.list[root] else {
        return Err("its schema is not a record".into());
    };
    Ok(fields
        .iter()
        .map(|field| (field.name.clone().unwrap_or_default(), nodes.data_type(field.node)))
        .collect())
}
