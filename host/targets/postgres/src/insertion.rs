//! How the batches of a plan go into a table.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType as Arrow, Field, Schema};
use penstock_core::internal_name;
use penstock_dataflow::Plan;
use penstock_duckdb::{Assignment, ErrorKind, Mapping, ROW, Table, TableColumn, numbered};
use penstock_syntax::{quote_name, quote_text};

use crate::error::Result;
use crate::staging::Staging;
use crate::wire::Wire;
use crate::{Connection, ServerError, TableTarget, check};

/// It serves any number of loads, on the connection that made it.
pub struct Insertion {
    /// What the embedded engine computes. Each result becomes a last column of the batch, as text.
    pub(crate) computed: Vec<String>,
    pub(crate) route: Route,
    pub(crate) is_upsert: bool,
    /// Whether every error that some row causes makes that row a reject.
    pub screens_all: bool,
}

pub(crate) enum Route {
    /// Straight into the table, with its list of columns.
    Direct(String, Vec<(usize, Wire)>),
    Staged(Staging),
}

impl Insertion {
    /// Fails at once if an expression is wrong.
    /// It has the plan reject the values that PostgreSQL cannot hold.
    pub fn new(
        connection: &Connection,
        embedded: &penstock_duckdb::Connection,
        table: &Table,
        plan: &mut Plan,
        mut mapping: Mapping,
    ) -> Result<Self> {
        plan.check = Some(checks(table, &plan.schema(), &mapping));
        let (mut fields, mut computed) = (plan.schema().fields().to_vec(), Vec::new());
        for each in mapping.assignments.iter_mut().filter(|each| each.calls_plugin) {
            let name = internal_name(&format!("value {}", computed.len()));
            computed.push(std::mem::replace(&mut each.expression, quote_name(&name)));
            fields.push(Field::new(name, Arrow::Utf8, true).into());
        }
        if let Some(none) = numbered(&[RecordBatch::new_empty(plan.schema())])? {
            embedded.compute(&computed, &none)?;
        }
        fields.push(Field::new(ROW, Arrow::Int64, true).into());
        let schema = Schema::new(fields);

        let is_upsert = !mapping.keys.is_empty();
        if is_upsert {
            check_keys(connection, table, &mapping.keys)?;
        }
        let direct = |each: &Assignment| {
            let (index, field) = schema.column_with_name(each.field.as_ref()?)?;
            let wire = Wire::named(&table.column(&each.column)?.type_name)?;
            (wire.takes(field.data_type()) && each.null_reason.is_none()).then_some((index, wire))
        };
        let direct: Option<Vec<_>> = mapping.assignments.iter().map(direct).collect();
        let secured = format!("SELECT row_security_active({})", quote_text(&table.sql_name));
        let route = match direct {
            Some(columns) if !is_upsert && connection.value(&secured, &[])? == "f" => {
                let into = format!("{} ({})", table.sql_name, mapping.column_list());
                // It fails if the user may not write to the table.
                let values = vec!["DEFAULT"; columns.len()].join(", ");
                connection
                    .execute_script(&format!("EXPLAIN INSERT INTO {into} VALUES ({values})"))?;
                Route::Direct(into, columns)
            }
            _ => {
                let staging = Staging::new(table, &schema, &mapping)?;
                staging.check(connection)?;
                plan.screens_rows |= staging.has_casts();
                Route::Staged(staging)
            }
        };
        Ok(Self { computed, route, is_upsert, screens_all: false })
    }

    pub fn target<'a>(
        &'a mut self,
        connection: &'a Connection,
        embedded: &'a penstock_duckdb::Connection,
    ) -> TableTarget<'a> {
        TableTarget::new(self, connection, embedded)
    }
}

impl Connection {
    /// Keeps a table's definition from changing until the transaction ends, and says whether it is still
    /// this. Binary values carry no types, so the server would take an integer's bytes for a float's.
    pub fn hold(&self, table: &Table) -> Result<bool> {
        let name = &table.sql_name;
        let lock =
            format!("LOCK TABLE ONLY {name} IN ROW EXCLUSIVE MODE; SHOW transaction_isolation");
        // At a higher level the catalogs are read as they were, but statements see the table as it is.
        if self.value(&lock, &[])? != "read committed" {
            let now = self.wait(self.client.prepare(&format!("SELECT * FROM ONLY {name}")))?;
            let is_same = |column: &TableColumn| {
                let now = now.columns().iter().find(|now| now.name() == column.name);
                now.is_some_and(|now| match Wire::named(&column.type_name) {
                    Some(Wire::Plain(of, _)) => of == *now.type_(),
                    _ => true,
                })
            };
            if !table.columns.iter().all(is_same) {
                return Ok(false);
            }
        }
        Ok(self.table(&table.parts)? == *table)
    }
}

/// Each column of a batch is checked for the type that it has in the table, or as a filler.
fn checks(table: &Table, schema: &Schema, mapping: &Mapping) -> Arc<penstock_core::Check> {
    let mut checked = Vec::new();
    for (index, field) in schema.fields().iter().enumerate() {
        let is_stored = |each: &&Assignment| each.field.as_ref() == Some(field.name());
        let stored = mapping.assignments.iter().find(is_stored);
        let column = stored.and_then(|each| table.column(&each.column));
        let column = column.or(mapping.declared(table, field.name()));
        let wire = column.and_then(|column| Wire::named(&column.type_name));
        let wire = wire.filter(|wire| wire.takes(field.data_type()));
        let name = column.map_or(field.name(), |column| &column.name).clone();
        checked.extend(wire.or(Wire::natural(field.data_type())).map(|wire| (index, name, wire)));
    }
    Arc::new(move |columns: &[ArrayRef]| {
        let faults = |(index, name, wire): &(usize, String, Wire)| {
            let faults = check::faults(&columns[*index], wire).into_iter();
            faults
                .map(|(row, fault)| (row, format!("column \"{name}\" {fault}")))
                .collect::<Vec<_>>()
        };
        checked.iter().flat_map(faults).collect()
    })
}

/// Without a unique index, two loads at once could both insert a key, and each row would scan the table.
fn check_keys(connection: &Connection, table: &Table, keys: &[String]) -> Result<()> {
    let names: Vec<_> = keys.iter().map(|key| quote_text(key)).collect();
    let sql = format!(
        "SELECT EXISTS (SELECT FROM pg_index WHERE indrelid = {}::regclass AND indisunique AND indisvalid \
         AND indpred IS NULL AND (indkey::int2[])[0:indnkeyatts - 1] <@ ARRAY(\
         SELECT attnum FROM pg_attribute WHERE attrelid = indrelid AND attname IN ({})))",
        quote_text(&table.sql_name),
        names.join(", ")
    );
    match &*connection.value(&sql, &[])? {
        "t" => Ok(()),
        _ => Err(ServerError::of(
            ErrorKind::Binding,
            format!(
                "on PostgreSQL, UPSERT KEY needs a primary key or a unique index on ({})",
                keys.join(", ")
            ),
        )),
    }
}
