//! A scan of an external table whose source is ODBC.

use penstock_core::{ErrorKind, LoadSpec, Result};
use penstock_dataflow::{Plan, Step};
use penstock_duckdb::ExternalScan;
use penstock_load::{SessionHost, find_step};
use penstock_odbc::{OdbcConnector, Options, Prepared, Pushdown};
use penstock_runtime::Kind;
use penstock_session::Session;
use penstock_syntax::parse_call;

use crate::parameters::override_options;

/// The definition's options and its rewriter.
pub(super) fn options(session: &Session, spec: &LoadSpec) -> Result<(Options, Step)> {
    let options = OdbcConnector::options(spec, &SessionHost::new(session, None))?;
    if options.incremental.is_some() {
        return Err(OdbcConnector::error(
            spec,
            ErrorKind::Invalid,
            "incremental applies to loads only",
        ));
    }
    let text = options.rewriter.as_deref().unwrap_or(penstock_odbc_rewrite::NAME);
    let call = parse_call(text).map_err(Into::into);
    let rewriter = call.and_then(|call| find_step(session, &call, Kind::Rewriter));
    Ok((
        options,
        rewriter.map_err(|error| {
            OdbcConnector::error(spec, ErrorKind::Invalid, format!("rewriter: {error}"))
        })?,
    ))
}

/// `wanted` are places in the plan's schema.
pub(super) fn prepare(
    session: &Session,
    spec: &LoadSpec,
    plan: &Plan,
    scan: &ExternalScan,
    wanted: &[usize],
) -> Result<Prepared> {
    let (mut options, rewriter) = options(session, spec)?;
    override_options(session.parameters(), &mut options);
    // Which rows are rejected must not depend on the columns that a query names.
    let prunes = options.prunes_columns && plan.reject_limit.is_none();
    let read = (0..plan.columns.len()).filter(|place| !prunes || wanted.contains(place));
    let mut wanted: Vec<u32> = read.map(|place| place as u32).collect();
    wanted.extend(wanted.is_empty().then_some(0));
    let mut predicates =
        if options.pushes_predicates { scan.predicates().clone() } else { Vec::new() };
    // What the source fills is no column of the query.
    for node in predicates.iter_mut().filter(|node| node.operator == "column") {
        if node.value.as_deref().and_then(|it| it.parse().ok()) >= Some(plan.columns.len()) {
            (node.operator, node.value) = ("unknown".into(), None);
        }
    }
    Prepared::new(options, plan, Some(Pushdown { rewriter, wanted, predicates }))
        .map_err(|cause| OdbcConnector::error(spec, ErrorKind::Source, cause))
}
