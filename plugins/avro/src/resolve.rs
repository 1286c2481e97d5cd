//! Avro's schema resolution: nodes that decode what the writer wrote, and give what the reader wants.

use std::collections::HashMap;

use serde_json::Value;

use crate::cursor::{MAX_DEPTH, push_bytes, push_long};
use crate::schema::{Field, Id, Leaf, Node, Nodes};

/// Gives the root of the resolved schema, or why there is none.
pub(crate) fn resolve(nodes: &mut Nodes, writer: Id, reader: Id) -> Result<Id, String> {
    Resolver { nodes, done: HashMap::new() }.pair(writer, reader, 0)
}

struct Resolver<'a> {
    nodes: &'a mut Nodes,
    done: HashMap<(Id, Id), Result<Id, String>>,
}

impl Resolver<'_> {
    fn pair(&mut self, writer: Id, reader: Id, depth: usize) -> Result<Id, String> {
        if let Some(done) = self.done.get(&(writer, reader)) {
            return done.clone();
        }
        let id = self.nodes.push(Node::Incompatible);
        self.done.insert((writer, reader), Ok(id));
        let result = self
            .node(writer, reader, depth + 1)
            .map(|node| self.nodes.list[id] = node)
            .map(|()| id);
        self.done.insert((writer, reader), result.clone());
        result
    }

    fn node(&mut self, writer: Id, reader: Id, depth: usize) -> Result<Node, String> {
        const OTHER_TYPE: &str = "its type cannot be read as the reader's";
        Ok(match (self.nodes.list[writer].clone(), self.nodes.list[reader].clone()) {
            _ if depth > MAX_DEPTH => return Err("it is nested too deeply".into()),
            (Node::Union(branches), _) => {
                let mut branch = |id: Id| {
                    self.pair(id, reader, depth)
                        .unwrap_or_else(|_| self.nodes.push(Node::Incompatible))
                };
                Node::Union(branches.into_iter().map(&mut branch).collect())
            }
            (_, Node::Union(branches)) => {
                let mut resolved =
                    branches.into_iter().map(|branch| self.node(writer, branch, depth + 1));
                resolved.find_map(Result::ok).ok_or(OTHER_TYPE)?
            }
            _ if !self.have_one_name(writer, reader) => return Err(OTHER_TYPE.into()),
            (Node::Array(written), Node::Array(read)) => {
                Node::Array(self.pair(written, read, depth)?)
            }
            (Node::Map(written), Node::Map(read)) => Node::Map(self.pair(written, read, depth)?),
            (Node::Record(written), Node::Record(read)) => {
                Node::Record(self.fields(written, read, depth)?)
            }
            (Node::Leaf(written), Node::Leaf(read)) => {
                Node::Leaf(leaf(written, read).ok_or(OTHER_TYPE)?)
            }
            _ => return Err(OTHER_TYPE.into()),
        })
    }

    fn have_one_name(&self, writer: Id, reader: Id) -> bool {
        let names = self.nodes.names.get(&writer).zip(self.nodes.names.get(&reader));
        names.is_none_or(|(written, read)| read.contains(&written[0]))
    }

    fn fields(
        &mut self,
        mut written: Vec<Field>,
        read: Vec<Field>,
        depth: usize,
    ) -> Result<Vec<Field>, String> {
        let mut names: Vec<Option<String>> =
            written.iter_mut().map(|field| field.name.take()).collect();
        for field in read {
            let name = field.name.clone().unwrap_or_default();
            let position =
                |name: &String| names.iter().position(|other| other.as_ref() == Some(name));
            let wrong = |cause: &str| format!("field \"{name}\": {cause}");
            let found = [&name].into_iter().chain(&field.aliases).find_map(position);
            match found {
                Some(index) => {
                    let node = self
                        .pair(written[index].node, field.node, depth)
                        .map_err(|cause| wrong(&cause))?;
                    (names[index], written[index]) = (None, Field { node, ..field });
                }
                None => {
                    let mut encoded = Vec::new();
                    let default = field.default.as_ref();
                    default
                        .and_then(|value| self.encode(field.node, value, &mut encoded, 0))
                        .ok_or_else(|| wrong("the writer lacks it, and it has no default"))?;
                    written.push(Field { stand_in: Some(encoded), ..field });
                }
            }
        }
        Ok(written)
    }

    /// Encodes a default.
    fn encode(&self, id: Id, value: &Value, bytes: &mut Vec<u8>, depth: usize) -> Option<()> {
        let depth = Some(depth + 1).filter(|&depth| depth < MAX_DEPTH && bytes.len() < 1 << 20)?;
        let latin = || {
            value.as_str()?.chars().map(|each| u8::try_from(each).ok()).collect::<Option<Vec<u8>>>()
        };
        match &self.nodes.list[id] {
            Node::Leaf(leaf) => match leaf.base() {
                Leaf::Null => value.as_null()?,
                Leaf::Boolean => bytes.push(value.as_bool()?.into()),
                Leaf::Int | Leaf::Long => push_long(value.as_i64()?, bytes),
                Leaf::Float => bytes.extend((value.as_f64()? as f32).to_le_bytes()),
                Leaf::Double => bytes.extend(value.as_f64()?.to_le_bytes()),
                Leaf::String => push_bytes(value.as_str()?.as_bytes(), bytes),
                Leaf::Fixed(size) => bytes.extend(latin().filter(|latin| latin.len() == size)?),
                Leaf::Enum { symbols, .. } => push_long(
                    symbols.iter().position(|each| each.as_deref() == value.as_str())? as i64,
                    bytes,
                ),
                _ => push_bytes(&latin()?, bytes),
            },
            Node::Array(item) => {
                for value in value.as_array()? {
                    push_long(1, bytes);
                    self.encode(*item, value, bytes, depth)?;
                }
                bytes.push(0);
            }
            Node::Map(item) => {
                for (key, value) in value.as_object()? {
                    push_long(1, bytes);
                    push_bytes(key.as_bytes(), bytes);
                    self.encode(*item, value, bytes, depth)?;
                }
                bytes.push(0);
            }
            Node::Union(branches) => {
                let start = bytes.len();
                (0..).zip(branches).find_map(|(index, branch)| {
                    bytes.truncate(start);
                    push_long(index, bytes);
                    self.encode(*branch, value, bytes, depth)
                })?
            }
            Node::Record(fields) => {
                for field in fields {
                    let given = value.as_object()?.get(field.name.as_ref()?);
                    self.encode(field.node, given.or(field.default.as_ref())?, bytes, depth)?;
                }
            }
            Node::Incompatible => return None,
        }
        Some(())
    }
}

/// The writer's logical type holds, so that milliseconds are never read as microseconds.
fn leaf(written: Leaf, read: Leaf) -> Option<Leaf> {
    use Leaf::*;
    match (written.base(), read.base()) {
        (Enum { symbols, .. }, Enum { symbols: known, default }) => {
            let symbol =
                |symbol: Option<_>| if known.contains(&symbol) { symbol } else { default.clone() };
            Some(Enum { symbols: symbols.into_iter().map(symbol).collect(), default: None })
        }
        (Int, Long | Float | Double) | (Long, Float | Double) | (Float, Double) => Some(written),
        (base, other)
            if base == other || matches!((&base, &other), (Bytes, String) | (String, Bytes)) =>
        {
            Some(if base == written { read } else { written })
        }
        _ => None,
    }
}
