//! Tests that start no server but `penstock serve`. Those on both targets use PostgreSQL as the second.

mod archives;
mod attached;
mod clients;
mod columnar;
mod database_files;
mod expressions;
mod files;
mod layers;
mod libraries;
mod load;
mod real_data;
mod real_formats;
mod reject_files;
mod rounds;
mod sandbox;
mod scripts;
mod secrets;
mod shell;
mod shell_commands;
mod spread;
mod stored;
mod terminal;
pub mod udx;
mod values;
