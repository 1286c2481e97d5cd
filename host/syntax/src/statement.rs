//! Tells what kind of statement a text is.

use crate::call::session_parameters;
use penstock_core::{Name, NamedValue, Span};

use crate::call::list;
use crate::cursor::{Cursor, Result, Tokens, parse_name};
use crate::lexer::Kind;
use crate::{
    CatalogStatement, Copy, ExternalTable, KafkaCall, LibraryStatement, NotifierStatement, Outline,
    PipelineStatement, PoolStatement, SyntaxError, UdParameters,
};

/// Functions that change things, and so are statements when they stand alone after `SELECT`.
pub const FLEX_FUNCTIONS: [&str; 3] =
    ["COMPUTE_FLEXTABLE_KEYS", "BUILD_FLEXTABLE_VIEW", "COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW"];

#[derive(Debug)]
pub enum Statement {
    Empty,
    Copy(Box<Copy>),
    External(Box<ExternalTable>),
    Library(Box<LibraryStatement>),
    Begin {
        read_only: bool,
    },
    Commit,
    Rollback,
    /// It only says how Vertica stores a table.
    CreateProjection,
    /// `ALTER SESSION`. A parameter with no value is cleared.
    Session(Vec<NamedValue>),
    UdParameters(UdParameters),
    ShowUdParameters,
    /// One of [`FLEX_FUNCTIONS`], and the names in its strings.
    Flex(&'static str, Vec<Name>),
    Catalog(Box<CatalogStatement>),
    Pool(PoolStatement),
    Pipeline(PipelineStatement),
    Notifier(Box<NotifierStatement>),
    /// One for the engine, but for a call that the host makes.
    Kafka(Box<KafkaCall>),
    /// `CLOSE_SESSION` with a session's id, or `CLOSE_ALL_SESSIONS`.
    Close(Option<String>),
    /// Any other, for the engine.
    Engine(Box<Outline>),
}

/// Parses one statement.
pub fn parse(sql: &str) -> Result<Statement> {
    parse_beside(sql, &|_| false)
}

/// Like [`parse`]. A function that `is_users` takes the place of a [`KafkaCall`] of its name.
pub fn parse_beside(sql: &str, is_users: &dyn Fn(&str) -> bool) -> Result<Statement> {
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    if let Some(statement) = transaction(cursor) {
        return Ok(statement);
    }
    if let Some(statement) = LibraryStatement::parse(cursor)? {
        return Ok(Statement::Library(statement.into()));
    }
    if let Some(statement) = PipelineStatement::parse(cursor)? {
        return Ok(Statement::Pipeline(statement));
    }
    if let Some(statement) = CatalogStatement::parse(cursor)? {
        return Ok(Statement::Catalog(statement.into()));
    }
    if let Some(statement) = PoolStatement::parse(cursor)? {
        return Ok(Statement::Pool(statement));
    }
    if let Some(statement) = NotifierStatement::parse(cursor)? {
        return Ok(Statement::Notifier(statement.into()));
    }
    Ok(match () {
        () if cursor.is_done() => Statement::Empty,
        () if cursor.sees("CREATE PROJECTION") => Statement::CreateProjection,
        () if cursor.eat("CREATE EXTERNAL TABLE") => {
            Statement::External(ExternalTable::parse(cursor)?.into())
        }
        () if cursor.eat("ALTER SESSION") => alter_session(cursor)?,
        () if cursor.eat("SHOW SESSION UDPARAMETER ALL") => {
            cursor.expect_end().map(|()| Statement::ShowUdParameters)?
        }
        () if cursor.sees("SELECT")
            && let Some(call) = flex_call(cursor.ahead(1)) =>
        {
            call?
        }
        () if cursor.eat("SELECT CLOSE_ALL_SESSIONS ( )") => {
            cursor.expect_end().map(|()| Statement::Close(None))?
        }
        () if cursor.eat("SELECT CLOSE_SESSION (") => {
            let (id, _) = cursor.text("a session's id in single quotes")?;
            cursor.expect(")")?;
            cursor.expect_end().map(|()| Statement::Close(Some(id)))?
        }
        () if is_load(cursor) => Statement::Copy(Copy::parse(cursor)?.into()),
        () => {
            let outline = Outline::of(cursor);
            cursor.skip_to(&[";"]);
            if cursor.sees(";") {
                return Err(SyntaxError {
                    message: "expected one statement, not several".into(),
                    at: cursor.peek().start,
                });
            }
            match KafkaCall::find(sql, tokens.cursor(), is_users)? {
                Some(call) => Statement::Kafka(call.into()),
                None => Statement::Engine(outline.into()),
            }
        }
    })
}

fn transaction(mut cursor: Cursor<'_>) -> Option<Statement> {
    let verb = cursor.eat_any(&["BEGIN", "START", "COMMIT", "END", "ROLLBACK", "ABORT"])?;
    cursor.eat_any(&["WORK", "TRANSACTION"]);
    let statement = match verb {
        "COMMIT" | "END" => Statement::Commit,
        "ROLLBACK" | "ABORT" => Statement::Rollback,
        _ => {
            // A transaction sees one snapshot, which is all that the lower levels promise.
            if cursor.eat("ISOLATION LEVEL") {
                cursor.eat_any(&["READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ"])?;
                cursor.eat(",");
            }
            Statement::Begin {
                read_only: cursor.eat_any(&["READ ONLY", "READ WRITE"]) == Some("READ ONLY"),
            }
        }
    };
    cursor.is_done().then_some(statement)
}

fn alter_session(mut cursor: Cursor<'_>) -> Result<Statement> {
    let verb = cursor.eat_any(&["SET", "CLEAR"]).ok_or_else(|| cursor.expected("SET or CLEAR"))?;
    if cursor.eat("UDPARAMETER") {
        return UdParameters::parse(cursor, verb == "SET").map(Statement::UdParameters);
    }
    cursor.eat("PARAMETER");
    session_parameters(cursor, verb == "SET").map(Statement::Session)
}

fn flex_call(mut cursor: Cursor<'_>) -> Option<Result<Statement>> {
    let function = cursor.eat_any(&FLEX_FUNCTIONS).filter(|_| cursor.eat("("))?;
    let names = list(&mut cursor, |cursor| {
        let (text, at) = cursor.text("a name in single quotes")?;
        let parts = parse_name(&text).map_or(vec![text], |name| name.parts);
        Ok(Name { parts, span: cursor.since(at) })
    });
    Some(names.and_then(|names| cursor.expect_end().map(|()| Statement::Flex(function, names))))
}

/// Whether this is Vertica's `COPY`. DuckDB's has `TO`, or options of its own after one path.
fn is_load(mut cursor: Cursor<'_>) -> bool {
    if !cursor.eat("COPY") || cursor.sees("(") || cursor.sees("FROM DATABASE") {
        return false;
    }
    if cursor.name("").is_ok() && cursor.sees("(") {
        cursor.skip();
    }
    let has_path = cursor.sees("FROM") && cursor.ahead(1).peek().kind == Kind::String;
    let has_options =
        ["(", "WITH (", "CSV", "HEADER"].iter().any(|start| cursor.ahead(2).sees(start));
    !(cursor.sees("TO") || (has_path && has_options))
}

/// Parses `a INT, b VARCHAR(20)` into each name and the bytes of its type.
pub fn column_list(text: &str) -> Result<Vec<(String, Span)>> {
    let tokens = Tokens::new(text);
    let (mut cursor, mut columns) = (tokens.cursor(), Vec::new());
    while columns.is_empty() || cursor.eat(",") {
        match (cursor.identifier("the name of a column")?, cursor.skip_to(&[","])) {
            (_, type_name) if type_name.is_empty() => return Err(cursor.expected("a type")),
            column => columns.push(column),
        }
    }
    cursor.expect_end().map(|()| columns)
}

/// Where a `COPY` wants its data from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stdin {
    /// `FROM STDIN`: the lines after the statement.
    Inline,
    /// `FROM LOCAL STDIN`: the client's standard input.
    Local,
}

/// This answers even for a `COPY` with a syntax error, whose data must not be run as SQL.
pub fn stdin_of(sql: &str) -> Option<Stdin> {
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    if !cursor.eat("COPY") {
        return None;
    }
    while !cursor.is_done() {
        match cursor.eat_any(&["FROM STDIN", "FROM LOCAL STDIN"]) {
            Some("FROM STDIN") => return Some(Stdin::Inline),
            Some(_) => return Some(Stdin::Local),
            None => _ = cursor.bump(),
        }
    }
    None
}

/// What a shell prints for a statement with no result, such as `CREATE TABLE`.
pub fn tag(sql: &str) -> String {
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    let verb = cursor.bump();
    let mut tag = verb.text.to_ascii_uppercase();
    if verb.is_any(&["CREATE", "DROP", "ALTER"]) {
        while cursor
            .eat_any(&[
                "OR REPLACE",
                "LOCAL",
                "GLOBAL",
                "TEMP",
                "TEMPORARY",
                "UNIQUE",
                "FLEX",
                "FLEXIBLE",
                "EXTERNAL",
                "CA",
            ])
            .is_some()
        {}
        tag = format!("{tag} {}", cursor.peek().text.to_ascii_uppercase());
        if cursor.sees("TRANSFORM FUNCTION") {
            tag += " FUNCTION";
        } else if cursor.sees("RESOURCE POOL") {
            tag += " POOL";
        } else if cursor.sees("TLS CONFIGURATION") {
            tag += " CONFIGURATION";
        }
    }
    tag
}
