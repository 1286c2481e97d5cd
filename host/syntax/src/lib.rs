//! SQL text to syntax, and nothing else.
//!
//! Vertica's `COPY` becomes a whole `LoadSpec`. Any other statement gets an [`Outline`]: only the
//! places where Vertica's SQL and the engine's differ. Everything carries its span of bytes in the
//! text, so that errors can point at it and the rest can go to the engine as it was written.

mod call;
mod catalog;
mod copy;
mod cursor;
mod export;
mod external;
mod kafka_call;
mod lexer;
mod library;
mod notifier;
mod outline;
mod pipeline;
mod pool;
mod predicate;
mod script;
mod secrets;
mod statement;
mod words;

pub use call::{calls_in, parse_arguments, parse_call};
pub use catalog::{CatalogStatement, ColumnDefinition, TableStatement, qualified_names};
pub use copy::{
    Copy, PostgresFormat, show_arguments, show_call, show_columns, show_load, show_options,
};
pub use cursor::{SyntaxError, parse_name};
pub use export::{Export, ExportTarget};
pub use external::{ExternalTable, UdParameters, changed_table, explain_clause};
pub use kafka_call::{KafkaCall, KafkaFunction};
pub use library::{Existing, LibraryAction, LibrarySource, LibraryStatement};
pub use notifier::{NotifierStatement, ObjectKind};
pub use outline::{
    ColumnName, Definition, FlexList, Identity, NamedRow, Outline, OverCall, PlainCall,
    UsingParameters,
};
pub use pipeline::{PipelineAction, PipelineDefinition, PipelineStatement};
pub use pool::{PoolAction, PoolStatement};
pub use predicate::Predicate;
pub use script::{Item, Splitter, statements, substitute};
pub use secrets::{
    IsSecret, SecretLiteral, SecretPlace, has_secret, mask_secrets, secret_literals,
};
pub use statement::{
    FLEX_FUNCTIONS, Statement, Stdin, column_list, parse, parse_beside, stdin_of, tag,
};
pub use words::{
    cast_at, gives_rows, highest_parameter, is_string, output_path, token_spans, words,
};
