//! The bytes that give a file its structure, checked against each other.

use penstock_sdk::{Error, Open, Result};

pub(crate) struct Format {
    pub delimiter: u8,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    pub terminator: Vec<u8>,
    /// Whether a carriage return before the terminator belongs to it.
    pub allows_crlf: bool,
    pub null: Vec<u8>,
}

impl Format {
    pub(crate) fn new(open: &Open<'_>) -> Result<Self> {
        let byte = |parameter: &str, option: &str| match open.required::<Vec<u8>>(parameter)?[..] {
            [] => Ok(None),
            [byte @ ..0x80] => Ok(Some(byte)),
            _ => Err(Error::parameter(format!(
                "{option} must be one ASCII character; write a tab as E'\\t'"
            ))),
        };
        let delimiter = byte("delimiter", "DELIMITER")?;
        let quote = byte("enclosed_by", "ENCLOSED BY")?;
        let terminator: Option<Vec<u8>> = open.optional("record_terminator")?;
        let format = Self {
            delimiter: delimiter.ok_or_else(|| Error::parameter("DELIMITER must not be empty"))?,
            quote,
            // A doubled quote is always one quote, so a quote that is also the escape adds nothing.
            escape: byte("escape", "ESCAPE")?.filter(|&escape| Some(escape) != quote),
            allows_crlf: terminator.is_none(),
            terminator: terminator.unwrap_or_else(|| b"\n".to_vec()),
            null: open.required("null")?,
        };
        format.check()?;
        Ok(format)
    }

    fn check(&self) -> Result<()> {
        let clash = |first: &str, second: &str| {
            Err(Error::parameter(format!("{first} and {second} must differ")))
        };
        let is_delimiter = |byte: Option<u8>| byte == Some(self.delimiter);
        let starts_terminator = |byte: Option<u8>| byte == self.terminator.first().copied();
        match () {
            () if self.terminator.is_empty() => {
                Err(Error::parameter("RECORD TERMINATOR must not be empty"))
            }
            () if self.terminator == [self.delimiter] => clash("DELIMITER", "RECORD TERMINATOR"),
            () if self.null.contains(&self.delimiter) => clash("DELIMITER", "NULL"),
            () if is_delimiter(self.quote) => clash("DELIMITER", "ENCLOSED BY"),
            () if is_delimiter(self.escape) => clash("DELIMITER", "ESCAPE"),
            () if starts_terminator(self.quote) => clash("ENCLOSED BY", "RECORD TERMINATOR"),
            () if starts_terminator(self.escape) => clash("ESCAPE", "RECORD TERMINATOR"),
            () => Ok(()),
        }
    }
}
