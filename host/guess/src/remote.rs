//! The columns and the spec for a query on an ODBC database.

use penstock_core::{Call, ColumnSpec, Error, LoadSpec, NamedValue, Result, SourceSpec};
use penstock_load::twins;
use penstock_odbc::{LOADER, SOURCE};
use penstock_sdk::DataType;
use penstock_session::Session;

use crate::LoadRequest;

/// The connection string, if the input is one.
pub(crate) fn connect(request: &LoadRequest) -> Result<Option<&str>> {
    let connect = request.input.strip_prefix("odbc:");
    let for_files = [
        ("--format", request.format.is_some()),
        ("--encoding", request.encoding.is_some()),
        ("--delimiter", request.delimiter.is_some()),
        ("--skip", request.skip.is_some()),
        ("--header", request.has_header.is_some()),
        ("--date-order", request.is_day_first.is_some()),
        ("--decimal-mark", request.decimal_mark.is_some()),
        ("--start-point", request.start_point.is_some()),
        ("--schema-registry", request.schema_registry.is_some()),
    ];
    match (connect, &request.query, for_files.iter().find(|(_, is_given)| *is_given)) {
        (None, Some(_), _) => Err(Error::invalid("--query needs an input that starts with odbc:")),
        (Some(_), None, _) => Err(Error::invalid("an input that starts with odbc: needs --query")),
        (Some(_), _, Some((flag, _))) => {
            Err(Error::invalid(format!("{flag} does not apply to ODBC")))
        }
        _ => Ok(connect),
    }
}

/// Gives the columns, and the part of the spec that says how they are read.
pub(crate) fn find(
    session: &Session,
    request: &LoadRequest,
    connect: &str,
    needs_types: bool,
) -> Result<(Vec<(String, DataType)>, LoadSpec)> {
    let query = request.query.as_deref().unwrap_or_default();
    let columns = penstock_odbc::survey(connect, query, needs_types, session.cancel());
    let mut columns = columns.map_err(|cause| Error::invalid(format!("{LOADER}: {cause}")))?;
    twins::tell_apart(columns.iter_mut().map(|(name, _)| name));
    if columns.is_empty() {
        return Err(Error::invalid(
            "the driver cannot tell this query's columns before it runs; use COPY",
        ));
    }
    let arguments = [
        ("connect", Some(connect)),
        ("query", Some(query)),
        ("incremental", request.incremental.as_deref()),
        ("incremental_after", request.incremental_after.as_deref()),
    ];
    let arguments =
        arguments.into_iter().filter_map(|(name, value)| Some(NamedValue::new(name, value?)));
    let spec = LoadSpec {
        columns: columns
            .iter()
            .map(|(name, _)| ColumnSpec { name: name.clone(), ..ColumnSpec::default() })
            .collect(),
        source: SourceSpec::Call(Call::new(SOURCE, Vec::new())),
        parser: Some(Call::new(LOADER, arguments.collect())),
        ..LoadSpec::default()
    };
    Ok((columns, spec))
}
