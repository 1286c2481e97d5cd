//! Runs statements. `COPY` becomes a load plan; everything else goes through one rewriting pass
//! to the engine. A [`Session`] holds the transaction, and what the last load from Kafka reached.

mod catalog;
mod confinement;
mod connection;
mod copy;
mod database;
mod definitions;
mod dispatch;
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
mod outbound;
mod output;
mod pools;
mod postgres;
mod rewrite;
mod secrets;
mod session;
mod sessions;
mod transaction;
mod twins;
mod ud_parameters;

pub use copy::{StandingLoad, warnings};
pub use database::Database;
pub use dispatch::Done;
pub use error::Error;
pub use guessed::{LoadRequest, Proposal, Stages};
pub use link::{Client, Link, Rows};
pub use outbound::Event;
pub use penstock_dataflow::Progress;
pub use penstock_duckdb::{
    ErrorKind, Heading, HeadingKind, LiveView, Parameter, RowSink, Signature, read_binary,
};
pub use penstock_postgres::{Address, MAX_NAME_BYTES, is_keyword_form, url_of_keywords};
pub use session::Session;
pub use sessions::{Handle, Login, show_time};
pub use transaction::State;
