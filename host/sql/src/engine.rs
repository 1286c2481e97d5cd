//! Statements that the engine runs, after the rewriting pass.

use penstock_duckdb::{EngineError, Outcome, Parameter, RowSink, Signature, Table, TableColumn};
use penstock_syntax::{Definition, Name, Outline, quote_text};

use crate::error::Result;
use crate::flex::{self, Lookups};
use crate::functions::{self, Dialect};
use crate::headings::Renamed;
use crate::rewrite::{self, Edit, Place, Rewrite};
use crate::{Client, Done, Error, Rows, Session, definitions, identities, libraries, postgres};

impl Session {
    pub(crate) fn engine(
        &mut self,
        sql: &str,
        outline: &Outline,
        parameters: &[Parameter],
        client: &mut dyn Client,
    ) -> Result<Done> {
        let plugins = self.libraries.plugins.clone();
        rewrite::check_over(outline, &plugins)?;
        let mut sink = Renamed { client, names: &outline.headings, plugins: &plugins };
        let is_postgres = self.connection.is_postgres();
        let as_view = match is_postgres {
            true => postgres::check_statement(sql).map(|()| None)?,
            false => self.as_view(sql)?,
        };
        let outcome = match outline.definition.as_ref().filter(|_| as_view.is_none()) {
            None => {
                self.query_engine(sql, outline, Vec::from_iter(as_view), parameters, &mut sink)?
            }
            Some(definition) => self.atomically(true, |session| {
                let edits = session.prepare(sql, outline, definition)?;
                let run = || session.query_engine(sql, outline, edits, parameters, &mut sink);
                let outcome = definitions::define(&session.connection, definition, run)?;
                identities::drop_unused(&session.connection).map(|()| outcome)
            })?,
        };
        if let Some(clause) = penstock_syntax::explain_clause(sql).filter(|_| !is_postgres) {
            let plan = || {
                let (mut rows, edit) = (Vec::new(), (clause, "EXPLAIN (FORMAT JSON)".to_owned()));
                self.rewritten(sql, outline, vec![edit], |sql| {
                    self.connection.embedded.query(sql, parameters, &mut rows)
                })?;
                Ok(rows.into_iter().flatten().flatten().last().unwrap_or_default())
            };
            self.explain_scans(plan, client)?;
        }
        if outline
            .physical
            .iter()
            .any(|span| !(is_postgres && postgres::is_partitioning(sql, span)))
        {
            tracing::info!(
                "clauses on physical storage, such as SEGMENTED BY and ENCODING, do not apply to this database"
            );
        }
        let tag = penstock_syntax::tag(sql);
        if matches!(&*tag, "CREATE VIEW" | "CREATE MACRO" | "CREATE FUNCTION")
            && !outline.parameters.is_empty()
            && libraries::has_secret(&plugins, sql)
        {
            tracing::warn!("{}", libraries::STORED_SECRET);
        }
        match outcome {
            Outcome::Rows => Ok(Done::Rows),
            Outcome::Changed(rows) => Ok(Done::Count("OUTPUT".into(), rows)),
            Outcome::Nothing => Ok(Done::Tag(tag)),
        }
    }

    fn query_engine(
        &self,
        sql: &str,
        outline: &Outline,
        edits: Vec<Edit>,
        parameters: &[Parameter],
        sink: &mut dyn RowSink,
    ) -> Result<Outcome> {
        match &self.connection.server {
            Some(server) => self.query_server(server, sql, outline, edits, sink),
            None => self.rewritten(sql, outline, edits, |sql| {
                self.connection.embedded.query(sql, parameters, sink)
            }),
        }
    }

    /// Makes or drops what lies beside a table, and gives the edits that tie the two together.
    fn prepare(&self, sql: &str, outline: &Outline, definition: &Definition) -> Result<Vec<Edit>> {
        let (connection, mut edits) = (&self.connection, Vec::new());
        let (table, is_temporary) = match *definition {
            Definition::Create { ref table, is_temporary, if_not_exists, .. } => {
                let folded = connection.folded(sql, table);
                let prepare =
                    |list| flex::prepare(connection, &folded, list, is_temporary, if_not_exists);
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

    pub(crate) fn describe_engine(&self, sql: &str, outline: &Outline) -> Result<Signature> {
        let (gives_rows, count) =
            (penstock_syntax::gives_rows(sql), penstock_syntax::highest_parameter(sql));
        if !gives_rows && count == 0 {
            return Ok(Signature::default());
        }
        let mut signature =
            self.rewritten(sql, outline, Vec::new(), |sql| self.connection.embedded.describe(sql))?;
        if let Some(headings) = signature.headings.take().filter(|_| gives_rows) {
            let mut rows = Rows::default();
            let mut renamed = Renamed {
                client: &mut rows,
                names: &outline.headings,
                plugins: &self.libraries.plugins,
            };
            renamed.start(headings).map_err(Error::new)?;
            signature.headings = Some(rows.headings);
        }
        Ok(signature)
    }

    /// The engine takes a relative path that it writes to from its own process's folder.
    fn place_output(&self, sql: &str) -> Option<Edit> {
        let surroundings = self.surroundings();
        let is_own = surroundings.folder().as_os_str().is_empty();
        let (path, span) = if is_own { None } else { penstock_syntax::output_path(sql) }?;
        let is_plain = !path.is_empty() && !path.contains(':') && !path.starts_with('~');
        is_plain.then(|| (span, quote_text(&surroundings.path(path).to_string_lossy())))
    }

    /// Gives `run` the engine's SQL for a statement.
    fn rewritten<T>(
        &self,
        sql: &str,
        outline: &Outline,
        edits: Vec<Edit>,
        mut run: impl FnMut(&str) -> std::result::Result<T, EngineError>,
    ) -> Result<T> {
        let dialect = functions::embedded_dialect(&self.connection, outline)?;
        let mut lookups = Lookups::new(&self.connection, sql, outline)?;
        lookups.edits.extend(edits.into_iter().chain(self.place_output(sql)));
        loop {
            let rewrite = Rewrite::new(
                sql,
                outline,
                &self.libraries.plugins,
                &dialect,
                Place::Query,
                &lookups.edits,
            )?;
            match run(&rewrite.sql()) {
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
        let dialect = self.connection.spell(Dialect::DuckDb(Vec::new()), Dialect::Postgres);
        let rewrite = Rewrite::new(
            type_name,
            &outline,
            &self.libraries.plugins,
            &dialect,
            Place::Column,
            &[],
        )?;
        Ok(self.connection.free_column(name, &rewrite.sql(), length)?)
    }
}
