//! What a component says of itself: checked once, and kept as JSON so that naming its functions
//! needs no compiling. Catalogs hold that JSON, so a key never changes or goes.

use penstock_sdk::contract::{Description, Field, Library, Properties, Property};
use penstock_sdk::{Column, Parameter};
use serde_json::{Value, json};

use crate::{Failure, Kind};

/// The properties of a description that a plugin may require.
const KNOWN_PROPERTIES: [&str; 10] = [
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
];

const MAX_JSON_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 128;

pub(crate) fn check(library: &Library) -> Result<(), Failure> {
    let wrong = |cause: String| Err(Failure::Load(cause));
    if to_json(library).len() > MAX_JSON_BYTES {
        return wrong("its description is larger than 1 MiB".into());
    }
    if library.functions.is_empty() {
        return wrong("it describes no function".into());
    }
    check_names("function", library.functions.iter().map(|function| &*function.name))?;
    for function in &library.functions {
        let Description { name, kind, parameters, arguments, requires, .. } = function;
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

/// Whether SQL can call a function or a parameter so with no quotes.
pub fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// As in `latitude FLOAT, longitude FLOAT`.
pub fn show_arguments(arguments: &[Field]) -> String {
    let columns = arguments.iter().filter_map(|field| Column::from_field(field).ok());
    let shown: Vec<String> =
        columns.map(|each| format!("{} {}", each.name, each.data_type)).collect();
    shown.join(", ")
}

/// As in `key VARCHAR required secret`, or `length INTEGER = 9`.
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

pub(crate) fn to_json(library: &Library) -> String {
    let properties = |list: &[Property]| -> Value {
        list.iter().map(|each| (each.name.clone(), Value::from(&*each.value))).collect()
    };
    let parameter = |each: &Parameter| {
        json!({
            "name": each.name, "format": each.format, "required": each.required,
            "default_hex": each.default.as_ref().map(hex::encode), "summary": each.summary,
            "properties": properties(&each.properties),
        })
    };
    let field = |each: &Field| {
        json!({
            "name": each.name, "format": each.format, "children": each.children,
            "properties": properties(&each.properties),
        })
    };
    let function = |each: &Description| {
        json!({
            "name": each.name, "kind": each.kind, "summary": each.summary,
            "parameters": each.parameters.iter().map(parameter).collect::<Value>(),
            "arguments": each.arguments.iter().map(field).collect::<Value>(),
            "requires": each.requires, "properties": properties(&each.properties),
        })
    };
    let described = json!({
        "name": library.name, "version": library.version,
        "functions": library.functions.iter().map(function).collect::<Value>(),
        "properties": properties(&library.properties),
    });
    described.to_string()
}

pub(crate) fn from_json(json: &str) -> Option<Library> {
    fn list<T>(value: &Value, item: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
        value.as_array()?.iter().map(item).collect()
    }
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let properties = |of: &Value| {
        let pairs = of["properties"].as_object()?.iter();
        pairs.map(|(name, value)| Some(Property::new(name, value.as_str()?))).collect::<Option<_>>()
    };
    let parameter = |each: &Value| {
        Some(Parameter {
            name: text(&each["name"])?,
            format: text(&each["format"])?,
            required: each["required"].as_bool()?,
            default: each["default_hex"].as_str().map(hex::decode).transpose().ok()?,
            summary: text(&each["summary"])?,
            properties: properties(each)?,
        })
    };
    let field = |each: &Value| {
        Some(Field {
            name: text(&each["name"])?,
            format: text(&each["format"])?,
            children: list(&each["children"], |child| child.as_u64()?.try_into().ok())?,
            properties: properties(each)?,
        })
    };
    let function = |each: &Value| {
        Some(Description {
            name: text(&each["name"])?,
            kind: text(&each["kind"])?,
            summary: text(&each["summary"])?,
            parameters: list(&each["parameters"], parameter)?,
            arguments: list(&each["arguments"], field)?,
            requires: list(&each["requires"], text)?,
            properties: properties(each)?,
        })
    };
    let library: Value = serde_json::from_str(json).ok()?;
    Some(Library {
        name: text(&library["name"])?,
        version: text(&library["version"])?,
        functions: list(&library["functions"], function)?,
        properties: properties(&library)?,
    })
}
