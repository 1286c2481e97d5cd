//! Gives each pipeline the topics that its source names, as they appear.
//!
//! Its brokers may be known only to the process that runs it, so this is not done when it is defined.

use penstock_catalog::scheduler::{Microbatch, Store, fill_template, is_template};
use penstock_core::{Cancel, Error, LoadSpec, Name, Result, SourceSpec, quote_text};
use penstock_dataflow::{Streams, Subscription};
use penstock_load::{ContinuousLoad, SessionHost};
use penstock_session::Session;

use crate::reconnecting::ReconnectingSession;
use crate::shared::{Level, Shared};

/// A pipeline's failure is shown with its figures, and stops no other.
pub(crate) fn run(
    shared: &Shared<'_>,
    session: &mut ReconnectingSession<'_>,
    stop: &Cancel,
) -> Result<()> {
    let pipelines = Microbatch::read(
        &mut session.store()?,
        "definition IS NOT NULL AND parent IS NULL AND microbatches.enabled",
    )?;
    for pipeline in
        pipelines.iter().filter(|pipeline| !pipeline.is_polled()).take_while(|_| !stop.is_set())
    {
        let failure = discover(shared, &mut session.store()?, pipeline, stop)
            .err()
            .filter(|_| !stop.is_set())
            .map(|error| error.message);
        let mut is_new = false;
        shared.figures(pipeline, |figures| {
            is_new = std::mem::replace(&mut figures.discovery_failure, failure.clone()) != failure
        });
        failure
            .filter(|_| is_new)
            .inspect(|message| shared.event(Level::Error, Some(pipeline), message));
    }
    Ok(())
}

/// What a pipeline's spec follows.
pub(crate) fn subscription(session: &Session, spec: &LoadSpec) -> Result<Subscription> {
    let SourceSpec::Call(call) = &spec.source else {
        return Err(Error::internal("the source is no call"));
    };
    let host = SessionHost::new(session, None);
    host.connector(&spec.source)?.subscription(call, &host)
}

fn discover(
    shared: &Shared<'_>,
    store: &mut Store<'_, Session>,
    pipeline: &Microbatch,
    stop: &Cancel,
) -> Result<()> {
    let spec = shared.load_spec(pipeline)?;
    let Subscription { address, streams: patterns, group, .. } = subscription(store.link, &spec)?;
    if address.trim().is_empty() {
        return Err(Error::invalid("brokers must not be empty"));
    }
    let cluster = (&*pipeline.name, &*address);
    let streams =
        shared.connect(cluster, None, &ContinuousLoad::source_arguments(store.link, &spec)?)?;
    let (mut topics, mut failure) = (Vec::new(), Ok(()));
    for pattern in &patterns {
        let found = streams.matching(pattern, stop)?;
        if found.is_empty() && !pattern.contains(['*', '?']) {
            failure = Err(Error::invalid(format!("topic {pattern} does not exist on {address}")));
        }
        topics.extend(found);
    }
    topics.sort();
    topics.dedup();

    let family = store.family(pipeline.id)?;
    let mut new = Vec::new();
    for topic in topics {
        let is_known =
            family.iter().flat_map(|each| &each.sources).any(|source| source.topic == topic);
        let has_table =
            || ensure_table(shared, store.link, pipeline, &spec, &*streams, &topic, stop);
        match pipeline.target.iter().any(|part| is_template(part)).then(has_table) {
            Some(Err(error)) => failure = Err(error.concerning(format!("topic {topic}"))),
            Some(Ok(false)) => {}
            _ if is_known => {}
            _ => new.extend(
                streams.describe(&topic, Some(stop))?.map(|stream| (topic, stream.partitions)),
            ),
        }
    }
    let is_it = format!("id = {}", pipeline.id);
    let is_pending =
        store.find("stream_microbatches", &format!("{is_it} AND pending IS NOT NULL"))?.is_some();
    let has_moved =
        family.iter().flat_map(|each| &each.sources).any(|source| source.hosts != address);
    if new.is_empty() && !is_pending && !has_moved && pipeline.group == group {
        return failure;
    }
    let added = store.atomically(|store| {
        store.note_change()?;
        // Its definition may have changed meanwhile.
        let Some(now) = store
            .microbatch(&pipeline.name)?
            .filter(|now| now.id == pipeline.id && now.pipeline == pipeline.pipeline)
        else {
            return Ok(Vec::new());
        };
        store.update(
            "stream_clusters",
            &format!("cluster = {}", quote_text(cluster.0)),
            vec![("hosts", quote_text(&address))],
        )?;
        let told = vec![("consumer_group_id", quote_text(group.as_deref().unwrap_or_default()))];
        store.update("stream_microbatches", &format!("{} IN (id, parent)", pipeline.id), told)?;
        let now = Microbatch { group: group.clone(), ..now };
        let mut added = Vec::new();
        for (topic, partitions) in &new {
            added.extend(add_topic(store, &now, cluster, topic, *partitions)?.then_some(topic));
        }
        store
            .update("stream_microbatches", &is_it, vec![("pending", "NULL".into())])
            .map(|()| added)
    })?;
    added.iter().for_each(|topic| {
        shared.event(Level::Info, Some(pipeline), &format!("it follows topic {topic}"))
    });
    failure
}

/// Says whether a topic has its table, which is made once it has a message.
fn ensure_table(
    shared: &Shared<'_>,
    session: &mut Session,
    pipeline: &Microbatch,
    spec: &LoadSpec,
    streams: &dyn Streams,
    topic: &str,
    stop: &Cancel,
) -> Result<bool> {
    let table = Name {
        parts: pipeline.target.iter().map(|part| fill_template(part, topic)).collect(),
        span: 0..0,
    };
    if session.table(&table).is_ok() {
        return Ok(true);
    }
    let count = streams.describe(topic, Some(stop))?.map_or(0, |stream| stream.partitions);
    let splits: Vec<_> = (0..count).map(|number| (topic.to_owned(), number)).collect();
    if splits.is_empty()
        || streams.earliest(&splits, Some(stop))? == streams.ends(&splits, Some(stop))?
    {
        return Ok(false);
    }
    let made = (shared.opener.surroundings.make_table)(
        session,
        &LoadSpec { table: table.clone(), ..spec.clone() },
        topic,
    );
    // Another worker may have been first.
    made.or_else(|error| session.table(&table).map(drop).map_err(|_| error)).map(|()| true)
}

/// Says whether the topic was new. One that comes after the pipeline has started is read from its first message.
fn add_topic(
    store: &mut Store<'_, Session>,
    pipeline: &Microbatch,
    cluster: (&str, &str),
    topic: &str,
    partitions: i32,
) -> Result<bool> {
    let family = store.family(pipeline.id)?;
    if family.iter().flat_map(|each| &each.sources).any(|source| source.topic == topic) {
        return Ok(false);
    }
    let has_children = pipeline.target.iter().any(|part| is_template(part));
    let target = pipeline.target.each_ref().map(|part| fill_template(part, topic));
    if let Some(other) = family.iter().find(|other| has_children && other.target == target) {
        return Err(Error::invalid(format!(
            "topic {topic} would share the table {} with {}",
            target.join("."),
            other.name
        )));
    }
    let id = if has_children { store.add_child(pipeline, topic)? } else { pipeline.id };
    store.add_source(id, cluster, topic, partitions)?;
    let pending =
        store.find("stream_microbatches", &format!("id = {}", pipeline.id))?.unwrap_or_default();
    let start = match pending.get("pending") {
        Some("RESET") => pipeline.start,
        Some(_) => pipeline.pipeline.as_ref().and_then(|pipeline| pipeline.start),
        None => None,
    };
    if let Some((start, microbatch)) = start.zip(
        Microbatch::read(
            store,
            &format!("microbatches.id = {id} AND sources.source = {}", quote_text(topic)),
        )?
        .pop(),
    ) {
        store.place(&microbatch, &microbatch.sources[0], start)?;
    }
    Ok(true)
}
