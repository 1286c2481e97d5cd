//! Runs statements. `COPY` becomes a load plan; everything else goes through one rewriting pass
//! to the engine. A [`Session`] holds the transaction, and what the last load from Kafka reached.

mod catalog;
mod copy;
mod definitions;
mod engine;
mod error;
mod flex;
mod functions;
mod guessed;
mod headings;
mod identities;
mod libraries;
mod offsets;
mod rewrite;
mod session;
mod transaction;

pub use error::Error;
pub use guessed::{LoadRequest, Proposal};
pub use penstock_duckdb::{Heading, HeadingKind, RowSink};
pub use penstock_pipeline::Progress;
pub use session::{Canceller, Client, Database, Done, Session};
