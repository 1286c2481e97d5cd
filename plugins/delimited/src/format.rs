//! The bytes that give a file its structure, checked against each other.

use penstock_sdk::contract::{Argument, Properties};
use penstock_sdk::{Arguments, Error, Result, Wanted};

#[derive(Clone)]
pub(crate) struct Format {
    pub marks: Marks,
    /// Those of each column, if any column has its own.
    pub own: Vec<Marks>,
    pub terminator: Vec<u8>,
    /// Whether a carriage return before the terminator belongs to it.
    pub allows_crlf: bool,
    /// Whether blanks around a field, or around its quotes, are dropped.
    pub trims: bool,
    /// Whether a column of text gets back the blanks around a field that has no quotes.
    pub restores_blanks: bool,
    /// A line that starts with this byte is no record.
    pub comment: Option<u8>,
    /// Whether a run of delimiters is one, and those at the ends of a line are none.
    pub is_aligned: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Marks {
    pub delimiter: u8,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    pub escapes: Escapes,
    /// Whether a quote that is not doubled is data, where its field goes on in the same line.
    pub has_loose_quotes: bool,
    pub null: Vec<u8>,
    /// Further words for NULL, in the columns that do not hold text.
    pub missing: Vec<Vec<u8>>,
}

/// What an escape does to the byte after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Escapes {
    /// It makes data of a delimiter, a terminator, a quote or itself. Before any other byte it is data too.
    Marks,
    /// It makes data of any byte.
    Any,
    /// As [`Self::Any`], but `\n`, `\t`, `\012` and their like mean what they do in C.
    C,
}

impl Escapes {
    fn of(arguments: &[Argument]) -> Result<Option<Self>> {
        let name = arguments.optional::<String>("escapes")?.map(|name| name.to_lowercase());
        match name.as_deref() {
            None => Ok(None),
            Some("marks") => Ok(Some(Self::Marks)),
            Some("any") => Ok(Some(Self::Any)),
            Some("c") => Ok(Some(Self::C)),
            Some(_) => Err(Error::parameter("escapes must be 'any', 'marks' or 'c'")),
        }
    }
}

pub(crate) fn one_byte(value: &[u8], option: &str) -> Result<Option<u8>> {
    match *value {
        [] => Ok(None),
        [byte @ ..0x80] => Ok(Some(byte)),
        _ => Err(Error::parameter(format!(
            "{option} must be one ASCII character; write a tab as E'\\t'"
        ))),
    }
}

impl Format {
    pub(crate) fn new(arguments: &[Argument], columns: &[Wanted]) -> Result<Self> {
        let terminator: Option<Vec<u8>> = arguments.optional("record_terminator")?;
        let (allows_crlf, terminator) = (terminator.is_none(), terminator.unwrap_or(b"\n".into()));
        let is_csv = arguments.iter().any(|argument| argument.name == "type");
        let escape_of_type: Option<&[u8]> = match arguments.optional::<String>("type")? {
            Some(kind) if kind.eq_ignore_ascii_case("traditional") => Some(b"\\"),
            Some(kind) if !kind.eq_ignore_ascii_case("rfc4180") => {
                return Err(Error::parameter("type must be 'rfc4180' or 'traditional'"));
            }
            _ => is_csv.then_some(b""),
        };
        let escapes = Escapes::of(arguments)?;
        let missing: Vec<Vec<u8>> = match arguments.optional::<String>("missing")? {
            Some(words) => words.split(',').chain([""]).map(Into::into).collect(),
            None => Vec::new(),
        };
        let marks = |column: Option<&Wanted>| {
            let own = |name: &str| Some(column?.options.value(name)?.as_bytes().to_vec());
            let value = |name: &str| own(name).map_or_else(|| arguments.required(name), Ok);
            let escape =
                own("escape").or(arguments.optional("escape")?).or(escape_of_type.map(Into::into));
            let delimiter = one_byte(&value("delimiter")?, "DELIMITER")?;
            let quote = one_byte(&value("enclosed_by")?, "ENCLOSED BY")?;
            let marks = Marks {
                delimiter: delimiter
                    .ok_or_else(|| Error::parameter("DELIMITER must not be empty"))?,
                quote,
                // A doubled quote is always one quote, so a quote that is also the escape adds nothing.
                escape: one_byte(escape.as_deref().unwrap_or(b"\\"), "ESCAPE")?
                    .filter(|&escape| Some(escape) != quote),
                escapes: escapes.or(escape.map(|_| Escapes::Any)).unwrap_or(Escapes::Marks),
                has_loose_quotes: arguments.optional("loose_quotes")?.unwrap_or(false),
                null: value("null")?,
                missing: missing.clone(),
            };
            if escapes.is_some() && marks.escape.is_none() {
                return Err(Error::parameter("escapes needs an escape"));
            }
            marks.check(&terminator).map(|()| marks)
        };
        let common = marks(None)?;
        let of_column = |wanted: &Wanted| {
            let named =
                |error| Error::parameter(format!("column \"{}\": {error}", wanted.column.name));
            marks(Some(wanted)).map_err(named)
        };
        let mut own = columns.iter().map(of_column).collect::<Result<Vec<_>>>()?;
        if own.iter().all(|marks| *marks == common) {
            own.clear();
        }
        let trim: Option<bool> = arguments.optional("trim")?;
        let trims = trim.unwrap_or(is_csv);
        let restores_blanks = trims && trim.is_none();
        let comment = arguments.optional::<Vec<u8>>("comment")?.unwrap_or_default();
        let comment = one_byte(&comment, "comment")?;
        if comment.is_some()
            && [Some(common.delimiter), common.quote, common.escape, Some(terminator[0])]
                .contains(&comment)
        {
            return Err(Error::parameter("comment must differ from the other marks"));
        }
        let is_aligned = arguments.optional("aligned")?.unwrap_or(false);
        Ok(Self {
            marks: common,
            own,
            terminator,
            allows_crlf,
            trims,
            restores_blanks,
            comment,
            is_aligned,
        })
    }

    #[inline(always)]
    pub(crate) fn marks_of(&self, field: usize) -> &Marks {
        self.own.get(field).unwrap_or(&self.marks)
    }
}

impl Marks {
    fn check(&self, terminator: &[u8]) -> Result<()> {
        let clash = |first: &str, second: &str| {
            Err(Error::parameter(format!("{first} and {second} must differ")))
        };
        let is_delimiter = |byte: Option<u8>| byte == Some(self.delimiter);
        let starts_terminator = |byte: Option<u8>| byte == terminator.first().copied();
        match () {
            () if terminator.is_empty() => {
                Err(Error::parameter("RECORD TERMINATOR must not be empty"))
            }
            () if terminator == [self.delimiter] => clash("DELIMITER", "RECORD TERMINATOR"),
            () if self.null.contains(&self.delimiter) => clash("DELIMITER", "NULL"),
            () if is_delimiter(self.quote) => clash("DELIMITER", "ENCLOSED BY"),
            () if is_delimiter(self.escape) => clash("DELIMITER", "ESCAPE"),
            () if self.has_loose_quotes && (self.escape.is_some() || self.quote.is_none()) => {
                Err(Error::parameter("loose_quotes needs a quote, and no escape"))
            }
            () if starts_terminator(self.quote) => clash("ENCLOSED BY", "RECORD TERMINATOR"),
            () if starts_terminator(self.escape) => clash("ESCAPE", "RECORD TERMINATOR"),
            () => Ok(()),
        }
    }
}
