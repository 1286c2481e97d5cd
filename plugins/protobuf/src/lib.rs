//! Protocol Buffers, from Kafka messages and from length-delimited files. protox parses the schemas; values are
//! decoded here, straight into columns.

mod compile;
mod files;
mod json;
mod loader;
mod messages;
mod steps;
mod types;
mod value;
mod wire;

pub use compile::bundle;
use penstock_schema_registry::VALUE_HEADER;
use penstock_sdk::{Definition, Library, Parameter};

/// The name of the parser of messages.
pub const MESSAGES: &str = "KafkaProtobufParser";
/// The name of the parser of files.
pub const FILES: &str = "FPROTOBUFPARSER";

pub fn library() -> Library {
    let schema = Parameter::bytes("schema", "The text of a .proto file, or a descriptor set.");
    let message =
        Parameter::text("message", "The name of the records' type. By default the schema's first.");
    let files = Definition::parser(FILES, files::open)
        .summary("Reads Protobuf messages that each follow their length.")
        .property("binary", true)
        .property("text", true)
        .parameter(schema.clone().required());
    let messages = Definition::message_parser(MESSAGES, messages::open)
        .summary("Reads Protobuf messages by the names of their fields.")
        .stateless()
        .property("keys", "schema-id")
        // A message in which every field has its default has no bytes.
        .property("empty-messages", true)
        .optional_side_columns(&[VALUE_HEADER])
        .with_parameters(penstock_schema_registry::parameters())
        .parameter(schema);
    let parsers = [files, messages].map(|parser| {
        parser
            .reports_new_fields()
            .property("own-numbers", true)
            .property("roles", "raw,record")
            .parameter(message.clone())
    });
    parsers.into_iter().fold(Library::new("ProtobufLib", env!("CARGO_PKG_VERSION")), Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
