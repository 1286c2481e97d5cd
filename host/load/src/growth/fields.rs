//! Sorts the values of new fields by the columns that are to hold them, and chooses the types of those.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use penstock_core::{Dialect, Table};
use penstock_dataflow::Plan;
use penstock_delimited::plain_name;
use penstock_infer::{Key, Spelling, is_map};
use penstock_sdk::contract::Properties;
use penstock_sdk::{Arguments, DataType, convert, json};

use crate::extras::{Entry, Form, Kind, text_of};
use crate::own_columns::{Origin, OwnColumn, OwnColumns, fitting_name};
use crate::patch::Cell;

/// An object that lies deeper is one value.
const MAX_DEPTH: usize = 32;

/// The values of one column that its parser did not fill.
pub(crate) struct Group<'a> {
    pub column: String,
    pub field: String,
    pub values: Vec<FieldValue<'a>>,
    pub default: Option<String>,
    /// How the last value's field was spelled.
    last_spelling: String,
}

#[derive(Clone, Copy)]
pub(crate) struct FieldValue<'a> {
    pub row: usize,
    form: Form,
    json: &'a [u8],
}

/// Finds the column of each new field, whether the table has that yet or not.
pub(crate) struct Sorter<'a, 'b> {
    dialect: &'b dyn Dialect,
    /// The table's columns that a field can fill, by their names in lower case, each with its field if that is recorded.
    columns: HashMap<String, (&'b str, Option<&'b str>)>,
    /// In lower case, the names that no field's column may have.
    reserved: HashSet<String>,
    /// In lower case, the fields that the parser has loaded, or was told to leave out.
    read: HashSet<String>,
    separator: char,
    depth: usize,
    /// The paths of the objects that are one value each.
    maps: HashSet<String>,
    groups: Vec<Group<'a>>,
    by_column: HashMap<String, usize>,
    by_field: HashMap<String, usize>,
}

impl<'a, 'b> Sorter<'a, 'b> {
    /// `read` is the plan by which the rows were parsed. The table may have grown since.
    pub(crate) fn new(
        read: &Plan,
        table: Option<&'b Table>,
        own: &'b OwnColumns,
        dialect: &'b dyn Dialect,
    ) -> Self {
        let (of_load, of_fields): (Vec<_>, Vec<_>) = table
            .iter()
            .flat_map(|table| &table.columns)
            .partition(|column| own.is_filled_by_load(column));
        let field_of = |name: &str| own.columns.get(name)?.field.as_deref();
        let parsed = read.columns.iter().map(|wanted| wanted.field_name());
        Self {
            dialect,
            columns: of_fields
                .iter()
                .map(|column| (column.name.to_lowercase(), (&*column.name, field_of(&column.name))))
                .collect(),
            reserved: of_load.iter().map(|column| column.name.to_lowercase()).collect(),
            read: parsed
                .chain(read.other_columns.iter().map(String::as_str))
                .map(str::to_lowercase)
                .collect(),
            separator: read
                .parser
                .as_ref()
                .and_then(|parser| parser.arguments.optional("key_separator").ok()?)
                .unwrap_or('.'),
            depth: read.new_depth.unwrap_or(MAX_DEPTH).min(MAX_DEPTH),
            maps: HashSet::new(),
            groups: Vec::new(),
            by_column: HashMap::new(),
            by_field: HashMap::new(),
        }
    }

    /// Gives the groups in the order in which their fields were first met.
    pub(crate) fn sort(mut self, entries: &[Entry<'a>]) -> Vec<Group<'a>> {
        self.find_maps(entries);
        for entry in entries {
            let Kind::New(form) = entry.kind else { continue };
            let value = FieldValue { row: entry.row, form, json: entry.value };
            if form == Form::Json && self.opens(&entry.name, entry.value, 0) {
                self.add_members(&entry.name, value, 1);
            } else {
                let group = self.add(&entry.name, value);
                self.groups[group].default.clone_from(&entry.default);
            }
        }
        self.groups
    }

    fn members(
        &self,
        path: &str,
        object: &'a [u8],
    ) -> impl Iterator<Item = (String, &'a [u8])> + use<'a> {
        let prefix = format!("{path}{}", self.separator);
        json::members(object).map(move |(key, value)| {
            (format!("{prefix}{}", json::string_of(key).unwrap_or_default()), value)
        })
    }

    /// Whether a value is an object whose members get a column each.
    fn opens(&self, path: &str, value: &[u8], depth: usize) -> bool {
        let is_held = || {
            self.read.contains(&path.to_lowercase())
                || self.columns.contains_key(&self.name_for(path, Form::Json).to_lowercase())
        };
        value[0] == b'{' && depth < self.depth && !self.maps.contains(path) && !is_held()
    }

    /// Looks at one level of objects after the other, so that it never enters a map.
    fn find_maps(&mut self, entries: &[Entry<'a>]) {
        let mut level: Vec<_> = entries
            .iter()
            .filter(|entry| entry.kind == Kind::New(Form::Json))
            .map(|entry| (entry.name.clone(), entry.value))
            .collect();
        for depth in 0.. {
            let mut objects: HashMap<String, Vec<&[u8]>> = HashMap::new();
            for (path, value) in
                level.drain(..).filter(|(path, value)| self.opens(path, value, depth))
            {
                objects.entry(path).or_default().push(value);
            }
            if objects.is_empty() {
                return;
            }
            for (path, all) in objects {
                let members: Vec<_> =
                    all.iter().flat_map(|object| self.members(&path, object)).collect();
                let prefix = format!("{path}{}", self.separator);
                let known = self.columns.values().filter_map(|(name, field)| {
                    field.unwrap_or(name).strip_prefix(&prefix)?.split(self.separator).next()
                });
                let keys: HashSet<&str> =
                    members.iter().map(|(name, _)| &name[prefix.len()..]).chain(known).collect();
                if is_map(keys.into_iter(), all.len() as u64, members.len() as u64) {
                    self.maps.insert(path);
                } else {
                    level.extend(members);
                }
            }
        }
    }

    /// The parser gives an object whole, and has loaded those of its members that had columns.
    fn add_members(&mut self, path: &str, object: FieldValue<'a>, depth: usize) {
        for (path, json) in
            self.members(path, object.json).filter(|(_, json)| !matches!(*json, b"null" | b"{}"))
        {
            let value = FieldValue { json, ..object };
            if self.opens(&path, json, depth) {
                self.add_members(&path, value, depth + 1);
            } else if !self.read.contains(&path.to_lowercase()) {
                self.add(&path, value);
            }
        }
    }

    fn name_for(&self, field: &str, form: Form) -> String {
        let plain = Some(plain_name(field)).filter(|plain| form == Form::Text && !plain.is_empty());
        fitting_name(&plain.unwrap_or_else(|| self.dialect.fold(field)), self.dialect)
    }

    /// Gives the value's group. Two spellings of a name are one field, unless one record has both.
    fn add(&mut self, field: &str, value: FieldValue<'a>) -> usize {
        let index = self
            .by_field
            .get(field)
            .copied()
            .unwrap_or_else(|| self.group_for(field, value.form, false));
        let group = &mut self.groups[index];
        if group.values.last().is_some_and(|last| last.row == value.row) {
            if group.last_spelling == field {
                return index;
            } else if group.field != field {
                self.group_for(field, value.form, true);
                return self.add(field, value);
            }
            let (other, displaced) = (std::mem::take(&mut group.last_spelling), group.values.pop());
            self.group_for(&other, value.form, true);
            displaced.map(|displaced| self.add(&other, displaced));
        }
        let group = &mut self.groups[index];
        group.values.push(value);
        field.clone_into(&mut group.last_spelling);
        index
    }

    /// With `is_twin`, the field needs a column that no other spelling has.
    fn group_for(&mut self, field: &str, form: Form, is_twin: bool) -> usize {
        let recorded = self
            .columns
            .values()
            .find(|(_, own)| *own == Some(field))
            .map(|(name, _)| (*name).to_owned());
        let column = recorded.unwrap_or_else(|| {
            let is_twin = is_twin || self.read.contains(&field.to_lowercase());
            let is_free = |name: &String| {
                let name = name.to_lowercase();
                let has_other = self
                    .columns
                    .get(&name)
                    .map(|(name, own)| own.unwrap_or(name))
                    .or(self.by_column.get(&name).map(|&index| &*self.groups[index].field));
                !self.reserved.contains(&name)
                    && has_other.is_none_or(|other| {
                        !is_twin && other.to_lowercase() == field.to_lowercase()
                    })
            };
            let numbered =
                (2_u64..).map(|number| fitting_name(&format!("{field}__{number}"), self.dialect));
            let name = [self.name_for(field, form)]
                .into_iter()
                .chain(numbered)
                .find(is_free)
                .unwrap_or_default();
            self.columns.get(&name.to_lowercase()).map_or(name, |(own, _)| (*own).to_owned())
        });
        let index = *self.by_column.entry(column.to_lowercase()).or_insert(self.groups.len());
        if index == self.groups.len() {
            self.groups.push(Group {
                column,
                field: field.to_owned(),
                values: Vec::new(),
                default: None,
                last_spelling: String::new(),
            });
        }
        self.by_field.insert(field.to_owned(), index);
        index
    }
}

impl Group<'_> {
    /// The column that holds its values, or nearly all of them.
    pub(crate) fn own_column(&self, spelling: Spelling) -> OwnColumn {
        let (data_type, origin) = match self.values.first().map(|value| value.form) {
            Some(Form::Typed(data_type)) => (data_type, Origin::Schema),
            _ => (self.guess(spelling), Origin::Values),
        };
        OwnColumn {
            absent: self.default.clone(),
            ..OwnColumn::new(&self.column, &self.field, data_type, origin)
        }
    }

    fn guess(&self, spelling: Spelling) -> DataType {
        let (mut key, mut scratch) = (Key::new(String::new()), Vec::new());
        self.values
            .iter()
            .for_each(|value| key.add(value.json, value.form == Form::Text, &mut scratch));
        let needs_order =
            spelling.date_order.is_none() && !matches!(Spelling::date_order_of(&[&key]), Ok(None));
        if needs_order || (spelling.century.is_none() && spelling.has_short_years(&[&key]).is_err())
        {
            return DataType::Text;
        }
        key.type_of_most().unwrap_or_else(|| key.data_type(spelling))
    }
}

impl<'a> FieldValue<'a> {
    /// The value as a column of this type reads it. It is an error if that would take a number for a date's digits.
    pub(crate) fn cell(self, data_type: DataType) -> Result<Cell<'a>, Cell<'a>> {
        let text = text_of(self.json);
        match (self.form, data_type) {
            (Form::Typed(DataType::Binary), _) => {
                Ok((self.row, text.and_then(|text| json::bytes_of(&text)).map(Cow::Owned)))
            }
            (_, DataType::Json) => Ok((self.row, text.map(|_| self.as_json()))),
            (Form::Json, _)
                if data_type.is_temporal() && matches!(self.json[0], b'-' | b'0'..=b'9') =>
            {
                let moment = convert::epoch(self.json, None)
                    .ok()
                    .filter(|_| matches!(data_type, DataType::Timestamp | DataType::TimestampTz));
                moment
                    .map(|moment| (self.row, Some(moment.into_bytes().into())))
                    .ok_or((self.row, text))
            }
            _ => Ok((self.row, text)),
        }
    }

    pub(crate) fn as_json(self) -> Cow<'a, [u8]> {
        text_of(self.json)
            .filter(|_| self.form == Form::Typed(DataType::Json))
            .unwrap_or(self.json.into())
    }
}

/// How a plan's input writes numbers and dates.
pub(crate) fn spelling(plan: &Plan) -> Spelling {
    Spelling {
        date_order: plan.style.value("date-order").and_then(convert::DateOrder::named),
        century: plan.style.value("century").and_then(|year| year.parse().ok()),
        decimal_mark: plan.style.value("decimal-mark").and_then(|mark| mark.bytes().next()),
    }
}
