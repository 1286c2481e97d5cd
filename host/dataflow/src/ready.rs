//! Rows that a source has made itself, on their way to the queue.

use std::sync::Arc;

use arrow_array::RecordBatch;
use penstock_core::{Origin, Reject, Result};
use penstock_runtime::{Batch, Context, Converted};
use penstock_sdk::Span;

use crate::constants::Constants;
use crate::error::LoadError;
use crate::plan::Plan;
use crate::queue::Delivery;
use crate::round::with_extras;
use crate::source::{ReadRows, SourceInput};

/// `stage` is the name of the source.
pub(crate) fn delivery(
    rows: ReadRows,
    plan: &Plan,
    input: &SourceInput,
    stage: &str,
    context: &Context,
) -> Result<Delivery, LoadError> {
    let ReadRows { mut batch, first, show, .. } = rows;
    Constants::new(plan, input, context)?.add_to(&mut batch)?;
    if let Some(check) = &plan.check {
        batch.apply(Converted { refused: check(&batch.columns), ..Converted::default() });
    }
    let Batch { columns, sources, rejects, warnings, extras, .. } = batch;
    let (place, stage): (_, Arc<str>) = (Arc::new(input.place.clone()), stage.into());
    let reject = |source: Span, reason: String| Reject {
        place: place.clone(),
        origin: Origin::exactly(first + i64::from(source.start)),
        stage: stage.clone(),
        data: show(source.start as usize),
        reason,
        header: None,
    };
    let rows = RecordBatch::try_new(plan.schema(), columns)
        .map_err(|error| LoadError::Source(error.to_string()))?;
    let keeps_records = plan.keeps_records || !extras.is_empty();
    let records =
        sources.into_iter().filter(|_| keeps_records).map(|source| reject(source, String::new()));
    Ok(Delivery {
        records: records.collect(),
        rows: Some(with_extras(rows, extras)).filter(|rows| rows.num_rows() > 0),
        rejects: rejects.into_iter().map(|each| reject(each.source, each.reason)).collect(),
        warnings,
        ..Delivery::default()
    })
}
