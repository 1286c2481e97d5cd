//! Avro, from container files and from Kafka messages. apache-avro parses the schemas; values are
//! decoded here, straight into columns.

mod codec;
mod container;
mod cursor;
mod decoder;
mod files;
mod json;
mod lenient;
mod loader;
mod messages;
mod resolve;
mod schema;
mod steps;
mod value;

pub use container::{MAGIC, columns};
pub use decoder::{Decoder, Member};
use penstock_schema_registry::VALUE_HEADER;
use penstock_sdk::{Definition, Library, Parameter};

pub fn library() -> Library {
    let flag = |name: &str, default: bool, summary: &str| {
        Parameter::boolean(name, summary).with_default(default)
    };
    let common = [
        flag("flatten_records", true, "Lets a column such as \"user.name\" reach into records."),
        flag("flatten_maps", true, "Lets it reach into maps."),
        flag("flatten_arrays", false, "Lets a column such as \"tags.0\" reach into arrays."),
        Parameter::text("key_separator", "Joins nested names in a column's name.")
            .with_default('.'),
        Parameter::boolean("enforce_length", "False means ALLOW (CUT)."),
        Parameter::boolean("reject_on_materialized_type_error", "False means ALLOW (NULL)."),
    ];
    let files = Definition::parser("FAVROPARSER", files::open)
        .summary("Reads Avro container files by the names of their fields.")
        .property("binary", true)
        .property("text", true)
        .property("own-numbers", true);
    let registry =
        |name: &str, summary: &str| Parameter::text(&format!("schema_registry_{name}"), summary);
    let messages = Definition::message_parser("KafkaAvroParser", messages::open)
        .summary("Reads Avro messages by the names of their fields.")
        .stateless()
        .property("keys", "schema-id")
        .property("own-numbers", true)
        .optional_side_columns(&[VALUE_HEADER])
        .with_parameters(penstock_schema_registry::parameters())
        .with_parameters([
            Parameter::text("external_schema", "The schema, as JSON."),
            Parameter::text("codec", "default, deflate or snappy.").with_default("default"),
            flag("with_metadata", false, "Each message is a container, with its own schema."),
            registry("subject", "Reads every message by a schema of this subject."),
            registry("version", "That schema's version. By default the latest."),
        ]);
    let parsers = [files, messages].map(|parser| {
        parser.reports_new_fields().property("roles", "raw,record").with_parameters(common.clone())
    });
    parsers.into_iter().fold(Library::new("AvroLib", env!("CARGO_PKG_VERSION")), Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
