//! What a table knows of the microbatches that load it.
//!
//! Each leaves a *marker* among the table's checkpoints, for each of its topics. So nothing else loads that topic into
//! the table unasked, and a microbatch sees when its table has been replaced.

use penstock_catalog::scheduler::{Microbatch, PartitionCheckpoint, Store};
use penstock_core::{Checkpoint, Error, ErrorKind, Name, Position, Result, Table};
use penstock_dataflow::streams::{FOLLOWER, partition_split};
use penstock_session::Session;

/// What ends the splits of a microbatch's markers.
fn ending(store: &Store<'_, Session>, microbatch: &Microbatch) -> String {
    format!("/{}.{}", store.name.to_lowercase().escape_default(), microbatch.id)
}

/// Marks a microbatch's table, in the open transaction. `topics` are the ids of some of its sources, each with its
/// topic's name and id. Gives what to tell the user if the table has been replaced.
pub(crate) fn mark(
    store: &mut Store<'_, Session>,
    microbatch: &Microbatch,
    table: &Table,
    topics: &[(i64, String, String)],
) -> Result<Option<&'static str>> {
    let (id, ending) = (microbatch.id, ending(store, microbatch));
    let Some(checkpoints) = store.link.checkpoints(table)? else { return Ok(None) };
    let (markers, has_rows) = (checkpoints.all(FOLLOWER)?, checkpoints.has_rows()?);
    let has_marked =
        store.find("stream_microbatches", &format!("id = {id} AND has_marked"))?.is_some();
    let is_own = |marker: &&Checkpoint| has_marked && marker.key[0].ends_with(&ending);
    let mut news = None;
    if has_marked && !markers.iter().any(|marker| is_own(&marker)) {
        let afresh = microbatch.start.filter(|_| !has_rows || microbatch.is_polled());
        let message = if afresh.is_some() {
            "its table has been replaced, and is loaded afresh"
        } else {
            "its table has been replaced; it goes on where it was"
        };
        afresh.map_or(Ok(()), |start| store.restart(microbatch, start, message))?;
        news = Some(message);
    }
    let mut new = Vec::new();
    for (source, name, topic_id) in topics {
        let prefix = format!("{FOLLOWER}{name}/{topic_id}");
        let of_topic =
            || markers.iter().filter(|marker| marker.key[0].starts_with(&format!("{prefix}/")));
        if of_topic().any(|marker| is_own(&marker)) {
            continue;
        }
        let has_started =
            format!("microbatch_id = {id} AND source_id = {source} AND offset_version > 0");
        if let Some(other) = of_topic().next().filter(|_| has_rows && !microbatch.is_polled())
            && store.find("partition_offsets", &has_started)?.is_none()
        {
            let advice = match (&microbatch.pipeline, microbatch.start) {
                (Some(_), _) => "ALTER PIPELINE … RESET TO",
                (None, Some(_)) => "--from",
                (None, None) => "`vkconfig microbatch --update --offset`",
            };
            let other = other.position.token.as_deref().unwrap_or_default();
            return Err(Error::of(
                ErrorKind::Source,
                format!(
                    "{other} has loaded topic {name} into its table already; say with {advice} where to start"
                ),
            ));
        }
        let kind = if microbatch.pipeline.is_some() { "pipeline" } else { "microbatch" };
        let token = format!("{kind} {} of scheduler {}", microbatch.name, store.name)
            .replace(char::is_control, " ");
        new.push(Checkpoint {
            position: Position::at(0, Some(token), &()),
            ..Checkpoint::new(prefix + &ending)
        });
    }
    store.link.checkpoints(table)?.map(|checkpoints| checkpoints.add(&new)).transpose()?;
    if !has_marked {
        store.update(
            "stream_microbatches",
            &format!("id = {id}"),
            vec![("has_marked", "true".into())],
        )?;
    }
    Ok(news)
}

/// Has the partitions that a microbatch has never read start where `penstock load` or an earlier pipeline left them.
pub(crate) fn take_over(
    session: &Session,
    table: &Table,
    checkpoints: &mut [PartitionCheckpoint],
) -> Result<()> {
    let mut new = checkpoints
        .iter_mut()
        .filter(|checkpoint| checkpoint.position.offset < 0 && checkpoint.position.state.is_none())
        .peekable();
    let Some(stored) = new.peek().map(|_| session.checkpoints(table)).transpose()?.flatten() else {
        return Ok(());
    };
    let stored = stored.all(penstock_dataflow::streams::PARTITION)?;
    for checkpoint in new {
        let split = partition_split(&checkpoint.split());
        stored
            .iter()
            .filter(|each| each.key[0] == split)
            .for_each(|each| checkpoint.position = each.position.clone());
    }
    Ok(())
}

/// Leaves a microbatch's offsets with its table, for whatever loads its topics next. It needs an open transaction.
pub fn hand_back(store: &mut Store<'_, Session>, microbatch: &Microbatch) -> Result<()> {
    // A load that is under way then cannot commit.
    store.update(
        "partition_offsets",
        &format!("microbatch_id = {}", microbatch.id),
        vec![("offset_version", "offset_version + 1".into())],
    )?;
    let (offsets, ending) = (
        PartitionCheckpoint::read(store, microbatch.id, &microbatch.partitions())?,
        ending(store, microbatch),
    );
    let Ok(table) = store.link.table(&Name { parts: microbatch.target.to_vec(), span: 0..0 })
    else {
        return Ok(());
    };
    let Some(checkpoints) = store.link.checkpoints(&table)? else { return Ok(()) };
    let mut markers = checkpoints.all(FOLLOWER)?;
    markers.retain(|marker| marker.key[0].ends_with(&ending));
    markers.iter().try_for_each(|marker| checkpoints.remove(&marker.key[0]))?;
    let stored = checkpoints.all(penstock_dataflow::streams::PARTITION)?;
    let moved = |offset: &PartitionCheckpoint| {
        let split = partition_split(&offset.split());
        let old = stored
            .iter()
            .find(|each| each.key[0] == split)
            .cloned()
            .unwrap_or_else(|| Checkpoint::new(split));
        Checkpoint { position: offset.position.clone(), ..old }
    };
    // With no marker, this is not the table that it has loaded.
    let loaded = offsets.iter().filter(|offset| {
        offset.position.offset >= 0 && !offset.source.is_polled() && !markers.is_empty()
    });
    checkpoints.advance(store.link.transaction()?, loaded.map(moved).collect())
}
