//! The one pipeline: a [`Source`], the filters and the parser of a [`Plan`], and a [`Sink`].
//!
//! Each reader of the source gets a thread, which runs that reader's partitions or files through
//! their own plugin instances, in order. Rows and rejects meet in one bounded queue, and the
//! calling thread writes them. This crate knows no Kafka and no database.

mod buffer;
mod chain;
mod columns;
mod connector;
mod constants;
mod error;
mod inbox;
mod lines;
mod lookups;
mod outlet;
mod parser;
mod plan;
mod poison;
mod queue;
mod ready;
mod report;
mod round;
mod run;
mod scan;
mod side_columns;
mod sink;
mod source;
mod stage;
mod states;
pub mod streams;
mod summary;
mod upsert;

pub use columns::{Columns, IS_INTERVAL, IS_NUMBER, IS_UTC, natural_type, text_at};
pub use connector::{Connector, Coverage, Finished, Input, Load, LoadHost, Watch};
pub use error::LoadError;
pub use lines::LineEnd;
pub use plan::{ANY_HEADER, Constant, Plan, SideColumn, Step, Upsert};
pub use report::{Account, Progress, Report};
pub use round::split_off_rows;
pub use run::{Pipeline, run};
pub use scan::{Next, Scan};
pub use sink::{FoundRows, Question, Sink, StateStore};
pub use source::{Event, Opened, Piece, ReadRows, Reader, Source, SourceInput};
pub use streams::{Endpoint, Follower, Member, Split, Start, Stream, Streams, Subscription};
pub use summary::{NEW_FIELD, unloaded_fields, warnings};
