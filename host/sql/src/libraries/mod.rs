//! Users' libraries: what a session sees of them, and the statements that change them.

mod statements;
mod store;
mod users;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use penstock_kafka::KafkaSource;
use penstock_runtime::{Library, Plugin, Plugins, is_secret};
use store::Store;

use crate::Session;
use crate::error::Result;
use crate::transaction::State;

pub(crate) const STORED_SECRET: &str =
    "a secret is now stored in the catalog; ENV('name') or FILE('path') would keep it out";

/// The libraries as a session's statement sees them. It keeps these versions until it ends.
#[derive(Default)]
pub(crate) struct Libraries {
    stored: Vec<Library>,
    functions: Vec<Plugin>,
    /// Users' functions and then the built-in ones, so that a later release takes no user's name.
    pub plugins: Arc<Plugins>,
    /// The database's count of changes, or a server's digest of them, if all of them have been seen.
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
        let changes = match self.connection.is_postgres() {
            true => self.store().version()?,
            false => self.shared.library_changes.load(Ordering::SeqCst),
        };
        if self.libraries.seen == Some(changes) {
            return Ok(());
        }
        let (stored, functions) = self.store().read()?;
        let in_transaction =
            self.transaction.state == State::Open && !self.connection.is_postgres();
        for plugin in &functions {
            self.shared.engine.add_function(&self.connection.embedded, plugin, in_transaction)?;
        }
        let plugins = Arc::new(Plugins([&functions, self.shared.runtime.built_ins()].concat()));
        self.show(plugins.clone());
        // An open transaction does not see what others have committed since it began.
        let seen = (!in_transaction).then_some(changes);
        self.libraries = Libraries { stored, functions, plugins, seen, ..self.libraries };
        Ok(())
    }

    /// Runs a statement whose expressions become part of a table. To open a file after a crash,
    /// DuckDB binds those before any library can be read, so users' functions must stay out.
    pub(crate) fn without_libraries<T>(
        &mut self,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.show(Plugins(self.shared.runtime.built_ins().to_vec()).into());
        let result = run(self);
        self.show(self.libraries.plugins.clone());
        result.map_err(|mut error| {
            let name = error.message.strip_prefix("there is no function named ");
            if let Some(name) = name.filter(|name| self.libraries.has_function(name)) {
                error.message = format!(
                    "{name} belongs to a library, and so cannot be part of a default, a constraint, \
                     a generated column or an index; use it in a view or a COPY expression"
                );
            }
            error
        })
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
}

pub(crate) fn has_secret(plugins: &Plugins, text: &str) -> bool {
    penstock_syntax::has_secret(text, &secrets_of(plugins))
}

pub(crate) fn mask_secrets(plugins: &Plugins, sql: &str) -> String {
    penstock_syntax::mask_secrets(sql, &secrets_of(plugins))
}

/// The start of a statement. It is masked whole, since what gives a secret away can come after it.
pub(crate) fn masked_start(plugins: &Plugins, sql: &str, most_bytes: usize) -> String {
    let masked = mask_secrets(plugins, sql);
    masked[..masked.floor_char_boundary(most_bytes)].to_owned()
}

pub(crate) fn secrets_of(plugins: &Plugins) -> impl Fn(&str, &str) -> Option<bool> {
    |function, parameter| match function.eq_ignore_ascii_case(KafkaSource::NAME) {
        true => Some(is_secret(&KafkaSource::parameters(""), parameter)),
        false if let Some(kafka) = penstock_syntax::KafkaFunction::named(function) => {
            Some(is_secret(&crate::outbound::parameters(kafka), parameter))
        }
        // A password inside `connect` is found by its key.
        false
            if function.eq_ignore_ascii_case(penstock_odbc::LOADER)
                && plugins.find(function).is_none() =>
        {
            Some(
                !penstock_odbc::Options::parameters()
                    .iter()
                    .any(|it| it.name.eq_ignore_ascii_case(parameter)),
            )
        }
        false => Some(is_secret(&plugins.find(function)?.description().parameters, parameter)),
    }
}
