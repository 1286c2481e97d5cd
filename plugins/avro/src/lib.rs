//! Avro, from container files and from Kafka messages. apache-avro parses the schemas; values are
//! decoded here, straight into columns.

mod codec;
mod container;
mod cursor;
mod files;
mod json;
mod loader;
mod messages;
mod registry;
mod resolve;
mod schema;
mod steps;
mod value;

pub use container::{MAGIC, columns};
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
        .property("binary", true);
    let registry =
        |name: &str, summary: &str| Parameter::text(&format!("schema_registry_{name}"), summary);
    let messages = Definition::message_parser("KafkaAvroParser", messages::open)
        .summary("Reads Avro messages by the names of their fields.")
        .stateless()
        .with_parameters([
            Parameter::text("external_schema", "The schema, as JSON."),
            Parameter::text("codec", "default, deflate or snappy.").with_default("default"),
            flag("with_metadata", false, "Each message is a container, with its own schema."),
            registry("url", "The Confluent schema registry."),
            registry("subject", "Reads every message by a schema of this subject."),
            registry("version", "That schema's version. By default the latest."),
            registry("user", "The name for basic authentication."),
            registry("password", "Its password.").secret(),
            registry("ssl_ca_path", "A file or folder of the authorities to trust."),
            registry("ssl_cert_path", "The client's certificate."),
            registry("ssl_key_path", "Its private key."),
            registry("ssl_key_password_path", "A file with the key's password."),
        ]);
    let parsers = [files, messages]
        .map(|parser| parser.property("roles", "raw,record").with_parameters(common.clone()));
    parsers.into_iter().fold(Library::new("AvroLib", env!("CARGO_PKG_VERSION")), Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
