//! How a table gets its rows from the batches of a plan, in SQL that both targets take.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use penstock_core::DELETED;
use penstock_syntax::quote_name;

use crate::error::Result;
use crate::{Table, TableColumn};

/// The column that [`numbered`] adds.
pub const ROW: &str = "penstock row\u{1F}";

/// A row's place among those of its key, from the last.
const RANK: &str = "penstock rank\u{1F}";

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
}

impl Mapping {
    /// The column or the filler that a column of a batch stands for.
    pub fn declared<'a>(&'a self, table: &'a Table, field: &str) -> Option<&'a TableColumn> {
        self.fillers.iter().chain(&table.columns).find(|column| column.name == field)
    }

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
             WHEN NOT MATCHED AND \"{DELETED}\" IS NULL THEN INSERT ({columns}) VALUES ({})",
            same.collect::<Vec<_>>().join(" AND "),
            self.list(|each| Some(format!("latest.{}", quote_name(&each.column))))
        )
    }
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

/// Those of a batch that is [`numbered`], or of a part of one.
pub fn row_numbers(rows: &RecordBatch) -> &[i64] {
    rows.column(rows.num_columns() - 1).as_primitive::<Int64Type>().values()
}
