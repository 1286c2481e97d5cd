//! What a load's connector may ask of its session.

use std::cell::OnceCell;
use std::sync::Arc;

use penstock_catalog::checkpoints::TableCheckpoints;
use penstock_core::{
    Acknowledgement, Call, Cancel, Checkpoint, ClientEnvironment, Error, Result, SessionParameters,
    SourceSpec, Table,
};
use penstock_dataflow::{Connector, LoadHost};
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;
use penstock_session::Session;

/// A session as a connector's [`LoadHost`].
pub struct SessionHost<'a> {
    session: &'a Session,
    /// The table that is loaded. There is none where the input is only read.
    table: Option<&'a Table>,
    checkpoints: OnceCell<Result<Option<TableCheckpoints<'a>>>>,
}

impl<'a> SessionHost<'a> {
    /// The host of a load into `table`, which takes an open transaction, or of one that only reads.
    pub fn new(session: &'a Session, table: Option<&'a Table>) -> Self {
        Self { session, table, checkpoints: OnceCell::new() }
    }

    /// The connector for a source.
    pub fn connector(&self, source: &SourceSpec) -> Result<&'a dyn Connector> {
        let connectors = self.session.connectors().iter().map(|connector| &**connector);
        match (connectors.clone().find(|connector| connector.reads(source)), source) {
            (Some(connector), _) => Ok(connector),
            (None, SourceSpec::Call(Call { name, .. })) => {
                let is_called = |connector: &&dyn Connector| {
                    connector.reads(&SourceSpec::Call(Call::new(connector.name(), Vec::new())))
                };
                let names: Vec<_> =
                    connectors.filter(is_called).map(|connector| connector.name()).collect();
                Err(Error::invalid_at(
                    name.span.start,
                    format!("there is no source named {name}; there are {}", names.join(" and ")),
                ))
            }
            (None, _) => Err(Error::invalid("this program reads no such input")),
        }
    }

    /// The checkpoints of its table.
    pub(crate) fn checkpoints(&self) -> Result<&TableCheckpoints<'a>> {
        let table = self
            .table
            .ok_or_else(|| Error::invalid("only a load into a table can be incremental"))?;
        let opened = self.checkpoints.get_or_init(|| self.session.checkpoints(table));
        opened.as_ref().map_err(Error::clone)?.as_ref().ok_or_else(|| {
            Error::invalid(format!(
                "an incremental load commits its checkpoint with its rows, so its table must be in the database {}; \
                 open the table's own database to load it",
                self.database_name()
            ))
        })
    }
}

impl LoadHost for SessionHost<'_> {
    fn arguments(
        &self,
        function: &str,
        parameters: &[Parameter],
        call: &Call,
    ) -> Result<Vec<Argument>> {
        self.session.arguments(function, parameters, &call.arguments, call.name.span.start)
    }

    fn resolve_path(&self, path: &str) -> Result<String> {
        self.session.resolve_path(path)
    }

    fn cancel(&self) -> &Cancel {
        self.session.cancel()
    }

    fn parameters(&self) -> &SessionParameters {
        self.session.parameters()
    }

    fn environment(&self) -> &Arc<ClientEnvironment> {
        self.session.environment()
    }

    fn database_name(&self) -> &str {
        self.session.instance().name()
    }

    fn has_checkpoints(&self) -> bool {
        let is_own = |table| TableCheckpoints::of(self.session.catalog(), table, "").is_some();
        self.table.is_some_and(is_own)
    }

    fn scan(&self, prefix: &str, each: &mut dyn FnMut(Checkpoint)) -> Result<()> {
        if self.has_checkpoints() { self.checkpoints()?.scan(prefix, each) } else { Ok(()) }
    }

    fn lock(&self, split: &str) -> Result<()> {
        self.checkpoints()?.lock(self.session.transaction()?, split)
    }

    fn has_rows(&self) -> Result<bool> {
        self.checkpoints()?.has_rows()
    }

    fn other_table(&self, split: &str) -> Result<Option<String>> {
        self.checkpoints()?.other_table(split)
    }

    fn unacknowledged(&self) -> &[Box<dyn Acknowledgement>] {
        self.session.unacknowledged()
    }

    fn commits_at_once(&self) -> bool {
        self.session.commits_at_once()
    }
}
