//! SQL text to syntax, and nothing else.
//!
//! Vertica's `COPY` gets a whole syntax tree. Any other statement gets an [`Outline`]: only the
//! places where Vertica's SQL and the engine's differ. Everything carries its span of bytes in the
//! text, so that errors can point at it and the rest can go to the engine as it was written.

mod call;
mod copy;
mod cursor;
mod export;
mod external;
mod kafka_call;
mod lexer;
mod library;
mod notifier;
mod outline;
mod pool;
mod predicate;
mod script;
mod secrets;
mod statement;
mod words;

pub use call::{Call, NamedValue, calls_in};
pub use copy::{Copy, CopyColumn, CopyInput, CopyPath, Fill, Placed};
pub use cursor::{Name, SyntaxError};
pub use export::{Export, ExportTarget};
pub use external::{ExternalTable, UdParameters, changed_table, explain_clause};
pub use kafka_call::{KafkaCall, KafkaFunction};
pub use lexer::Span;
pub use library::{Existing, LibraryAction, LibraryStatement};
pub use notifier::{NotifierStatement, ObjectKind};
pub use outline::{
    ColumnName, Definition, FlexList, Identity, Length, LengthKind, NamedRow, Outline, OverCall,
    PlainCall, TypeName, UsingParameters,
};
pub use pool::{PoolAction, PoolStatement};
pub use predicate::Predicate;
pub use script::{Item, Splitter, statements, substitute};
pub use secrets::{
    IsSecret, SecretLiteral, SecretPlace, has_secret, mask_secrets, secret_literals,
};
pub use statement::{
    FLEX_FUNCTIONS, Statement, Stdin, column_list, parse, parse_beside, stdin_of, tag,
};
pub use words::{gives_rows, highest_parameter, is_string, output_path, words};

/// A name in double quotes, which any SQL engine reads as that name.
pub fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name with its schema or catalog, each part quoted.
pub fn quote_qualified(parts: &[String]) -> String {
    parts.iter().map(|part| quote_name(part)).collect::<Vec<_>>().join(".")
}

/// Text in single quotes, for the places where a statement takes no bound value.
pub fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Text or NULL. No statement can hold the character NUL, so U+FFFD takes its place.
pub fn quote_value(text: Option<&str>) -> String {
    text.map_or("NULL".into(), |text| quote_text(&text.replace('\0', "\u{FFFD}")))
}
