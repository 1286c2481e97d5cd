//! What to do with each value of a record, worked out once for a schema and a table.

use std::collections::HashMap;

use penstock_sdk::{DataType, Wanted};

use crate::cursor::MAX_DEPTH;
use crate::schema::{Id, Leaf, Node, Nodes};

const MAX_STEPS: usize = 100_000;

/// What the name of a column or a key can reach into.
#[derive(Clone)]
pub(crate) struct Reach {
    pub records: bool,
    pub maps: bool,
    pub arrays: bool,
    pub separator: String,
}

impl Reach {
    /// The name of a datum that is no record or map.
    pub(crate) const BARE: &str = "value";

    pub(crate) fn enters(&self, node: &Node, is_top: bool) -> bool {
        match node {
            Node::Record(_) => self.records || is_top,
            Node::Map(_) => self.maps || is_top,
            Node::Array(_) => self.arrays,
            _ => false,
        }
    }
}

pub(crate) enum Step {
    Skip(Id),
    Put(Leaf, usize),
    /// Puts the value as JSON, and then reads it again for the columns that reach into it.
    PutJson {
        node: Id,
        column: usize,
        inner: Option<Box<Step>>,
    },
    Union(Vec<Step>),
    Record(Vec<Step>),
    /// Reads a field's default, in place of the data.
    StandIn(Vec<u8>, Box<Step>),
    /// A map, by its keys in lower case, or an array, by its indexes.
    Entries {
        is_map: bool,
        item: Id,
        wanted: HashMap<String, Step>,
    },
}

pub(crate) struct Planner<'a> {
    nodes: &'a Nodes,
    reach: &'a Reach,
    /// By name in lower case, each with whether it is of the type JSON.
    columns: HashMap<String, (usize, bool)>,
    steps: usize,
    pub has_match: bool,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(nodes: &'a Nodes, reach: &'a Reach, columns: &[Wanted]) -> Self {
        let named = columns.iter().enumerate().filter(|(_, wanted)| wanted.role().is_none());
        let entry = |(index, Wanted { column, .. }): (usize, &Wanted)| {
            (column.name.to_lowercase(), (index, column.data_type == DataType::Json))
        };
        Self { nodes, reach, columns: named.map(entry).collect(), steps: 0, has_match: false }
    }

    /// The datum itself has no path.
    pub(crate) fn plan(
        &mut self,
        id: Id,
        path: Option<&str>,
        depth: usize,
    ) -> Result<Step, String> {
        self.steps += 1;
        if self.steps > MAX_STEPS || depth > MAX_DEPTH {
            return Err("the columns reach too far into it".into());
        }
        let node = &self.nodes.list[id];
        if let Node::Union(branches) = node {
            let steps = branches.iter().map(|&branch| self.plan(branch, path, depth + 1));
            return Ok(Step::Union(steps.collect::<Result<_, _>>()?));
        }
        let prefix = path
            .map(|path| format!("{path}{}", self.reach.separator.to_lowercase()))
            .unwrap_or_default();
        let enters = self.reach.enters(node, path.is_none());
        let is_reached = enters && self.columns.keys().any(|name| name.starts_with(&prefix));
        let inner = is_reached.then(|| self.inside(node, &prefix, depth + 1)).transpose()?;
        let name = path.or((!enters).then_some(Reach::BARE));
        let Some(&(column, is_json)) = name.and_then(|name| self.columns.get(name)) else {
            return Ok(inner.unwrap_or(Step::Skip(id)));
        };
        self.has_match = true;
        Ok(match node {
            Node::Leaf(leaf) if !is_json || *leaf == Leaf::Null => Step::Put(leaf.clone(), column),
            _ => Step::PutJson { node: id, column, inner: inner.map(Box::new) },
        })
    }

    fn inside(&mut self, node: &Node, prefix: &str, depth: usize) -> Result<Step, String> {
        let (is_map, item) = match *node {
            Node::Map(item) => (true, item),
            Node::Array(item) => (false, item),
            Node::Record(ref fields) => {
                let mut steps = Vec::new();
                for field in fields {
                    let step = match &field.name {
                        Some(name) => self.plan(
                            field.node,
                            Some(&format!("{prefix}{}", name.to_lowercase())),
                            depth,
                        )?,
                        None => Step::Skip(field.node),
                    };
                    steps.push(match &field.stand_in {
                        Some(default) => Step::StandIn(default.clone(), step.into()),
                        None => step,
                    });
                }
                return Ok(Step::Record(steps));
            }
            _ => return Ok(Step::Record(Vec::new())),
        };
        // A key may hold the separator itself, so each start of the rest of a name could be one.
        let separator = self.reach.separator.to_lowercase();
        let mut keys: Vec<String> = Vec::new();
        for rest in self.columns.keys().filter_map(|name| name.strip_prefix(prefix)) {
            let ends = rest.match_indices(&separator).map(|(end, _)| end).chain([rest.len()]);
            keys.extend(ends.map(|end| rest[..end].to_owned()));
        }
        keys.sort();
        keys.dedup();
        let entry = |key: String| {
            Ok((key.clone(), self.plan(item, Some(&format!("{prefix}{key}")), depth)?))
        };
        Ok(Step::Entries {
            is_map,
            item,
            wanted: keys.into_iter().map(entry).collect::<Result<_, String>>()?,
        })
    }
}
