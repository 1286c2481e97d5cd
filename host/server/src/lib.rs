//! The PostgreSQL wire protocol, so that others can use a database while one process has it open.
//!
//! A [`Server`] answers on a socket that only its user can reach, and perhaps on TCP. A [`Remote`]
//! is Penstock's own client of that socket. Each connection has a thread and a session. pgwire
//! gives the messages and SCRAM; its server is not used, since sessions block and are not async.

mod answer;
mod binary;
mod catalog;
mod connection;
mod login;
mod notices;
mod protocol;
mod remote;
mod server;
mod shared;
mod socket;
mod stdin;
mod types;
mod wire;

pub use login::Listen;
pub use remote::Remote;
pub use server::{Options, Server};
pub use shared::Service;
