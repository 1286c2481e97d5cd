//! The remote SQL of a statement's scans, as more rows of `EXPLAIN`.
//!
//! The engine tells a scan its columns only when it runs. So they are read from the plan as JSON.

use penstock_core::{Error, Result, ResultSink, TextRows};
use penstock_dataflow::Connector;
use penstock_duckdb::EXTERNAL;
use penstock_odbc::OdbcConnector;
use penstock_session::Session;
use serde_json::Value;

use super::remote;
use super::scan::{GUESSED_ROWS, Reader};

/// `plan` gives the statement's plan as JSON. It is asked only if an external table was bound.
pub(crate) fn explain_scans(
    session: &Session,
    plan: impl FnOnce() -> Result<String>,
    sink: &mut dyn ResultSink,
) -> Result<()> {
    let reader = Reader(session.snapshot());
    if reader.0.scans.take_bound().is_empty() {
        return Ok(());
    }
    let plan: Value = serde_json::from_str(&plan()?).map_err(Error::internal)?;
    let (scans, mut found) = (reader.0.scans.take_bound(), Vec::new());
    find(&plan, &mut found);
    let mut rows = TextRows::default();
    for (number, names) in found {
        let Some(scan) = scans.get(number) else { continue };
        let (session, spec, plan) = reader.plan(scan)?;
        if OdbcConnector.reads(&spec.source) {
            let schema = plan.schema();
            let wanted: Vec<usize> =
                names.iter().filter_map(|name| schema.index_of(name).ok()).collect();
            for sql in remote::prepare(&session, &spec, &plan, scan, &wanted)
                .map_err(Error::unplaced)?
                .statements
            {
                rows.push([Some("remote_sql"), Some(&sql)], sink).map_err(Error::unwritten)?;
            }
        }
    }
    rows.flush(sink).map_err(Error::unwritten)
}

/// Adds the number and the columns of each scan.
fn find<'a>(plan: &'a Value, found: &mut Vec<(usize, Vec<&'a str>)>) {
    for operator in plan.as_array().into_iter().flatten() {
        let details = &operator["extra_info"];
        let rows =
            details["Estimated Cardinality"].as_str().and_then(|it| it.parse::<usize>().ok());
        let is_scan =
            details["Function"].as_str().is_some_and(|it| it.eq_ignore_ascii_case(EXTERNAL));
        if let Some(number) =
            rows.filter(|_| is_scan).and_then(|rows| rows.checked_sub(GUESSED_ROWS))
        {
            let columns = &details["Projections"];
            let columns = columns.as_array().map_or(std::slice::from_ref(columns), Vec::as_slice);
            found.push((number, columns.iter().filter_map(Value::as_str).collect()));
        }
        find(&operator["children"], found);
    }
}
