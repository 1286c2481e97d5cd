//! Debezium's change events and Kafka Connect's records, as JSON with or without Connect's schema, and as Avro.
//!
//! These parsers use only what the contract gives any plugin: side columns, lookups, the role `deleted`, and the extras
//! of a row.

mod events;
mod fields;
mod reader;
mod schema;
mod value;

pub use events::recognise;
use events::{Mode, NEW_KEY, OLD_KEY};
use penstock_schema_registry::{KEY_HEADER, VALUE_HEADER};
use penstock_sdk::{Definition, Library, Parameter};

/// The name of the parser that makes a table equal to the source's.
pub const MIRROR: &str = "DebeziumParser";
/// The name of the parser that keeps every event.
pub const HISTORY: &str = "DebeziumHistoryParser";
/// The name of the parser of records that are no changes.
pub const RECORDS: &str = "KafkaConnectParser";

pub fn library() -> Library {
    let placeholder = Parameter::text(
        "unavailable_value_placeholder",
        "What stands for a long value that has not changed.",
    )
    .with_default("__debezium_unavailable_value");
    let mirror = Definition::message_parser(MIRROR, |open| events::open(open, Mode::Mirror))
        .summary("Applies Debezium's change events to a table.")
        .property("changes", true)
        .parameter(placeholder.clone());
    let records = Definition::message_parser(RECORDS, |open| events::open(open, Mode::Records))
        .summary("Reads Kafka Connect's records, with the types of their schema.");
    let history = Definition::message_parser(HISTORY, |open| events::open(open, Mode::History))
        .summary("Makes a row of each of Debezium's change events.")
        .parameter(placeholder);
    let deleting = [mirror, records].map(|parser| {
        parser.tombstones().property("keys", "json,schema-id").property("roles", "deleted")
    });
    let parsers = deleting.into_iter().chain([history]).map(|parser| {
        parser
            .stateless()
            .property("own-numbers", true)
            .reports_new_fields()
            .optional_side_columns(&["key", VALUE_HEADER, KEY_HEADER, OLD_KEY, NEW_KEY])
            .with_parameters(penstock_schema_registry::parameters())
    });
    parsers.fold(Library::new("DebeziumLib", env!("CARGO_PKG_VERSION")), Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
