//! Tests of what is particular to PostgreSQL as the target. Some also use the broker.

mod crew;
mod flex_tables;
mod neighbours;
mod scripts;
mod secrets;
mod server;
mod values;
