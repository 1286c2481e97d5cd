//! What a `COPY` reads.

use penstock_core::{PathSpec, SourceSpec};

use super::{Copy, refuse_unsupported};
use crate::call::{call, list};
use crate::cursor::{Cursor, Result};

const COMPRESSIONS: [&str; 6] = ["UNCOMPRESSED", "GZIP", "BZIP", "LZO", "ZSTD", "XZ"];

impl Copy {
    pub(super) fn read_input(&mut self, cursor: &mut Cursor<'_>) -> Result<SourceSpec> {
        if cursor.eat("SOURCE") || cursor.eat("WITH SOURCE") {
            return Ok(SourceSpec::Call(call(cursor)?));
        }
        if !cursor.eat("FROM") {
            return Err(cursor.expected("FROM or SOURCE"));
        }
        refuse_unsupported(*cursor)?;
        if cursor.eat("REJECTS") {
            let table = cursor.name("the name of a table")?;
            self.spec.replay.overwrites = cursor.eat("OVERWRITE");
            return Ok(SourceSpec::Rejects(table));
        }
        self.spec.is_local = cursor.eat("LOCAL");
        if cursor.eat("STDIN") {
            return Ok(SourceSpec::Stdin(cursor.eat_any(&COMPRESSIONS).map(Into::into)));
        }
        let mut paths = Vec::new();
        while paths.is_empty() || cursor.eat(",") {
            let (text, at) = cursor.text("STDIN or a path in single quotes")?;
            let (before, spreads) = (cursor.eat_any(&COMPRESSIONS), self.nodes(cursor)?);
            let compression = before.or_else(|| cursor.eat_any(&COMPRESSIONS)).map(Into::into);
            paths.push(PathSpec { text, at, compression, spreads });
        }
        Ok(SourceSpec::Files(paths))
    }

    /// Reads an `ON`, if one is next, and says whether it allows several nodes.
    pub(super) fn nodes(&mut self, cursor: &mut Cursor<'_>) -> Result<Option<bool>> {
        if cursor.sees("ON NEW FIELD") || !cursor.eat("ON") {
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
