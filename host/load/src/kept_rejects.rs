//! The table that keeps a load's rejects.

use penstock_core::{
    Error, ErrorKind, LoadSpec, Name, REJECTED, Reject, RejectTable, Result, Table,
    external_rejects,
};
use penstock_session::Session;

use crate::settings;

/// The table that keeps a load's rejects.
pub(crate) struct KeptRejects {
    /// What the user is told that it is called.
    pub shown_name: String,
    name: Vec<String>,
    /// There is none until a table that is made at the first reject has one. It is given the number of the settings.
    opened: Option<(Box<dyn RejectTable>, i64)>,
    /// What is stored for a replay, unless the load's table is in another database.
    settings: Option<LoadSpec>,
}

impl KeptRejects {
    /// The table that a spec names. It is made now, if there is none.
    pub(crate) fn named(
        session: &Session,
        name: &Name,
        spec: &LoadSpec,
        table: &Table,
    ) -> Result<Self> {
        let settings = settings::of(session, spec, table);
        let mut kept =
            Self { shown_name: name.to_string(), name: name.parts.clone(), opened: None, settings };
        kept.opened = Some(kept.open(session).map_err(|error| error.placed(name.span.start))?);
        Ok(kept)
    }

    /// The table `<table>_rejected`, which is made at the first reject. The rejects of a temporary table, and of an
    /// external one, are in the default schema.
    pub(crate) fn beside(session: &Session, spec: &LoadSpec, table: &Table) -> Self {
        let written = &spec.table;
        let name = if table.is_external {
            vec![external_rejects(&table.parts)]
        } else {
            let parts =
                table.parts[if table.is_temporary { table.parts.len() - 1 } else { 0 }..].to_vec();
            Name { parts, ..Name::default() }.with_suffix(REJECTED).parts
        };
        let shown_name = name[name.len().saturating_sub(written.parts.len())..].join(".");
        Self { shown_name, name, opened: None, settings: settings::of(session, spec, table) }
    }

    fn open(&self, session: &Session) -> Result<(Box<dyn RejectTable>, i64)> {
        let table = session.database().reject_table(&self.name, session.statement_number())?;
        Ok((
            table,
            self.settings
                .as_ref()
                .map_or(Ok(0), |spec| settings::store(session, &self.name, spec))?,
        ))
    }

    pub(crate) fn write(&mut self, session: &Session, rejects: &[Reject]) -> Result<()> {
        let Some(first) = rejects.first() else { return Ok(()) };
        let opened = self.opened.take().map_or_else(|| self.open(session), Ok);
        let written = opened.and_then(|opened| {
            let (table, settings) = self.opened.insert(opened);
            table.write(rejects, *settings)
        });
        written.map_err(|error| {
            // No row of the load's own table is to blame.
            let kind = if error.kind.is_of_row() { ErrorKind::Database } else { error.kind };
            let table = &self.shown_name;
            Error::of(kind, format!("cannot keep a reject in table {table}: {error}; REJECTED DATA names another place\n  {first}"))
        })
    }
}

/// Opens a table of rejects, which is made if there is none.
pub(crate) fn open_rejects(session: &Session, name: &Name) -> Result<Box<dyn RejectTable>> {
    session
        .database()
        .reject_table(&name.parts, session.statement_number())
        .map_err(|error| error.placed(name.span.start))
}
