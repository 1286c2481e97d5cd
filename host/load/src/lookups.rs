//! Finds rows for plugins, in the tables that their load grants.

use std::io;

use arrow_array::RecordBatch;
use penstock_core::{
    Error, Heading, LoadSpec, NamedValue, Reference, Reject, Result, RowSink, Table, TableColumn,
    Written, quote_name,
};
use penstock_dataflow::{FoundRows, LoadError, Question, Sink};
use penstock_sdk::{DataType, Nesting, json};
use penstock_session::Session;
use penstock_syntax::parse_name;

/// Stands between the keys of a query. A key that has it is in no table.
const SEPARATOR: char = '\x1f';

/// Whether an argument grants a table.
pub(crate) fn grants(given: &NamedValue) -> bool {
    given.reference == Some(Reference::Table)
}

/// The tables that a spec's plugins are given, each as it is written. All of them exist.
pub(crate) fn granted(session: &Session, spec: &LoadSpec) -> Result<Vec<String>> {
    let arguments = spec.filters.iter().chain(&spec.parser).flat_map(|call| &call.arguments);
    let check = |given: &NamedValue| {
        let name = String::from_utf8_lossy(given.value.as_deref().unwrap_or_default()).into_owned();
        table(session, &name)
            .map(|_| name)
            .map_err(|error| error.unplaced().placed(given.span.start))
    };
    arguments.filter(|given| grants(given)).map(check).collect()
}

fn table(session: &Session, text: &str) -> Result<Table> {
    let name = parse_name(text)
        .map_err(|_| Error::invalid("TABLE takes a table's name, as SQL writes it"))?;
    session.table(&session.folded(text, &name))
}

/// Answers a plugin's question.
pub(crate) fn answer(session: &Session, question: &Question) -> Result<FoundRows> {
    let table = table(session, &question.table)?;
    let key = table.column(&question.column).ok_or_else(|| {
        Error::invalid(format!("table {} has no column \"{}\"", question.table, question.column))
    })?;
    let name = quote_name(&key.name);
    let values =
        table.columns.iter().map(|column| match (quote_name(&column.name), &column.nesting) {
            (name, Nesting::Flat) => format!(", {name}"),
            (name, _) => format!(", to_json({name}) AS {name}"),
        });
    // An index serves only a comparison in the column's own type.
    let (left, right, fits): (_, _, fn(&str) -> bool) = match key.data_type {
        Some(DataType::Integer { .. }) => {
            (name.clone(), "BIGINT", |key| key.parse::<i64>().is_ok())
        }
        Some(DataType::Uuid) => (name.clone(), "UUID", |key| {
            key.len() == 36
                && key.bytes().enumerate().all(|(at, byte)| {
                    if [8, 13, 18, 23].contains(&at) {
                        byte == b'-'
                    } else {
                        byte.is_ascii_hexdigit()
                    }
                })
        }),
        _ => {
            (format!("CAST({name} AS VARCHAR)"), "VARCHAR", |key| !key.contains([SEPARATOR, '\0']))
        }
    };
    let keys: Option<Vec<&str>> = question
        .keys
        .as_ref()
        .map(|keys| keys.iter().map(String::as_str).filter(|key| fits(key)).collect());
    let (most_rows, most_bytes) = question.most.unwrap_or((usize::MAX, usize::MAX));
    let (condition, list) = match keys {
        Some(keys) if keys.is_empty() => return Ok(Some(Vec::new())),
        // A list of one empty text would be read as one of none.
        Some(keys) => (
            format!(
                "{left} IN (SELECT CAST(wanted AS {right}) FROM (SELECT unnest(string_to_array($1, chr(31))) AS wanted) AS keys)"
            ),
            Some(format!("{}{SEPARATOR}{}", keys[0], keys.join(&SEPARATOR.to_string()))),
        ),
        None => (format!("{name} IS NOT NULL LIMIT {}", most_rows.saturating_add(1)), None),
    };
    let sql = format!(
        "SELECT CAST({name} AS VARCHAR){} FROM {} WHERE {condition}",
        values.collect::<String>(),
        table.sql_name
    );
    let mut objects = Objects { columns: &table.columns, rows: Vec::new(), room: Some(most_bytes) };
    session.database().query(&sql, &Vec::from_iter(list.as_deref()), &mut objects)?;
    Ok((objects.room.is_some() && objects.rows.len() <= most_rows).then_some(objects.rows))
}

/// Takes rows that start with their keys, and makes a JSON object of the rest of each.
struct Objects<'a> {
    columns: &'a [TableColumn],
    rows: Vec<(String, String)>,
    /// How many more bytes it keeps, unless there have been too many.
    room: Option<usize>,
}

impl RowSink for Objects<'_> {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let mut object = Vec::new();
        for (column, value) in self.columns.iter().zip(&values[1..]) {
            object.push(if object.is_empty() { b'{' } else { b',' });
            json::quote(column.name.as_bytes(), &mut object);
            object.push(b':');
            match (value.map(str::as_bytes), column.data_type) {
                (None, _) => object.extend(b"null"),
                (Some(text), Some(DataType::Boolean)) => {
                    object.extend(text.starts_with(b"t").to_string().bytes())
                }
                (Some(text), _)
                    if is_written_as_json(column) && json::one_value(text).is_some() =>
                {
                    object.extend(text)
                }
                (Some(text), _) => json::quote(text, &mut object),
            }
        }
        object.push(b'}');
        self.room = self.room.and_then(|room| room.checked_sub(object.len()));
        self.rows.extend(self.room.map(|_| {
            (
                values[0].unwrap_or_default().to_owned(),
                String::from_utf8_lossy(&object).into_owned(),
            )
        }));
        Ok(())
    }
}

/// Whether the text of the column's values is JSON already, but for such numbers as `NaN`.
fn is_written_as_json(column: &TableColumn) -> bool {
    use DataType::{Float, Integer, Json, Numeric, WideInteger};
    column.nesting != Nesting::Flat
        || matches!(
            column.data_type,
            Some(Integer { .. } | WideInteger { .. } | Float | Numeric { .. } | Json)
        )
}

/// A sink that is no table, whose plugins can look rows up all the same.
pub(crate) struct WithLookups<'a>(pub &'a mut dyn Sink, pub &'a Session);

impl Sink for WithLookups<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        self.0.write_rows(batches)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        self.0.write_rejects(rejects)
    }

    fn look_up(&self, question: &Question) -> Result<FoundRows> {
        answer(self.1, question)
    }
}
