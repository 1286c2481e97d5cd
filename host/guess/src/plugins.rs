//! A load whose filters or parser the user names.

use penstock_core::{Call, Error, LoadSpec, Result};
use penstock_load::{Origin, OwnColumn, Sample, find_step};
use penstock_runtime::Kind;
use penstock_sdk::DataType;
use penstock_session::Session;
use penstock_syntax::{column_list, parse_call};

use crate::table::Shape;

/// The call that a flag gives.
pub(crate) fn call(flag: &str, text: &str) -> Result<Call> {
    parse_call(text).map_err(|error| Error::invalid(error).concerning(flag))
}

/// The columns of a table for a spec's parser: those that it declares, or else those that it finds in the input.
pub(crate) fn shape(session: &Session, spec: &LoadSpec) -> Result<Shape> {
    let call = spec.parser.as_ref().ok_or_else(|| Error::internal("the load has no parser"))?;
    let plugin = find_step(session, call, Kind::Parser)?.plugin;
    if let Some(list) = plugin.declared_columns() {
        return declared(session, list).map_err(|error| {
            error.unplaced().concerning(format!("the columns of {}", plugin.name()))
        });
    } else if !plugin.reports_new_fields() {
        return Err(Error::invalid(format!(
            "{} neither declares its columns nor reports them, so its table must be made first",
            plugin.name()
        )));
    }
    penstock_load::sample(session, spec).map(|Sample { columns, keys }| Shape {
        columns,
        keys,
        ..Shape::default()
    })
}

fn declared(session: &Session, list: &str) -> Result<Shape> {
    let mut shape = Shape::default();
    for (field, place) in column_list(list).map_err(Error::invalid)? {
        let name = session.database().dialect().fold(&field);
        let definition = list[place].trim();
        let (type_name, constraint) = definition.split_at(
            definition
                .to_ascii_uppercase()
                .strip_suffix(" NOT NULL")
                .map_or(definition.len(), str::len),
        );
        // The text is the plugin's, so only what the database makes of it goes into a statement.
        let column = session.column_of_type(&name, type_name)?;
        let checked = if column.length.is_some()
            && type_name.chars().all(|it| it.is_ascii_alphanumeric() || " ()".contains(it))
        {
            type_name
        } else {
            &column.type_name
        };
        shape.types.push((name.clone(), format!("{checked}{constraint}")));
        shape.columns.push((
            name.clone(),
            OwnColumn::new(&name, &field, column.data_type.unwrap_or(DataType::Json), Origin::User),
        ));
    }
    Ok(shape)
}
