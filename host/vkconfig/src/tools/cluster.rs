//! `vkconfig cluster`.

use penstock_core::{Error, Result, quote_text};

use super::{CLUSTERS, Store, ToolCall, delete_unused};

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &ToolCall<'_>) -> Result<()> {
    let flags = call.flags;
    if action == "delete" {
        let id = CLUSTERS.find(store, flags.required("cluster")?)?.number("id");
        return delete_unused(
            store,
            CLUSTERS.table,
            id,
            "source",
            &format!("SELECT source FROM :schema.stream_sources WHERE cluster = {id}"),
        );
    }
    let hosts =
        (action == "create" || flags.has("hosts")).then(|| flags.required("hosts")).transpose()?;
    let hosts =
        hosts.map(|hosts| ("hosts", quote_text(&split(hosts).collect::<Vec<_>>().join(","))));
    let id = CLUSTERS.save(store, action, flags, Vec::from_iter(hosts))?;
    call.validate(|| check(store, call, id))
}

fn split(hosts: &str) -> impl Iterator<Item = &str> {
    hosts.split(',').map(str::trim).filter(|host| !host.is_empty())
}

/// Its brokers must answer, and be no other cluster's.
fn check(store: &mut Store<'_>, call: &ToolCall<'_>, id: i64) -> Result<()> {
    let clusters = store.records("SELECT * FROM :schema.stream_clusters")?;
    let (own, others): (Vec<_>, Vec<_>) =
        clusters.iter().partition(|cluster| cluster.number("id") == id);
    for cluster in own {
        let (name, hosts) = (cluster.text("cluster"), cluster.text("hosts"));
        let brokers = call.cluster(name, hosts)?.brokers(&call.cancel)?;
        let is_own = |host: &&str| {
            brokers
                .iter()
                .map(String::as_str)
                .chain(split(hosts))
                .any(|own| own.eq_ignore_ascii_case(host))
        };
        if let Some((host, other)) =
            others.iter().find_map(|other| Some((split(other.text("hosts")).find(is_own)?, other)))
        {
            return Err(Error::invalid(format!(
                "the broker {host} belongs to cluster {} already",
                other.text("cluster")
            )));
        }
    }
    Ok(())
}
