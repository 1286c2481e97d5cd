//! What follows a batch now and then: our old snapshots expire, and our files that nothing names are deleted.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use iceberg::TableUpdate;
use iceberg::spec::SnapshotRef;
use penstock_core::{ErrorKind, Result, lowered_limit};

use crate::context::Context;
use crate::layout::file_name;
use crate::ledger::{Batch, TableLedger};
use crate::manifests::Manifests;
use crate::name::TableName;
use crate::pointers::StoredTable;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// A transaction with an older data file does not commit, so a clean-up never takes a file that is yet to count.
pub(crate) const MAX_TRANSACTION: Duration = DAY.saturating_mul(2);

/// A file that nothing names is deleted once it is this old, as by Spark's `remove_orphan_files`.
const ORPHAN_AGE: Duration = DAY.saturating_mul(3);

/// Unless a table says how long its snapshots are kept, ours are for Iceberg's usual time, but only so many of them.
const MAX_SNAPSHOT_AGE: Duration = DAY.saturating_mul(5);
const MAX_SNAPSHOTS: usize = 1000;

/// The batch is in the table by now, so a failure is only a warning.
pub(crate) fn run(
    context: &Context,
    name: &TableName,
    ledger: &TableLedger<'_>,
    table: StoredTable,
    batch: &Batch,
    since_cleaning: i64,
) {
    // Another table may share the files.
    if table
        .metadata
        .properties()
        .get("gc.enabled")
        .is_some_and(|on| on.eq_ignore_ascii_case("false"))
    {
        return;
    }
    let interval = DAY.as_millis() as i64;
    let done = expire(context, name, &table).and_then(|()| {
        if since_cleaning > interval && ledger.claim_cleaning(batch, interval)? {
            delete_orphans(context, name, ledger)
        } else {
            Ok(())
        }
    });
    match done {
        Err(error) if error.kind != ErrorKind::Conflict => {
            context.warnings.warn(format!("cannot clean up table {name}: {error}"))
        }
        _ => {}
    }
}

fn expire(context: &Context, name: &TableName, table: &StoredTable) -> Result<()> {
    let expired = expired(context, table);
    if expired.is_empty() {
        return Ok(());
    }
    let snapshot_ids = expired.iter().map(|snapshot| snapshot.snapshot_id()).collect();
    let commit = table.commit(vec![TableUpdate::RemoveSnapshots { snapshot_ids }]);
    let after = context.pointers.commit(context.ledger(), name, table, commit)?;
    let mut gone = expired
        .into_iter()
        .filter(|snapshot| after.metadata.snapshot_by_id(snapshot.snapshot_id()).is_none());
    gone.try_for_each(|snapshot| table.storage.delete(snapshot.manifest_list(), &context.cancel))
}

/// Our snapshots that are past the limits. There are none until one is past them by a tenth, so that they go together.
fn expired<'a>(context: &Context, table: &'a StoredTable) -> Vec<&'a SnapshotRef> {
    let metadata = &table.metadata;
    let property = |name: &str| {
        metadata.properties().get(&format!("history.expire.{name}"))?.parse::<u64>().ok()
    };
    let least = property("min-snapshots-to-keep").unwrap_or(1) as usize;
    let (max_age, most) = match property("max-snapshot-age-ms") {
        Some(age) => (age as f64, f64::INFINITY),
        None => (
            MAX_SNAPSHOT_AGE.as_millis() as f64,
            lowered_limit("iceberg_snapshots", MAX_SNAPSHOTS) as f64,
        ),
    };
    let mut all: Vec<_> = metadata.snapshots().collect();
    all.sort_by_key(|snapshot| std::cmp::Reverse(snapshot.sequence_number()));
    let is_expirable = |snapshot: &SnapshotRef| {
        context.key.read(&snapshot.summary().additional_properties).is_some()
            && table.references.values().all(|named| named.snapshot_id != snapshot.snapshot_id())
            && metadata.current_snapshot_id() != Some(snapshot.snapshot_id())
    };
    let past = |share: f64| {
        let is_past = move |(place, snapshot): &(usize, &&SnapshotRef)| {
            *place as f64 >= most * share
                || (metadata.last_updated_ms() - snapshot.timestamp_ms()) as f64 > max_age * share
        };
        all.iter()
            .enumerate()
            .skip(least)
            .filter(is_past)
            .map(|(_, snapshot)| *snapshot)
            .filter(|snapshot| is_expirable(snapshot))
    };
    if past(1.1).next().is_some() { past(1.0).collect() } else { Vec::new() }
}

/// These are the files of loads that never committed, of lost races to publish, and of expired snapshots.
fn delete_orphans(context: &Context, name: &TableName, ledger: &TableLedger<'_>) -> Result<()> {
    // A table can have millions of files. Two with one digest only keep an orphan.
    let (hasher, mut named) = (RandomState::new(), HashSet::new());
    let digest = |location: &str| hasher.hash_one(file_name(location));
    // A file moves from the ledger to the table, so the ledger is read first.
    ledger.read(None, &mut |change| {
        named.extend(change.files().iter().map(|file| digest(&file.location)));
        Ok(())
    })?;
    let table = context.pointers.load(context.ledger(), name)?;
    let Some(table) = table.filter(|table| table.metadata.uuid().to_string() == ledger.uuid) else {
        return Ok(());
    };
    let layout = context.layout(&table);
    let manifests = Manifests { storage: &table.storage, layout: &layout, cancel: &context.cancel };
    let mut read = HashSet::new();
    for snapshot in table.metadata.snapshots() {
        named.insert(digest(snapshot.manifest_list()));
        for listed in manifests
            .list(snapshot)?
            .into_iter()
            .filter(|listed| read.insert(listed.manifest_path.clone()))
        {
            named.insert(digest(&listed.manifest_path));
            let manifest = manifests.read(&listed)?;
            named.extend(
                manifest
                    .entries()
                    .iter()
                    .filter(|entry| entry.is_alive())
                    .map(|entry| digest(entry.file_path())),
            );
        }
    }
    let (before, mut deleted) = (SystemTime::now() - ORPHAN_AGE, Ok(()));
    for folder in [&layout.data_folder, &layout.metadata_folder] {
        table.storage.list(folder, &context.cancel, &mut |file, written| {
            if deleted.is_ok()
                && written < before
                && layout.is_ours(file)
                && !named.contains(&digest(file))
            {
                deleted = table.storage.delete(&format!("{folder}/{file}"), &context.cancel);
            }
        })?;
    }
    deleted
}
