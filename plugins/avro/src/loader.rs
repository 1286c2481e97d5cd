//! Makes a row of each datum of one schema.

use std::collections::{HashMap, HashSet};

use penstock_sdk::{
    DataType, Fault, FaultKind, FieldValue, Nesting, NewFields, Open, Result, Rows, Span, Wanted,
};

use crate::cursor::{Cursor, Damage, Decoded};
use crate::json::Writer;
use crate::resolve::resolve;
use crate::schema::{Id, Leaf, Node, Nodes, Text};
use crate::steps::{Entries, Planner, Reach, Step};
use crate::value::Value;

/// What the statement says, whatever the schema.
#[derive(Clone)]
pub(crate) struct Options {
    columns: Vec<Wanted>,
    reach: Reach,
}

impl Options {
    pub(crate) fn new(open: &Open<'_>) -> Result<Self> {
        Ok(Self {
            columns: open.wanted()?,
            reach: Reach {
                records: open.required("flatten_records")?,
                maps: open.required("flatten_maps")?,
                arrays: open.required("flatten_arrays")?,
                separator: open.required::<char>("key_separator")?.into(),
                new_fields: NewFields::of(&open.request.properties),
                new_depth: NewFields::depth(&open.request.properties),
            },
        })
    }
}

/// Why a schema's data cannot be loaded.
#[derive(Clone)]
pub(crate) enum Unusable {
    Invalid(String),
    /// It cannot be read by the reader's schema.
    Incompatible(String),
}

impl Unusable {
    pub(crate) fn reason(&self) -> String {
        match self {
            Self::Invalid(cause) => format!("its schema is not valid: {cause}"),
            Self::Incompatible(cause) => format!("its schema does not fit the reader's: {cause}"),
        }
    }
}

pub(crate) struct Loader {
    root: Id,
    step: Step,
    /// Whether a field of the schema is the name of a column.
    has_match: bool,
    /// The fields with no column that the user has not been told of.
    unnamed: Vec<String>,
    /// The columns that take the whole datum: as flat JSON, and as input for this parser.
    raw: Option<usize>,
    whole: Option<usize>,
    state: State,
}

struct State {
    nodes: Nodes,
    options: Options,
    /// For each column, the last datum that filled it. Of two names for one column the first counts.
    filled: Vec<u64>,
    datum: u64,
    json: Vec<u8>,
}

enum Refusal {
    Damage(Damage),
    Value(Box<Fault>),
}

impl From<Damage> for Refusal {
    fn from(damage: Damage) -> Self {
        Self::Damage(damage)
    }
}

impl From<Fault> for Refusal {
    #[cold]
    fn from(fault: Fault) -> Self {
        Self::Value(fault.into())
    }
}

impl Loader {
    pub(crate) fn new(
        writer: &Text,
        reader: Option<&Text>,
        options: &Options,
    ) -> Result<Self, Unusable> {
        let mut nodes = Nodes::default();
        let mut root = nodes.parse(writer).map_err(Unusable::Invalid)?;
        if let Some(reader) = reader {
            let wanted = nodes.parse(reader).map_err(Unusable::Incompatible)?;
            root = resolve(&mut nodes, root, wanted).map_err(Unusable::Incompatible)?;
        }
        let mut planner = Planner::new(&nodes, &options.reach, &options.columns);
        let step = planner.plan(root, None, false, 0).map_err(Unusable::Invalid)?;
        let [raw, whole] = ["raw", "record"]
            .map(|role| options.columns.iter().position(|each| each.role() == Some(role)));
        let has_match = planner.matches > 0;
        let unnamed = planner.new_fields.into_iter().map(|(name, _)| name).collect();
        let filled = vec![0; options.columns.len()];
        let state = State { nodes, options: options.clone(), filled, datum: 0, json: Vec::new() };
        Ok(Self { root, step, has_match, unnamed, raw, whole, state })
    }

    /// Whether a datum is just bytes.
    pub(crate) fn is_of_bytes(&self) -> bool {
        matches!(self.state.nodes.list[self.root], Node::Leaf(Leaf::Bytes))
    }

    pub(crate) fn skip(&self, cursor: &mut Cursor<'_>) -> Decoded<()> {
        cursor.skip(&self.state.nodes, self.root)
    }

    /// Loads or rejects the next datum, and says whether it is loaded. `wrap` makes of its bytes an
    /// input that holds it alone. With `is_last`, no bytes may follow it.
    #[inline]
    pub(crate) fn load(
        &mut self,
        cursor: &mut Cursor<'_>,
        is_last: bool,
        source: Span,
        wrap: &dyn Fn(&[u8]) -> Vec<u8>,
        rows: &mut Rows,
    ) -> Decoded<bool> {
        let start = *cursor;
        self.state.datum += 1;
        if !self.unnamed.is_empty() {
            self.unnamed.drain(..).for_each(|name| rows.name_new_field(&name));
        }
        let mut read = self.state.run(&self.step, cursor, rows);
        if let Err(Refusal::Value(_)) = read {
            *cursor = start;
            read = self.skip(cursor).map_err(Refusal::from).and(read);
        }
        if is_last && !cursor.rest.is_empty() && !matches!(read, Err(Refusal::Damage(_))) {
            read = Err(Damage::Wrong("bytes follow its last value").into());
        }
        let datum = &start.rest[..start.rest.len() - cursor.rest.len()];
        let reason = match read.map(|()| self.finish(datum, source, wrap, rows)) {
            Ok(Ok(())) => return Ok(true),
            Err(Refusal::Damage(damage)) => {
                rows.discard_row();
                return Err(damage);
            }
            Ok(Err(Refusal::Damage(damage))) => damage.to_string(),
            Ok(Err(Refusal::Value(fault))) | Err(Refusal::Value(fault)) => fault.reason,
        };
        rows.reject_part(source, &wrap(datum), reason);
        Ok(false)
    }

    #[inline]
    fn finish(
        &mut self,
        datum: &[u8],
        source: Span,
        wrap: &dyn Fn(&[u8]) -> Vec<u8>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        if let Some(column) = self.raw {
            let State { nodes, json, options, .. } = &mut self.state;
            json.clear();
            Writer { nodes, json, is_exact: false }.write_flat(
                &mut Cursor::new(datum),
                self.root,
                &options.reach,
            )?;
            rows.put_bytes(column, json)?;
        }
        if let Some(column) = self.whole {
            rows.put_bytes(column, &wrap(datum))?;
        }
        // The keys of a map are known only from the datum.
        let has_match = match self.step {
            Step::Entries(_) => self.state.filled.contains(&self.state.datum),
            _ => self.has_match,
        };
        if !has_match && self.raw.is_none() {
            rows.put_nothing("no field of the record is the name of a column")?;
        }
        Ok(rows.finish_row(source)?)
    }
}

impl State {
    #[inline(always)]
    fn run(
        &mut self,
        step: &Step,
        cursor: &mut Cursor<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        let step = if let Step::Union(steps) = step { cursor.choose(steps)? } else { step };
        let Step::Put(leaf, column) = step else { return self.run_nested(step, cursor, rows) };
        let value = cursor.value(leaf)?;
        if self.claims(*column) {
            value.put(*column, rows)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn claims(&mut self, column: usize) -> bool {
        std::mem::replace(&mut self.filled[column], self.datum) != self.datum
    }

    fn run_nested(
        &mut self,
        step: &Step,
        cursor: &mut Cursor<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        match step {
            Step::Record(steps) => {
                cursor.count_values(steps.len())?;
                for step in steps {
                    self.run(step, cursor, rows)?;
                }
                Ok(())
            }
            Step::Skip(node) => Ok(cursor.skip(&self.nodes, *node)?),
            _ => self.run_rare(step, cursor, rows),
        }
    }

    #[inline(never)]
    fn run_rare(
        &mut self,
        step: &Step,
        cursor: &mut Cursor<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        match *step {
            Step::PutJson { node, column, ref inner } => {
                if let Some(inner) = inner {
                    self.run(inner, &mut cursor.clone(), rows)?;
                }
                let Wanted { column: described, nesting, .. } = &self.options.columns[column];
                let (data_type, is_exact) = (described.data_type, *nesting != Nesting::Flat);
                self.json.clear();
                Writer { nodes: &self.nodes, json: &mut self.json, is_exact }
                    .write(cursor, node)?;
                if !self.claims(column) {
                    return Ok(());
                }
                if data_type.size().is_some() || data_type == DataType::TimeTz {
                    return Ok(rows.put_misfit(
                        column,
                        &self.json,
                        "it is a record, a map or an array",
                    )?);
                }
                Ok(rows.put_bytes(column, &self.json)?)
            }
            Step::StandIn(ref default, ref step) => self.run(step, &mut Cursor::new(default), rows),
            Step::Entries(ref entries) if entries.is_map => self.run_map(entries, cursor, rows),
            Step::New { node, ref name } => self.put_new(node, name, cursor, rows),
            Step::NewNulls(ref fields) => Ok(fields.iter().try_for_each(|(name, data_type)| {
                rows.put_new_field(name, FieldValue::Typed(*data_type, None))
            })?),
            Step::Entries(ref entries) => {
                let mut index = -1_i64;
                cursor.items(|cursor| {
                    index += 1;
                    let key = index.to_string();
                    match entries.wanted.get(&key) {
                        Some(step) => self.run(step, cursor, rows),
                        None => self.pass_entry(entries, &key, cursor, rows),
                    }
                })
            }
            _ => self.run(step, cursor, rows),
        }
    }

    fn put_new(
        &mut self,
        node: Id,
        name: &str,
        cursor: &mut Cursor<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        let data_type = self.nodes.data_type(node);
        let branch = match &self.nodes.list[node] {
            Node::Union(branches) => *cursor.choose(branches)?,
            _ => node,
        };
        self.json.clear();
        let is_leaf = matches!(self.nodes.list[self.nodes.without_null(node)], Node::Leaf(_));
        match &self.nodes.list[branch] {
            Node::Leaf(Leaf::Null) => {
                return Ok(rows.put_new_field(name, FieldValue::Typed(data_type, None))?);
            }
            Node::Leaf(leaf) if is_leaf => match cursor.value(leaf)? {
                Value::Text(bytes) | Value::Bytes(bytes) => self.json.extend_from_slice(bytes),
                Value::Float(value) => self.json.extend(Value::Double(value.into()).text().bytes()),
                value => self.json.extend(value.text().bytes()),
            },
            _ => Writer { nodes: &self.nodes, json: &mut self.json, is_exact: false }
                .write(cursor, branch)?,
        }
        Ok(rows.put_new_field(name, FieldValue::Typed(data_type, Some(&self.json)))?)
    }

    /// Reads an entry of a map or an array that no column names.
    fn pass_entry(
        &mut self,
        entries: &Entries,
        key: &str,
        cursor: &mut Cursor<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        match &entries.new_prefix {
            Some(prefix) => self.put_new(entries.item, &format!("{prefix}{key}"), cursor, rows),
            None => Ok(cursor.skip(&self.nodes, entries.item)?),
        }
    }

    /// A key in another case stands for a wanted key only if the map has no other spelling of it.
    fn run_map(
        &mut self,
        entries: &Entries,
        cursor: &mut Cursor<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        let start = *cursor;
        let mut all_spellings = None;
        cursor.items(|cursor| {
            let key = String::from_utf8_lossy(cursor.bytes()?);
            if let Some(step) = entries.wanted.get(&*key) {
                return self.run(step, cursor, rows);
            }
            let Some(wanted) = entries.by_lower_case.get(&key.to_lowercase()) else {
                return self.pass_entry(entries, &key, cursor, rows);
            };
            let all = match &mut all_spellings {
                Some(all) => all,
                none => none.insert(self.spellings(entries, start)?),
            };
            let spellings = &all[wanted];
            if spellings.contains(wanted) {
                self.pass_entry(entries, &key, cursor, rows)
            } else if spellings.len() == 1 {
                self.run(&entries.wanted[wanted], cursor, rows)
            } else {
                let reason = format!("two keys of a map differ only in case from \"{wanted}\"; spell the column as one of them");
                Err(Fault { kind: FaultKind::Changed, reason }.into())
            }
        })
    }

    /// For each wanted key, the spellings in which the map at `cursor` has it.
    fn spellings(
        &self,
        entries: &Entries,
        mut cursor: Cursor<'_>,
    ) -> Decoded<HashMap<String, HashSet<String>>> {
        let mut all: HashMap<String, HashSet<String>> = HashMap::new();
        cursor.items(|cursor| {
            let key = String::from_utf8_lossy(cursor.bytes()?);
            if let Some(wanted) = entries.by_lower_case.get(&key.to_lowercase())
                && (key == *wanted || !entries.wanted.contains_key(&*key))
            {
                all.entry(wanted.clone()).or_default().insert(key.into_owned());
            }
            cursor.skip(&self.nodes, entries.item)
        })?;
        Ok(all)
    }
}
