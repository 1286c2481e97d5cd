//! The notifiers that run in this process, and the policies as it last read them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penstock_catalog::Catalog;
use penstock_catalog::notifiers::Policy;
use penstock_core::Result;
use penstock_duckdb::LiveView;
use penstock_kafka::{Counts, LAST_WAIT, Notifier};
use penstock_session::{Event, Listener};

use crate::definition::{Definition, Objects};
use crate::events::Notification;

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

/// The [`Listener`] that sends events to Kafka. Dropping it sends what its notifiers hold, and waits a bounded time for that.
#[derive(Default)]
pub struct Notifiers(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    read_at: Option<Instant>,
    policies: Vec<(Policy, Definition)>,
    running: BTreeMap<String, (Definition, Notifier)>,
    closing: Vec<Receiver<()>>,
    /// For each notifier that cannot start, what has been warned of.
    faults: BTreeMap<String, String>,
}

impl Notifiers {
    /// Gives false if the message is dropped.
    pub(crate) fn send(&self, to: &Definition, topic: &str, text: &str) -> Result<bool, String> {
        Ok(self.0.lock().start(to)?.send(topic, text))
    }

    /// No lock is held while the database is asked.
    fn read(&self, catalog: Catalog<'_>) -> Result<()> {
        let stored = Policy::all(catalog)?;
        let (mut definitions, mut policies) = (BTreeMap::new(), Vec::new());
        for name in penstock_catalog::notifiers::enabled(catalog)? {
            let own: Vec<_> = stored.iter().filter(|policy| policy.notifier == name).collect();
            if own.is_empty() && !self.0.lock().running.contains_key(&name) {
                continue;
            }
            let definition = Objects(catalog).notifier(&name);
            if let Ok(definition) = &definition {
                policies.extend(own.into_iter().map(|policy| (policy.clone(), definition.clone())));
            }
            definitions.insert(name, definition);
        }
        let mut state = self.0.lock();
        // One that cannot be read now, as while its key's file is being replaced, goes on as it was.
        let is_unread = |name: &String| matches!(definitions.get(name), Some(Err(_)));
        policies.extend(state.policies.drain(..).filter(|(policy, _)| is_unread(&policy.notifier)));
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

impl Listener for Notifiers {
    fn view(&self) -> LiveView {
        let state = self.0.clone();
        let row = |(name, (_, notifier)): (&String, &(Definition, Notifier))| {
            let Counts { held, held_bytes, sent, dropped, error } = notifier.counts();
            let counts = [held, held_bytes, sent, dropped].map(|count| Some(count.to_string()));
            [Some(name.clone())].into_iter().chain(counts).chain([error]).collect()
        };
        let rows = move || state.lock().running.iter().map(row).collect();
        LiveView { name: "notifier_queues", columns: COLUMNS, rows: Box::new(rows) }
    }

    fn is_stale(&self) -> bool {
        self.0.lock().read_at.is_none_or(|at| at.elapsed() > STALE_AFTER)
    }

    fn refresh(&self, catalog: Catalog<'_>) {
        _ = self.read(catalog);
        self.0.lock().read_at = Some(Instant::now());
    }

    fn hear(&self, database: &str, event: &Event) {
        let mut state = self.0.lock();
        if state.policies.is_empty() {
            return;
        }
        let policies = std::mem::take(&mut state.policies);
        for notification in Notification::of(event) {
            for (policy, notifier) in
                policies.iter().filter(|(policy, _)| policy.component == notification.component)
            {
                match (state.start(notifier), notifier.message(database, &notification)) {
                    (Ok(running), Ok(text)) => _ = running.send(&policy.topic, &text),
                    (Ok(running), Err(cause)) => running.drop_one(&cause),
                    (Err(cause), _) => state.note_fault(&notifier.name, cause),
                }
            }
        }
        state.policies = policies;
    }
}

impl State {
    fn start(&mut self, definition: &Definition) -> Result<&Notifier, String> {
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
        let (mut state, deadline) = (self.0.lock(), Instant::now() + LAST_WAIT + ENDING);
        state.close(|_| true);
        for ended in state.closing.drain(..) {
            _ = ended.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        }
    }
}
