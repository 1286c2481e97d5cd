//! The columns of a table for an input whose parser knows the types: all its fields are new to a table that has none.

use arrow_array::RecordBatch;
use penstock_core::{Error, LoadSpec, Reject, Result, Warnings, Written, internal_name};
use penstock_dataflow::{LoadError, Plan, Sink};
use penstock_sdk::{Column, DataType, NewFields, Wanted};
use penstock_session::Session;

use crate::extras::{Kind, entries, has_extras};
use crate::growth::{Sorter, spelling};
use crate::own_columns::{OwnColumn, OwnColumns};
use crate::{plan_stages, read_into};

/// Once so many rows are read, the table can grow for the others.
const ENOUGH_ROWS: usize = 10_000;

/// What the start of an input shows.
pub struct Sample {
    pub columns: Vec<(String, OwnColumn)>,
    /// The names of the columns that are the source's key.
    pub keys: Vec<String>,
}

/// Reads the start of a spec's input. It fails if that has only rejects.
pub fn sample(session: &Session, spec: &LoadSpec) -> Result<Sample> {
    let mut plan = Plan { new_fields: NewFields::Add, ..plan_stages(session, spec)? };
    // What plugins log is shown when the input is loaded.
    plan.context.warnings = Warnings::to(drop);
    let deletes = plan.parser.as_ref().is_some_and(|parser| parser.plugin.fills("deleted"));
    // A batch needs one column.
    plan.columns = vec![
        Wanted::from(Column::new(internal_name("sample"), DataType::Boolean))
            .with("role", if deletes { "deleted" } else { "none" }),
    ];
    plan.new_depth = spec.new_field_depth();
    let mut start = Start::default();
    let read = read_into(session, spec, &plan, &mut start);
    if start.rows < ENOUGH_ROWS {
        read?;
    }
    let (entries, none) = (entries(&start.batches)?, OwnColumns::default());
    let groups = Sorter::new(&plan, None, &none, session.database().dialect()).sort(&entries);
    if let Some(reject) = start.first_reject.filter(|_| groups.is_empty()) {
        return Err(Error::invalid(format!(
            "no record shows the table's columns, since all are rejected\n  {reject}"
        )));
    }
    let first = entries.iter().find(|entry| entry.kind == Kind::Key).map(|entry| entry.row);
    let keys = entries.iter().filter(|entry| entry.kind == Kind::Key && Some(entry.row) == first);
    Ok(Sample {
        keys: keys
            .filter_map(|key| {
                Some(groups.iter().find(|group| group.field == key.name)?.column.clone())
            })
            .collect(),
        columns: groups
            .iter()
            .map(|group| (group.column.clone(), group.own_column(spelling(&plan))))
            .collect(),
    })
}

#[derive(Default)]
struct Start {
    batches: Vec<RecordBatch>,
    rows: usize,
    first_reject: Option<Reject>,
}

impl Sink for Start {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        for batch in batches.into_iter().filter(has_extras) {
            self.rows += batch.num_rows();
            self.batches.push(batch);
            if self.rows >= ENOUGH_ROWS {
                return Err(LoadError::Cancelled);
            }
        }
        Ok(Written::default())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        self.first_reject = self.first_reject.take().or_else(|| rejects.first().cloned());
        Ok(())
    }
}
