//! A load's batches as rows of its table. The embedded engine computes the expressions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use arrow_schema::{DataType as Arrow, Field, Schema, SchemaRef};
use arrow_select::{concat::concat, filter::filter, take::take};
use iceberg::spec::NestedFieldRef;
use penstock_core::{
    Assignment, Batches, Cancel, Check, Error, Evaluator, Mapping, ROW, Result, TableColumn,
    WriteRequest, Written, numbered, row_numbers, too_many_refused,
};
use penstock_runtime::{Context, Converted, Converter};
use penstock_sdk::{DataType, Nesting, Wanted};

use super::arrays::{arrow_field, conform, may_refuse, refusals};

pub(super) struct Conversion {
    /// The table's fields that get a value, and the same as the columns of a file.
    fields: Vec<NestedFieldRef>,
    schema: SchemaRef,
    sources: Vec<Source>,
    /// The SQL of each computed column, and the type in which its result is read.
    computed: Vec<(String, Arrow)>,
    evaluator: Option<Box<dyn Evaluator>>,
    mapping: Mapping,
    validates: bool,
    names_rows: bool,
    search_limit: Option<Duration>,
    cancel: Cancel,
}

enum Source {
    /// The batch's column with this index.
    Read(usize),
    /// The result with this index. A list or a struct comes as JSON, for which there is a converter.
    Computed(usize, Option<Box<Converter>>),
}

impl Conversion {
    pub(super) fn new(
        table_schema: &iceberg::spec::Schema,
        request: WriteRequest<'_>,
    ) -> Result<Self> {
        let WriteRequest {
            table,
            schema: given,
            mapping,
            validates,
            search_limit,
            evaluator,
            cancel,
            ..
        } = request;
        let (mut fields, mut sources, mut computed, mut names_rows) =
            (Vec::new(), Vec::new(), Vec::new(), false);
        for (field, column) in table_schema.as_struct().fields().iter().zip(&table.columns) {
            let Some(assignment) =
                mapping.assignments.iter().find(|each| each.column == column.name)
            else {
                if field.required {
                    return Err(Error::invalid(format!(
                        "column \"{}\" is NOT NULL, and the load gives it no value",
                        column.name
                    )));
                }
                continue;
            };
            let stored = arrow_field(field);
            fields.push(field.clone());
            sources.push(match read_column(assignment, column, &stored, &given) {
                Some(index) => Source::Read(index),
                None => {
                    names_rows |= validates
                        || field.required
                        || may_refuse(&stored)
                        || !assignment.changes.is_empty();
                    computed.push(expression(assignment, column, &stored)?);
                    let nested = column.wanted().filter(|wanted| wanted.nesting != Nesting::Flat);
                    let converter = nested
                        .map(|wanted| Converter::new(&wanted, &[], &Context::default()))
                        .transpose();
                    Source::Computed(
                        computed.len() - 1,
                        converter.map_err(Error::invalid)?.map(Box::new),
                    )
                }
            });
        }
        let schema =
            Schema::new(fields.iter().map(|field| arrow_field(field)).collect::<Vec<_>>()).into();
        let evaluator = (!computed.is_empty()).then(evaluator).transpose()?;
        let mut conversion = Self {
            fields,
            schema,
            sources,
            computed,
            evaluator,
            mapping,
            validates,
            names_rows,
            search_limit,
            cancel,
        };
        conversion
            .apply(&[RecordBatch::new_empty(given)], &mut Written::default())
            .map(|_| conversion)
    }

    pub(super) fn fields(&self) -> &[NestedFieldRef] {
        &self.fields
    }

    pub(super) fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// See [`Writer::names_rows`](penstock_core::Writer::names_rows).
    pub(super) fn names_rows(&self) -> bool {
        self.names_rows
    }

    /// The test for the columns that are stored as they are read.
    pub(super) fn check(&self) -> Option<Arc<Check>> {
        let read =
            self.sources.iter().zip(self.schema.fields()).filter_map(
                |(source, field)| match source {
                    Source::Read(index) if may_refuse(field) => Some((*index, field.clone())),
                    _ => None,
                },
            );
        let read: Vec<_> = read.collect();
        if read.is_empty() {
            return None;
        }
        Some(Arc::new(move |columns: &[ArrayRef]| {
            read.iter().flat_map(|(index, field)| refusals(&columns[*index], field)).collect()
        }))
    }

    /// Gives the rows in the columns of a file. Those that it refuses or changes are added to `written`.
    pub(super) fn apply(
        &mut self,
        batches: &[RecordBatch],
        written: &mut Written,
    ) -> Result<Vec<RecordBatch>> {
        if self.computed.is_empty() {
            let read = |batch: &RecordBatch| {
                let columns = self.sources.iter().filter_map(|source| match source {
                    Source::Read(index) => Some(batch.column(*index).clone()),
                    Source::Computed(..) => None,
                });
                self.batch(columns.collect())
            };
            return batches.iter().map(read).collect();
        }
        let mut converted = Vec::new();
        if let Some(rows) = numbered(batches)? {
            self.search(&rows, Instant::now(), &mut converted, written)?;
        }
        Ok(converted)
    }

    fn batch(&self, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
        let conformed = columns
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| conform(column, field.data_type()));
        Ok(RecordBatch::try_new(self.schema(), conformed.collect::<Result<_, _>>()?)?)
    }

    /// If it validates, it tries each half after an error, down to the rows that cause one.
    fn search(
        &mut self,
        rows: &RecordBatch,
        started: Instant,
        converted: &mut Vec<RecordBatch>,
        written: &mut Written,
    ) -> Result<()> {
        match (self.compute(rows, written), rows.num_rows()) {
            (Ok(batch), _) => converted.extend(batch),
            (Err(error), count)
                if count == 0
                    || !self.validates
                    || !error.kind.is_of_row()
                    || self.cancel.is_set() =>
            {
                return Err(error);
            }
            (Err(error), 1) => written.refused.push((row_numbers(rows)[0] as usize, error.message)),
            (Err(_), _) if self.search_limit.is_some_and(|limit| started.elapsed() > limit) => {
                return Err(too_many_refused());
            }
            (Err(_), count) => {
                self.search(&rows.slice(0, count / 2), started, converted, written)?;
                self.search(
                    &rows.slice(count / 2, count - count / 2),
                    started,
                    converted,
                    written,
                )?;
            }
        }
        Ok(())
    }

    /// Takes a slice of [`numbered`] rows. A row comes again for each result of a transform function.
    fn compute(
        &mut self,
        rows: &RecordBatch,
        written: &mut Written,
    ) -> Result<Option<RecordBatch>> {
        let evaluator =
            self.evaluator.as_ref().ok_or_else(|| Error::internal("there is no evaluator"))?;
        let (list, types): (Vec<_>, Vec<_>) = self.computed.iter().cloned().unzip();
        let mut results = Batches::of(&[&[Arrow::Int64], &types[..]].concat());
        evaluator.evaluate(
            rows,
            &|round| format!("SELECT \"{ROW}\", {} FROM {round}", list.join(", ")),
            &mut results,
        )?;
        if results.batches.is_empty() || rows.num_rows() == 0 {
            return Ok(None);
        }
        let result = |index: usize| {
            concat(&results.batches.iter().map(|batch| &**batch.column(index)).collect::<Vec<_>>())
        };
        let (numbers, first) =
            (result(0)?.as_primitive::<Int64Type>().values().clone(), row_numbers(rows)[0]);
        let places =
            UInt64Array::from_iter_values(numbers.iter().map(|number| (number - first) as u64));

        let (mut columns, mut found) = (Vec::new(), Converted::default());
        for (source, field) in self.sources.iter_mut().zip(self.schema.fields()) {
            columns.push(match source {
                Source::Read(index) => take(rows.column(*index), &places, None)?,
                Source::Computed(index, converter) => {
                    let mut column = result(*index + 1)?;
                    if let Some(converter) = converter {
                        column = converter.convert(column, &mut found).map_err(Error::internal)?;
                    }
                    found.refused.extend(refusals(&column, field));
                    column
                }
            });
        }
        let refused: BTreeMap<_, _> = found
            .refused
            .into_iter()
            .map(|(place, reason)| (numbers[place] as usize, reason))
            .collect();
        if !refused.is_empty() {
            let is_kept: BooleanArray = numbers
                .iter()
                .map(|&number| Some(!refused.contains_key(&(number as usize))))
                .collect();
            columns =
                columns.iter().map(|column| filter(column, &is_kept)).collect::<Result<_, _>>()?;
        }
        let batch = self.batch(columns)?;
        if self.mapping.changes_query("").is_some() {
            let query = |round: &str| self.mapping.changes_query(round).unwrap_or_default();
            let changed = self.mapping.read_changes(Batches::numbered_texts(|sink| {
                evaluator.evaluate(rows, &query, sink)
            })?);
            written
                .changed
                .extend(changed.into_iter().filter(|changed| !refused.contains_key(&changed.row)));
        }
        written.refused.extend(refused);
        Ok(Some(batch))
    }
}

/// The column of a batch that is stored with no help from the engine, if there is one.
fn read_column(
    assignment: &Assignment,
    column: &TableColumn,
    stored: &Field,
    given: &Schema,
) -> Option<usize> {
    let (index, field) = given.column_with_name(assignment.field.as_ref()?)?;
    let is_parsed = *field.name() == column.name && column.data_type != Some(DataType::Interval);
    let is_unchecked =
        column.length.is_none() && !column.not_null && column.data_type != Some(DataType::Json);
    (is_parsed || (is_unchecked && field.data_type() == stored.data_type())).then_some(index)
}

/// The SQL of a computed column, and the type in which the engine can give it.
fn expression(
    assignment: &Assignment,
    column: &TableColumn,
    stored: &Field,
) -> Result<(String, Arrow)> {
    let sql = format!("CAST({} AS {})", assignment.expression, column.type_name);
    let read_as = match stored.data_type() {
        nested if nested.is_nested() => {
            if column.wanted().as_ref().is_some_and(has_bytes) {
                return Err(Error::invalid(format!(
                    "no expression can fill column \"{}\", which has bytes in a list or a struct",
                    column.name
                )));
            }
            return Ok((format!("to_json({sql})"), Arrow::Utf8));
        }
        Arrow::Int32 => Arrow::Int64,
        Arrow::Float32 => Arrow::Float64,
        Arrow::Decimal128(..) => Arrow::Utf8,
        Arrow::FixedSizeBinary(_) if column.data_type != Some(DataType::Uuid) => Arrow::Binary,
        other => other.clone(),
    };
    Ok((sql, read_as))
}

fn has_bytes(wanted: &Wanted) -> bool {
    matches!(wanted.column.data_type, DataType::Binary | DataType::PaddedBinary)
        || wanted.children().iter().any(has_bytes)
}
