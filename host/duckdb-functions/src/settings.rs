//! Session settings that replace the default of a function's parameter.

use duckdb_neo::connection::{Connection, Context, SettingScope};
use duckdb_neo::custom_option::{CustomOptionBuilder, CustomOptionCallbacks};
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
        let type_name = match &*parameter.format {
            "b" => "BOOLEAN",
            "l" => "BIGINT",
            "g" => "DOUBLE",
            _ => "VARCHAR",
        };
        let default = parameter.default.as_deref().map(String::from_utf8_lossy);
        add(connection, name, &parameter.summary, type_name, default.map(Into::into))?;
        ours.push(name.to_lowercase());
    }
    Ok(())
}

pub(crate) fn register_text(connection: &Connection, name: &str, summary: &str) -> Result<()> {
    add(connection, name, summary, "VARCHAR", None)
}

fn add(
    connection: &Connection,
    name: &str,
    summary: &str,
    type_name: &str,
    default: Option<String>,
) -> Result<()> {
    let logical_type = LogicalType::from_text(connection, type_name)?;
    let default = default.value(connection)?.cast(connection, &logical_type)?;
    CustomOptionBuilder::new(name, summary, logical_type, AnyValue)
        .default_value(default)
        .default_scope(SettingScope::Session)
        .register(connection)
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
