//! Values as JSON text. A union is written as its value alone.

use penstock_sdk::json;

use crate::cursor::{Cursor, Damage, Decoded};
use crate::schema::{Id, Node, Nodes};
use crate::steps::Reach;
use crate::value::Value;

const MAX_BYTES: usize = 32 << 20;

pub(crate) struct Writer<'a> {
    pub nodes: &'a Nodes,
    pub json: &'a mut Vec<u8>,
    /// Whether a nested column reads the text. It takes bytes as they are, and floats in full.
    pub is_exact: bool,
}

impl Writer<'_> {
    pub(crate) fn write(&mut self, cursor: &mut Cursor<'_>, id: Id) -> Decoded<()> {
        if self.json.len() > MAX_BYTES {
            return Err(Damage::Wrong("as JSON it is longer than 32 MiB"));
        }
        let (opening, closing) = match &self.nodes.list[id] {
            Node::Leaf(leaf) => return cursor.value(leaf).map(|value| self.leaf(value)),
            Node::Union(branches) => {
                let branch = *cursor.choose(branches)?;
                return cursor.inside(|cursor| self.write(cursor, branch));
            }
            Node::Array(_) => (b'[', b']'),
            _ => (b'{', b'}'),
        };
        self.json.push(opening);
        members(self.nodes, cursor, id, |cursor, key, member| {
            if opening == b'{' {
                json::quote(key, self.json);
                self.json.push(b':');
            }
            self.write(cursor, member).map(|()| self.json.push(b','))
        })?;
        self.close(closing);
        Ok(())
    }

    /// Writes one object, whose keys are the paths to the values.
    pub(crate) fn write_flat(
        &mut self,
        cursor: &mut Cursor<'_>,
        id: Id,
        reach: &Reach,
    ) -> Decoded<()> {
        self.json.push(b'{');
        self.flat(cursor, id, reach, None)?;
        self.close(b'}');
        Ok(())
    }

    fn flat(
        &mut self,
        cursor: &mut Cursor<'_>,
        id: Id,
        reach: &Reach,
        path: Option<&[u8]>,
    ) -> Decoded<()> {
        let node = &self.nodes.list[id];
        if let Node::Union(branches) = node {
            let branch = *cursor.choose(branches)?;
            return cursor.inside(|cursor| self.flat(cursor, branch, reach, path));
        }
        let (start, written) = (*cursor, self.json.len());
        if reach.enters(node, path.is_none()) {
            let mut inner =
                path.map(|path| [path, reach.separator.as_bytes()].concat()).unwrap_or_default();
            let prefix = inner.len();
            members(self.nodes, cursor, id, |cursor, key, member| {
                inner.truncate(prefix);
                inner.extend_from_slice(key);
                self.flat(cursor, member, reach, Some(&inner))
            })?;
            if self.json.len() > written || path.is_none() {
                return Ok(());
            }
            // One with no members is kept as it is.
            *cursor = start;
        }
        json::quote(path.unwrap_or(Reach::BARE.as_bytes()), self.json);
        self.json.push(b':');
        self.write(cursor, id).map(|()| self.json.push(b','))
    }

    fn close(&mut self, bracket: u8) {
        self.json.pop_if(|last| *last == b',');
        self.json.push(bracket);
    }

    fn leaf(&mut self, value: Value<'_>) {
        let is_bare = match value {
            Value::Text(text) => return json::quote(text, self.json),
            Value::Bytes(bytes) if self.is_exact => return json::quote(bytes, self.json),
            Value::Bytes(bytes) => return json::quote_bytes(bytes, self.json),
            Value::Float(float) if self.is_exact => return self.leaf(Value::Double(float.into())),
            Value::Float(float) => float.is_finite(),
            Value::Double(float) => float.is_finite(),
            Value::Null | Value::Boolean(_) | Value::Integer(_) | Value::Decimal(..) => true,
            _ => false,
        };
        match is_bare {
            true => self.json.extend_from_slice(value.text().as_bytes()),
            false => json::quote(value.text().as_bytes(), self.json),
        }
    }
}

/// Has `read` read each member of a record, a map or an array, given its name, key or index.
fn members(
    nodes: &Nodes,
    cursor: &mut Cursor<'_>,
    id: Id,
    mut read: impl FnMut(&mut Cursor<'_>, &[u8], Id) -> Decoded<()>,
) -> Decoded<()> {
    let mut indexes = (0_u64..).map(|index| index.to_string());
    cursor.inside(|cursor| match &nodes.list[id] {
        Node::Array(item) => cursor
            .items(|cursor| read(cursor, indexes.next().unwrap_or_default().as_bytes(), *item)),
        Node::Map(item) => {
            cursor.items(|cursor| cursor.bytes().and_then(|key| read(cursor, key, *item)))
        }
        Node::Record(fields) => cursor.fields(fields, |cursor, field| match &field.name {
            Some(name) => read(cursor, name.as_bytes(), field.node),
            None => cursor.skip(nodes, field.node),
        }),
        _ => Err(Damage::Incompatible),
    })
}
