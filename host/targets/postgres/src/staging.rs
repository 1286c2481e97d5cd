//! The way through a temporary table, for rows that `COPY` cannot put into their own: the server must
//! compute or cast something, merge them, or apply row-level security.

use std::hash::{DefaultHasher, Hash, Hasher};

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use penstock_core::{
    Assignment, Batches, DELETED, Error, Mapping, ROW, Result, Table, TableColumn, internal_name,
    quote_name, quote_text,
};
use penstock_sdk::DataType;

use crate::client::Client;
use crate::copy::copy;
use crate::error::ServerError;
use crate::results::query;
use crate::wire::{Wire, split_modifiers};

/// A round of more rows is cleared by `TRUNCATE`, which is slower for a few but frees the space.
const MOST_DELETED: usize = 10_000;

pub(crate) struct Staging {
    table: String,
    create: String,
    columns: Vec<(usize, Wire)>,
    /// Fails if some text is no value of its column's type.
    casts: Option<String>,
    /// Takes out the rows that have NULL where none may be, or a value that the server's cast would change.
    /// It gives the number and reason of each.
    refusals: Option<String>,
    /// Gives the values that their columns change, as the statement allows.
    changes: Option<String>,
    insert: String,
}

impl Staging {
    /// `schema` is that of the batches, which end with [`ROW`].
    pub(crate) fn new(table: &Table, schema: &Schema, mapping: &Mapping) -> Result<Self> {
        let (mut columns, mut definitions) = (Vec::new(), Vec::new());
        let (mut fields, mut casts) = (Vec::new(), Vec::new());
        let mut changes = String::new();
        for (index, field) in schema.fields().iter().enumerate() {
            let (name, arrow) = (field.name(), field.data_type());
            let wire = Wire::natural(arrow).ok_or_else(|| {
                Error::invalid(format!("PostgreSQL has no type for column \"{name}\""))
            })?;
            definitions.push(format!("c{index} {}", wire.sql()));
            columns.push((index, wire));
            let declared = mapping.declared(table, name);
            let value = declared.map_or(format!("c{index}"), |it| cast(&format!("c{index}"), it));
            if declared.is_some_and(is_cast_from_text) {
                casts.push(format!("count({value})"));
            }
            if let Some((column, wider)) = declared.zip(declared.and_then(wider_type)) {
                let reason = format!(
                    "column \"{name}\": its type {} would change the value; give it a wider type, or cast a FILLER with AS",
                    column.type_name
                );
                changes += &format!(
                    " WHEN CAST({value} AS {wider}) <> CAST(c{index} AS {wider}) THEN {}",
                    quote_text(&reason)
                );
            }
            // An expression may write the name with quotes or without.
            let folded = Some(name.to_ascii_lowercase());
            let folded = folded.filter(|folded| schema.field_with_name(folded).is_err());
            fields.extend(
                folded.iter().chain([name]).map(|it| format!("{value} AS {}", quote_name(it))),
            );
        }
        let (definitions, mut hasher) = (definitions.join(", "), DefaultHasher::new());
        definitions.hash(&mut hasher);
        let stage = format!("pg_temp.penstock_{:x}", hasher.finish());

        // COALESCE refuses a function that gives a set, which could double a row or lose it.
        let value = |each: &Assignment| {
            let expression = format!("COALESCE({})", each.expression);
            table.column(&each.column).map_or(String::new(), |column| cast(&expression, column))
        };
        let change = quote_name(&internal_name("change"));
        if !changes.is_empty() {
            fields.push(format!("CASE{changes} END AS {change}"));
            changes = format!(" WHEN {change} IS NOT NULL THEN {change}");
        }
        let from = format!("(SELECT {} FROM {stage}) AS fields", fields.join(", "));
        let reason = |each: &Assignment| {
            let is_needed = match mapping.keys.is_empty() || mapping.keys.contains(&each.column) {
                true => "true".into(),
                false => format!("\"{DELETED}\" IS NOT TRUE"),
            };
            let reason = quote_text(each.null_reason.as_ref()?);
            Some(format!(" WHEN {is_needed} AND {} IS NULL THEN {reason}", value(each)))
        };
        let reasons = changes + &mapping.assignments.iter().filter_map(reason).collect::<String>();
        let refusals = format!(
            "WITH refused AS MATERIALIZED (SELECT \"{ROW}\" AS number, CASE{reasons} END AS reason FROM {from}) \
             DELETE FROM {stage} USING refused WHERE c{} = number AND reason IS NOT NULL RETURNING number, reason",
            columns.len() - 1
        );
        Ok(Self {
            create: format!(
                "CREATE TEMP TABLE IF NOT EXISTS {stage} ({definitions}) ON COMMIT DELETE ROWS"
            ),
            columns,
            casts: (!casts.is_empty()).then(|| format!("SELECT {} FROM {stage}", casts.join(", "))),
            refusals: (!reasons.is_empty()).then_some(refusals),
            changes: mapping.changes_query(&from),
            insert: mapping.statement(table, value, &from),
            table: stage,
        })
    }

    /// Whether the server may refuse a row that the parser took, or change one of its values.
    pub(crate) fn names_rows(&self) -> bool {
        self.casts.is_some() || self.refusals.is_some() || self.changes.is_some()
    }

    /// Fails if an expression is wrong, or the user may not write to the table.
    pub(crate) fn check(&self, client: &Client) -> Result<()> {
        client.execute_script(&format!("{}; EXPLAIN {}", self.create, self.insert))
    }

    pub(crate) fn fill(&self, client: &Client, rows: &RecordBatch) -> Result<(), ServerError> {
        copy(client, &self.table, &self.columns, std::slice::from_ref(rows)).map(drop)
    }

    pub(crate) fn try_casts(&self, client: &Client) -> Result<()> {
        self.casts.as_ref().map_or(Ok(()), |sql| client.execute_script(sql))
    }

    pub(crate) fn take_refused(&self, client: &Client) -> Result<Vec<(usize, String)>> {
        ask(client, &self.refusals)
    }

    /// The result of [`Mapping::changes_query`] for the rows that it holds.
    pub(crate) fn changes(&self, client: &Client) -> Result<Vec<(usize, String)>> {
        ask(client, &self.changes)
    }

    /// Moves the `count` rows that it holds to their table. Gives how many the server has changed.
    pub(crate) fn empty(&self, client: &Client, count: usize) -> Result<u64> {
        let made = client.execute(&self.insert, &[])?;
        let clear = if count > MOST_DELETED { "TRUNCATE" } else { "DELETE FROM" };
        client.execute_script(&format!("{clear} {}", self.table)).map(|()| made)
    }
}

fn ask(client: &Client, sql: &Option<String>) -> Result<Vec<(usize, String)>> {
    sql.as_ref()
        .map_or(Ok(Vec::new()), |sql| Batches::numbered_texts(|sink| query(client, sql, &[], sink)))
}

fn is_cast_from_text(column: &TableColumn) -> bool {
    Wire::named(&column.type_name).is_none() && column.data_type == Some(DataType::Text)
}

/// For a type whose cast from text rounds or cuts without an error, one that holds the value whole.
fn wider_type(column: &TableColumn) -> Option<String> {
    let (name, modifiers) = split_modifiers(&column.type_name);
    let array = if name.ends_with("[]") { "[]" } else { "" };
    let wider = match name.trim_end_matches("[]") {
        _ if !is_cast_from_text(column) => return None,
        "numeric" if !modifiers.is_empty() => "numeric",
        "name" | "\"char\"" => "text",
        other if other.starts_with("interval ") => "interval",
        _ => return None,
    };
    Some(format!("{wider}{array}"))
}

/// A cast to a type with a width would cut the value. Without, storing it fails if it is too long.
fn cast(value: &str, column: &TableColumn) -> String {
    let (name, _) = split_modifiers(&column.type_name);
    let array = if name.ends_with("[]") { "[]" } else { "" };
    match name.trim_end_matches("[]") {
        "character varying" | "character" => format!("CAST({value} AS text{array})"),
        "bit varying" | "bit" => format!("CAST({value} AS varbit{array})"),
        _ => format!("CAST({value} AS {})", column.type_name),
    }
}
