//! From a schema, as text or as descriptors, to its message types.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use penstock_schema_registry::{Format, Schema};
use penstock_sdk::{Error, Open, Result};
use prost_reflect::{DescriptorPool, FileDescriptor, MessageDescriptor};
use protox::Compiler;
use protox::file::{File, FileResolver, GoogleFileResolver};

/// What a schema with no name of its own is called.
const ROOT: &str = "schema.proto";

/// The deepest that a schema's text may nest. Its parser calls itself for each level.
const MAX_NESTING: usize = 64;

/// Files that a registry takes for granted, and so lists among no schema's references. Each is a name, a package and
/// the declarations that fix its wire format.
const STANDARD_FILES: [(&str, &str, &str); 7] = [
    (
        "confluent/meta.proto",
        "confluent",
        "import \"google/protobuf/descriptor.proto\";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }",
    ),
    (
        "confluent/type/decimal.proto",
        "confluent.type",
        "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
    ),
    (
        "google/type/date.proto",
        "google.type",
        "message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
    ),
    ("google/type/decimal.proto", "google.type", "message Decimal { string value = 1; }"),
    (
        "google/type/latlng.proto",
        "google.type",
        "message LatLng { double latitude = 1; double longitude = 2; }",
    ),
    (
        "google/type/money.proto",
        "google.type",
        "message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }",
    ),
    (
        "google/type/timeofday.proto",
        "google.type",
        "message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }",
    ),
];

/// Finds a file by what gives its text, or else among the standard ones.
struct Resolver<Read>(Read);

impl<Read: Fn(&str) -> Option<String>> FileResolver for Resolver<Read> {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let standard = || {
            let (_, package, body) = STANDARD_FILES.iter().find(|(known, ..)| *known == name)?;
            Some(format!("syntax = \"proto3\"; package {package}; {body}"))
        };
        let own =
            || self.0(name).or_else(standard).ok_or_else(|| protox::Error::file_not_found(name));
        GoogleFileResolver::new().open_file(name).or_else(|_| parse(name, &own()?))
    }
}

/// A registry keeps a file as its text, or as its descriptor in base64.
fn parse(name: &str, text: &str) -> Result<File, protox::Error> {
    if let Ok(descriptor) = BASE64_STANDARD.decode(text) {
        let file =
            File::decode_file_descriptor_proto(&descriptor[..]).map_err(protox::Error::new)?;
        let mut descriptor = file.file_descriptor_proto().clone();
        descriptor.name = Some(name.to_owned());
        return Ok(descriptor.into());
    }
    let mut depths = text.bytes().scan(0_usize, |depth, byte| {
        *depth = (*depth + usize::from(b"{[<".contains(&byte)))
            .saturating_sub(b"}]>".contains(&byte).into());
        Some(*depth)
    });
    if depths.any(|depth| depth > MAX_NESTING) {
        return Err(protox::Error::new(format!("{name} is nested more than {MAX_NESTING} deep")));
    }
    File::from_source(name, text.trim_start_matches('\u{FEFF}'))
}

fn compile(
    name: &str,
    read: impl Fn(&str) -> Option<String> + 'static,
) -> Result<Compiler, String> {
    let mut compiler = Compiler::with_file_resolver(Resolver(read));
    // Only this form of the error has the line and the column.
    compiler.include_imports(true).open_file(name).map_err(|error| format!("{error:?}"))?;
    Ok(compiler)
}

/// Makes a descriptor set of the file with this name and all that it imports. `read` gives the text of each.
pub fn bundle(
    name: &str,
    read: impl Fn(&str) -> Option<String> + 'static,
) -> Result<Vec<u8>, String> {
    compile(name, read).map(|compiler| compiler.encode_file_descriptor_set())
}

/// The file that a schema of a registry is.
pub(crate) fn registered(schema: Schema) -> Result<FileDescriptor, String> {
    if schema.format != Format::Protobuf {
        return Err("it is not a Protobuf schema".into());
    }
    let references =
        schema.references.into_iter().map(|reference| (reference.name, reference.text));
    let texts: HashMap<_, _> = references.chain([(ROOT.into(), schema.text)]).collect();
    last_file(&compile(ROOT, move |name| texts.get(name).cloned())?.descriptor_pool())
}

/// A file follows all those that it imports.
fn last_file(pool: &DescriptorPool) -> Result<FileDescriptor, String> {
    pool.files().last().ok_or_else(|| "it is empty".into())
}

/// The file that the parameter `schema` gives, and the type that `message` names.
pub(crate) fn given(
    open: &Open<'_>,
    schema: Vec<u8>,
) -> Result<(FileDescriptor, Option<MessageDescriptor>)> {
    // No text has the control characters that tag a descriptor's fields.
    let file = match String::from_utf8(schema.clone())
        .ok()
        .filter(|text| !text.contains(['\x12', '\x01']))
    {
        Some(text) => registered(Schema { format: Format::Protobuf, text, references: Vec::new() }),
        None => DescriptorPool::decode(&schema[..])
            .map_err(|error| error.to_string())
            .and_then(|pool| last_file(&pool)),
    };
    let file = file.map_err(|cause| Error::parameter(format!("schema is not valid: {cause}")))?;
    let Some(name) = open.optional::<String>("message")? else { return Ok((file, None)) };
    let pool = file.parent_pool();
    let found = pool
        .get_message_by_name(&name)
        .or_else(|| pool.get_message_by_name(&format!("{}.{name}", file.package_name())));
    let unknown = || {
        let names: Vec<_> = file.messages().map(|message| message.full_name().to_owned()).collect();
        Error::parameter(format!("schema has no message {name}; it has {}", names.join(", ")))
    };
    let message = found.ok_or_else(unknown)?;
    Ok((file, Some(message)))
}

/// The type at a path of indexes, each among the messages inside the one before.
pub(crate) fn message_at(
    file: &FileDescriptor,
    path: &[usize],
) -> Result<MessageDescriptor, String> {
    let mut found = None;
    let mut level: Vec<_> = file.messages().collect();
    for &index in path {
        // Some serializers count the types that stand for the entries of maps, and some do not.
        if level.get(index).is_some_and(MessageDescriptor::is_map_entry) {
            level.retain(|message| !message.is_map_entry());
        }
        found = level.get(index).cloned();
        level = found.iter().flat_map(|message| message.child_messages()).collect();
    }
    found.ok_or_else(|| format!("it has no message at the indexes {path:?}"))
}
