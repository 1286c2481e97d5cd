//! Statements that the engine runs, after the rewriting pass.

use penstock_duckdb::{Outcome, RowSink, Table, TableColumn};
use penstock_syntax::{Definition, Name, Outline};

use crate::error::Result;
use crate::flex::{self, Lookups};
use crate::headings::Renamed;
use crate::rewrite::{self, Edit, Place, Rewrite};
use crate::session::give_count;
use crate::{Client, Done, Error, Session, definitions, functions, identities};

impl Session {
    pub(crate) fn engine(
        &mut self,
        sql: &str,
        outline: &Outline,
        client: &mut dyn Client,
    ) -> Result<Done> {
        let plugins = self.libraries.plugins.clone();
        rewrite::check_over(outline, &plugins)?;
        let mut sink = Renamed { client, names: &outline.headings, plugins: &plugins };
        let outcome = match &outline.definition {
            None => self.query(sql, outline, Vec::new(), &mut sink)?,
            Some(definition) => self.atomically(true, |session| {
                let edits = session.prepare(outline, definition)?;
                let run = || session.query(sql, outline, edits, &mut sink);
                let outcome = definitions::define(&session.connection, definition, run)?;
                identities::drop_unused(&session.connection).map(|()| outcome)
            })?,
        };
        if !outline.physical.is_empty() {
            tracing::info!(
                "clauses on physical storage, such as SEGMENTED BY and ENCODING, do not apply to this database"
            );
        }
        let tag = penstock_syntax::tag(sql);
        if matches!(&*tag, "CREATE VIEW" | "CREATE MACRO" | "CREATE FUNCTION")
            && !outline.parameters.is_empty()
            && self.has_secret(sql)
        {
            tracing::warn!(
                "a secret is now stored where every user can read it; ENV('name') or FILE('path') would keep it out"
            );
        }
        match outcome {
            Outcome::Rows => Ok(Done::Rows),
            Outcome::Changed(rows) => give_count(client, "OUTPUT", rows),
            Outcome::Nothing => Ok(Done::Tag(tag)),
        }
    }

    /// Makes or drops what lies beside a table, and gives the edits that tie the two together.
    fn prepare(&self, outline: &Outline, definition: &Definition) -> Result<Vec<Edit>> {
        let (connection, mut edits) = (&self.connection, Vec::new());
        let (table, is_temporary) = match *definition {
            Definition::Create { ref table, is_temporary, if_not_exists, .. } => {
                let prepare =
                    |list| flex::prepare(connection, table, list, is_temporary, if_not_exists);
                edits.extend(outline.flex_list.as_ref().map(prepare).transpose()?);
                (table, is_temporary)
            }
            Definition::Drop { ref table } => {
                return flex::drop_beside(connection, table).map(|()| edits);
            }
            _ => {
                let refuse =
                    |at: usize| Err(Error::at(at, "only CREATE TABLE can make an identity column"));
                return outline
                    .identities
                    .first()
                    .map_or(Ok(edits), |identity| refuse(identity.span.start));
            }
        };
        for identity in &outline.identities {
            let column = identities::create(
                connection,
                table,
                is_temporary,
                identity.start,
                identity.increment,
            );
            edits.push((
                identity.span.clone(),
                column.map_err(|error| Error::at(identity.span.start, error))?,
            ));
        }
        Ok(edits)
    }

    fn query(
        &self,
        sql: &str,
        outline: &Outline,
        edits: Vec<Edit>,
        sink: &mut dyn RowSink,
    ) -> Result<Outcome> {
        let macros = functions::macros(&self.connection, outline)?;
        let mut lookups = Lookups::new(&self.connection, sql, outline)?;
        lookups.edits.extend(edits);
        loop {
            let rewrite = Rewrite::new(
                sql,
                outline,
                &self.libraries.plugins,
                &macros,
                Place::Query,
                &lookups.edits,
            )?;
            match self.connection.query(&rewrite.sql(), sink) {
                Ok(outcome) => return Ok(outcome),
                Err(error) => lookups.answer(Error {
                    at: error.at.map(|at| rewrite.original(at)),
                    ..error.into()
                })?,
            }
        }
    }

    /// The table that a statement names. An error points at the name.
    pub(crate) fn table(&self, name: &Name) -> Result<Table> {
        self.connection.table(&name.parts).map_err(|error| Error::at(name.span.start, error))
    }

    /// A column that belongs to no table, from Vertica's or the engine's name for its type.
    pub(crate) fn free_column(&self, name: &str, type_name: &str) -> Result<TableColumn> {
        let (outline, length) = Outline::of_type(type_name);
        let rewrite =
            Rewrite::new(type_name, &outline, &self.libraries.plugins, &[], Place::Column, &[])?;
        Ok(self.connection.free_column(name, &rewrite.sql(), length)?)
    }
}
