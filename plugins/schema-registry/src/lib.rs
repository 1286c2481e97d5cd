//! What the parsers of a schema registry's formats share: how a message names its schema, how a plugin fetches
//! that, and the names of Kafka Connect's logical types.

mod connect;
mod fetch;
mod id;

pub use connect::Logical;
pub use fetch::{Format, Reference, Registry, Schema, parameters};
pub use id::{KEY_HEADER, SchemaId, VALUE_HEADER, framed};
