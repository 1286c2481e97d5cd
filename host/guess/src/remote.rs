//! The columns and the spec for a query on an ODBC database.

use penstock_core::{Call, ColumnSpec, Error, LoadSpec, NamedValue, Result, SourceSpec};
use penstock_load::Origin;
use penstock_odbc::{LOADER, SOURCE};

use penstock_session::Session;

use crate::LoadRequest;
use crate::table::Shape;

/// The connection string, if the input is one.
pub(crate) fn connect(request: &LoadRequest) -> Result<Option<&str>> {
    let connect = request.input.strip_prefix("odbc:");
    let for_files = [
        ("--format", request.format.is_some()),
        ("--encoding", request.encoding.is_some()),
        ("--date-order", request.date_order.is_some()),
        ("--century", request.century.is_some()),
        ("--decimal-mark", request.decimal_mark.is_some()),
        ("--start-point", request.start_point.is_some()),
        ("--schema-registry", request.schema_registry.is_some()),
        ("--proto", request.proto.is_some()),
        ("--message", request.message.is_some()),
        ("--history", request.keeps_history),
        ("--flatten", request.depth.is_some()),
        ("--with-metadata", request.has_metadata),
    ];
    let given = for_files.into_iter().filter(|(_, is_given)| *is_given).map(|(flag, _)| flag);
    match (connect, &request.query, given.chain(request.csv_flags()).next()) {
        (None, Some(_), _) => Err(Error::invalid("--query needs an input that starts with odbc:")),
        (Some(_), None, _) => Err(Error::invalid("an input that starts with odbc: needs --query")),
        (Some(_), _, Some(flag)) => Err(Error::invalid(format!("{flag} does not apply to ODBC"))),
        _ => Ok(connect),
    }
}

/// Gives the columns, and the part of the spec that says how they are read.
pub(crate) fn find(
    session: &Session,
    request: &LoadRequest,
    connect: &str,
    needs_types: bool,
) -> Result<(Shape, LoadSpec)> {
    let query = request.query.as_deref().unwrap_or_default();
    let arguments = [
        ("connect", Some(connect)),
        ("query", Some(query)),
        ("incremental", request.incremental.as_deref()),
        ("incremental_after", request.incremental_after.as_deref()),
    ];
    let arguments =
        arguments.into_iter().filter_map(|(name, value)| Some(NamedValue::new(name, value?)));
    let spec = LoadSpec {
        columns: vec![ColumnSpec::rest(0)],
        source: SourceSpec::Call(Call::new(SOURCE, Vec::new())),
        parser: Some(Call::new(LOADER, arguments.collect())),
        ..LoadSpec::default()
    };
    let fields =
        needs_types.then(|| penstock_load::fields(session, &spec, true)).transpose()?.flatten();
    Ok((Shape::of(fields.unwrap_or_default(), &Origin::Schema, session.database().dialect()), spec))
}
