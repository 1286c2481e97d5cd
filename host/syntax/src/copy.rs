//! Vertica's `COPY`.

use crate::call::{Call, NamedValue, call, list, starts_call};
use crate::cursor::{Cursor, Name, Result, SyntaxError};
use crate::lexer::{Kind, Span};

/// Parts of Vertica's grammar that are refused by name.
const UNSUPPORTED: [&str; 20] = [
    "BZIP",
    "COLSIZES",
    "COLUMN OPTION",
    "ERROR TOLERANCE",
    "EXCEPTIONS",
    "FIXEDWIDTH",
    "FORMAT",
    "GZIP",
    "LZO",
    "NATIVE",
    "ON ANY NODE",
    "ON EACH NODE",
    "ORC",
    "PARQUET",
    "PARTITION COLUMNS",
    "SKIP BYTES",
    "STREAM NAME",
    "TRIM",
    "VERTICA",
    "ZSTD",
];

/// The options of the delimited parser that take a string: phrase, optional word, and parameter.
const STRING_OPTIONS: [(&str, &str, &str); 5] = [
    ("DELIMITER", "AS", "delimiter"),
    ("NULL", "AS", "null"),
    ("ENCLOSED", "BY", "enclosed_by"),
    ("ESCAPE", "AS", "escape"),
    ("RECORD TERMINATOR", "AS", "record_terminator"),
];

/// Those that take nothing: phrase, parameter and value.
const BARE_OPTIONS: [(&str, &str, &str); 3] = [
    ("NO ESCAPE", "escape", ""),
    ("TRAILING NULLCOLS", "trailing_nullcols", "true"),
    ("ENFORCELENGTH", "enforce_length", "true"),
];

#[derive(Debug, PartialEq)]
pub struct Copy {
    pub table: Name,
    /// Empty if the statement lists none.
    pub columns: Vec<CopyColumn>,
    pub input: CopyInput,
    pub filters: Vec<Call>,
    pub parser: Option<Call>,
    /// `DELIMITER` and its like, under the names of the delimited parser's parameters.
    pub format: Vec<NamedValue>,
    pub rejected_table: Option<Name>,
    pub reject_max: Option<u64>,
    pub abort_on_error: bool,
    pub no_commit: bool,
    /// `AUTO`, `DIRECT` or `TRICKLE`, which tell Vertica where to put rows at first.
    pub storage_hint: Option<Span>,
}

#[derive(Debug, PartialEq)]
pub struct CopyColumn {
    pub name: String,
    pub at: usize,
    pub fill: Fill,
}

#[derive(Debug, PartialEq)]
pub enum Fill {
    /// The parser fills the column.
    Parsed,
    /// The parser fills a field of the type written here, for expressions to use.
    Filler(Span),
    Expression(Span),
}

#[derive(Debug, PartialEq)]
pub enum CopyInput {
    Source(Call),
    /// Each path, and where it stands.
    Files(Vec<(String, usize)>),
    Stdin,
}

impl Copy {
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Self> {
        cursor.expect("COPY")?;
        let mut copy = Self {
            table: cursor.name("the name of a table")?,
            columns: if cursor.eat("(") { list(&mut cursor, column)? } else { Vec::new() },
            input: input(&mut cursor)?,
            filters: Vec::new(),
            parser: None,
            format: Vec::new(),
            rejected_table: None,
            reject_max: None,
            abort_on_error: false,
            no_commit: false,
            storage_hint: None,
        };
        while !cursor.is_done() {
            refuse_unsupported(cursor)?;
            copy.clause(&mut cursor)?;
        }
        Ok(copy)
    }

    fn clause(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let start = cursor.peek().start;
        cursor.eat("WITH");
        let is_repeated = if cursor.eat("FILTER") {
            self.filters.push(call(cursor)?);
            while cursor.eat(",") || (starts_call(*cursor) && refuse_unsupported(*cursor).is_ok()) {
                cursor.eat("FILTER");
                self.filters.push(call(cursor)?);
            }
            false
        } else if cursor.eat("PARSER") {
            self.parser.replace(call(cursor)?).is_some()
        } else if cursor.eat("REJECTED DATA") {
            if cursor.peek().kind == Kind::String {
                let message =
                    "REJECTED DATA to a file is not supported; use REJECTED DATA AS TABLE".into();
                return Err(SyntaxError { message, at: start });
            }
            cursor.expect("AS TABLE")?;
            self.rejected_table.replace(cursor.name("the name of a table")?).is_some()
        } else if cursor.eat("REJECTMAX") {
            self.reject_max.replace(cursor.count()?).is_some()
        } else if cursor.eat("ABORT ON ERROR") {
            std::mem::replace(&mut self.abort_on_error, true)
        } else if cursor.eat("NO COMMIT") {
            std::mem::replace(&mut self.no_commit, true)
        } else if cursor.eat_any(&["AUTO", "DIRECT", "TRICKLE"]).is_some() {
            self.storage_hint.replace(cursor.since(start)).is_some()
        } else {
            let (name, value) = format_option(cursor)?;
            let is_repeated = self.format.iter().any(|option| option.name == name);
            self.format.push(NamedValue {
                name: name.into(),
                value: Some(value),
                reference: None,
                span: cursor.since(start),
            });
            is_repeated
        };
        if is_repeated {
            return Err(SyntaxError { message: "this option is given twice".into(), at: start });
        }
        Ok(())
    }
}

fn refuse_unsupported(cursor: Cursor<'_>) -> Result<()> {
    match UNSUPPORTED.iter().find(|phrase| cursor.sees(phrase)) {
        Some(phrase) => Err(SyntaxError {
            message: format!("COPY does not support {phrase}"),
            at: cursor.peek().start,
        }),
        None => Ok(()),
    }
}

fn format_option(cursor: &mut Cursor<'_>) -> Result<(&'static str, Vec<u8>)> {
    if let Some((_, word, name)) = STRING_OPTIONS.iter().find(|(phrase, ..)| cursor.eat(phrase)) {
        cursor.eat(word);
        cursor.eat("AS");
        Ok((name, cursor.string("a string in single quotes")?))
    } else if let Some((_, name, value)) =
        BARE_OPTIONS.iter().find(|(phrase, ..)| cursor.eat(phrase))
    {
        Ok((name, value.as_bytes().to_vec()))
    } else if cursor.eat("SKIP") {
        Ok(("skip", cursor.count()?.to_string().into_bytes()))
    } else {
        Err(cursor
            .expected("an option of COPY, such as FILTER, PARSER, DELIMITER or REJECTED DATA"))
    }
}

fn column(cursor: &mut Cursor<'_>) -> Result<CopyColumn> {
    const OPTIONS: [&str; 8] =
        ["FORMAT", "TRIM", "DELIMITER", "ENCLOSED", "ENFORCELENGTH", "ESCAPE", "NO ESCAPE", "NULL"];
    let (at, name) = (cursor.peek().start, cursor.identifier("the name of a column")?);
    let nonempty = |span: Span, cursor: &Cursor<'_>, what: &str| match span.is_empty() {
        true => Err(cursor.expected(what)),
        false => Ok(span),
    };
    let fill = if cursor.eat("AS") {
        Fill::Expression(nonempty(cursor.skip_to(&[","]), cursor, "an expression")?)
    } else if cursor.eat("FILLER") {
        Fill::Filler(nonempty(cursor.skip_to(&[&OPTIONS[..], &[","]].concat()), cursor, "a type")?)
    } else {
        Fill::Parsed
    };
    if let Some(option) = OPTIONS.iter().find(|option| cursor.sees(option)) {
        let message = format!("COPY does not support {option} on a single column");
        return Err(SyntaxError { message, at: cursor.peek().start });
    }
    Ok(CopyColumn { name, at, fill })
}

fn input(cursor: &mut Cursor<'_>) -> Result<CopyInput> {
    refuse_unsupported(*cursor)?;
    if cursor.eat("SOURCE") || cursor.eat("WITH SOURCE") {
        return Ok(CopyInput::Source(call(cursor)?));
    }
    if !cursor.eat("FROM") {
        return Err(cursor.expected("FROM or SOURCE"));
    }
    refuse_unsupported(*cursor)?;
    cursor.eat("LOCAL");
    if cursor.eat("STDIN") {
        cursor.eat("UNCOMPRESSED");
        return Ok(CopyInput::Stdin);
    }
    let mut paths = Vec::new();
    while paths.is_empty() || cursor.eat(",") {
        paths.push(cursor.text("STDIN or a path in single quotes")?);
        cursor.eat("UNCOMPRESSED");
    }
    Ok(CopyInput::Files(paths))
}
