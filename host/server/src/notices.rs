//! The warnings and notices of one connection's threads, kept for its client.

use std::fmt;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Dispatch, Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{Layer, Registry};

/// So many can wait for a client that does not read. Later ones are dropped.
const MOST: usize = 10_000;

#[derive(Clone, Default)]
pub(crate) struct Notices(Arc<Mutex<Vec<(Level, String)>>>);

impl Notices {
    pub(crate) fn dispatch(&self) -> Dispatch {
        Dispatch::new(Registry::default().with(self.clone()).with(LevelFilter::INFO))
    }

    pub(crate) fn take(&self) -> Vec<(Level, String)> {
        std::mem::take(&mut self.lock())
    }

    fn lock(&self) -> MutexGuard<'_, Vec<(Level, String)>> {
        self.0.lock()
    }
}

impl<S: Subscriber> Layer<S> for Notices {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn fmt::Debug| text += &format!("{value:?}"));
        let mut waiting = self.lock();
        if waiting.len() < MOST {
            waiting.push((*event.metadata().level(), text));
        }
    }
}
