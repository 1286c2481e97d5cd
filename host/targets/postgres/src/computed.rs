//! The expressions that call plugins, which the embedded engine computes before rows go to the server.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, RecordBatch, StringArray, UInt64Array};
use arrow_schema::{DataType as Arrow, Field};
use penstock_core::{
    Batches, Evaluator, Mapping, ROW, Result, internal_name, quote_name, result_batch, row_numbers,
};

pub(crate) struct Computed {
    evaluator: Box<dyn Evaluator>,
    expressions: Vec<String>,
}

impl Computed {
    /// Takes those expressions out of a mapping, if it has any. Each becomes a column of text, which is added
    /// to `fields` and which the mapping names in its place.
    pub(crate) fn extract(
        mapping: &mut Mapping,
        fields: &mut Vec<arrow_schema::FieldRef>,
        evaluator: &dyn Fn() -> Result<Box<dyn Evaluator>>,
    ) -> Result<Option<Self>> {
        let mut expressions = Vec::new();
        for each in mapping.assignments.iter_mut().filter(|each| each.calls_plugin) {
            for sql in each.changes.iter_mut().map(|(_, sql)| sql).chain([&mut each.expression]) {
                let name = internal_name(&format!("value {}", expressions.len()));
                expressions.push(std::mem::replace(sql, quote_name(&name)));
                fields.push(Field::new(name, Arrow::Utf8, true).into());
            }
        }
        if expressions.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { evaluator: evaluator()?, expressions }))
    }

    /// Takes a slice of [`numbered`](penstock_core::numbered) rows, and puts each expression's text before their
    /// numbers. A row comes again for each result of a transform function.
    pub(crate) fn add_to(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let mut results = Batches::of(&[Arrow::Int64]);
        let sql =
            |round: &str| format!("SELECT \"{ROW}\", {} FROM {round}", self.expressions.join(", "));
        self.evaluator.evaluate(rows, &sql, &mut results)?;

        let first = row_numbers(rows).first().copied().unwrap_or(0);
        let numbers = results
            .batches
            .iter()
            .flat_map(|batch| batch.column(0).as_primitive::<Int64Type>().values());
        let places: UInt64Array =
            numbers.map(|number| (number - first) as u64).collect::<Vec<_>>().into();
        let mut columns = arrow_select::take::take_record_batch(rows, &places)?.columns().to_vec();
        let none = StringArray::new_null(0);
        for index in 1..=self.expressions.len() {
            let parts = results
                .batches
                .iter()
                .map(|batch| &**batch.column(index))
                .chain([&none as &dyn Array]);
            columns.insert(
                columns.len() - 1,
                arrow_select::concat::concat(&parts.collect::<Vec<_>>())?,
            );
        }
        Ok(result_batch(columns, places.len())?)
    }
}
