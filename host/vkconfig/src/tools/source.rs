//! `vkconfig source`.

use penstock_catalog::scheduler::{MAX_PARTITIONS, MICROBATCHES, Source, Values};
use penstock_core::{Error, Result, quote_text};
use penstock_kafka::is_topic_name;

use super::{CLUSTERS, Store, ToolCall, delete_unused};

const TABLE: &str = "stream_sources";

/// Its cluster need be named only where two have such a source.
pub(super) fn find(store: &mut Store<'_>, topic: &str, cluster: Option<&str>) -> Result<Source> {
    let id = cluster
        .map(|name| CLUSTERS.find(store, name))
        .transpose()?
        .map(|cluster| cluster.number("id"));
    let of_cluster = id.map(|id| format!(" AND clusters.id = {id}")).unwrap_or_default();
    let mut found = Source::read(store, &format!("source = {}{of_cluster}", quote_text(topic)))?;
    let place = cluster.map(|name| format!(" in cluster {name}")).unwrap_or_default();
    match found.pop() {
        None => {
            Err(Error::invalid(format!("scheduler {} has no source {topic}{place}", store.name)))
        }
        Some(source) if found.is_empty() => Ok(source),
        Some(_) => Err(Error::invalid(format!("several clusters have a source {topic}; name one"))),
    }
}

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &ToolCall<'_>) -> Result<()> {
    let (flags, topic) = (call.flags, call.flags.required("source")?);
    if action == "create" {
        let (cluster, partitions) =
            (flags.required("cluster")?, flags.number("partitions", 1..=MAX_PARTITIONS)?);
        let values = place(store, call, (topic, cluster), partitions, None)?;
        return store.create(TABLE, values.into_iter().chain(call.enabled()?).collect()).map(drop);
    }
    let old = find(store, topic, flags.get("cluster"))?;
    let is_its = format!("sources.id = {}", old.id);
    if action == "delete" {
        return delete_unused(
            store,
            TABLE,
            old.id,
            "microbatch",
            &format!("SELECT microbatches.microbatch FROM {MICROBATCHES} WHERE {is_its}"),
        );
    }
    let (new_topic, new_cluster) = (flags.get("new-source"), flags.get("new-cluster"));
    let partitions = flags.number("partitions", 1..=MAX_PARTITIONS)?;
    let mut values = Vec::from_iter(call.enabled()?);
    values.extend(flags.has("enabled").then(|| ("is_missing", "false".into())));
    if new_topic.or(new_cluster).is_some() || partitions.is_some() {
        values.extend(place(
            store,
            call,
            (new_topic.unwrap_or(topic), new_cluster.unwrap_or(&old.cluster)),
            partitions,
            Some(&old),
        )?);
    }
    store.update(TABLE, &format!("id = {}", old.id), values)?;
    if new_cluster.is_some() {
        let users = format!(
            "SELECT microbatch FROM :schema.stream_microbatch_source_map WHERE source = {}",
            old.id
        );
        call.validate_microbatches(store, &format!("microbatches.id IN ({users})"))?;
    }
    Ok(())
}

/// The columns that say which topic it is and how many partitions that has.
fn place(
    store: &mut Store<'_>,
    call: &ToolCall<'_>,
    (topic, cluster): (&str, &str),
    given: Option<i64>,
    old: Option<&Source>,
) -> Result<Values> {
    let cluster = CLUSTERS.find(store, cluster)?;
    let (id, name) = (cluster.number("id"), cluster.text("cluster"));
    let same = store.find(TABLE, &format!("source = {} AND cluster = {id}", quote_text(topic)))?;
    if !is_topic_name(topic) {
        return Err(Error::invalid(format!(
            "'{topic}' is no valid topic name (letters, digits, '.', '_' and '-')"
        )));
    } else if same.is_some_and(|same| same.optional_number("id") != old.map(|old| old.id)) {
        return Err(Error::invalid(format!("cluster {name} has a source {topic} already")));
    }
    let source = Source {
        id: 0,
        topic: topic.into(),
        partitions: 0,
        is_enabled: true,
        cluster: name.into(),
        hosts: cluster.text("hosts").into(),
    };
    let mut partitions = given.or(old.map(|old| old.partitions.into()));
    call.validate(|| {
        let found = call.partitions(&source)?;
        let count = i64::from(found.ok_or_else(|| {
            Error::invalid(format!("topic {topic} does not exist in cluster {name}"))
        })?);
        match given {
            Some(given) if given > count => {
                return Err(Error::invalid(format!(
                    "topic {topic} has {count} partitions, not {given}"
                )));
            }
            Some(given) if given < count => store
                .warnings
                .warn(format!("topic {topic} has {count} partitions, not {given}; all are loaded")),
            _ => {}
        }
        partitions = Some(count);
        Ok(())
    })?;
    let partitions = partitions.unwrap_or_else(|| {
        store.warnings.warn(format!(
            "source {topic} has one partition until a sync finds how many its topic has"
        ));
        1
    });
    Ok(vec![
        ("source", quote_text(topic)),
        ("cluster", id.to_string()),
        ("partitions", partitions.to_string()),
    ])
}
