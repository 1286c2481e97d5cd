//! Parsers of text in records and fields: the default one of `COPY`, `FIXEDWIDTH` and `FCSVPARSER`.

mod boundaries;
mod csv;
mod fixed;
mod format;
mod header;
mod positional;
mod records;
mod rules;
mod run;
mod sample;
mod split;

pub use boundaries::Boundaries;
pub use header::{MAX_FIELDS, complete_names, plain_name};
use penstock_sdk::{Definition, Library, Parameter};
pub use sample::{SampleField, SampleRecord, sample_records};

/// The names under which `COPY` finds its parsers.
pub const NAME: &str = "Delimited";
pub const FIXED_WIDTH: &str = "FixedWidth";
pub const CSV: &str = "FCSVPARSER";

pub fn library() -> Library {
    let flag = |name: &str, default: bool, summary: &str| {
        Parameter::boolean(name, summary).with_default(default)
    };
    let delimiter = |default: char| {
        Parameter::bytes("delimiter", "The byte between fields.").with_default(default)
    };
    let quote = |default: &str| {
        Parameter::bytes("enclosed_by", "The quote that may stand around a field.")
            .with_default(default)
    };
    let null = Parameter::bytes("null", "The field that means NULL.").with_default("");
    let escape = Parameter::bytes("escape", "Makes the next byte data. Empty for none.");
    let trailing = flag("trailing_nullcols", false, "Missing last fields are NULL.");
    let common = [
        Parameter::bytes("record_terminator", "The bytes after a record. By default LF or CRLF.")
            .ends_lines(),
        Parameter::integer("skip", "How many records to skip at the start.").with_default(0),
        Parameter::boolean("enforce_length", "False means ALLOW (CUT)."),
    ];
    let delimited = Definition::parser(NAME, positional::open)
        .summary("Fills the columns in order from delimited fields.")
        .splitter(Boundaries::open)
        .with_parameters([delimiter('|'), null.clone(), quote(""), escape.clone()])
        .parameter(trailing.clone());
    let fixed = Definition::parser(FIXED_WIDTH, fixed::open)
        .summary("Fills the columns in order from fields of fixed widths.")
        .with_parameters([
            Parameter::text("colsizes", "The widths, with commas between.").required(),
            Parameter::bytes("null", "A field full of this byte is NULL.").with_default(' '),
            Parameter::bytes("trim", "A byte to take off both ends of a field.").with_default(""),
            Parameter::integer("skip_bytes", "How many bytes to skip at the start.")
                .with_default(0),
            flag("characters", false, "The widths count characters, not bytes."),
        ]);
    let csv = Definition::parser(CSV, csv::open)
        .summary("Reads CSV by the names in its header.")
        .splitter(Boundaries::open)
        .reports_new_fields()
        .property("roles", "raw")
        .with_parameters([delimiter(','), null, quote("\""), escape, trailing])
        .with_parameters([
            Parameter::text("type", "rfc4180, or traditional to escape with a backslash.")
                .with_default("rfc4180"),
            flag("header", true, "The first record names the fields."),
            Parameter::integer("header_line", "The number of the header's line, which then goes round the filters that take lines.").passes_filters(),
            Parameter::text("escapes", "What the escape makes data: any, marks, or c."),
            Parameter::bytes("comment", "Lines that start with this byte are passed over."),
            Parameter::text("missing", "Words for NULL outside columns of text, with commas between."),
            Parameter::text("set_aside", "Lines that are rejects, such as a row of totals."),
            Parameter::integer("fields", "How many fields a record has, if not as many as the first."),
            Parameter::integer("trailing_delimiters", "How many may follow the last field.").with_default(0),
            flag("aligned", false, "A run of delimiters is one."),
            flag("loose_quotes", false, "A quote inside a field need not be doubled."),
            flag("row_names", false, "The header has no name for the first field."),
            flag("omit_empty_records", false, "A line of only delimiters is an empty one."),
            Parameter::boolean(
                "trim",
                "Whether to drop the blanks around a field. By default text keeps them.",
            ),
            flag("omit_empty_keys", false, "Leaves empty fields out of __raw__."),
            flag("reject_on_duplicate", false, "Refuses a header that repeats a name."),
            flag("reject_on_empty_key", false, "Rejects a record with an empty field."),
            Parameter::boolean("reject_on_materialized_type_error", "False means ALLOW (NULL)."),
        ]);
    let parsers = [delimited, fixed, csv]
        .map(|parser| parser.property("text", true).with_parameters(common.clone()));
    parsers.into_iter().fold(Library::new("DelimitedLib", env!("CARGO_PKG_VERSION")), Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
