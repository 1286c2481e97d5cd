//! Checks a component's description of itself, and shows its parts to people.

use penstock_core::Result;
use penstock_sdk::contract::{Description, Field, Library, Properties};
use penstock_sdk::{Column, Framing, Parameter};

use crate::{Failure, Kind, stored};

/// The properties of a description that a plugin may require.
const KNOWN_PROPERTIES: [&str; 22] = [
    "input",
    "output",
    "stateless",
    "tombstones",
    "side-columns",
    "volatile",
    "called-on-null",
    "column-options",
    "roles",
    "binary",
    "optional-side-columns",
    "new-fields",
    "changes",
    "empty-messages",
    "state",
    "framing",
    "text",
    "splitter",
    "keys",
    "columns",
    "objects",
    "short-years",
];

const MAX_JSON_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 128;

pub(crate) fn check(library: &Library) -> Result<(), Failure> {
    let wrong = |cause: String| Err(Failure::Load(cause));
    if stored::to_json(library).len() > MAX_JSON_BYTES {
        return wrong("its description is larger than 1 MiB".into());
    }
    if library.functions.is_empty() {
        return wrong("it describes no function".into());
    }
    check_names("function", library.functions.iter().map(|function| &*function.name))?;
    for function in &library.functions {
        let Description { name, kind, parameters, arguments, requires, properties, .. } = function;
        check_names("parameter", parameters.iter().map(|parameter| &*parameter.name))?;
        for setting in parameters.iter().filter_map(|each| each.properties.value("setting")) {
            check_names("setting", [setting].into_iter())?;
        }
        let formats = parameters.iter().map(|parameter| &parameter.format);
        let unreadable = arguments.iter().filter(|field| Column::from_field(field).is_err());
        let unknown = (Kind::named(kind).is_none().then_some(kind).into_iter())
            .chain(requires.iter().filter(|name| !KNOWN_PROPERTIES.contains(&name.as_str())))
            .chain(formats.filter(|format| !["b", "l", "g", "u", "z"].contains(&format.as_str())))
            .chain(unreadable.map(|field| &field.format))
            .chain(
                properties
                    .iter()
                    .filter(|each| each.name == "framing" && Framing::named(&each.value).is_none())
                    .map(|each| &each.value),
            )
            .next();
        if let Some(what) = unknown {
            return wrong(format!("{name} needs {what:?}, which takes a newer Penstock"));
        }
    }
    Ok(())
}

fn check_names<'a>(what: &str, names: impl Iterator<Item = &'a str>) -> Result<(), Failure> {
    let mut seen = std::collections::HashSet::new();
    for name in names {
        let shown = &name[..name.floor_char_boundary(MAX_NAME_BYTES)];
        let cause = match () {
            () if !is_name(name) => "is not made of 1 to 128 letters, digits and underscores",
            () if !seen.insert(name.to_ascii_lowercase()) => "is described twice",
            () => continue,
        };
        return Err(Failure::Load(format!("the {what} {shown:?} {cause}")));
    }
    Ok(())
}

/// Whether SQL can use `name` for a function or a parameter without quotes.
pub fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Lists positional arguments for people, as in `latitude FLOAT, longitude FLOAT`.
pub fn show_arguments(arguments: &[Field]) -> String {
    let columns = arguments.iter().filter_map(|field| Column::from_field(field).ok());
    let shown: Vec<String> =
        columns.map(|each| format!("{} {}", each.name, each.data_type)).collect();
    shown.join(", ")
}

/// Describes a parameter for people, as in `key VARCHAR required secret` or `length INTEGER = 9`.
pub fn show_parameter(parameter: &Parameter) -> String {
    let Parameter { name, format, required, default, properties, .. } = parameter;
    let field = Field { format: format.clone(), ..Field::default() };
    let mut shown = format!("{name}{}", show_arguments(&[field]));
    match default.as_deref().map(<[u8]>::escape_ascii) {
        _ if *required => shown += " required",
        Some(_) if properties.is_set("secret") => {}
        Some(text) if matches!(&**format, "u" | "z") => shown += &format!(" = '{text}'"),
        Some(text) => shown += &format!(" = {text}"),
        None => {}
    }
    shown + if properties.is_set("secret") { " secret" } else { "" }
}
