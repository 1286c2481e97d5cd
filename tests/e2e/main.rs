//! The binaries as a user runs them, against real servers.

mod common;
mod kafka;
mod local;
mod manual;
mod odbc;
mod places;
mod postgres;
mod slow;
