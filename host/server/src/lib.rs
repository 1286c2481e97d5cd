//! The PostgreSQL wire protocol, so that others can use a database while one process has it open.
//!
//! A [`Server`] answers on a socket that only its user can reach, and perhaps on TCP. A [`Remote`]
//! is Penstock's own client of that socket. Each connection has a thread and a session. pgwire
//! gives the messages and SCRAM; its server is not used, since sessions block and are not async.

mod answer;
mod binary;
mod connection;
mod extended;
mod login;
mod notices;
mod remote;
mod requests;
mod server;
mod settings;
mod socket;
mod stdin;
mod stdout;
mod types;
mod wire;

pub use login::Listen;
pub use remote::Remote;
pub use server::{Options, Server, Service};
