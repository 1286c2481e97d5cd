//! Which plugin a function's name means.
//!
//! DuckDB's functions belong to the whole database and cannot be dropped. So a user's function is
//! registered as a stub, which asks the calling session for its plugin each time a query is bound.

mod bind;
pub(crate) mod external;
pub(crate) mod function;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use duckdb_neo::Result;
use duckdb_neo::connection::{Connection, Context, SettingScope};
use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, ClientEnvironment, Warnings};
use penstock_runtime::{Plugin, Plugins};

use self::external::Scanner;
use crate::{failed, settings};

/// Holds a session's key, which another cannot guess.
const SESSION_SETTING: &str = "penstock_session";

/// The plugins that one database has as functions, and what each of its sessions sees of them.
#[derive(Default)]
pub struct Functions(Mutex<State>);

#[derive(Default)]
struct State {
    sessions: HashMap<String, Caller>,
    /// In lower case, each with whether it was registered as volatile. That is not known of one
    /// that a transaction registered, and may have rolled back.
    stubs: HashMap<String, Option<bool>>,
    settings: Vec<String>,
}

impl Functions {
    /// Makes the scalar and table-valued functions among `built_ins` usable in the whole database.
    /// DuckDB sees a table-valued one as a scalar that gives each input row's results as a list.
    pub fn register(connection: &Connection, built_ins: &[Plugin]) -> Result<Arc<Self>> {
        let functions = Arc::new(Self::default());
        settings::register_text(connection, SESSION_SETTING, "Set by Penstock.")?;
        for plugin in built_ins.iter().filter(|plugin| plugin.is_function()) {
            settings::register(connection, plugin, &mut functions.lock().settings)?;
            function::register(connection, plugin, true, &functions)?;
        }
        external::register(connection, &functions).map(|()| functions)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// Whether DuckDB's function of this name is one of the stubs.
    pub fn is_stub(&self, name: &str) -> bool {
        self.lock().stubs.contains_key(&name.to_lowercase())
    }

    /// Registers the DuckDB settings that a user's function names.
    pub fn add_settings(&self, connection: &Connection, plugin: &Plugin) -> Result<()> {
        match plugin.is_function() {
            true => settings::register(connection, plugin, &mut self.lock().settings),
            false => Ok(()),
        }
    }

    /// Gives a user's function a stub, if it needs one. An open transaction would not see one that
    /// another connection made, and so makes its own.
    pub fn add(
        self: &Arc<Self>,
        connection: &Connection,
        plugin: &Plugin,
        in_transaction: bool,
    ) -> Result<()> {
        let (mut state, name) = (self.lock(), plugin.name().to_lowercase());
        let known = state.stubs.get(&name).copied().flatten();
        // A volatile stub serves any version, only more slowly.
        if plugin.is_function()
            && known.is_none_or(|is_volatile| plugin.is_volatile() && !is_volatile)
        {
            function::register(connection, plugin, false, self)?;
            state.stubs.insert(name, (!in_transaction).then_some(plugin.is_volatile()));
        }
        Ok(())
    }

    /// Makes `connection` a session that can be shown users' functions.
    pub fn scope(self: &Arc<Self>, connection: &Connection) -> Result<Scope> {
        let key = format!("{:016x}", RandomState::new().hash_one(()));
        connection.config()?.set_text(SESSION_SETTING, &key, SettingScope::Session)?;
        Ok(Scope { functions: self.clone(), key })
    }

    /// What the calling session sees. A connection that is no session sees nothing.
    pub(crate) fn session(&self, context: &Context) -> Result<Caller> {
        let key = settings::text(&context.config()?.get_value(SESSION_SETTING)?.0)?;
        Ok(key.and_then(|key| self.lock().sessions.get(&key).cloned()).unwrap_or_default())
    }
}

pub(crate) fn find(caller: &Caller, name: &str) -> Result<Plugin> {
    let plugin = caller.plugins.find(name).filter(|plugin| plugin.is_function());
    if caller.defines_table && plugin.is_some_and(|plugin| !plugin.is_built_in()) {
        return Err(failed(format!(
            "{name} belongs to a library, and so cannot be part of a default, a constraint, \
             a generated column or an index; use it in a view or a COPY expression"
        )));
    }
    plugin.cloned().ok_or_else(|| failed(format!("there is no function named {name}")))
}

/// What a query needs of the session that runs it.
#[derive(Clone, Default)]
pub struct Caller {
    pub plugins: Arc<Plugins>,
    /// Whether the statement's expressions become part of a table. To open a file after a crash, DuckDB binds
    /// those before any library can be read, so users' functions must stay out.
    pub defines_table: bool,
    pub cancel: Cancel,
    pub warnings: Warnings,
    pub environment: Arc<ClientEnvironment>,
    pub scanner: Option<Arc<dyn Scanner>>,
}

/// One connection's view of the users' functions.
pub struct Scope {
    functions: Arc<Functions>,
    key: String,
}

impl Scope {
    /// Sets what the session's queries see, for those that are bound from now on.
    pub fn show(&self, caller: Caller) {
        self.functions.lock().sessions.insert(self.key.clone(), caller);
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        self.functions.lock().sessions.remove(&self.key);
    }
}
