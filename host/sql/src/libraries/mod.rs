//! Users' libraries: what a session sees of them, and the statements that change them.

mod statements;
mod store;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use penstock_kafka::KafkaSource;
use penstock_runtime::{Library, Plugin, Plugins, is_secret};
use store::Store;

use crate::Session;
use crate::error::Result;
use crate::transaction::State;

/// The libraries as a session's statement sees them. It keeps these versions until it ends.
#[derive(Default)]
pub(crate) struct Libraries {
    stored: Vec<Library>,
    functions: Vec<Plugin>,
    /// Users' functions and then the built-in ones, so that a later release takes no user's name.
    pub plugins: Arc<Plugins>,
    /// The database's count of changes, if all of them have been seen.
    seen: Option<u64>,
    /// Whether the session's transaction has made one.
    is_changed: bool,
}

impl Libraries {
    pub(crate) fn has_function(&self, name: &str) -> bool {
        self.functions.iter().any(|plugin| plugin.name().eq_ignore_ascii_case(name))
    }
}

impl Session {
    /// Reads the catalog again if any session has changed it.
    pub(crate) fn refresh_libraries(&mut self) -> Result<()> {
        let changes = self.shared.library_changes.load(Ordering::SeqCst);
        if self.libraries.seen == Some(changes) {
            return Ok(());
        }
        let (stored, functions) = self.store().read()?;
        self.shared.engine.add_functions(&functions)?;
        let plugins = Arc::new(Plugins([&functions, self.shared.runtime.built_ins()].concat()));
        self.scope.show(plugins.clone(), self.cancel.clone());
        // An open transaction does not see what others have committed since it began.
        let seen = (self.transaction.state != State::Open).then_some(changes);
        self.libraries = Libraries { stored, functions, plugins, seen, ..self.libraries };
        Ok(())
    }

    /// Tells all sessions of a change, once its transaction has ended either way.
    pub(crate) fn publish_libraries(&mut self) {
        if self.transaction.state != State::Open && std::mem::take(&mut self.libraries.is_changed) {
            self.shared.library_changes.fetch_add(1, Ordering::SeqCst);
        }
    }

    fn store(&self) -> Store<'_> {
        Store { shared: &self.shared, connection: &self.connection }
    }

    /// The statement with asterisks in place of each secret.
    pub fn mask_secrets(&self, sql: &str) -> String {
        mask_secrets(&self.libraries.plugins, sql)
    }

    /// Whether a statement or a backslash command should be kept out of a history.
    pub fn has_secret(&self, text: &str) -> bool {
        penstock_syntax::has_secret(text, &secrets_of(&self.libraries.plugins))
    }
}

pub(crate) fn mask_secrets(plugins: &Plugins, sql: &str) -> String {
    penstock_syntax::mask_secrets(sql, &secrets_of(plugins))
}

fn secrets_of(plugins: &Plugins) -> impl Fn(&str, &str) -> Option<bool> {
    |function, parameter| match function.eq_ignore_ascii_case(KafkaSource::NAME) {
        true => Some(is_secret(&KafkaSource::parameters(""), parameter)),
        false => Some(is_secret(&plugins.find(function)?.description().parameters, parameter)),
    }
}
