//! What every part of the host has in common. It knows no wasmtime and no database.
//!
//! A front end makes a [`LoadSpec`]. A [`Database`] holds the catalog and gives [`Transaction`]s, a [`Target`] takes
//! the rows of a table, and a [`Checkpoint`] says how far a source has been loaded.

mod batches;
mod cancel;
mod changes;
mod checkpoint;
mod clock;
mod database;
mod database_files;
mod dialect;
mod environment;
mod error;
mod limits;
mod mapping;
mod names;
mod origin;
mod permissions;
pub mod rejects;
mod results;
mod resume;
mod spec;
mod stdin;
mod suggest;
mod table;
mod types;
mod warning;

pub use batches::{Check, DELETED, EXTRAS, INTERNAL_MARK, UPSERT_STAGE, internal_name};
pub use cancel::Cancel;
pub use changes::Changes;
pub use checkpoint::{Acknowledgement, Checkpoint, CheckpointTable, Position, SplitReport};
pub use clock::{Clock, SystemClock, offset_zones, read_duration};
pub use database::{
    Alteration, BoundValue, CatalogRequest, CatalogType, Database, DatabaseServer, Driver,
    Evaluator, ExternalCatalog, Lease, PartitionTerm, StoredQuery, TableAction, Target,
    Transaction, TransactionEnd, TransactionState, WriteRequest, Writer, Written, external_name,
    too_many_refused,
};
pub use database_files::{DatabaseFiles, create_output, identity};
pub use dialect::{
    CatalogScripts, Dialect, Feature, FlexSql, GuardSql, Listings, RoleSql, SYSDATE, Translation,
    WidthSql, stored_view,
};
pub use environment::{ClientEnvironment, Confinement, SecretLookup};
pub use error::{Error, ErrorKind, Result};
pub use limits::lowered_limit;
pub use mapping::{Assignment, ChangedValue, Mapping, ROW, numbered, row_numbers};
pub use names::{Name, Span, quote_name, quote_qualified, quote_text, quote_value, show_time};
pub use origin::{Origin, Place, Reject};
pub use permissions::{apply_user_umask, narrow_umask, user_umask};
pub use rejects::RejectTable;
pub use results::{
    Batches, Heading, HeadingKind, Outcome, ResultSink, RowSink, Rows, TextRows, read_binary,
    result_batch, show_binary,
};
pub use resume::{Pace, Repeat, Resume, StartAt, read_moment};
pub use spec::{
    Call, ColumnSpec, Fill, LoadSpec, NamedValue, NewFieldRule, PathSpec, Placed, Reference,
    RejectDestination, RejectSpec, ReplaySpec, SessionParameters, SourceSpec,
};
pub use stdin::Fed;
pub use suggest::did_you_mean;
pub use table::{RAW, RAW_DEFAULT, REJECTED, Table, TableColumn, external_rejects, is_raw_default};
pub use types::{Length, LengthKind, TypeName};
pub use warning::{Severity, Warning, Warnings};
