//! What to do with each value of a record, worked out once for a schema and a table.

use std::collections::HashMap;

use penstock_sdk::{DataType, NewFields, Wanted};

use crate::cursor::MAX_DEPTH;
use crate::schema::{Field, Id, Leaf, Node, Nodes};

const MAX_STEPS: usize = 100_000;

/// Past so many new fields, a record is one field.
const MAX_NEW_FIELDS: usize = 1000;

/// What the name of a column or a key can reach into.
#[derive(Clone)]
pub(crate) struct Reach {
    pub records: bool,
    pub maps: bool,
    pub arrays: bool,
    pub separator: String,
    pub new_fields: NewFields,
    /// How many levels of new records get a column for each field.
    pub new_depth: usize,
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
    Entries(Entries),
    /// Reports a field that has no column.
    New {
        node: Id,
        name: String,
    },
    /// Reports the new fields of a record that is null, each with its type.
    NewNulls(Vec<(String, DataType)>),
}

/// What to do with the values of a map or an array.
pub(crate) struct Entries {
    pub is_map: bool,
    pub item: Id,
    /// By key as the columns spell it, or by index.
    pub wanted: HashMap<String, Step>,
    /// The keys of `wanted`.
    pub by_lower_case: HashMap<String, String>,
    /// What the names of the other entries start with, if those are new fields.
    pub new_prefix: Option<String>,
}

pub(crate) struct Planner<'a> {
    nodes: &'a Nodes,
    reach: &'a Reach,
    columns: Vec<Named<'a>>,
    steps: usize,
    /// How many values have been given a column.
    pub matches: usize,
    /// The fields that have no column, each with its type.
    pub new_fields: Vec<(String, DataType)>,
    /// Whether the value that is being planned goes whole into a column, so that nothing in it is new.
    is_held_whole: bool,
    /// The records that it lies in.
    records: Vec<Id>,
}

/// A column that a field can fill.
struct Named<'a> {
    index: usize,
    name: &'a str,
    lower_case: String,
    is_json: bool,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(nodes: &'a Nodes, reach: &'a Reach, columns: &'a [Wanted]) -> Self {
        let named = columns.iter().enumerate().filter(|(_, wanted)| wanted.role().is_none());
        let entry = |(index, wanted): (usize, &'a Wanted)| Named {
            index,
            name: wanted.field_name(),
            lower_case: wanted.field_name().to_lowercase(),
            is_json: wanted.column.data_type == DataType::Json,
        };
        Self {
            nodes,
            reach,
            columns: named.map(entry).collect(),
            steps: 0,
            matches: 0,
            new_fields: Vec::new(),
            is_held_whole: false,
            records: Vec::new(),
        }
    }

    /// The datum itself has no path. With `is_exact`, a column must be spelled as the path is, since
    /// another field has that path in another case.
    pub(crate) fn plan(
        &mut self,
        id: Id,
        path: Option<&str>,
        is_exact: bool,
        depth: usize,
    ) -> Result<Step, String> {
        self.steps += 1;
        if self.steps > MAX_STEPS || depth > MAX_DEPTH {
            return Err("the columns reach too far into it".into());
        }
        let node = &self.nodes.list[id];
        let prefix = path.map(|path| format!("{path}{}", self.reach.separator)).unwrap_or_default();
        let is_prefix = {
            let prefix = prefix.to_lowercase();
            self.columns.iter().any(|column| column.lower_case.starts_with(&prefix))
        };
        let solid = self.nodes.without_null(id);
        let enters = self.reach.enters(&self.nodes.list[solid], path.is_none());
        let is_top_union = path.is_none() && matches!(self.nodes.list[solid], Node::Union(_));
        let name = path.or((!enters).then_some(Reach::BARE));
        let found = name
            .and_then(|name| self.find(name, is_exact))
            .map(|named| (named.index, named.is_json));
        let is_new =
            found.is_none() && !self.is_held_whole && self.reach.new_fields != NewFields::Ignore;
        let is_opened = is_new && enters && (path.is_none() || self.opens(solid));
        let may_be_reached = is_prefix
            && (enters
                || matches!(self.nodes.list[solid], Node::Union(_) | Node::Leaf(Leaf::Null)));
        if let Some(name) =
            name.filter(|_| is_new && !is_opened && !may_be_reached && !is_top_union)
        {
            self.new_fields.push((name.to_owned(), self.nodes.data_type(id)));
            return Ok(if self.reach.new_fields.needs_values() {
                Step::New { node: id, name: name.to_owned() }
            } else {
                Step::Skip(id)
            });
        }
        if let Node::Union(branches) = node {
            return self.union(branches, path, is_exact, depth + 1);
        }
        let was_held_whole = self.is_held_whole;
        self.is_held_whole |= found.is_some();
        self.records.push(id);
        let inner = (is_opened || (enters && is_prefix))
            .then(|| self.inside(node, &prefix, is_exact, depth + 1))
            .transpose()?;
        self.records.pop();
        self.is_held_whole = was_held_whole;
        let Some((column, is_json)) = found else {
            return Ok(inner.unwrap_or(Step::Skip(id)));
        };
        self.matches += 1;
        Ok(match node {
            Node::Leaf(leaf)
                if !is_json
                    || matches!(
                        leaf,
                        Leaf::Null | Leaf::Spelled { data_type: DataType::Json, .. }
                    ) =>
            {
                Step::Put(leaf.clone(), column)
            }
            _ => Step::PutJson { node: id, column, inner: inner.map(Box::new) },
        })
    }

    /// Whether a new field that is this node gets a column for each of its own fields.
    fn opens(&self, id: Id) -> bool {
        matches!(&self.nodes.list[id], Node::Record(fields) if !fields.is_empty())
            && self.reach.new_fields == NewFields::Add
            && self.records.len() <= self.reach.new_depth
            && !self.records.contains(&id)
            && self.new_fields.len() < MAX_NEW_FIELDS
    }

    fn union(
        &mut self,
        branches: &[Id],
        path: Option<&str>,
        is_exact: bool,
        depth: usize,
    ) -> Result<Step, String> {
        let is_null = |branch: Id| matches!(self.nodes.list[branch], Node::Leaf(Leaf::Null));
        let (nulls, known): (Vec<bool>, _) =
            (branches.iter().map(|&branch| is_null(branch)).collect(), self.new_fields.len());
        let (was_held_whole, mut steps) = (self.is_held_whole, Vec::new());
        for (&branch, &is_null) in branches.iter().zip(&nulls) {
            self.is_held_whole = was_held_whole || is_null;
            steps.push(self.plan(branch, path, is_exact, depth)?);
        }
        self.is_held_whole = was_held_whole;
        let new = &self.new_fields[known..];
        if let Some(null) = nulls
            .iter()
            .position(|&is_null| is_null)
            .filter(|_| !new.is_empty() && self.reach.new_fields == NewFields::Add)
        {
            steps[null] = Step::NewNulls(new.to_vec());
        }
        Ok(Step::Union(steps))
    }

    fn find(&self, name: &str, is_exact: bool) -> Option<&Named<'a>> {
        let exact = self.columns.iter().find(|column| column.name == name);
        if exact.is_some() || is_exact {
            return exact;
        }
        let name = name.to_lowercase();
        self.columns.iter().find(|column| column.lower_case == name)
    }

    fn inside(
        &mut self,
        node: &Node,
        prefix: &str,
        is_exact: bool,
        depth: usize,
    ) -> Result<Step, String> {
        let (is_map, item) = match *node {
            Node::Map(item) => (true, item),
            Node::Array(item) => (false, item),
            Node::Record(ref fields) => return self.record(fields, prefix, is_exact, depth),
            _ => return Ok(Step::Record(Vec::new())),
        };
        let (separator, lower_prefix) = (&self.reach.separator, prefix.to_lowercase());
        let mut keys: Vec<&str> = Vec::new();
        for Named { name, .. } in &self.columns {
            let starts = name.match_indices(separator).map(|(at, _)| at + separator.len());
            let mut starts = [0].into_iter().chain(starts);
            let Some(start) = starts.find(|&start| name[..start].to_lowercase() == lower_prefix)
            else {
                continue;
            };
            // A key may hold the separator itself, so each start of the rest of a name could be one.
            let rest = &name[start..];
            let ends = rest.match_indices(separator).map(|(end, _)| end).chain([rest.len()]);
            keys.extend(ends.map(|end| &rest[..end]));
        }
        let new_prefix = (!self.is_held_whole && self.reach.new_fields != NewFields::Ignore)
            .then(|| prefix.to_owned());
        let mut entries = Entries {
            is_map,
            item,
            wanted: HashMap::new(),
            by_lower_case: HashMap::new(),
            new_prefix,
        };
        for key in keys {
            if !entries.wanted.contains_key(key) {
                let step = self.plan(item, Some(&format!("{prefix}{key}")), is_exact, depth)?;
                entries.wanted.insert(key.into(), step);
                entries.by_lower_case.entry(key.to_lowercase()).or_insert_with(|| key.into());
            }
        }
        Ok(Step::Entries(entries))
    }

    fn record(
        &mut self,
        fields: &[Field],
        prefix: &str,
        is_exact: bool,
        depth: usize,
    ) -> Result<Step, String> {
        let mut spellings: HashMap<String, Vec<&str>> = HashMap::new();
        for name in fields.iter().filter_map(|field| field.name.as_deref()) {
            spellings.entry(name.to_lowercase()).or_default().push(name);
        }
        let mut steps = Vec::new();
        for field in fields {
            let step = match &field.name {
                Some(name) => {
                    let alike = &spellings[&name.to_lowercase()];
                    self.check_spellings(prefix, alike)?;
                    let path = format!("{prefix}{name}");
                    self.plan(field.node, Some(&path), is_exact || alike.len() > 1, depth)?
                }
                None => Step::Skip(field.node),
            };
            steps.push(match &field.stand_in {
                Some(default) => Step::StandIn(default.clone(), step.into()),
                None => step,
            });
        }
        Ok(Step::Record(steps))
    }

    /// Fails if a column names or reaches into fields that differ only in case, and is spelled as none.
    fn check_spellings(&self, prefix: &str, names: &[&str]) -> Result<(), String> {
        let [first, second, ..] = names else { return Ok(()) };
        let is_within = |column: &str, path: &str| {
            column
                .strip_prefix(path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(&self.reach.separator))
        };
        let path = format!("{prefix}{first}").to_lowercase();
        let unclear = self.columns.iter().find(|column| {
            is_within(&column.lower_case, &path)
                && !names.iter().any(|name| is_within(column.name, &format!("{prefix}{name}")))
        });
        unclear.map_or(Ok(()), |Named { name, .. }| {
            Err(format!("column \"{name}\" could be its field {first} or {second}; spell the column as one of them"))
        })
    }
}
