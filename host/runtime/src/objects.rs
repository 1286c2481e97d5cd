//! Fills the columns for a parser that gives each row as a JSON object, so that all languages match and convert alike.

use std::sync::Arc;

use arrow_array::BinaryArray;
use arrow_array::cast::AsArray;
use penstock_sdk::contract::{self, Array};
use penstock_sdk::{
    Column, DataType, Error, Fault, FaultKind, FieldValue, Input, Open, Progress, Rows, Span,
    Wanted, json,
};

use crate::{Batch, Converter, Failure, arrays, check};

/// Starts what a reject keeps of a row whose message has others. Reading that again loads this row alone.
const LONE_ROW: &[u8] = br#"{"$row":"#;

/// How deep an object's members may have columns of their own.
const MAX_DEPTH: usize = 64;

pub(crate) struct ObjectRows {
    /// The field that fills each column, unless it has a role.
    fields: Vec<Option<String>>,
    rows: Rows,
    is_replay: bool,
    /// The open row's value for each column: its field's name, and where it lies in the row's object.
    found: Vec<Option<(String, std::ops::Range<usize>)>>,
}

impl ObjectRows {
    /// The column that the parser itself is asked for.
    pub(crate) fn column() -> Wanted {
        Column::new("object", DataType::Binary).into()
    }

    pub(crate) fn new(open: &Open<'_>) -> Result<Self, Error> {
        let wanted = open.wanted()?;
        Ok(Self {
            fields: wanted
                .iter()
                .map(|each| each.role().is_none().then(|| each.field_name().to_owned()))
                .collect(),
            rows: Rows::with_options(&wanted, open)?,
            is_replay: open.is_replay(),
            found: vec![None; wanted.len()],
        })
    }

    /// What the parser gave before, if the input is a reject of one row.
    pub(crate) fn replayed(&self, input: &Input<'_>) -> Option<contract::Rows> {
        let is_alone = self.is_replay && input.ends.len() == 1;
        let object = input.data.strip_prefix(LONE_ROW)?.strip_suffix(b"}").filter(|_| is_alone)?;
        Some(contract::Rows {
            columns: vec![Array::pack("z", [Some(object)].into_iter())],
            sources: vec![Span::at(0)],
            progress: Progress::done(1),
            ..contract::Rows::default()
        })
    }

    /// `length` is that of the input.
    pub(crate) fn convert(
        &mut self,
        mut given: contract::Rows,
        length: usize,
        converters: &mut [Converter],
    ) -> Result<Batch, Failure> {
        let sources = &given.sources;
        check::positions(length, given.progress, sources, &given.rejects)?;
        let is_right =
            |array: &Array| array.format == "z" && array.length as usize == sources.len();
        let objects =
            given.columns.pop().filter(|array| given.columns.is_empty() && is_right(array));
        let objects = objects
            .ok_or("it has not one object for each row".to_owned())
            .and_then(|array| arrays::to_arrow(array, DataType::Binary));
        let objects = objects.map_err(Failure::Contract)?;
        let mut records = Vec::new();
        for (index, (object, &source)) in objects.as_binary::<i32>().iter().zip(sources).enumerate()
        {
            let object = object.unwrap_or_default();
            let has_others = [index.wrapping_sub(1), index + 1]
                .iter()
                .any(|&other| sources.get(other) == Some(&source));
            let record = has_others.then(|| [LONE_ROW, object, b"}"].concat());
            match (self.fill(object).and_then(|()| self.rows.finish_row(source)), record) {
                (Ok(()), record) => records.push(record),
                (Err(fault), Some(record)) => self.rows.reject_part(source, &record, fault.reason),
                (Err(fault), None) => self.rows.reject(source, fault.reason),
            }
        }
        let mut rows = self.rows.take(given.progress)?;
        rows.rejects.append(&mut given.rejects);
        rows.rejects.sort_by_key(|reject| reject.source.start);
        rows.warnings.append(&mut given.warnings);
        let has_records = records.iter().any(Option::is_some);
        Batch::new(
            rows,
            has_records.then(|| Arc::new(BinaryArray::from_iter(records))),
            length,
            converters,
        )
    }

    fn fill(&mut self, object: &[u8]) -> Result<(), Fault> {
        let object = json::one_value(object).filter(|json| json[0] == b'{');
        let object = object.ok_or_else(|| fault("its row is no JSON object".into()))?;
        self.found.fill(None);
        self.match_members(object, object, "", 0)?;
        if self.found.iter().all(Option::is_none) {
            return self.rows.put_nothing("the message sets none of the table's columns");
        }
        let mut scratch = Vec::new();
        for (column, found) in self.found.iter().enumerate() {
            let Some(value) = found.as_ref().map(|(_, place)| &object[place.clone()]) else {
                continue;
            };
            match (value[0], bytes_of(value)) {
                (b'n', _) => {}
                (_, Some(bytes)) => self.rows.put_bytes(column, &bytes)?,
                (b'-' | b'0'..=b'9', _) => {
                    self.rows.put_number(column, &String::from_utf8_lossy(value))?
                }
                _ => self
                    .rows
                    .put_bytes(column, json::text_of(value, &mut scratch).unwrap_or_default())?,
            }
        }
        Ok(())
    }

    /// A column takes the member of its very name, or else that name in another case. `inner` lies in `object`.
    fn match_members(
        &mut self,
        object: &[u8],
        inner: &[u8],
        prefix: &str,
        depth: usize,
    ) -> Result<(), Fault> {
        let mut scratch = Vec::new();
        for (key, value) in json::members(inner) {
            let name = format!(
                "{prefix}{}",
                String::from_utf8_lossy(json::text_of(key, &mut scratch).unwrap_or_default())
            );
            let position = |is_it: &dyn Fn(&str) -> bool| {
                self.fields.iter().position(|field| field.as_deref().is_some_and(is_it))
            };
            let Some(column) = position(&|field| field == name)
                .or_else(|| position(&|field| field.eq_ignore_ascii_case(&name)))
            else {
                let inside = format!("{name}.");
                let is_inside = |field: &str| {
                    field
                        .get(..inside.len())
                        .is_some_and(|start| start.eq_ignore_ascii_case(&inside))
                };
                if value[0] == b'{' && depth < MAX_DEPTH && position(&is_inside).is_some() {
                    self.match_members(object, value, &inside, depth + 1)?;
                } else {
                    self.put_new(&name, value)?;
                }
                continue;
            };
            let is_exact = |name: &String| self.fields[column].as_ref() == Some(name);
            match &self.found[column] {
                Some((earlier, _)) if is_exact(earlier) == is_exact(&name) => {
                    return Err(fault(format!(
                        "column \"{}\" is set twice, as {earlier} and as {name}",
                        self.rows.columns()[column].name
                    )));
                }
                Some((earlier, _)) if is_exact(earlier) => self.put_new(&name, value)?,
                _ => {
                    let start = value.as_ptr().addr() - object.as_ptr().addr();
                    if let Some((other, place)) =
                        self.found[column].replace((name, start..start + value.len()))
                    {
                        self.put_new(&other, &object[place])?;
                    }
                }
            }
        }
        Ok(())
    }

    fn put_new(&mut self, name: &str, value: &[u8]) -> Result<(), Fault> {
        let (bytes, mut scratch) = (bytes_of(value), Vec::new());
        let value = match (&bytes, value[0]) {
            (Some(bytes), _) => FieldValue::Typed(DataType::Binary, Some(bytes)),
            (_, b'"') => FieldValue::Text(json::text_of(value, &mut scratch).unwrap_or_default()),
            _ => FieldValue::Json(value),
        };
        self.rows.put_new_field(name, value)
    }
}

/// The bytes of a value such as `{"$bytes":"…"}`.
fn bytes_of(value: &[u8]) -> Option<Vec<u8>> {
    let quoted = value.strip_prefix(br#"{"$bytes":"#)?.strip_suffix(b"}")?;
    json::bytes_of(json::text_of(json::one_value(quoted)?, &mut Vec::new())?)
}

fn fault(reason: String) -> Fault {
    Fault { kind: FaultKind::Type, reason }
}
