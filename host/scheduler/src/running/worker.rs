//! Worker mode: a process loads only the partitions that a Kafka consumer group has given it.
//!
//! It is a member once for each cluster. Nothing waits for a partition's last owner: of two that load
//! it at once, one fails the compare-and-set of its offset.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use penstock_kafka::{Cluster, Member, Partition};
use penstock_sql::{Error, Link, Session, StandingLoad};

use super::shared::{Level, Shared};
use crate::Result;
use crate::config::{Microbatch, Source};
use crate::store::Store;

pub(super) struct Worker {
    group: String,
    /// By the names of their clusters.
    places: BTreeMap<String, Place>,
}

struct Place {
    cluster: Arc<Cluster>,
    topics: Vec<String>,
    member: Member,
    owned: Arc<BTreeSet<Partition>>,
    last_error: Option<String>,
}

impl Worker {
    /// Two schedulers in one group would each load only some partitions. So unless the user names it,
    /// its name ends with a digest that is another on any other server, database or schema.
    pub(super) fn new(store: &mut Store<'_>, group: Option<&str>) -> Result<Self> {
        let group = match group {
            Some(group) => group.to_owned(),
            None => {
                let digest = store.query(&format!(
                    "SELECT left(encode(sha256(concat_ws(' ', system_identifier, oid, {})::bytea), 'hex'), 8) \
                     FROM pg_control_system(), pg_database WHERE datname = current_database()",
                    store.lock_key()
                ))?;
                let (database, name) = (store.link.database_name(), store.name.to_lowercase());
                format!("penstock_{database}_{name}_{}", digest.value().unwrap_or_default())
            }
        };
        Ok(Self { group, places: BTreeMap::new() })
    }

    /// Joins the group in each cluster that the microbatches read from, and leaves it in any other.
    pub(super) fn join(
        &mut self,
        shared: &Shared<'_>,
        session: &Session,
        microbatches: &[Microbatch],
    ) -> Result<()> {
        if microbatches.iter().any(|other| other.group.as_ref() == Some(&self.group)) {
            return Err(Error::new("--worker-group must not be a group that is told the offsets"));
        }
        let mut wanted: BTreeMap<&str, (&Microbatch, &Source, BTreeSet<String>)> = BTreeMap::new();
        for microbatch in microbatches {
            for source in microbatch.sources.iter().filter(|source| source.is_enabled) {
                let first = (microbatch, source, BTreeSet::new());
                wanted.entry(&source.cluster).or_insert(first).2.insert(source.topic.clone());
            }
        }
        self.places.retain(|name, _| wanted.contains_key(&**name));
        for (name, (microbatch, source, topics)) in wanted {
            // A load spec that is wrong is left for its jobs to report.
            let copy = microbatch.copy(session.database_name());
            let arguments = copy.and_then(|copy| StandingLoad::source_arguments(session, &copy));
            let arguments = arguments.unwrap_or_default();
            let (cluster, topics) =
                (shared.cluster(source, None, &arguments)?, Vec::from_iter(topics));
            let is_same =
                |place: &Place| Arc::ptr_eq(&place.cluster, &cluster) && place.topics == topics;
            if !self.places.get(name).is_some_and(is_same) {
                self.places.remove(name);
                let member = Member::join(&cluster, &self.group, &topics).map_err(Error::new)?;
                let place =
                    Place { cluster, topics, member, owned: Arc::default(), last_error: None };
                self.places.insert(name.to_owned(), place);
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
    pub(super) fn listen(&mut self, shared: &Shared<'_>) -> bool {
        let mut has_changed = false;
        for (name, place) in &mut self.places {
            if let Some(error) = place.member.take_error()
                && place.last_error.replace(error.clone()).as_ref() != Some(&error)
            {
                shared.event(Level::Error, None, &format!("group {}: {error}", self.group));
            }
            let owned = place.member.partitions();
            if !Arc::ptr_eq(&owned, &place.owned)
                && owned != std::mem::replace(&mut place.owned, owned.clone())
            {
                let count = owned.len();
                shared.event(
                    Level::Info,
                    None,
                    &format!("this worker has {count} partitions of cluster {name}"),
                );
                (place.last_error, has_changed) = (None, true);
            }
        }
        has_changed
    }

    pub(super) fn owns(&self, source: &Source, partition: i32) -> bool {
        let place = self.places.get(&source.cluster);
        place.is_some_and(|place| place.owned.contains(&(source.topic.clone(), partition)))
    }
}
