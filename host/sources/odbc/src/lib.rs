//! A query on an ODBC database as a source. The driver gives columns, so no parser runs.

mod batch;
mod changes;
mod column;
mod connect;
mod connector;
mod cursor;
mod fetch;
mod incremental;
mod manager;
mod options;
mod overlap;
mod prepare;
mod progress;
mod remote;
mod slices;
mod source;
mod survey;
mod tables;
mod wide;
mod worker;

pub use connector::OdbcConnector;
pub use options::{LOADER, Options, SOURCE};
pub use prepare::{Prepared, Pushdown};
pub use source::OdbcSource;

pub use tables::{RemoteTable, tables};

type Result<T, E = String> = std::result::Result<T, E>;
