//! A session's settings, for work that runs while its connection is busy.

use super::set_time_zone;
use std::sync::{Arc, Weak};

use penstock_core::{Cancel, ClientEnvironment, Result, SessionParameters};
use penstock_runtime::Plugins;

use super::Session;
use crate::handle::Login;
use crate::instance::{Shared, upgraded};
use crate::scans::ScanLog;

/// The plugins and the settings that a session had when a query was bound. It does not keep the database open.
#[derive(Clone)]
pub struct SessionSnapshot {
    pub(super) instance: Weak<Shared>,
    pub(super) plugins: Arc<Plugins>,
    pub(super) parameters: SessionParameters,
    pub(super) environment: Arc<ClientEnvironment>,
    pub cancel: Cancel,
    pub scans: Arc<ScanLog>,
}

impl SessionSnapshot {
    /// A session with those plugins and settings, which other sessions do not see. Its warnings go to the first
    /// session's statement.
    pub fn open(&self, time_zone: &str) -> Result<Session> {
        let mut session = Session::unlisted(
            upgraded(&self.instance)?,
            Login::default(),
            self.scans.clone().warnings(),
        )?;
        set_time_zone(session.database(), time_zone)?;
        session.libraries.plugins = self.plugins.clone();
        session.parameters = self.parameters.clone();
        session.environment = self.environment.clone();
        session.cancel = self.cancel.clone();
        Ok(session)
    }
}
