//! The definition of an external table, as a plan.

use penstock_core::{Assignment, Error, Result, SourceSpec, Table, quote_qualified};
use penstock_dataflow::{Connector, Plan};
use penstock_load::{plan_columns, plan_stages};
use penstock_odbc::OdbcConnector;
use penstock_session::Session;
use penstock_syntax::{Copy, ExternalTable, Statement};

/// Parses the text that an external table's view holds.
pub(super) fn stored(sql: &str) -> Result<ExternalTable> {
    match penstock_syntax::parse(sql)? {
        Statement::External(external) => Ok(*external),
        _ => Err(Error::invalid("this is not the definition of an external table")),
    }
}

/// Checks a definition. Nothing is opened.
pub(super) fn plan(
    session: &Session,
    sql: &str,
    external: &ExternalTable,
) -> Result<(Table, Plan, Vec<Assignment>)> {
    let ExternalTable { columns, copy, .. } = external;
    check_options(copy)?;
    let mut table = Table {
        sql_name: quote_qualified(&copy.spec.table.parts),
        parts: copy.spec.table.parts.clone(),
        columns: Vec::new(),
        is_temporary: false,
        is_external: false,
    };
    for (name, span) in columns {
        if table.column(name).is_some() {
            return Err(Error::invalid_at(
                span.start,
                format!("column \"{name}\" is listed twice"),
            ));
        }
        let column = session.column_of_type(name, &sql[span.clone()]);
        table.columns.push(column.map_err(|error| Error::invalid_at(span.start, error))?);
    }
    let mut plan = plan_stages(session, &copy.spec)?;
    let mapping = plan_columns(session, &copy.spec, &table, &mut plan)?;
    Ok((table, plan, mapping.assignments))
}

fn check_options(copy: &Copy) -> Result<()> {
    let spec = &copy.spec;
    let is_readable =
        OdbcConnector.reads(&spec.source) || matches!(spec.source, SourceSpec::Files(_));
    if !is_readable {
        return Err(Error::invalid("an external table reads paths, or SOURCE ODBCSource()"));
    }
    let refused = [
        (spec.is_local, "LOCAL"),
        (spec.rejects.destination.is_some(), "REJECTED DATA"),
        (spec.rejects.exceptions.is_some(), "EXCEPTIONS"),
        (spec.stream_name.is_some(), "STREAM NAME"),
        (copy.no_commit, "NO COMMIT"),
        (!spec.keys.is_empty(), "UPSERT KEY"),
        (spec.new_fields.is_some(), "ON NEW FIELD"),
        (copy.storage_hint.is_some(), "AUTO, DIRECT or TRICKLE"),
    ];
    match refused.iter().find(|(is_given, _)| *is_given) {
        Some((_, option)) => Err(Error::invalid(format!("an external table takes no {option}"))),
        None => Ok(()),
    }
}
