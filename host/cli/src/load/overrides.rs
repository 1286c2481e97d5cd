//! The flags of `penstock load` that take the place of a guess.

use clap::Args;
use clap::builder::BoolishValueParser;
use penstock_guess::LoadRequest;
use penstock_infer::{CsvOptions, LineEnd, Mark};

#[derive(Args)]
#[command(next_help_heading = "In place of a guess")]
pub(super) struct Overrides {
    #[arg(long, value_parser = ["csv", "json", "avro", "parquet", "orc", "protobuf", "debezium", "connect"])]
    format: Option<String>,
    /// Such as UTF-16 or windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The sheet of a workbook, by its name or its number
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The members of an archive to load, such as '*.csv'
    #[arg(long, value_name = "PATTERN")]
    members: Option<String>,

    /// One character, tab, space, or a byte such as 0x01
    #[arg(long, value_name = "CHAR", value_parser = character)]
    delimiter: Option<u8>,
    /// The character around a field, or none
    #[arg(long, value_name = "CHAR", value_parser = mark)]
    quote: Option<Mark>,
    /// The character before a quote inside a field, which may be the quote itself, or none
    #[arg(long, value_name = "CHAR", value_parser = mark)]
    escape: Option<Mark>,
    /// The character that a line of comment starts with, or none
    #[arg(long, value_name = "CHAR", value_parser = mark)]
    comment: Option<Mark>,
    /// lf also stands for CRLF
    #[arg(long, value_name = "lf|cr|crcrlf", value_parser = line_end)]
    line_end: Option<LineEnd>,
    /// The lines above the header
    #[arg(long, value_name = "N")]
    skip: Option<usize>,
    /// Whether the first record names the columns
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// Whether the header has no name for the first field, as R writes it
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    row_names: Option<bool>,
    /// How many fields a row has, if the header has more or fewer
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    fields: Option<u16>,
    /// Whether a row may lack its last fields, which are then NULL
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    short_rows: Option<bool>,
    /// Whether rows of totals, of units and of notes are rejects, and those of only delimiters are passed over
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    set_aside: Option<bool>,
    /// The word for NULL in every column. With '' there is none
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    null: Option<String>,

    /// What comes first in a date such as 03/04/26
    #[arg(long, value_parser = ["dmy", "mdy", "ymd"], ignore_case = true)]
    date_order: Option<String>,
    /// The first of the hundred years that two digits stand for, such as 1900 or 1950
    #[arg(long, value_name = "YEAR", value_parser = century)]
    century: Option<u16>,
    #[arg(long, value_parser = [",", "."])]
    decimal_mark: Option<String>,
    /// The key of a JSON document that holds its records. With '' the document is the record
    #[arg(long, value_name = "KEY")]
    start_point: Option<String>,
}

impl Overrides {
    /// A request that has only what these flags say.
    pub(super) fn request(&self) -> LoadRequest {
        LoadRequest {
            format: self.format.clone(),
            encoding: self.encoding.clone(),
            sheet: self.sheet.clone(),
            members: self.members.clone(),
            csv: CsvOptions {
                delimiter: self.delimiter,
                quote: self.quote,
                escape: self.escape,
                comment: self.comment,
                line_end: self.line_end,
                skip: self.skip,
                has_header: self.header,
                null: self.null.clone(),
                fields: self.fields.map(Into::into),
                has_row_names: self.row_names,
                allows_short_rows: self.short_rows,
                sets_aside: self.set_aside,
            },
            date_order: self.date_order.clone(),
            century: self.century,
            decimal_mark: self.decimal_mark.as_ref().and_then(|mark| mark.bytes().next()),
            start_point: self.start_point.clone(),
            ..LoadRequest::default()
        }
    }
}

fn character(text: &str) -> Result<u8, &'static str> {
    let byte = match text.as_bytes() {
        b"tab" | b"\\t" => Some(b'\t'),
        b"space" => Some(b' '),
        &[byte] => Some(byte),
        _ => text.strip_prefix("0x").and_then(|digits| u8::from_str_radix(digits, 16).ok()),
    };
    byte.filter(u8::is_ascii)
        .ok_or("expected one ASCII character, tab, space, or a byte such as 0x01")
}

fn mark(text: &str) -> Result<Mark, &'static str> {
    match text {
        "" | "none" => Ok(Mark::None),
        _ => character(text).map(Mark::Byte).or(Err("expected one ASCII character, or none")),
    }
}

fn line_end(text: &str) -> Result<LineEnd, &'static str> {
    match &*text.to_lowercase() {
        "lf" | "crlf" => Ok(LineEnd::Feed),
        "cr" => Ok(LineEnd::Return),
        "crcrlf" => Ok(LineEnd::TwoReturns),
        _ => Err("expected lf, crlf, cr or crcrlf"),
    }
}

/// Two digits are the first two of the years.
fn century(text: &str) -> Result<u16, &'static str> {
    match text.parse() {
        Ok(digits @ 10..=99) => Ok(digits * 100),
        Ok(year @ 1000..=9900) => Ok(year),
        _ => Err("expected a year such as 1900 or 1950"),
    }
}
