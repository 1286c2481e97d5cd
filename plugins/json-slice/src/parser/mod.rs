//! `KafkaJSONParser` and `FJSONPARSER`, which differ in how they find their documents.

mod document;
mod keys;
mod members;
mod messages;
mod record;
mod row_keys;
mod splitter;
mod stream;
mod wrapper;

use messages::Messages;
use penstock_sdk::{Definition, Parameter, Shape};
use stream::Stream;

pub(crate) fn definitions() -> [Definition; 2] {
    let occurrence = |summary: &str| Parameter::integer("start_point_occurrence", summary);
    let messages =
        Definition::parser("KafkaJSONParser", |open| Ok(Box::new(Messages::open(open)?)))
            .summary("Fills each column from the key of the same name.")
            .input(Shape::Messages)
            .property("keys", "json")
            .stateless()
            .with_parameters(parameters(occurrence("Skips this many of them in each message.")));
    let stream = Definition::parser("FJSONPARSER", |open| Ok(Box::new(Stream::open(open)?)))
        .summary("Reads a run of JSON objects, or arrays of them, by the names of their keys.")
        .with_parameters(parameters(occurrence("Loads only this one of them, counted from 1.")))
        .parameter(
            Parameter::bytes("record_terminator", "Where to go on after malformed JSON.")
                .ends_lines(),
        )
        .with_parameters([
            Parameter::text("records_at", "The path of the array that holds a document's records."),
            Parameter::text(
                "row_keys",
                "A JSON array that names the values of rows which are arrays.",
            ),
        ])
        .splitter(splitter::open)
        .property("text", true);
    [messages, stream].map(|definition| {
        definition
            .reports_new_fields()
            .property("own-numbers", true)
            .property("roles", "raw,record")
    })
}

fn parameters(occurrence: Parameter) -> [Parameter; 11] {
    let flag = |name: &str, default: bool, summary: &str| {
        Parameter::boolean(name, summary).with_default(default)
    };
    [
        Parameter::boolean("enforce_length", "False means ALLOW (CUT)."),
        flag("flatten_maps", true, "Lets a column such as \"user.name\" reach into objects."),
        flag("flatten_arrays", false, "Lets a column such as \"tags.0\" reach into arrays."),
        Parameter::text("start_point", "Loads only the values of this key, at any depth."),
        occurrence,
        flag("omit_empty_keys", false, "Treats an empty key as absent."),
        flag("reject_on_duplicate", false, "Rejects a record in which an object repeats a key."),
        Parameter::boolean("reject_on_materialized_type_error", "False means ALLOW (NULL)."),
        flag("reject_on_empty_key", false, "Rejects a record with an empty key."),
        Parameter::text("key_separator", "Joins nested keys in a column's name.").with_default('.'),
        flag(
            "suppress_nonalphanumeric_key_chars",
            false,
            "Reads each character of a key that is no letter or digit as an underscore.",
        ),
    ]
}
