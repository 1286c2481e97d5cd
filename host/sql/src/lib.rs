//! Runs statements. `COPY` becomes a load plan; everything else goes through one rewriting pass
//! to the engine. A [`Session`] holds the transaction, and what the last load from Kafka reached.

mod catalog;
mod copy;
mod definitions;
mod error;
mod headings;
mod libraries;
mod offsets;
mod rewrite;
mod session;
mod transaction;

pub use error::Error;
pub use penstock_duckdb::{Heading, RowSink};
pub use penstock_pipeline::Progress;
pub use session::{Canceller, Client, Database, Done, Session};
