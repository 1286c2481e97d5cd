//! Session settings that replace the default of a function's parameter.

use std::collections::HashMap;

use duckdb_neo::connection::{Connection, Context, FFILink, SettingScope};
use duckdb_neo::custom_option::{CustomOptionBuilder, CustomOptionCallbacks};
use duckdb_neo::extension::Extension;
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::value::Value;
use duckdb_neo::{Result, ToValue};
use penstock_runtime::Plugin;
use penstock_sdk::Parameter;
use penstock_sdk::contract::{Argument, Properties};

use crate::failed;

struct AnyValue;

impl CustomOptionCallbacks for AnyValue {
    fn update(&self, _: &Context, value: Value, _: SettingScope, _: bool) -> Result<Value> {
        Ok(value)
    }
}

fn of(plugin: &Plugin) -> impl Iterator<Item = (&str, &Parameter)> {
    let parameters = plugin.description().parameters.iter();
    parameters.filter_map(|parameter| Some((parameter.properties.value("setting")?, parameter)))
}

/// `ours` lists the settings that plugins have added. A plugin cannot read any other.
pub(crate) fn register(
    connection: &Connection,
    plugin: &Plugin,
    ours: &mut Vec<String>,
) -> Result<()> {
    for (name, parameter) in of(plugin) {
        if ours.contains(&name.to_lowercase()) {
            continue;
        }
        if connection.config()?.get_by_name(name).is_ok() {
            return Err(failed(format!(
                "{} names the setting {name}, which is the database's own",
                plugin.name()
            )));
        }
        option(connection, name, parameter)?.register(connection)?;
        ours.push(name.to_lowercase());
    }
    Ok(())
}

/// For plugins that are trusted not to name a setting of the database's own.
pub(crate) fn register_all(extension: &Extension, plugins: &[Plugin]) -> Result<()> {
    let all: HashMap<&str, &Parameter> = plugins.iter().flat_map(of).collect();
    all.into_iter().try_for_each(|(name, it)| option(extension, name, it)?.register(extension))
}

pub(crate) fn register_text(connection: &Connection, name: &str, summary: &str) -> Result<()> {
    option(connection, name, &Parameter::text(name, summary))?.register(connection)
}

fn option(
    link: &impl FFILink,
    name: &str,
    parameter: &Parameter,
) -> Result<CustomOptionBuilder<AnyValue>> {
    let type_name = match &*parameter.format {
        "b" => "BOOLEAN",
        "l" => "BIGINT",
        "g" => "DOUBLE",
        _ => "VARCHAR",
    };
    let logical_type = LogicalType::from_text(link, type_name)?;
    let default = parameter.default.as_deref().map(|it| String::from_utf8_lossy(it).into_owned());
    let default = default.value(link)?.cast(link, &logical_type)?;
    Ok(CustomOptionBuilder::new(name, &parameter.summary, logical_type, AnyValue)
        .default_value(default)
        .default_scope(SettingScope::Session))
}

/// Adds the session's value for each parameter that the call does not give.
pub(crate) fn add_defaults(
    context: &Context,
    plugin: &Plugin,
    given: &mut Vec<Argument>,
) -> Result<()> {
    for (setting, parameter) in of(plugin) {
        if !given.iter().any(|argument| argument.name.eq_ignore_ascii_case(&parameter.name)) {
            let value = text(&context.config()?.get_value(setting)?.0)?;
            given.push(Argument {
                name: parameter.name.clone(),
                value: value.map(String::into_bytes),
            });
        }
    }
    Ok(())
}

pub(crate) fn text(value: &Value) -> Result<Option<String>> {
    Ok((!value.is_null()?).then(|| value.to_string()))
}
