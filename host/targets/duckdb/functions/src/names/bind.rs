//! One call of a plugin in one query: its arguments checked, and its result's type.

use std::sync::Arc;

use arrow_schema::{DataType as Arrow, Field, Schema};
use duckdb_neo::Result;
use duckdb_neo::bind_arguments::BindArguments;
use duckdb_neo::connection::Context;
use duckdb_neo::logical_type::LogicalTypeID as Id;
use duckdb_neo::types::BlobValue;
use duckdb_neo::value::Value;
use penstock_core::ClientEnvironment;
use penstock_runtime::{Function, Kind, Plugin, arrow_field};
use penstock_sdk::Column;
use penstock_sdk::contract::{Argument, OpenRequest, Property};

use super::Caller;
use crate::{arguments, failed, settings};

pub(crate) struct BoundCall {
    pub plugin: Plugin,
    /// The positional arguments.
    pub columns: Vec<Column>,
    request: OpenRequest,
    host: penstock_runtime::Context,
}

impl PartialEq for BoundCall {
    fn eq(&self, other: &Self) -> bool {
        self.plugin == other.plugin && self.request == other.request
    }
}

impl BoundCall {
    /// `given` has been checked.
    pub(crate) fn bind(
        plugin: Plugin,
        given: Vec<Argument>,
        caller: Caller,
        context: &Context,
        call: &BindArguments<'_>,
    ) -> Result<Self> {
        let (name, mut fields) = (plugin.name(), plugin.description().arguments.clone());
        let columns = fields.iter().map(|field| Column::from_field(field).map_err(failed));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let positional = positional(call)?;
        if positional != columns.len() {
            let wanted = penstock_runtime::show_arguments(&fields);
            return Err(failed(format!(
                "{name} takes the arguments ({wanted}), but is given {positional}"
            )));
        }
        for (index, (field, column)) in fields.iter_mut().zip(&columns).enumerate() {
            arguments::check_type(name, column, &call.logical_type(index)?)?;
            let constant =
                call.value(index)?.map(|value| settings::text(&value)).transpose()?.flatten();
            field.properties.extend(constant.map(|text| Property::new("constant", text)));
        }
        let zone = context.config()?.try_get_value("TimeZone")?.map(|(zone, _)| zone.to_string());
        let request = OpenRequest {
            arguments: given,
            columns: fields,
            properties: zone.map(|zone| Property::new("time-zone", zone)).into_iter().collect(),
            ..OpenRequest::default()
        };
        let host = penstock_runtime::Context {
            cancel: caller.cancel,
            warnings: caller.warnings,
            ..Default::default()
        };
        Ok(Self { plugin, columns, request, host })
    }

    pub(crate) fn open(&self) -> Result<Function> {
        self.plugin.open_function(self.request.clone(), &self.host).map_err(failed)
    }

    /// One result. That of a function with several columns is a struct.
    pub(crate) fn result(function: &Function) -> Field {
        let mut fields: Vec<Field> = function.columns().map(arrow_field).collect();
        match fields.len() {
            1 => fields.remove(0).with_name("result"),
            _ => Field::new("result", Arrow::Struct(fields.into()), true),
        }
    }

    /// What DuckDB gets for each input row.
    pub(crate) fn schema(&self, function: &Function) -> Arc<Schema> {
        let result = Self::result(function);
        Arc::new(Schema::new(vec![match self.plugin.kind() {
            Kind::Table => Field::new("rows", Arrow::List(result.into()), true),
            _ => result,
        }]))
    }
}

fn positional(call: &BindArguments<'_>) -> Result<usize> {
    call.counts().map(|counts| counts.positional_fixed + counts.positional_variadic)
}

/// With no environment, nothing is fetched from a variable or a file.
pub(crate) fn named(
    function: &str,
    call: &BindArguments<'_>,
    environment: Option<&ClientEnvironment>,
) -> Result<Vec<Argument>> {
    let argument = |index: usize| {
        let name = call.name(index)?;
        let not_constant =
            || failed(format!("{function}: the parameter {name} must be a constant"));
        let value = call.value(index)?.ok_or_else(not_constant)?;
        Ok(Argument { value: parameter_value(function, &value, environment)?, name })
    };
    (positional(call)?..call.len()?).map(argument).collect()
}

/// The rewriting pass spells `ENV('name')` as the struct `{'env': 'name'}`, and `FILE` and `SECRET` likewise.
fn parameter_value(
    function: &str,
    value: &Value,
    environment: Option<&ClientEnvironment>,
) -> Result<Option<Vec<u8>>> {
    let logical_type = value.logical_type()?;
    match logical_type.id()? {
        Id::Blob => return Ok(value.get::<BlobValue>()?.map(|blob| blob.0)),
        Id::Struct if !value.is_null()? && value.child_count()? == 1 => {
            if let (kind @ ("env" | "file" | "secret"), _) = logical_type.get_param(0)?
                && let Some(environment) = environment
            {
                let resolved = environment.resolve(kind, &value.get_child(0)?.to_string());
                return resolved.map(Some).map_err(|error| failed(format!("{function}: {error}")));
            }
        }
        _ => {}
    }
    Ok(settings::text(value)?.map(String::into_bytes))
}
