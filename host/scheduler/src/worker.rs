//! Worker mode: a process loads only the partitions that a group at its source has given it.
//!
//! It is a member once for each cluster. Nothing waits for a partition's last owner: of two that load
//! it at once, one fails the compare-and-set of its offset.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use penstock_catalog::scheduler::{Microbatch, Source};
use penstock_core::{Error, Lease, Result};
use penstock_dataflow::{Member, Split, Streams};
use penstock_load::ContinuousLoad;
use penstock_session::Session;

use crate::launch::Launch;
use crate::shared::{Level, Shared};

pub(crate) struct Worker {
    group: String,
    /// By the names of their clusters.
    memberships: BTreeMap<String, Membership>,
}

struct Membership {
    cluster: Arc<dyn Streams>,
    topics: Vec<String>,
    member: Box<dyn Member>,
    owned: Arc<BTreeSet<Split>>,
    last_error: Option<String>,
}

impl Worker {
    /// Two schedulers in one group would each load only some partitions. So unless the user names it,
    /// its name ends with a digest that is another on any other server, database or schema.
    pub(crate) fn new(database: &str, launch: &Launch, lease: &dyn Lease) -> Result<Self> {
        let group = match &launch.group {
            Some(group) => group.clone(),
            None => {
                format!("penstock_{database}_{}_{}", launch.name.to_lowercase(), lease.digest()?)
            }
        };
        Ok(Self { group, memberships: BTreeMap::new() })
    }

    /// Joins the group in each cluster that the microbatches read from, and leaves it in any other.
    pub(crate) fn join(
        &mut self,
        shared: &Shared<'_>,
        session: &Session,
        microbatches: &[Microbatch],
    ) -> Result<()> {
        if microbatches.iter().any(|other| other.group.as_ref() == Some(&self.group)) {
            return Err(Error::invalid(
                "--worker-group must not be a group that is told the offsets",
            ));
        }
        let mut wanted: BTreeMap<&str, (&Microbatch, &Source, BTreeSet<String>)> = BTreeMap::new();
        for microbatch in microbatches {
            for source in
                microbatch.sources.iter().filter(|source| source.is_enabled && !source.is_polled())
            {
                let first = (microbatch, source, BTreeSet::new());
                wanted.entry(&source.cluster).or_insert(first).2.insert(source.topic.clone());
            }
        }
        self.memberships.retain(|name, _| wanted.contains_key(&**name));
        for (name, (microbatch, source, topics)) in wanted {
            // A load spec that is wrong is left for its jobs to report.
            let arguments = shared
                .load_spec(microbatch)
                .and_then(|spec| ContinuousLoad::source_arguments(session, &spec));
            let arguments = arguments.unwrap_or_default();
            let (cluster, topics) =
                (shared.connect((name, &source.hosts), None, &arguments)?, Vec::from_iter(topics));
            let is_same = |membership: &Membership| {
                Arc::ptr_eq(&membership.cluster, &cluster) && membership.topics == topics
            };
            if !self.memberships.get(name).is_some_and(is_same) {
                self.memberships.remove(name);
                let member = cluster.join(&self.group, &topics)?;
                let membership =
                    Membership { cluster, topics, member, owned: Arc::default(), last_error: None };
                self.memberships.insert(name.to_owned(), membership);
                shared.event(
                    Level::Info,
                    None,
                    &format!("joins group {} in cluster {name}", self.group),
                );
            }
        }
        Ok(())
    }

    /// Says whether its partitions have changed.
    pub(crate) fn listen(&mut self, shared: &Shared<'_>) -> bool {
        let mut has_changed = false;
        for (name, membership) in &mut self.memberships {
            if let Some(error) = membership.member.take_error()
                && membership.last_error.replace(error.clone()).as_ref() != Some(&error)
            {
                shared.event(Level::Error, None, &format!("group {}: {error}", self.group));
            }
            let owned = membership.member.splits();
            if !Arc::ptr_eq(&owned, &membership.owned)
                && owned != std::mem::replace(&mut membership.owned, owned.clone())
            {
                let count = owned.len();
                shared.event(
                    Level::Info,
                    None,
                    &format!("this worker has {count} partitions of cluster {name}"),
                );
                (membership.last_error, has_changed) = (None, true);
            }
        }
        has_changed
    }

    /// Every worker polls files and queries, one at a time.
    pub(crate) fn owns(&self, source: &Source, partition: i32) -> bool {
        let membership = self.memberships.get(&source.cluster);
        source.is_polled()
            || membership.is_some_and(|membership| {
                membership.owned.contains(&(source.topic.clone(), partition))
            })
    }
}
