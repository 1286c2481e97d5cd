//! Runs one statement: parses it, hands it to the module for its kind, and deals with its failure.

use penstock_duckdb::{Parameter, Signature};
use penstock_files::Fed;
use penstock_syntax::{
    Copy, LibraryAction, LibraryStatement, NamedValue, Outline, Statement, SyntaxError,
};

use crate::copy::{self, Load};
use crate::error::Result;
use crate::ud_parameters::UdSettings;
use crate::{
    Client, Error, ErrorKind, Heading, Link, Session, State, confinement, flex, functions, postgres,
};

#[derive(Debug, PartialEq, Eq)]
pub enum Done {
    /// The client has been given a result.
    Rows,
    /// So many rows were loaded or changed. Vertica shows that under this heading.
    Count(String, u64),
    /// There is no result; this says what was done, as `CREATE TABLE` does.
    Tag(String),
    Empty,
}

impl Done {
    pub(crate) fn count(&self) -> u64 {
        if let Self::Count(_, count) = self { *count } else { 0 }
    }
}

impl Session {
    /// Like [`Link::execute`], with values for `$1`, `$2` and so on.
    pub fn execute_with(
        &mut self,
        sql: &str,
        parameters: &[Parameter],
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.statements += 1;
        self.handle.start(sql, &self.libraries.plugins);
        let (before, statement) = (self.transaction.state, self.parse(sql));
        let ends_transaction = matches!(statement, Ok(Statement::Commit | Statement::Rollback));
        let opens_transaction = matches!(&statement, Ok(Statement::Copy(copy)) if copy.no_commit);
        // A message that has been sent stays so, which a warning has said.
        let cancelled = match statement {
            Ok(Statement::Kafka(_)) => "the statement was cancelled",
            _ => "the statement was cancelled, and has changed nothing",
        };
        let result = statement
            .map_err(Error::from)
            .and_then(|statement| self.run(sql, statement, parameters, client, stdin));
        let mut warnings = self.scan_log.take().warnings;
        warnings.dedup();
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if let Ok(Done::Tag(tag)) = &result {
            self.has_defined |= ["CREATE", "ALTER", "DROP"].iter().any(|it| tag.starts_with(it));
        }
        let result = result.map_err(|mut error| {
            if self.is_lost() {
                error.kind = ErrorKind::Lost;
            } else if self.cancel.is_set() && !matches!(error.kind, ErrorKind::Lost) {
                error = Error::of(ErrorKind::Cancelled, cancelled);
            }
            self.scrub(sql, &mut error);
            self.transaction.roll_back(&self.connection);
            if !ends_transaction && (before != State::Idle || opens_transaction) {
                self.transaction.state = State::Failed;
            }
            if before == State::Open && error.kind != ErrorKind::Lost {
                let advice = if ends_transaction { "" } else { "; end it with ROLLBACK" };
                error.detail = Some(format!(
                    "the whole transaction is rolled back, earlier loads included{advice}"
                ));
            }
            error
        });
        self.publish_events(sql, &result);
        self.settle();
        result
    }

    fn parse(&self, sql: &str) -> std::result::Result<Statement, SyntaxError> {
        penstock_syntax::parse_beside(sql, &|name| functions::is_users(self, name))
    }

    /// What a statement takes and gives, without running it.
    pub fn describe(&mut self, sql: &str) -> Result<Signature> {
        self.refresh_libraries()?;
        let headings = match self.parse(sql)? {
            Statement::Engine(outline) => return self.describe_engine(sql, &outline),
            Statement::Flex(function, _) => Some(vec![flex_heading(function)]),
            Statement::Close(id) => Some(vec![close_heading(id.is_some())]),
            Statement::Kafka(call) => return self.describe_kafka(sql, &call),
            Statement::ShowUdParameters => Some(UdSettings::headings()),
            _ => None,
        };
        Ok(Signature { parameters: Vec::new(), headings })
    }

    fn run(
        &mut self,
        sql: &str,
        statement: Statement,
        parameters: &[Parameter],
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.check_cancel()?;
        confinement::check_statement(self.environment(), sql, &statement)?;
        // The server knows more ways to begin than the syntax does.
        let begins = || ["BEGIN", "START"].contains(&&*penstock_syntax::tag(sql));
        let statement = match statement {
            Statement::Engine(_) if self.is_postgres() && begins() => {
                Statement::Begin { read_only: false }
            }
            other => other,
        };
        // On a server that takes a query, which statements that run no plugin are spared.
        if !self.is_postgres() || matches!(statement, Statement::Copy(_) | Statement::Library(_)) {
            self.refresh_libraries()?;
        }
        if !parameters.is_empty() && !matches!(statement, Statement::Engine(_)) {
            return Err(Error::new("this kind of statement takes no bound values"));
        }
        let tag = match (statement, self.transaction.state) {
            (Statement::Empty, _) => return Ok(Done::Empty),
            (Statement::Commit, _) => {
                self.transaction.commit(&self.connection).map(|()| "COMMIT")?
            }
            (Statement::Rollback, state) => {
                if state == State::Idle {
                    tracing::warn!(
                        "nothing was undone: outside BEGIN or NO COMMIT, each statement commits by itself"
                    );
                }
                self.transaction.roll_back(&self.connection);
                "ROLLBACK"
            }
            (_, State::Failed) => {
                let why =
                    self.transaction.abandoned.as_deref().unwrap_or("the transaction has failed");
                return Err(Error::of(ErrorKind::Aborted, format!("{why}; end it with ROLLBACK")));
            }
            (Statement::Begin { read_only }, State::Idle) => {
                let own = if read_only { "BEGIN READ ONLY" } else { "BEGIN" };
                self.transaction.begin(&self.connection, self.connection.spell(own, sql))?;
                "BEGIN"
            }
            (Statement::Begin { .. }, _) => {
                tracing::warn!("a transaction is already open");
                "BEGIN"
            }
            (Statement::CreateProjection, _) => {
                tracing::info!("projections do not apply to this database; nothing is created");
                "CREATE PROJECTION"
            }
            (Statement::Session(parameters), _) => {
                self.alter(&parameters).map(|()| "ALTER SESSION")?
            }
            (Statement::UdParameters(statement), _) => {
                self.set_ud_parameters(&statement).map(|()| "ALTER SESSION")?
            }
            (Statement::ShowUdParameters, _) => return self.ud_settings.show(client),
            (Statement::External(_), _) if self.is_postgres() => {
                return Err(postgres::refusal("CREATE EXTERNAL TABLE"));
            }
            (Statement::Close(_), _) if self.is_postgres() => {
                let detail = Some("pg_terminate_backend closes one of the server's".into());
                return Err(Error { detail, ..postgres::refusal("CLOSE_SESSION") });
            }
            (Statement::External(external), _) => {
                self.create_external(sql, &external).map(|()| "CREATE TABLE")?
            }
            (Statement::Flex(function, names), _) => {
                let said =
                    self.atomically(true, |session| flex::run(session, sql, function, &names))?;
                return give_value(client, flex_heading(function), said);
            }
            (Statement::Close(id), _) => {
                let said = self.shared.sessions.close(id.as_deref(), &self.handle)?;
                return give_value(client, close_heading(id.is_some()), said);
            }
            (Statement::Pool(statement), _) => {
                self.atomically(true, |session| session.change_pool(&statement))?;
                return Ok(Done::Tag(penstock_syntax::tag(sql)));
            }
            (Statement::Notifier(statement), _) => {
                if let Some(option) =
                    statement.options.iter().find(|it| it.reference == Some("secret"))
                {
                    return Err(Error::at(
                        option.span.start,
                        "SECRET stands only for a plugin's parameter",
                    ));
                }
                return self.change_notifiers(sql, &statement);
            }
            (Statement::Kafka(call), _) => return self.call_kafka(sql, &call, client),
            (Statement::Copy(copy), _) => return self.copy(sql, &copy, client, stdin),
            (Statement::Library(statement), _) => {
                return self.library_statement(sql, &statement, client);
            }
            (Statement::Engine(outline), _)
                if outline.stores_expressions && !self.is_postgres() =>
            {
                return self.without_libraries(|session| {
                    session.engine(sql, &outline, parameters, client)
                });
            }
            (Statement::Engine(outline), _) => {
                return self.engine(sql, &outline, parameters, client);
            }
        };
        Ok(Done::Tag(tag.to_owned()))
    }

    fn alter(&mut self, parameters: &[NamedValue]) -> Result<()> {
        let (mut settings, mut ud_settings) = (self.settings.clone(), self.ud_settings.clone());
        for parameter in parameters {
            let value = copy::resolve(self, "ALTER SESSION", parameter)?.value;
            let value = value.as_deref().map(String::from_utf8_lossy);
            let set = match parameter.name.eq_ignore_ascii_case(UdSettings::MAX_SIZE) {
                true => ud_settings.set_max_size(value.as_deref()),
                false => {
                    settings.set(&parameter.name, value.as_deref()).map_err(|it| it.to_string())
                }
            };
            set.map_err(|error| Error::at(parameter.span.start, error))?;
        }
        (self.settings, self.ud_settings) = (settings, ud_settings);
        self.show(self.libraries.plugins.clone());
        Ok(())
    }

    fn copy(
        &mut self,
        sql: &str,
        copy: &Copy,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        let load = self.atomically(!copy.no_commit, |session| {
            let load = Load::run(session, sql, copy, stdin, &mut |progress| {
                client.progress(Some(progress))
            });
            client.progress(None);
            load
        })?;
        load.warn();
        Ok(Done::Count("Rows Loaded".into(), load.rows()))
    }

    fn library_statement(
        &mut self,
        sql: &str,
        statement: &LibraryStatement,
        client: &mut dyn Client,
    ) -> Result<Done> {
        // `DROP FUNCTION` is also how DuckDB drops a macro.
        if matches!(statement.action, LibraryAction::DropFunction { kind: "scalar", .. })
            && !self.libraries.has_function(statement.name.last())
        {
            return self.engine(sql, &Outline::default(), &[], client);
        }
        let cascades = matches!(statement.action, LibraryAction::Drop { cascade: true, .. });
        self.atomically(true, |session| {
            session.change_libraries(statement)?;
            session.check_library_users(cascades)
        })?;
        // The shell masks the next statement before it runs.
        self.publish_libraries();
        self.refresh_libraries()?;
        Ok(Done::Tag(penstock_syntax::tag(sql)))
    }
}

fn flex_heading(function: &str) -> Heading {
    Heading::text(&function.to_lowercase())
}

fn close_heading(is_one: bool) -> Heading {
    Heading::text(if is_one { "close_session" } else { "close_all_sessions" })
}

/// The work is done by now, so a client that cannot take the result must not undo it.
fn give_value(client: &mut dyn Client, heading: Heading, value: String) -> Result<Done> {
    let started = client.start(vec![heading.clone()]);
    if let Err(error) = started.and_then(|()| client.row(&[Some(value.as_str().into())])) {
        tracing::warn!("cannot write the result ({}: {value}): {error}", heading.name);
    }
    Ok(Done::Rows)
}
