//! The binaries as a user runs them, against real servers. A module holds the tests that need the
//! same services. They are one binary, so that they share one broker and one PostgreSQL.

mod common;
mod iceberg;
mod kafka;
mod local;
mod manual;
mod odbc;
mod pipelines;
mod places;
mod plugins;
mod postgres;
mod slow;
mod streams;
mod targets;
