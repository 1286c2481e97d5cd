//! Brings committed changes into their table, each exactly once, however often and by whomever it is tried.
//!
//! A batch is fixed in the database before any publisher sees it. A publisher reads the table, finds there the batch
//! before, and commits on the condition that the table's snapshot is still the one that it read. So of two publishers
//! one fails, however long it was frozen, and a publisher whose reply was lost finds its own batch the next time.

use std::time::Duration;

use penstock_core::{Error, Result};

use crate::change::Change;
use crate::context::Context;
use crate::errors::conflict;
use crate::ledger::{Batch, TableLedger};
use crate::name::TableName;
use crate::pointers::StoredTable;
use crate::record::Standing;
use crate::{snapshot, upkeep};

/// A batch is left to the process that has claimed it for so many milliseconds. That only saves work.
const TAKEOVER: i64 = 3000;

const POLL: Duration = Duration::from_millis(20);

/// See [`ExternalCatalog::publish`](penstock_core::ExternalCatalog::publish).
pub(crate) fn publish(
    context: &Context,
    name: &TableName,
    interval: Option<Duration>,
) -> Result<bool> {
    // A table that has been replaced must not hold up its successor.
    let results: Vec<_> = context
        .ledger()
        .waiting(name)?
        .iter()
        .map(|ledger| publish_table(context, name, ledger, interval))
        .collect();
    results.into_iter().try_fold(true, |is_all, is_done| Ok(is_all & is_done?))
}

fn publish_table(
    context: &Context,
    name: &TableName,
    ledger: &TableLedger<'_>,
    interval: Option<Duration>,
) -> Result<bool> {
    let mut goal = None;
    loop {
        let Some(seen) = ledger.publication()? else {
            ledger.register()?;
            continue;
        };
        // What is committed by now is in the next batch at the latest.
        let goal = *goal.get_or_insert(seen.batch.number + 1);
        if seen.published() >= goal || !(seen.is_pending || ledger.has_changes()?) {
            return Ok(true);
        }
        let wait = if seen.is_pending {
            TAKEOVER
        } else {
            interval.unwrap_or_default().as_millis() as i64
        };
        // The database's clock may have been set back.
        let is_due = !(0..wait).contains(&seen.since_claim);
        match is_due.then(|| ledger.claim(&seen)).transpose()?.flatten() {
            Some(batch) => {
                let table = context
                    .retrying(|| deliver(context, name, ledger, &batch))
                    .inspect_err(|_| _ = ledger.release(&batch))?;
                ledger.complete(&batch)?;
                if let Some(table) = table {
                    upkeep::run(context, name, ledger, table, &batch, seen.since_cleaning);
                }
            }
            None if interval.is_some() => return Ok(false),
            None => context.pause(POLL)?,
        }
    }
}

/// Makes sure that a table has a batch. Gives the table, if it was this call that has added the batch.
fn deliver(
    context: &Context,
    name: &TableName,
    ledger: &TableLedger<'_>,
    batch: &Batch,
) -> Result<Option<StoredTable>> {
    let table = context.pointers.load(context.ledger(), name)?;
    // Other publishers may have gone on while this one was frozen.
    let Some(publication) =
        ledger.publication()?.filter(|now| now.is_pending && now.batch == *batch)
    else {
        return Ok(None);
    };
    let stop = |error: Error| ledger.set_problem(&error.message).and(Err(error));
    let Some(table) =
        table.clone().filter(|table| table.metadata.uuid().to_string() == ledger.uuid)
    else {
        let definitions = context.ledger().definitions(name)?;
        let creation =
            definitions.iter().find(|(uuid, _)| *uuid == ledger.uuid).map(|(_, change)| change);
        if let (None, Some(Change::Create(staged))) = (table, creation) {
            context.pointers.create(context.ledger(), name, staged)?;
            return Err(conflict("it is made only now"));
        }
        return stop(Error::invalid(format!(
            "table {name} has been dropped, renamed or replaced while {} rows waited for it; they are published if it \
             comes back, and ALTER TABLE {name} ACKNOWLEDGE gives them up",
            ledger.waiting_rows()?
        )));
    };
    match Standing::of(&context.record(&table), &publication) {
        Standing::Current => context.pointers.complete(name, &table).map(|()| None),
        Standing::Ready => {
            let commit = snapshot::of_batch(context, &table, ledger, batch)?;
            context.pointers.commit(context.ledger(), name, &table, commit).map(Some)
        }
        other => other.check(name).map_or_else(stop, |()| Ok(None)),
    }
}
