//! Session settings that replace the default of a function's parameter.

use std::collections::BTreeMap;

use duckdb_neo::connection::{Connection, Context, SettingScope};
use duckdb_neo::custom_option::{CustomOptionBuilder, CustomOptionCallbacks};
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::value::Value;
use duckdb_neo::{Result, ToValue};
use penstock_runtime::Plugin;
use penstock_sdk::Parameter;
use penstock_sdk::contract::{Argument, Properties};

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

pub(crate) fn register<'a>(
    connection: &Connection,
    plugins: impl Iterator<Item = &'a Plugin>,
) -> Result<()> {
    for (name, parameter) in plugins.flat_map(of).collect::<BTreeMap<_, _>>() {
        let type_name = match &*parameter.format {
            "b" => "BOOLEAN",
            "l" => "BIGINT",
            "g" => "DOUBLE",
            _ => "VARCHAR",
        };
        let logical_type = LogicalType::from_text(connection, type_name)?;
        let default =
            parameter.default.as_deref().map(|text| String::from_utf8_lossy(text).into_owned());
        let default = default.value(connection)?.cast(connection, &logical_type)?;
        CustomOptionBuilder::new(name, &parameter.summary, logical_type, AnyValue)
            .default_value(default)
            .default_scope(SettingScope::Session)
            .register(connection)?;
    }
    Ok(())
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
