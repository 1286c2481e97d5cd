//! A session of the scheduler's, which is opened again after someone has closed it or it was lost.

use std::sync::Arc;
use std::time::Duration;

use penstock_core::ClientEnvironment;
use penstock_sql::{Database, Link, Login, Session};

use super::lease::Tie;
use crate::Result;
use crate::store::Store;

pub(super) struct Keeper {
    database: Database,
    environment: Arc<ClientEnvironment>,
    schema: String,
    label: String,
    /// What each of its sessions runs first.
    first: Option<String>,
    /// Whether its session holds a lease, which a new one would not.
    pub is_pinned: bool,
    session: Option<Session>,
}

impl Keeper {
    pub(super) fn new(
        database: &Database,
        environment: &Arc<ClientEnvironment>,
        schema: &str,
        role: &str,
    ) -> Self {
        Self {
            database: database.clone(),
            environment: environment.clone(),
            schema: schema.to_owned(),
            label: format!("vkstream_{schema}_{role}"),
            first: None,
            is_pinned: false,
            session: None,
        }
    }

    pub(super) fn tied(self, tie: Option<Tie>, frame: Duration) -> Self {
        Self { first: tie.map(|tie| tie.sql(frame)), ..self }
    }

    pub(super) fn open(&self) -> Result<Session> {
        let login = Login { label: self.label.clone(), ..Login::default() };
        let mut session = self.database.session_for(login, self.environment.clone())?;
        self.first.iter().try_for_each(|sql| session.query(sql).map(drop))?;
        Ok(session)
    }

    pub(super) fn session(&mut self) -> Result<&mut Session> {
        let is_good = |it: &Session| self.is_pinned || !(it.cancel().is_set() || it.is_lost());
        let session = match self.session.take().filter(is_good) {
            Some(session) => session,
            None => self.open()?,
        };
        Ok(self.session.insert(session))
    }

    pub(super) fn store(&mut self) -> Result<Store<'_>> {
        let schema = self.schema.clone();
        Ok(Store::new(self.session()?, &schema))
    }

    /// Gives a server its connection back, since those are few.
    pub(super) fn rest(&mut self) {
        self.session.take_if(|session| session.is_postgres());
    }
}
