//! The default parser of `COPY`: records of fields with a delimiter between them.

mod format;
mod parser;
mod split;

use penstock_sdk::{Definition, Library, Parameter};

/// The name under which `COPY` finds the parser.
pub const NAME: &str = "Delimited";

pub fn library() -> Library {
    let parameters = [
        Parameter::bytes("delimiter", "The byte between fields.").with_default('|'),
        Parameter::bytes("null", "The field that means NULL, in any case.").with_default(""),
        Parameter::bytes("enclosed_by", "The quote that may stand around a field.")
            .with_default(""),
        Parameter::bytes("escape", "Makes the next byte data. Empty for none.").with_default('\\'),
        Parameter::bytes("record_terminator", "The bytes after a record. By default LF or CRLF."),
        Parameter::integer("skip", "How many records to skip at the start.").with_default(0),
        Parameter::boolean("trailing_nullcols", "Missing last fields are NULL.")
            .with_default(false),
        Parameter::boolean("enforce_length", "Rejects a value wider than its column.")
            .with_default(false),
    ];
    let parser = Definition::parser(NAME, |open| Ok(Box::new(parser::Delimited::open(open)?)))
        .summary("Fills the columns in order from delimited fields.");
    Library::new("DelimitedLib", env!("CARGO_PKG_VERSION"))
        .with(parameters.into_iter().fold(parser, Definition::parameter))
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
