//! Has a load that runs again and again name each field with no column only once.

use penstock_core::{Checkpoint, Result, Table};
use penstock_dataflow::{NEW_FIELD, Report, unloaded_fields};
use penstock_session::Session;

/// Starts the split of each field that has been named.
const NAMED: &str = "named:";
/// Keys can be data, so no more are named for one table.
const MAX_NAMED: usize = 1000;

/// Turns a report's warnings of new fields into an event, without those that were named before.
pub(crate) fn name_once(session: &Session, table: &Table, report: &mut Report) -> Result<()> {
    let has_new = report.warnings.iter().any(|warning| warning.kind == NEW_FIELD);
    let Some(checkpoints) = has_new.then(|| session.checkpoints(table)).transpose()?.flatten()
    else {
        return Ok(());
    };
    let known: Vec<_> =
        checkpoints.all(NAMED)?.into_iter().flat_map(|checkpoint| checkpoint.key).collect();
    let mut names = Vec::new();
    for warning in report.warnings.extract_if(.., |warning| warning.kind == NEW_FIELD) {
        let split = format!("{NAMED}{}", warning.subject.escape_default());
        if known.len() + names.len() < MAX_NAMED
            && !known.contains(&split)
            && checkpoints.add(&[Checkpoint::new(split)])? > 0
        {
            names.push(warning.subject);
        }
    }
    report.events.extend(unloaded_fields(&names.iter().map(String::as_str).collect::<Vec<_>>()));
    Ok(())
}
