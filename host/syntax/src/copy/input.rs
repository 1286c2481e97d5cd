//! What a `COPY` reads.

use super::{Copy, refuse_unsupported};
use crate::call::{Call, call, list};
use crate::cursor::{Cursor, Name, Result};

const COMPRESSIONS: [&str; 5] = ["UNCOMPRESSED", "GZIP", "BZIP", "LZO", "ZSTD"];

#[derive(Debug, PartialEq)]
pub enum CopyInput {
    Source(Call),
    Files(Vec<CopyPath>),
    /// With the word for its compression, if the statement has one.
    Stdin(Option<&'static str>),
    /// A table of rejects.
    Rejects(Name),
}

impl CopyInput {
    /// Whether it is paths or `STDIN`.
    pub fn is_file(&self) -> bool {
        matches!(self, Self::Files(_) | Self::Stdin(_))
    }
}

impl Default for CopyInput {
    fn default() -> Self {
        Self::Stdin(None)
    }
}

#[derive(Debug, PartialEq)]
pub struct CopyPath {
    pub text: String,
    pub at: usize,
    pub compression: Option<&'static str>,
    /// Whether its `ON` allows several nodes, if it has an `ON`.
    pub spreads: Option<bool>,
}

impl Copy {
    pub(super) fn read_input(&mut self, cursor: &mut Cursor<'_>) -> Result<CopyInput> {
        if cursor.eat("SOURCE") || cursor.eat("WITH SOURCE") {
            return Ok(CopyInput::Source(call(cursor)?));
        }
        if !cursor.eat("FROM") {
            return Err(cursor.expected("FROM or SOURCE"));
        }
        refuse_unsupported(*cursor)?;
        if cursor.eat("REJECTS") {
            return Ok(CopyInput::Rejects(cursor.name("the name of a table")?));
        }
        self.is_local = cursor.eat("LOCAL");
        if cursor.eat("STDIN") {
            return Ok(CopyInput::Stdin(cursor.eat_any(&COMPRESSIONS)));
        }
        let mut paths = Vec::new();
        while paths.is_empty() || cursor.eat(",") {
            let (text, at) = cursor.text("STDIN or a path in single quotes")?;
            let (before, spreads) = (cursor.eat_any(&COMPRESSIONS), self.nodes(cursor)?);
            let compression = before.or_else(|| cursor.eat_any(&COMPRESSIONS));
            paths.push(CopyPath { text, at, compression, spreads });
        }
        Ok(CopyInput::Files(paths))
    }

    /// Reads an `ON`, if one is next, and says whether it allows several nodes.
    pub(super) fn nodes(&mut self, cursor: &mut Cursor<'_>) -> Result<Option<bool>> {
        if !cursor.eat("ON") {
            return Ok(None);
        }
        if cursor.eat("ANY NODE") {
            return Ok(Some(true));
        }
        self.names_nodes = true;
        let node = |cursor: &mut Cursor<'_>| cursor.identifier("ANY NODE or the name of a node");
        Ok(Some(match () {
            () if cursor.eat("(") => list(cursor, node)?.len() > 1,
            () => !cursor.eat("EACH NODE") && node(cursor).map(|_| false)?,
        }))
    }
}
