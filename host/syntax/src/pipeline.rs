//! `CREATE`, `ALTER` and `DROP PIPELINE`.

use penstock_core::{Name, Span, StartAt, read_duration};

use crate::copy::Copy;
use crate::cursor::{Cursor, Result, SyntaxError};
use crate::lexer::Kind;

/// A statement about one pipeline.
#[derive(Debug)]
pub struct PipelineStatement {
    /// The pipeline's name, which may follow that of its scheduler.
    pub name: Name,
    pub action: PipelineAction,
}

/// What a [`PipelineStatement`] does.
#[derive(Debug)]
pub enum PipelineAction {
    Create(Box<PipelineDefinition>),
    Pause,
    Resume,
    Reset(StartAt),
    /// Says that a person has seen what was lost upstream.
    Acknowledge,
    Drop {
        if_exists: bool,
    },
}

/// What `CREATE PIPELINE` says.
#[derive(Debug)]
pub struct PipelineDefinition {
    pub replaces: bool,
    /// The text of an interval above zero.
    pub every: Option<String>,
    pub start: Option<StartAt>,
    pub copy: Copy,
    /// The bytes of the `COPY`.
    pub text: Span,
}

impl PipelineStatement {
    /// Gives `None` for any other statement.
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Option<Self>> {
        let verbs =
            ["CREATE PIPELINE", "CREATE OR REPLACE PIPELINE", "ALTER PIPELINE", "DROP PIPELINE"];
        let Some(verb) = cursor.eat_any(&verbs) else { return Ok(None) };
        let if_exists = verb == "DROP PIPELINE" && cursor.eat("IF EXISTS");
        let name = cursor.name("the name of a pipeline")?;
        let action = match verb {
            "DROP PIPELINE" => PipelineAction::Drop { if_exists },
            "ALTER PIPELINE" => alteration(&mut cursor)?,
            _ => {
                let action =
                    PipelineAction::Create(definition(cursor, verb != "CREATE PIPELINE")?.into());
                return Ok(Some(Self { name, action }));
            }
        };
        cursor.expect_end().map(|()| Some(Self { name, action }))
    }
}

fn alteration(cursor: &mut Cursor<'_>) -> Result<PipelineAction> {
    Ok(match cursor.eat_any(&["PAUSE", "RESUME", "ACKNOWLEDGE", "RESET"]) {
        Some("PAUSE") => PipelineAction::Pause,
        Some("RESUME") => PipelineAction::Resume,
        Some("ACKNOWLEDGE") => PipelineAction::Acknowledge,
        Some(_) => cursor.expect("TO").and_then(|()| start(cursor)).map(PipelineAction::Reset)?,
        None => return Err(cursor.expected("PAUSE, RESUME, RESET or ACKNOWLEDGE")),
    })
}

fn definition(mut cursor: Cursor<'_>, replaces: bool) -> Result<PipelineDefinition> {
    let mut every = None;
    if cursor.eat("EVERY") {
        cursor.eat("INTERVAL");
        let (text, at) = cursor.text("an interval, such as INTERVAL '10 seconds'")?;
        read_duration(&text).map_err(|cause| SyntaxError {
            message: format!("EVERY must be like INTERVAL '10 seconds', but {cause}"),
            at,
        })?;
        every = Some(text);
    }
    let start = cursor.eat("START AT").then(|| start(&mut cursor)).transpose()?;
    cursor.expect("AS")?;
    let copy = Copy::parse(cursor)?;
    Ok(PipelineDefinition { replaces, every, start, copy, text: cursor.skip_to(&[]) })
}

fn start(cursor: &mut Cursor<'_>) -> Result<StartAt> {
    if cursor.eat("EARLIEST") {
        return Ok(StartAt::Earliest);
    } else if cursor.eat("LATEST") {
        return Ok(StartAt::Latest);
    } else if cursor.ahead(1).peek().kind == Kind::String {
        cursor.eat_any(&["TIMESTAMP", "TIMESTAMPTZ"]);
    }
    let (text, at) = cursor.text("EARLIEST, LATEST or a time in single quotes")?;
    text.parse::<StartAt>().map_err(|error| SyntaxError { message: error.message, at })
}
