//! `vkconfig shutdown` and `vkconfig sync`.

use penstock_catalog::scheduler::Source;
use penstock_core::{Error, Result, quote_text};
use penstock_sql::Link;

use super::{CLUSTERS, Store, ToolCall};

/// Whether any process runs the scheduler with this name.
pub fn is_running(link: &mut (dyn Link + 'static), name: &str) -> Result<bool> {
    Store::new(link, name).is_running()
}

/// The names of all the schedulers that this connection may use.
pub fn schedulers(link: &mut (dyn Link + 'static)) -> Result<Vec<String>> {
    let is_lock = "table_name = 'stream_lock' AND column_name = 'shutdown_count'";
    let database = quote_text(link.database_name());
    let all = link.query(&format!("SELECT table_schema FROM information_schema.columns WHERE table_catalog = {database} AND {is_lock} ORDER BY 1"))?;
    Ok(all.rows.into_iter().flatten().flatten().collect())
}

/// Asks one scheduler to stop, or all that the database has. Gives the names of those that run.
pub fn request_shutdown(
    link: &mut (dyn Link + 'static),
    name: Option<&str>,
) -> Result<Vec<String>> {
    let names = match name {
        Some(name) => Store::new(link, name).check().map(|()| vec![name.to_owned()])?,
        None => schedulers(link)?,
    };
    let mut running = Vec::new();
    for name in &names {
        running.extend(is_running(link, name)?.then(|| name.clone()));
    }
    // One transaction, since the first to stop may be the process that the others run in.
    let ask = |store: &mut Store<'_>, name: &String| {
        Store::new(store.link, name).update(
            "stream_lock",
            "true",
            vec![("shutdown_count", "shutdown_count + 1".into())],
        )
    };
    Store::new(link, "").atomically(|store| names.iter().try_for_each(|name| ask(store, name)))?;
    Ok(running)
}

pub(super) fn sync(store: &mut Store<'_>, call: &ToolCall<'_>) -> Result<()> {
    let (topic, mut condition) = (call.flags.get("source"), "true".to_owned());
    if let Some(cluster) = call.flags.get("cluster") {
        condition = format!("clusters.id = {}", CLUSTERS.find(store, cluster)?.number("id"));
    }
    call.flags.finish("sync")?;
    let mut sources = Source::read(store, &condition)?;
    sources.retain(|source| topic.is_none_or(|topic| topic == source.topic));
    if let Some(topic) = topic.filter(|_| sources.is_empty()) {
        return Err(Error::invalid(format!("scheduler {} has no source {topic}", store.name)));
    }
    let mut unreached: Vec<(&str, Error)> = Vec::new();
    for source in &sources {
        if unreached.iter().any(|(cluster, _)| *cluster == source.cluster) {
            continue;
        }
        match call.partitions(source) {
            Ok(partitions) => source
                .sync(store, partitions)?
                .into_iter()
                .for_each(|change| store.warnings.send(change)),
            Err(error) => unreached.push((&source.cluster, error)),
        }
    }
    let failures: Vec<_> = unreached
        .iter()
        .map(|(cluster, error)| format!("cluster {cluster} is not synced: {error}"))
        .collect();
    if failures.is_empty() { Ok(()) } else { Err(Error::invalid(failures.join("\n"))) }
}
