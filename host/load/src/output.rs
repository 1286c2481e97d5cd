//! A table's writer, with the plan of the batches that it takes.

use arrow_array::RecordBatch;
use penstock_core::{LoadSpec, Result, Table, WriteRequest, Writer, Written};
use penstock_dataflow::Plan;
use penstock_session::Session;

use crate::columns::TablePlan;
use crate::condition::Condition;
use crate::own_columns::OwnColumns;

/// The table as it is now, and what writes to it.
pub(crate) struct Output {
    pub table: Table,
    pub own: OwnColumns,
    /// Its columns are those of the batches that the writer takes.
    pub plan: Plan,
    /// The columns of the upsert's key, if the load is one.
    pub keys: Vec<String>,
    /// The table's columns that get the batch's column of their name.
    pub plain_columns: Vec<String>,
    pub writer: Box<dyn Writer>,
    condition: Option<Condition>,
}

impl Output {
    pub(crate) fn new(session: &Session, spec: &LoadSpec, planned: TablePlan) -> Result<Self> {
        let TablePlan { table, own, plan, mapping, condition, planning } = planned;
        let at = spec.condition.as_ref().map_or(0, |(_, at)| *at);
        let condition = condition
            .map(|sql| {
                Condition::new(session, &sql, plan.schema()).map_err(|error| error.placed(at))
            })
            .transpose()?;
        let plain =
            mapping.assignments.iter().filter(|each| each.field.as_ref() == Some(&each.column));
        let (keys, plain_columns) =
            (mapping.keys.clone(), plain.map(|each| each.column.clone()).collect());
        let writer = session.target(&table)?.writer(WriteRequest {
            table: &table,
            schema: plan.schema(),
            mapping,
            validates: planning.validates,
            search_limit: planning.search_limit,
            evaluator: &|| session.evaluator(),
            cancel: session.cancel().clone(),
            warnings: session.warnings().clone(),
        })?;
        let plan = Plan {
            check: writer.check(),
            keeps_records: writer.names_rows() || condition.is_some(),
            ..plan
        };
        Ok(Self { table, own, plan, keys, plain_columns, writer, condition })
    }

    pub(crate) fn write(
        &mut self,
        session: &Session,
        refusal: Option<&String>,
        batches: Vec<RecordBatch>,
    ) -> Result<Written> {
        let mut write = |batches: Vec<RecordBatch>| match refusal {
            Some(reason) => {
                let rows = 0..batches.iter().map(RecordBatch::num_rows).sum();
                Ok(Written {
                    refused: rows.map(|row| (row, reason.clone())).collect(),
                    ..Written::default()
                })
            }
            None => self.writer.write(session.transaction()?, batches),
        };
        match &self.condition {
            Some(condition) => condition.apply(&batches, write),
            None => write(batches),
        }
    }
}
