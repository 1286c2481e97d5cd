//! Runs statements. `COPY` becomes a load plan; everything else goes through one rewriting pass
//! to the engine. A [`Session`] holds the transaction, and what the last load from Kafka reached.

mod catalog;
mod copy;
mod database;
mod definitions;
mod engine;
mod error;
mod external;
mod flex;
mod functions;
mod guessed;
mod headings;
mod identities;
mod libraries;
mod link;
mod offsets;
mod pools;
mod rewrite;
mod session;
mod sessions;
mod transaction;

pub use copy::{StandingLoad, warnings};
pub use database::Database;
pub use error::Error;
pub use guessed::{LoadRequest, Proposal, Stages};
pub use link::{Client, Link, Rows};
pub use penstock_duckdb::{
    ErrorKind, Heading, HeadingKind, LiveView, Parameter, RowSink, Signature,
};
pub use penstock_pipeline::Progress;
pub use session::{Done, Session};
pub use sessions::{Handle, Login, show_time};
pub use transaction::State;
