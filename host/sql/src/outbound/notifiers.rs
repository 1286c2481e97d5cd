//! The notifiers that run in this process, and the policies as it last read them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use penstock_kafka::{Counts, LAST_WAIT, Notifier};

use super::Event;
use super::definition::{Catalog, Definition};
use crate::error::Result;
use crate::{LiveView, Session};

/// How long another process's change to a notifier or a policy may go unseen.
const STALE_AFTER: Duration = Duration::from_secs(2);

/// What a closed notifier gets beyond its own wait, to end its threads.
const ENDING: Duration = Duration::from_secs(1);

const COLUMNS: &[(&str, &str)] = &[
    ("notifier", "VARCHAR"),
    ("held_messages", "BIGINT"),
    ("held_bytes", "BIGINT"),
    ("sent_messages", "BIGINT"),
    ("dropped_messages", "BIGINT"),
    ("trouble", "VARCHAR"),
];

/// Dropping it sends what they hold, and waits a bounded time for that.
#[derive(Default)]
pub(crate) struct Notifiers(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    read_at: Option<Instant>,
    policies: Vec<Policy>,
    running: BTreeMap<String, (Definition, Notifier)>,
    closing: Vec<Receiver<()>>,
    /// For each notifier that cannot start, what has been warned of.
    faults: BTreeMap<String, String>,
}

struct Policy {
    component: String,
    notifier: Definition,
    topic: String,
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock()
}

impl Notifiers {
    pub(crate) fn view(&self) -> LiveView {
        let state = self.0.clone();
        let row = |(name, (_, notifier)): (&String, &(Definition, Notifier))| {
            let Counts { held, held_bytes, sent, dropped, trouble } = notifier.counts();
            let counts = [held, held_bytes, sent, dropped].map(|count| Some(count.to_string()));
            [Some(name.clone())].into_iter().chain(counts).chain([trouble]).collect()
        };
        let rows = move || lock(&state).running.iter().map(row).collect();
        LiveView { name: "notifier_queues", columns: COLUMNS, rows: Box::new(rows) }
    }

    /// Gives false if the message is dropped.
    pub(super) fn send(
        &self,
        to: &Definition,
        topic: &str,
        text: &str,
    ) -> std::result::Result<bool, String> {
        Ok(lock(&self.0).start(to)?.send(topic, text))
    }

    pub(super) fn publish(&self, database: &str, event: &Event) {
        let mut state = lock(&self.0);
        let policies = std::mem::take(&mut state.policies);
        for Policy { notifier, topic, .. } in
            policies.iter().filter(|it| it.component == event.component)
        {
            match (state.start(notifier), notifier.message(database, event)) {
                (Ok(running), Ok(text)) => _ = running.send(topic, &text),
                (Ok(running), Err(cause)) => running.drop_one(&cause),
                (Err(cause), _) => state.note_fault(&notifier.name, cause),
            }
        }
        state.policies = policies;
    }

    pub(super) fn has_policies(&self) -> bool {
        !lock(&self.0).policies.is_empty()
    }

    pub(super) fn is_stale(&self) -> bool {
        lock(&self.0).read_at.is_none_or(|at| at.elapsed() > STALE_AFTER)
    }

    /// The session must have no transaction open. If it cannot read the catalog, nothing changes.
    pub(super) fn refresh(&self, session: &Session) {
        _ = self.read(&Catalog(session));
        lock(&self.0).read_at = Some(Instant::now());
    }

    /// No lock is held while the database is asked.
    fn read(&self, catalog: &Catalog<'_>) -> Result<()> {
        let sql = "SELECT name, component, channel FROM :notifiers \
                   LEFT JOIN :notifier_policies ON notifier = name WHERE is_enabled";
        let (mut definitions, mut policies) = (BTreeMap::new(), Vec::new());
        for row in catalog.rows(sql, &[])? {
            let [Some(name), component, topic] = &row[..] else { continue };
            if component.is_none() && !lock(&self.0).running.contains_key(name) {
                continue;
            }
            let definition =
                definitions.entry(name.clone()).or_insert_with(|| catalog.notifier(name));
            if let (Ok(notifier), Some((component, topic))) =
                (definition, component.clone().zip(topic.clone()))
            {
                policies.push(Policy { component, notifier: notifier.clone(), topic });
            }
        }
        let mut state = lock(&self.0);
        // One that cannot be read now, as while its key's file is being replaced, goes on as it was.
        let is_unread = |name: &String| matches!(definitions.get(name), Some(Err(_)));
        policies.extend(state.policies.drain(..).filter(|policy| is_unread(&policy.notifier.name)));
        state.policies = policies;
        state.close(|old| match definitions.get(&old.name) {
            Some(new) => new.as_ref().is_ok_and(|new| new != old),
            None => true,
        });
        for (name, error) in
            definitions.into_iter().filter_map(|(name, it)| Some((name, it.err()?)))
        {
            state.note_fault(&name, error.message);
        }
        Ok(())
    }
}

impl State {
    fn start(&mut self, definition: &Definition) -> std::result::Result<&Notifier, String> {
        let Definition { name, brokers, conf, max_memory_bytes, .. } = definition;
        if self
            .running
            .get(name)
            .is_none_or(|(as_made, it)| as_made != definition || it.is_broken())
        {
            self.close(|old| old.name == *name);
            let notifier = Notifier::start(name, brokers, conf, *max_memory_bytes)?;
            self.running.insert(name.clone(), (definition.clone(), notifier));
            self.faults.remove(name);
        }
        Ok(&self.running[name].1)
    }

    fn close(&mut self, is_meant: impl Fn(&Definition) -> bool) {
        self.closing.retain(|ended| ended.try_recv() == Err(TryRecvError::Empty));
        let closed = self.running.extract_if(.., |_, (definition, _)| is_meant(definition));
        self.closing.extend(closed.map(|(_, (_, notifier))| notifier.close()));
    }

    fn note_fault(&mut self, name: &str, cause: String) {
        if self.faults.insert(name.to_owned(), cause.clone()).as_ref() != Some(&cause) {
            tracing::warn!("notifier {name} cannot be set up: {cause}");
        }
    }
}

impl Drop for Notifiers {
    fn drop(&mut self) {
        let (mut state, deadline) = (lock(&self.0), Instant::now() + LAST_WAIT + ENDING);
        state.close(|_| true);
        for ended in state.closing.drain(..) {
            _ = ended.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        }
    }
}
