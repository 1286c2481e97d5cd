//! The remote SQL of a statement's scans, as more rows of `EXPLAIN`.
//!
//! The engine tells a scan its columns only when it runs. So they are read from the plan as JSON.

use penstock_duckdb::EXTERNAL;
use serde_json::Value;

use super::scan::GUESSED_ROWS;
use super::{Reader, remote};
use crate::copy::odbc;
use crate::error::Result;
use crate::{Client, Error, Session};

impl Session {
    /// `plan` gives the statement's plan as JSON. It is asked only if an external table was bound.
    pub(crate) fn explain_scans(
        &self,
        plan: impl FnOnce() -> Result<String>,
        client: &mut dyn Client,
    ) -> Result<()> {
        if self.scan_log.take_scans().is_empty() {
            return Ok(());
        }
        let plan: Value = serde_json::from_str(&plan()?).map_err(Error::new)?;
        let (scans, mut found) = (self.scan_log.take_scans(), Vec::new());
        find(&plan, &mut found);
        let reader = Reader::new(self, self.libraries.plugins.clone());
        for (number, names) in found {
            let Some(scan) = scans.get(number) else { continue };
            let (session, copy, plan) = reader.plan(scan)?;
            if odbc::is_source(&copy) {
                let schema = plan.schema();
                let wanted: Vec<usize> =
                    names.iter().filter_map(|name| schema.index_of(name).ok()).collect();
                let prepared = remote::prepare(&session, &copy, &plan, scan, &wanted);
                for sql in prepared.map_err(|error| Error::new(error.message))?.statements {
                    client
                        .row(&[Some("remote_sql".into()), Some(sql.into())])
                        .map_err(Error::new)?;
                }
            }
        }
        Ok(())
    }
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
