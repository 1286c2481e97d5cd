//! The columns and the `COPY` for a query on an ODBC database.

use penstock_odbc::{LOADER, SOURCE};
use penstock_sdk::DataType;
use penstock_syntax::{quote_name, quote_text};

use super::LoadRequest;
use crate::error::Result;
use crate::{Error, Session, twins};

/// The connection string, if the input is one.
pub(super) fn connect(request: &LoadRequest) -> Result<Option<&str>> {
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
        (None, Some(_), _) => Err(Error::new("--query needs an input that starts with odbc:")),
        (Some(_), None, _) => Err(Error::new("an input that starts with odbc: needs --query")),
        (Some(_), _, Some((flag, _))) => Err(Error::new(format!("{flag} does not apply to ODBC"))),
        _ => Ok(connect),
    }
}

/// Gives the columns, and what follows the table's name in the `COPY`.
pub(super) fn find(
    session: &Session,
    request: &LoadRequest,
    connect: &str,
    needs_types: bool,
) -> Result<(Vec<(String, DataType)>, String)> {
    let query = request.query.as_deref().unwrap_or_default();
    let columns = penstock_odbc::survey(connect, query, needs_types, &session.cancel);
    let mut columns = columns.map_err(|cause| Error::new(format!("{LOADER}: {cause}")))?;
    twins::tell_apart(columns.iter_mut().map(|(name, _)| name));
    if columns.is_empty() {
        return Err(Error::new(
            "the driver cannot tell this query's columns before it runs; use COPY",
        ));
    }
    let names: Vec<String> = columns.iter().map(|(name, _)| quote_name(name)).collect();
    let arguments = [
        ("connect", Some(connect)),
        ("query", Some(query)),
        ("incremental", request.incremental.as_deref()),
        ("incremental_after", request.incremental_after.as_deref()),
    ];
    let argument =
        |(name, value): (&str, Option<&str>)| Some(format!("{name}={}", quote_text(value?)));
    let arguments: Vec<String> = arguments.into_iter().filter_map(argument).collect();
    let (names, arguments) = (names.join(", "), arguments.join(", "));
    Ok((columns, format!("({names})\n    WITH SOURCE {SOURCE}() PARSER {LOADER}({arguments})")))
}
