//! What a load's connector may ask of its session.

use std::cell::RefCell;
use std::sync::Arc;

use penstock_catalog::checkpoints::TableCheckpoints;
use penstock_core::{
    Acknowledgement, Call, Checkpoint, ClientEnvironment, Error, Position, Result,
    SessionParameters, SourceSpec, Table,
};
use penstock_dataflow::{Connector, Finished, LoadHost, Resumption};
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;
use penstock_session::Session;

/// A session as a connector's [`LoadHost`].
pub struct SessionHost<'a> {
    session: &'a Session,
    /// The table that is loaded. There is none where the input is only read.
    table: Option<&'a Table>,
    /// The checkpoints that the connector has asked for.
    claimed: RefCell<Vec<Checkpoint>>,
}

impl<'a> SessionHost<'a> {
    /// The host of a load into `table`, which takes an open transaction, or of one that only reads.
    pub fn new(session: &'a Session, table: Option<&'a Table>) -> Self {
        Self { session, table, claimed: RefCell::default() }
    }

    /// The connector for a source.
    pub(crate) fn connector(&self, source: &SourceSpec) -> Result<&'a dyn Connector> {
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

    fn checkpoints(&self) -> Result<(&'a Table, TableCheckpoints<'a>)> {
        let table = self
            .table
            .ok_or_else(|| Error::invalid("only a load into a table can be incremental"))?;
        let checkpoints =
            TableCheckpoints::of(self.session.catalog(), table, &self.session.handle().id);
        let elsewhere = || {
            Error::invalid(format!(
                "an incremental load commits its checkpoint with its rows, so its table must be in the database {}; \
                 open the table's own database to load it",
                self.database_name()
            ))
        };
        Ok((table, checkpoints.ok_or_else(elsewhere)?))
    }

    /// Gives each split that was [resumed](LoadHost::resume) its new token, in the transaction of the load's rows.
    pub(crate) fn advance(&self, finished: &Finished) -> Result<()> {
        let moved = |Checkpoint { key, position, version }: Checkpoint| {
            let (_, token) = finished.tokens.iter().find(|(split, _)| Some(split) == key.last())?;
            let offset = position.offset.max(0).saturating_add_unsigned(finished.report.rows);
            Some(Checkpoint {
                key,
                position: Position {
                    offset,
                    token: Some(token.clone()),
                    is_given: false,
                    first: None,
                },
                version,
            })
        };
        let moves: Vec<_> = self.claimed.take().into_iter().filter_map(moved).collect();
        if moves.is_empty() {
            return Ok(());
        }
        self.checkpoints()?.1.advance(self.session.transaction()?, &moves)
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

    fn parameters(&self) -> &SessionParameters {
        self.session.parameters()
    }

    fn environment(&self) -> &Arc<ClientEnvironment> {
        self.session.environment()
    }

    fn database_name(&self) -> &str {
        self.session.instance().name()
    }

    fn resume(&self, split: &str) -> Result<Resumption> {
        let (table, checkpoints) = self.checkpoints()?;
        let checkpoint = checkpoints.claim(self.session.transaction()?, split)?;
        let Position { offset, token, .. } = checkpoint.position.clone();
        self.claimed.borrow_mut().push(checkpoint);
        let has_rows =
            self.session.database().exists(&format!("SELECT 1 FROM {}", table.sql_name), &[])?;
        Ok(match token {
            Some(token) if has_rows || offset <= 0 => Resumption::At(token),
            Some(token) => Resumption::Emptied(token),
            None if has_rows => Resumption::Unknown,
            None => Resumption::Fresh,
        })
    }

    fn unacknowledged(&self) -> &[Box<dyn Acknowledgement>] {
        self.session.unacknowledged()
    }

    fn commits_at_once(&self) -> bool {
        self.session.commits_at_once()
    }
}
