//! Runs one statement: parses it, hands it to the module for its kind, and deals with its failure.

use penstock_catalog::libraries::find_function;
use penstock_core::{
    BoundValue, ColumnSpec, Error, ErrorKind, Feature, Fed, Heading, LoadSpec, NamedValue,
    RejectDestination, Result, TableColumn, TextRows, TransactionState,
};
use penstock_dataflow::Finished;
use penstock_duckdb::Signature;
use penstock_runtime::Kind;
use penstock_sdk::DataType;
use penstock_session::{Definitions, Session};
use penstock_syntax::Copy;
use penstock_syntax::{Outline, Statement, show_load};

use crate::client::{Client, Done};
use crate::{
    catalogs, confinement, engine, external, flex, kafka_calls, libraries, pipelines, pools,
};

/// Runs one statement. `parameters` are the values of `$1`, `$2` and so on, and `stdin` is the data of a
/// `COPY FROM STDIN`. After an error the whole transaction is rolled back.
pub fn execute(
    session: &mut Session,
    sql: &str,
    parameters: &[BoundValue],
    client: &mut dyn Client,
    stdin: Option<&mut dyn Fed>,
) -> Result<Done> {
    session.start_statement(sql);
    let statement = parse(session, sql);
    let stakes = Stakes {
        before: session.state(),
        ends_transaction: matches!(statement, Ok(Statement::Commit | Statement::Rollback)),
        opens_transaction: matches!(&statement, Ok(Statement::Copy(copy)) if copy.no_commit),
        sends: matches!(statement, Ok(Statement::Kafka(_))),
    };
    let result =
        statement.and_then(|statement| run(session, sql, statement, parameters, client, stdin));
    if matches!(&result, Ok(Done::Tag(tag)) if ["CREATE", "ALTER", "DROP"].iter().any(|verb| tag.starts_with(verb)))
    {
        session.note_change(Definitions::Relations);
    }
    stakes.finish(session, sql, result)
}

/// Runs a load as the statement that would give its spec.
pub(crate) fn execute_load(
    session: &mut Session,
    spec: &LoadSpec,
    client: &mut dyn Client,
    stdin: Option<&mut dyn Fed>,
) -> Result<Finished> {
    let shown = show_load(spec);
    session.start_statement(&shown);
    let stakes = Stakes { before: session.state(), ..Stakes::default() };
    let ready = session
        .check_cancel()
        .and_then(|()| session.check_not_failed())
        .and_then(|()| session.refresh_libraries());
    let result = ready.and_then(|()| load(session, spec, true, client, stdin));
    stakes.finish(session, &shown, result.map_err(Error::unplaced))
}

/// What a statement takes and gives, without running it.
pub fn describe(session: &mut Session, sql: &str) -> Result<Signature> {
    session.refresh_libraries()?;
    let headings = match parse(session, sql)? {
        Statement::Engine(outline) => return engine::describe(session, sql, &outline),
        Statement::Kafka(call) => return kafka_calls::describe(session, sql, &call),
        Statement::Flex(function, _) => Some(vec![flex_heading(function)]),
        Statement::Close(id) => Some(vec![close_heading(id.is_some())]),
        Statement::ShowUdParameters => Some(crate::parameters::headings()),
        _ => None,
    };
    Ok(Signature { parameters: Vec::new(), headings })
}

/// What decides the consequences of a statement's failure.
#[derive(Default)]
struct Stakes {
    before: TransactionState,
    ends_transaction: bool,
    opens_transaction: bool,
    /// Whether it may send messages, which no rollback takes back.
    sends: bool,
}

impl Stakes {
    fn finish<T>(self, session: &mut Session, sql: &str, result: Result<T>) -> Result<T> {
        let result = result.map_err(|error| self.fail(session, sql, error));
        session.finish_statement();
        result
    }

    fn fail(self, session: &mut Session, sql: &str, error: Error) -> Error {
        let cancelled = if self.sends {
            "the statement was cancelled"
        } else {
            "the statement was cancelled, and has changed nothing"
        };
        let mut error = session.blamed(error, cancelled);
        session.secrets().scrub(sql, &mut error);
        if !self.ends_transaction
            && (self.before != TransactionState::Idle || self.opens_transaction)
        {
            session.fail(None);
        } else {
            session.roll_back();
        }
        if self.before == TransactionState::Open && error.kind != ErrorKind::Lost {
            let advice = if self.ends_transaction { "" } else { "; end it with ROLLBACK" };
            error.detail = Some(format!(
                "the whole transaction is rolled back, earlier loads included{advice}"
            ));
        }
        session.note_failure(sql, &error);
        error
    }
}

fn parse(session: &Session, sql: &str) -> Result<Statement> {
    // If the database fails, the statement will say so.
    let is_users = |name: &str| {
        matches!(
            find_function(session.catalog(), name),
            Ok(Some((_, Some(Kind::Scalar | Kind::Table))))
        ) || session.database().has_function(name).unwrap_or(false)
    };
    Ok(match penstock_syntax::parse_beside(sql, &is_users)? {
        // A database may know more ways to begin than the syntax does.
        Statement::Engine(_) if ["BEGIN", "START"].contains(&&*penstock_syntax::tag(sql)) => {
            Statement::Begin { read_only: false }
        }
        other => other,
    })
}

fn run(
    session: &mut Session,
    sql: &str,
    statement: Statement,
    values: &[BoundValue],
    client: &mut dyn Client,
    stdin: Option<&mut dyn Fed>,
) -> Result<Done> {
    session.check_cancel()?;
    confinement::check_statement(session.environment(), sql, &statement)?;
    let dialect = session.database().dialect();
    // On a server that takes a query, which statements that run no plugin are spared.
    if dialect.supports(Feature::Plugins)
        || matches!(statement, Statement::Copy(_) | Statement::Library(_))
    {
        session.refresh_libraries()?;
    }
    if !values.is_empty() && !matches!(statement, Statement::Engine(_)) {
        return Err(Error::invalid("this kind of statement takes no bound values"));
    }
    if !matches!(statement, Statement::Empty | Statement::Commit | Statement::Rollback) {
        session.check_not_failed()?;
    }
    let is_idle = session.state() == TransactionState::Idle;
    let tag = |tag: &str| Ok(Done::Tag(tag.to_owned()));
    match statement {
        Statement::Empty => return Ok(Done::Empty),
        Statement::Commit => return session.commit().and(tag("COMMIT")),
        Statement::Rollback => {
            if is_idle {
                session.warnings().warn("nothing was undone: outside BEGIN or NO COMMIT, each statement commits by itself");
            }
            session.roll_back();
            return tag("ROLLBACK");
        }
        Statement::Begin { .. } if is_idle => return session.begin(sql).and(tag("BEGIN")),
        Statement::Begin { .. } => {
            session.warnings().warn("a transaction is already open");
            return tag("BEGIN");
        }
        Statement::CreateProjection => session
            .warnings()
            .notice("projections do not apply to this database; nothing is created"),
        Statement::Session(given) => crate::parameters::set(session, &given)?,
        Statement::UdParameters(statement) => {
            crate::parameters::set_for_libraries(session, &statement)?
        }
        Statement::ShowUdParameters => {
            return crate::parameters::show(session, client).map(|()| Done::Rows);
        }
        Statement::External(table) => {
            dialect.require(Feature::Plugins, "CREATE EXTERNAL TABLE")?;
            external::create(session, sql, &table)?;
        }
        Statement::Flex(function, names) => {
            let said =
                session.atomically(true, |session| flex::run(session, sql, function, &names))?;
            return Ok(give_value(session, client, flex_heading(function), &said));
        }
        Statement::Close(id) => {
            dialect.require(Feature::Sessions, "CLOSE_SESSION")?;
            let said = session.instance().close_sessions(id.as_deref(), session.handle())?;
            return Ok(give_value(session, client, close_heading(id.is_some()), &said));
        }
        Statement::Pool(statement) => {
            session.atomically(true, |session| pools::change(session, &statement))?
        }
        Statement::Catalog(statement) => {
            session.atomically(true, |session| catalogs::change(session, sql, &statement))?
        }
        Statement::Pipeline(statement) => pipelines::change(session, sql, &statement)?,
        Statement::Notifier(statement) => penstock_produce::change_object(session, &statement)?,
        Statement::Kafka(call) => return kafka_calls::run(session, sql, &call, client),
        Statement::Copy(statement) => return copy(session, sql, *statement, client, stdin),
        Statement::Library(statement) if libraries::is_of_database(session, &statement) => {
            return engine::run(session, sql, &Outline::default(), &[], client);
        }
        Statement::Library(statement) => libraries::change(session, &statement)?,
        Statement::Engine(_) if catalogs::change_table(session, sql)? => {}
        Statement::Engine(outline) if outline.stores_expressions => {
            return session
                .defining_table(|session| engine::run(session, sql, &outline, values, client));
        }
        // It goes back to a savepoint, and may undo loads. Their checkpoints go back with them.
        Statement::Engine(outline) if penstock_syntax::tag(sql) == "ROLLBACK" => {
            session.forget_acknowledgements();
            return engine::run(session, sql, &outline, values, client);
        }
        Statement::Engine(outline) => return engine::run(session, sql, &outline, values, client),
    }
    Ok(Done::Tag(penstock_syntax::tag(sql)))
}

fn copy(
    session: &mut Session,
    sql: &str,
    copy: Copy,
    client: &mut dyn Client,
    stdin: Option<&mut dyn Fed>,
) -> Result<Done> {
    let Copy { mut spec, no_commit, names_nodes, storage_hint, is_of_postgres } = copy;
    if is_of_postgres {
        let is_listed = |name: &str| {
            spec.columns.is_empty()
                || spec.columns.iter().any(|it| it.name.eq_ignore_ascii_case(name))
        };
        let of_bytes =
            session.table(&spec.table)?.columns.into_iter().filter(|column| {
                column.data_type == Some(DataType::Binary) && is_listed(&column.name)
            });
        let in_hex = |column: TableColumn| ColumnSpec {
            name: column.name,
            options: vec![NamedValue::new("format", "hex")],
            ..ColumnSpec::default()
        };
        spec.column_options = of_bytes.map(in_hex).collect();
    }
    if let Some(RejectDestination::Table(name)) = &mut spec.rejects.destination {
        *name = session.folded(sql, name);
    }
    if let Some(hint) = storage_hint {
        session.warnings().notice(format!("{hint} does not apply to this database"));
    }
    if names_nodes {
        session.warnings().notice("there are no nodes; this process reads and writes each file");
    }
    Ok(Done::Count(
        "Rows Loaded".into(),
        load(session, &spec, !no_commit, client, stdin)?.report.rows,
    ))
}

fn load(
    session: &mut Session,
    spec: &LoadSpec,
    commits: bool,
    client: &mut dyn Client,
    stdin: Option<&mut dyn Fed>,
) -> Result<Finished> {
    let loaded = session.atomically(commits, |session| {
        let loaded = penstock_load::load(session, spec, stdin, &mut |progress| {
            client.progress(Some(progress))
        });
        client.progress(None);
        loaded
    })?;
    loaded.warn(session.warnings());
    Ok(loaded.finished)
}

fn flex_heading(function: &str) -> Heading {
    Heading::text(&function.to_lowercase())
}

fn close_heading(is_one: bool) -> Heading {
    Heading::text(if is_one { "close_session" } else { "close_all_sessions" })
}

/// The work is done by now, so a client that cannot take the result must not undo it.
fn give_value(session: &Session, client: &mut dyn Client, heading: Heading, value: &str) -> Done {
    if let Err(error) = TextRows::send(vec![heading.clone()], [[Some(value)]], client) {
        session
            .warnings()
            .warn(format!("cannot write the result ({}: {value}): {error}", heading.name));
    }
    Done::Rows
}
