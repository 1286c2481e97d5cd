//! How a table gets its rows from the batches of a plan, in SQL that every target takes.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use penstock_sdk::convert::Change;

use crate::batches::DELETED;
use crate::error::Result;
use crate::names::quote_name;
use crate::{Table, TableColumn};

/// The column that [`numbered`] adds.
pub const ROW: &str = "penstock row\u{1F}";

/// A row's place among those of its key, from the last.
const RANK: &str = "penstock rank\u{1F}";

/// How the columns of a table are made from those of a batch.
#[derive(Default)]
pub struct Mapping {
    pub assignments: Vec<Assignment>,
    /// The columns of a batch that only expressions use.
    pub fillers: Vec<TableColumn>,
    /// The columns by which rows are replaced and deleted. With none, all are added.
    pub keys: Vec<String>,
}

/// A column of the table, and the SQL that gives its value from the columns of a batch.
#[derive(Default)]
pub struct Assignment {
    pub column: String,
    pub expression: String,
    /// Set if the expression is just this column of the batch.
    pub field: Option<String>,
    /// Whether only the embedded engine can compute it.
    pub calls_plugin: bool,
    /// Whether it can make several rows of one.
    pub multiplies: bool,
    /// Why a row is rejected if it gives NULL, where nothing has checked that before.
    pub null_reason: Option<String>,
    /// Each change that the column is allowed to make to the value, with SQL that gives `'1'` for a row
    /// to which it does, and `'0'` for any other.
    pub changes: Vec<(Change, String)>,
}

impl Mapping {
    /// The column or the filler that a column of a batch stands for.
    pub fn declared<'a>(&'a self, table: &'a Table, field: &str) -> Option<&'a TableColumn> {
        self.fillers.iter().chain(&table.columns).find(|column| column.name == field)
    }

    /// The query for the changes that columns make to the [`numbered`] rows of `from`, if they may make any.
    /// [`Self::read_changes`] reads its result.
    pub fn changes_query(&self, from: &str) -> Option<String> {
        let flags: Vec<&str> =
            self.assignments.iter().flat_map(|each| &each.changes).map(|(_, sql)| &**sql).collect();
        (!flags.is_empty()).then(|| {
            format!(
                "SELECT * FROM (SELECT \"{ROW}\", concat({}) AS flags FROM {from}) AS flagged WHERE flags LIKE '%1%'",
                flags.join(", ")
            )
        })
    }

    /// The changes that the result of [`Self::changes_query`] tells of.
    pub fn read_changes(&self, result: Vec<(usize, String)>) -> Vec<ChangedValue> {
        let mut changed = Vec::new();
        for (row, flags) in result {
            let possible = self
                .assignments
                .iter()
                .flat_map(|each| each.changes.iter().map(move |(change, _)| (each, *change)));
            for ((assignment, change), _) in
                possible.zip(flags.bytes()).filter(|(_, flag)| *flag == b'1')
            {
                changed.push(ChangedValue { row, column: assignment.column.clone(), change });
            }
        }
        changed
    }

    /// The quoted names of the columns that get a value, with commas between.
    pub fn column_list(&self) -> String {
        self.list(|each| Some(quote_name(&each.column)))
    }

    fn list(&self, item: impl Fn(&Assignment) -> Option<String>) -> String {
        self.assignments.iter().filter_map(item).collect::<Vec<_>>().join(", ")
    }

    /// The statement that writes the rows of `from`. For an upsert they must be [`numbered`], and
    /// `value` must give each column's own type, so that keys which are equal in it are seen to be.
    pub fn statement(
        &self,
        table: &Table,
        value: impl Fn(&Assignment) -> String,
        from: &str,
    ) -> String {
        let (table, columns) = (&table.sql_name, self.column_list());
        if self.keys.is_empty() {
            let values = self.list(|each| Some(value(each)));
            return format!("INSERT INTO {table} ({columns}) SELECT {values} FROM {from}");
        }
        let is_key = |each: &Assignment| self.keys.contains(&each.column);
        let keys = self.list(|each| is_key(each).then(|| quote_name(&each.column)));
        let values =
            self.list(|each| Some(format!("{} AS {}", value(each), quote_name(&each.column))));
        let latest = format!(
            "SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY {keys} ORDER BY \"{ROW}\" DESC) AS \"{RANK}\" \
             FROM (SELECT {values}, \"{ROW}\", \"{DELETED}\" FROM {from}) AS given) AS ranked WHERE \"{RANK}\" = 1"
        );
        let same = self.keys.iter().map(|key| format!("kept.{0} = latest.{0}", quote_name(key)));
        let updates = self.list(|each| {
            (!is_key(each)).then(|| format!("{0} = latest.{0}", quote_name(&each.column)))
        });
        let update = match updates.is_empty() {
            true => String::new(),
            false => format!("WHEN MATCHED THEN UPDATE SET {updates}"),
        };
        format!(
            "MERGE INTO {table} AS kept USING ({latest}) AS latest ON {} \
             WHEN MATCHED AND \"{DELETED}\" THEN DELETE {update} \
             WHEN NOT MATCHED AND \"{DELETED}\" IS NOT TRUE THEN INSERT ({columns}) VALUES ({})",
            same.collect::<Vec<_>>().join(" AND "),
            self.list(|each| Some(format!("latest.{}", quote_name(&each.column))))
        )
    }
}

/// A value that its column has changed, as the statement allowed.
#[derive(Debug, PartialEq)]
pub struct ChangedValue {
    /// The row, counted over all the batches of one write.
    pub row: usize,
    pub column: String,
    pub change: Change,
}

/// All the rows as one batch, with each one's number as its last column.
pub fn numbered(batches: &[RecordBatch]) -> Result<Option<RecordBatch>> {
    let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(None) };
    let rows = arrow_select::concat::concat_batches(&schema, batches)?;
    let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(0..rows.num_rows() as i64));
    let fields = schema.fields().iter().cloned();
    let fields: Vec<_> = fields.chain([Field::new(ROW, DataType::Int64, true).into()]).collect();
    Ok(Some(RecordBatch::try_new(
        Schema::new(fields).into(),
        [rows.columns(), &[numbers]].concat(),
    )?))
}

/// The numbers of the rows of a batch that is [`numbered`], or of a part of one.
pub fn row_numbers(rows: &RecordBatch) -> &[i64] {
    rows.column(rows.num_columns() - 1).as_primitive::<Int64Type>().values()
}
