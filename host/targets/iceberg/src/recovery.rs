//! What a person can do when a table and the database no longer agree, and `DROP TABLE`.

use iceberg::TableUpdate;
use iceberg::spec::{MAIN_BRANCH, Operation};
use penstock_core::{Error, Result};

use crate::context::Context;
use crate::ledger::{Batch, Publication, TableLedger};
use crate::name::TableName;
use crate::pointers::StoredTable;
use crate::record::Standing;

/// Rolls a table back to before the first batch that the database does not know to be published. What the database
/// still has of those is published anew, and pipelines load the rest again from their checkpoints.
pub(crate) fn rewind(context: &Context, name: &TableName) -> Result<()> {
    let (table, ledger, publication) = load(context, name)?.ok_or_else(|| name.unknown())?;
    if Standing::of(&context.record(&table), &publication) != Standing::Ahead {
        return Err(Error::invalid(format!(
            "table {name} has no load that this database does not know"
        )));
    }
    let refuse = |cause: &str| {
        Err(Error::invalid(format!(
            "table {name} cannot be rewound, since {cause}; ACKNOWLEDGE keeps it as it is"
        )))
    };
    let metadata = &table.metadata;
    let (mut next, mut undone) = (metadata.current_snapshot_id(), 0);
    loop {
        let Some(snapshot) = next.and_then(|id| metadata.snapshot_by_id(id)) else {
            return refuse("the snapshot to go back to has expired");
        };
        (next, undone) = (snapshot.parent_snapshot_id(), undone + 1);
        match context.key.read(&snapshot.summary().additional_properties) {
            Some(batch) if batch.number == publication.published() + 1 => break,
            Some(_) => {}
            // A compaction changes no row.
            None if snapshot.summary().operation == Operation::Replace => {}
            None => return refuse("another program has changed its rows meanwhile"),
        }
    }
    let back = match next {
        Some(id) if metadata.snapshot_by_id(id).is_none() => {
            return refuse("the snapshot to go back to has expired");
        }
        Some(id) => table.move_main(id),
        None => TableUpdate::RemoveSnapshotRef { ref_name: MAIN_BRANCH.into() },
    };
    let token =
        if publication.is_pending { String::new() } else { publication.batch.token.clone() };
    let record = context.key.update(&Batch { number: publication.published(), token });
    context.pointers.commit(context.ledger(), name, &table, table.commit(vec![back, record]))?;
    context.warnings.notice(format!("table {name} has gone back by {undone} snapshots"));
    ledger.set_problem("")
}

/// Takes a table as it is. Changes that wait for an earlier table of its name are given up.
pub(crate) fn acknowledge(context: &Context, name: &TableName) -> Result<()> {
    let loaded = load(context, name)?;
    let has_given_up = give_up(context, name, loaded.as_ref().map(|(_, ledger, _)| &*ledger.uuid))?;
    let Some((table, ledger, publication)) = loaded else {
        return if has_given_up { Ok(()) } else { Err(name.unknown()) };
    };
    let record = context.record(&table);
    let standing = Standing::of(&record, &publication);
    if standing.check(name).is_ok() {
        return ledger.set_problem("");
    }
    // This also brings a pointer in the database up to date.
    context.pointers.commit(
        context.ledger(),
        name,
        &table,
        table.commit(vec![context.key.update(&record)]),
    )?;
    let transaction = context.ledger().database.begin("BEGIN")?;
    // A batch takes all that is committed, so the table has got whatever waited when the database was as it is now.
    if standing == Standing::Ahead {
        ledger.discard()?;
        context.warnings.warn(format!(
            "the checkpoints of table {name} are still older than its rows; say where each pipeline goes on before it runs"
        ));
    }
    ledger.reset(&record).and_then(|()| transaction.commit())
}

/// Takes a table out of its catalog, with the changes that wait for it.
pub(crate) fn drop_table(context: &Context, name: &TableName) -> Result<()> {
    let loaded = load(context, name)?;
    if let Some((table, ledger, _)) = &loaded {
        context.pointers.remove(context.ledger(), name)?;
        ledger.set_problem(&format!("table {name} has been dropped"))?;
        context.warnings.notice(format!("its files stay in {}", table.metadata.location()));
    }
    if give_up(context, name, None)? || loaded.is_some() { Ok(()) } else { Err(name.unknown()) }
}

fn load<'a>(
    context: &'a Context,
    name: &TableName,
) -> Result<Option<(StoredTable, TableLedger<'a>, Publication)>> {
    let Some(table) = context.pointers.load(context.ledger(), name)? else { return Ok(None) };
    let ledger = context.ledger().of(table.metadata.uuid());
    ledger.register()?;
    let publication = ledger.publication()?.unwrap_or_default();
    // A publisher that is at work would make the table seem behind.
    let table = context.pointers.load(context.ledger(), name)?.ok_or_else(|| name.unknown())?;
    if ledger.publication()?.unwrap_or_default().batch != publication.batch {
        return Err(crate::errors::conflict("a batch has been published"));
    }
    Ok(Some((table, ledger, publication)))
}

/// Discards the changes for every table of this name but the one with the UUID `kept`. Says whether there were any.
fn give_up(context: &Context, name: &TableName, kept: Option<&str>) -> Result<bool> {
    let mut others = context.ledger().waiting(name)?;
    others.retain(|ledger| Some(&*ledger.uuid) != kept);
    for ledger in &others {
        context.warnings.warn(format!(
            "{} rows that were never published are given up",
            ledger.waiting_rows()?
        ));
        ledger.discard()?;
    }
    Ok(!others.is_empty())
}
