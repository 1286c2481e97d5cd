//! Statements that the engine runs, after the rewriting pass.

use penstock_duckdb::{EngineError, Outcome, Parameter, RowSink, Signature, Table, TableColumn};
use penstock_syntax::{Definition, Name, Outline, SecretLiteral};

use crate::error::Result;
use crate::flex::{self, Lookups};
use crate::functions::{self, Dialect};
use crate::headings::Renamed;
use crate::output::Output;
use crate::rewrite::{self, Edit, Place, Rewrite};
use crate::secrets::Keeper;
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
        let tag = penstock_syntax::tag(sql);
        let output = if is_postgres { Output::default() } else { self.output(sql)? };
        let (secrets, keeper) = self.secrets_to_replace(sql, outline, &tag)?;
        let stores_secret = !secrets.is_empty() && matches!(keeper, Keeper::Database);
        let definition = outline.definition.as_ref().filter(|_| as_view.is_none());
        let mut edits: Vec<Edit> = as_view.into_iter().chain(output.edits.clone()).collect();
        let run = |session: &mut Self| {
            edits.extend(session.secret_edits(secrets, keeper)?);
            match definition {
                None => session.query_engine(sql, outline, edits, parameters, &mut sink),
                Some(definition) => session.define(sql, outline, definition, |more| {
                    session.query_engine(
                        sql,
                        outline,
                        [edits, more].concat(),
                        parameters,
                        &mut sink,
                    )
                }),
            }
        };
        let outcome = if definition.is_some() || stores_secret {
            self.atomically(true, run)?
        } else {
            run(self)?
        };
        output.restore_permissions();
        if matches!(&*tag, "ATTACH" | "DETACH") && !is_postgres {
            self.shared.engine.protect_attached(&self.connection.embedded)?;
        }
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
        if stores_secret {
            tracing::warn!("{}", libraries::STORED_SECRET);
        }
        match outcome {
            Outcome::Rows => Ok(Done::Rows),
            Outcome::Changed(rows) => Ok(Done::Count("OUTPUT".into(), rows)),
            Outcome::Nothing => Ok(Done::Tag(tag)),
        }
    }

    /// The secrets that a statement would save or show, and what keeps them in its place.
    fn secrets_to_replace(
        &self,
        sql: &str,
        outline: &Outline,
        tag: &str,
    ) -> Result<(Vec<SecretLiteral>, Keeper<'static>)> {
        let keeper = match tag {
            _ if self.connection.is_postgres() => None,
            "CREATE VIEW" | "CREATE RECURSIVE" | "CREATE MACRO" | "CREATE FUNCTION" => {
                Some(Keeper::Database)
            }
            // A plan shows each argument, and so does the name of a column that has no alias.
            "EXPLAIN" | "DESCRIBE" | "SUMMARIZE" => Some(Keeper::Session),
            "CREATE TABLE" if !outline.stores_expressions => Some(Keeper::Session),
            _ => None,
        };
        match keeper {
            Some(keeper) => Ok((self.secret_literals(sql)?, keeper)),
            None => Ok((Vec::new(), Keeper::Session)),
        }
    }

    /// Has `run` change a table, with the edits that it is given, and keeps what lies beside in step.
    fn define(
        &self,
        sql: &str,
        outline: &Outline,
        definition: &Definition,
        run: impl FnOnce(Vec<Edit>) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let connection = &self.connection;
        let new_flex = flex::begin_creation(connection, sql, outline, definition)?;
        let edits = self.prepare(sql, outline, definition)?;
        let outcome = definitions::define(connection, definition, || run(edits))?;
        if let Some(name) = new_flex {
            flex::finish_creation(connection, &name)?;
        }
        identities::drop_unused(connection).map(|()| outcome)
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

    /// Makes a table's sequences or drops what lies beside it, and gives the edits that tie the two together.
    fn prepare(&self, sql: &str, outline: &Outline, definition: &Definition) -> Result<Vec<Edit>> {
        let (connection, mut edits) = (&self.connection, Vec::new());
        let (table, is_temporary) = match *definition {
            Definition::Create { ref table, is_temporary, .. } => {
                let folded = connection.folded(sql, table);
                let prepare = |list| flex::own_columns(connection, &folded, list, is_temporary);
                edits.extend(outline.flex_list.as_ref().map(prepare).transpose()?);
                (table, is_temporary)
            }
            Definition::Drop { ref table } => {
                return flex::drop_beside(connection, &table.parts).map(|()| edits);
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
        lookups.edits.extend(edits);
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
