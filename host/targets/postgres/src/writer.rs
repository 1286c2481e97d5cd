//! Writes the batches of a load into a table.
//!
//! One bad row fails a whole `COPY`. So where rows may be refused, they are written under a savepoint, and after
//! an error each part is, down to the rows that cause one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::{ArrayRef, RecordBatch, UInt64Array};
use arrow_schema::{DataType as Arrow, Field, Schema};
use arrow_select::take::take_record_batch;
use penstock_core::{
    Assignment, Check, Error, ErrorKind, Mapping, ROW, Result, Table, Transaction, Warnings,
    WriteRequest, Writer, Written, numbered, quote_text, row_numbers, too_many_refused,
};

use crate::check;
use crate::client::Client;
use crate::computed::Computed;
use crate::copy::copy;
use crate::error::ServerError;
use crate::staging::Staging;
use crate::table::hold;
use crate::wire::Wire;

pub(crate) struct TableWriter {
    client: Arc<Client>,
    table: Table,
    mapping: Mapping,
    check: Arc<Check>,
    computed: Option<Computed>,
    route: Route,
    /// Whether every error that some row causes refuses that row.
    validates: bool,
    search_limit: Option<Duration>,
    warnings: Warnings,
}

enum Route {
    /// Straight into the table, with its list of columns.
    Direct(String, Vec<(usize, Wire)>),
    Staged(Staging),
}

/// Why rows were not written.
struct Fault {
    failure: ServerError,
    /// Whether a field is no value of its type, which refuses its row in any load.
    is_of_field: bool,
}

impl<Cause: Into<ServerError>> From<Cause> for Fault {
    fn from(cause: Cause) -> Self {
        Self { failure: cause.into(), is_of_field: false }
    }
}

impl TableWriter {
    pub(crate) fn new(client: Arc<Client>, request: WriteRequest<'_>) -> Result<Self> {
        let WriteRequest {
            table,
            schema,
            mut mapping,
            validates,
            search_limit,
            evaluator,
            warnings,
            ..
        } = request;
        let check = checks(table, &schema, &mapping);
        let mut fields = schema.fields().to_vec();
        let computed = Computed::extract(&mut mapping, &mut fields, evaluator)?;
        if let Some((computed, none)) =
            computed.as_ref().zip(numbered(&[RecordBatch::new_empty(schema)])?)
        {
            computed.add_to(&none)?;
        }
        fields.push(Field::new(ROW, Arrow::Int64, true).into());
        if !mapping.keys.is_empty() {
            check_keys(&client, table, &mapping.keys)?;
        }
        let route = Route::choose(&client, table, &Schema::new(fields), &mapping)?;
        Ok(Self {
            client,
            table: table.clone(),
            mapping,
            check,
            computed,
            route,
            validates,
            search_limit,
            warnings,
        })
    }

    /// Writes [`numbered`] rows.
    fn write_all(&self, rows: &RecordBatch) -> Result<Written, Fault> {
        let client = &self.client;
        let staging = match &self.route {
            Route::Direct(into, columns) => {
                return Ok(Written {
                    rows: copy(client, into, columns, std::slice::from_ref(rows))?,
                    ..Written::default()
                });
            }
            Route::Staged(staging) => staging,
        };
        let rows = self
            .computed
            .as_ref()
            .map_or_else(|| Ok(rows.clone()), |computed| computed.add_to(rows))?;
        staging.fill(client, &rows)?;
        staging.try_casts(client).map_err(|error| Fault { is_of_field: true, ..error.into() })?;
        let mut refused = staging.take_refused(client)?;
        let changed = self.mapping.read_changes(staging.changes(client)?);
        let count = rows.num_rows() - refused.len();
        let made = staging.empty(client, count)?;
        // One record can give several rows.
        refused.sort();
        refused.dedup_by_key(|(row, _)| *row);
        Ok(Written {
            rows: if self.mapping.keys.is_empty() { made } else { count as u64 },
            refused,
            changed,
            ..Written::default()
        })
    }

    /// Like [`Self::write_all`], and undone after an error. An upsert that meets a key which another transaction has
    /// just inserted sees that row at a second try.
    fn attempt(&self, rows: &RecordBatch) -> Result<Written, Fault> {
        match self.client.attempt(|| self.write_all(rows)) {
            Err(fault)
                if !self.mapping.keys.is_empty()
                    && fault.failure.error.kind == ErrorKind::Constraint =>
            {
                self.client.attempt(|| self.write_all(rows))
            }
            other => other,
        }
    }

    /// Writes all the [`numbered`] rows that the table takes. Deferred constraints are first tested on all of them
    /// together, since a row may need a later one. They cannot wait for the commit, where no row can be blamed.
    fn write_valid(&self, rows: &RecordBatch) -> Result<Written> {
        let (started, mut written) = (Instant::now(), Written::default());
        self.client.execute_script("SET CONSTRAINTS ALL DEFERRED")?;
        let together = self.client.attempt(|| {
            self.write_good(rows, started, &mut written)?;
            self.client.execute_script("SET CONSTRAINTS ALL IMMEDIATE")
        });
        match together {
            Err(error) if error.kind == ErrorKind::Constraint => written = Written::default(),
            other => return other.map(|()| written),
        }
        self.client.execute_script("SET CONSTRAINTS ALL IMMEDIATE")?;
        self.write_good(rows, started, &mut written)?;
        // In an upsert, a row that is written late could replace a newer one.
        let mut tried = rows.num_rows();
        while self.mapping.keys.is_empty() && (1..tried).contains(&written.refused.len()) {
            let refused: UInt64Array =
                written.refused.drain(..).map(|(row, _)| row as u64).collect();
            tried = refused.len();
            self.write_good(&take_record_batch(rows, &refused)?, started, &mut written)?;
        }
        Ok(written)
    }

    /// Writes those of the [`numbered`] rows that cause no error, and adds what became of each to `written`.
    fn write_good(
        &self,
        rows: &RecordBatch,
        started: Instant,
        written: &mut Written,
    ) -> Result<()> {
        let Fault { failure: ServerError { error, row, .. }, is_of_field } =
            match self.attempt(rows) {
                Ok(part) => {
                    written.rows += part.rows;
                    written.refused.extend(part.refused);
                    written.changed.extend(part.changed);
                    return Ok(());
                }
                Err(fault) => fault,
            };
        let count = rows.num_rows();
        if !(error.kind.is_of_row() && (is_of_field || self.validates)) {
            return Err(error);
        }
        if count == 1 {
            written
                .refused
                .push((row_numbers(rows)[0] as usize, error.message.replace('\n', ": ")));
            return Ok(());
        }
        if self.search_limit.is_some_and(|limit| started.elapsed() > limit) {
            return Err(too_many_refused());
        }
        // A row that the server has named is tried alone, since it may only clash with one before it that is
        // refused too. The rest is halved, or it would be sent for each.
        let (start, end) = row.filter(|&row| row < count).map_or((0, 0), |row| (row, row + 1));
        let cuts = [0, start, end, end.midpoint(count), count];
        let mut parts = cuts.windows(2).filter(|cut| cut[0] < cut[1]);
        parts.try_for_each(|cut| {
            self.write_good(&rows.slice(cut[0], cut[1] - cut[0]), started, written)
        })
    }
}

impl Writer for TableWriter {
    fn check(&self) -> Option<Arc<Check>> {
        Some(self.check.clone())
    }

    fn names_rows(&self) -> bool {
        self.validates || matches!(&self.route, Route::Staged(staging) if staging.names_rows())
    }

    fn start(&mut self, _: &dyn Transaction) -> Result<()> {
        if !hold(&self.client, &self.table)? {
            return Err(Error::of(ErrorKind::Conflict, "the table was changed as the load began"));
        }
        Ok(())
    }

    fn write(&mut self, _: &dyn Transaction, batches: Vec<RecordBatch>) -> Result<Written> {
        let count = batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        let mut written = Written::default();
        match &self.route {
            Route::Direct(into, columns) if !self.validates => {
                written.rows = copy(&self.client, into, columns, &batches)?
            }
            _ => match numbered(&batches)? {
                Some(rows) if self.validates => written = self.write_valid(&rows)?,
                Some(rows) if self.names_rows() || !self.mapping.keys.is_empty() => {
                    self.write_good(&rows, Instant::now(), &mut written)?
                }
                Some(rows) => {
                    written = self.write_all(&rows).map_err(|fault| fault.failure.error)?
                }
                None => {}
            },
        }
        if let missing @ 1.. = count.saturating_sub(written.rows + written.refused.len() as u64) {
            self.warnings
                .warn(format!("a trigger or a rule of the table has left out {missing} rows"));
        }
        Ok(written)
    }
}

impl Route {
    /// It fails if an expression is wrong, or the user may not write to the table.
    fn choose(client: &Client, table: &Table, schema: &Schema, mapping: &Mapping) -> Result<Self> {
        let direct = |each: &Assignment| {
            let (index, field) = schema.column_with_name(each.field.as_ref()?)?;
            let wire = Wire::named(&table.column(&each.column)?.type_name)?;
            (wire.takes(field.data_type()) && each.null_reason.is_none() && each.changes.is_empty())
                .then_some((index, wire))
        };
        let direct: Option<Vec<_>> = mapping.assignments.iter().map(direct).collect();
        let secured = format!("SELECT WHERE row_security_active({})", quote_text(&table.sql_name));
        match direct {
            Some(columns) if mapping.keys.is_empty() && client.rows(&secured, &[])?.is_empty() => {
                let into = format!("{} ({})", table.sql_name, mapping.column_list());
                let values = vec!["DEFAULT"; columns.len()].join(", ");
                client.execute_script(&format!("EXPLAIN INSERT INTO {into} VALUES ({values})"))?;
                Ok(Self::Direct(into, columns))
            }
            _ => {
                let staging = Staging::new(table, schema, mapping)?;
                staging.check(client).map(|()| Self::Staged(staging))
            }
        }
    }
}

/// Each column of a batch is checked for the type that it has in the table, or as a filler.
fn checks(table: &Table, schema: &Schema, mapping: &Mapping) -> Arc<Check> {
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
fn check_keys(client: &Client, table: &Table, keys: &[String]) -> Result<()> {
    let names: Vec<_> = keys.iter().map(|key| quote_text(key)).collect();
    let sql = format!(
        "SELECT EXISTS (SELECT FROM pg_index WHERE indrelid = {}::regclass AND indisunique AND indisvalid \
         AND indpred IS NULL AND (indkey::int2[])[0:indnkeyatts - 1] <@ ARRAY(\
         SELECT attnum FROM pg_attribute WHERE attrelid = indrelid AND attname IN ({})))",
        quote_text(&table.sql_name),
        names.join(", ")
    );
    match &*client.value(&sql, &[])? {
        "t" => Ok(()),
        _ => Err(Error::of(
            ErrorKind::Binding,
            format!(
                "on PostgreSQL, UPSERT KEY needs a primary key or a unique index on ({})",
                keys.join(", ")
            ),
        )),
    }
}
