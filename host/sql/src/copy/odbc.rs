//! `SOURCE ODBCSource() PARSER ODBCLoader(…)`.

use penstock_dataflow::{Plan, Report, Target};
use penstock_duckdb::Table;
use penstock_odbc::{LOADER, OdbcSource, Options, Prepared, SOURCE};
use penstock_syntax::{Call, Copy, CopyInput};

use super::marks::Marks;
use super::{Watch, explain, steps};
use crate::error::Result;
use crate::{Error, Session};

fn is_named(call: &Call, name: &str) -> bool {
    call.name.last().eq_ignore_ascii_case(name)
}

pub(crate) fn is_source(copy: &Copy) -> bool {
    matches!(&copy.input, CopyInput::Source(call) if is_named(call, SOURCE))
}

/// Whether the loader takes the place of a parser. It reads its own rejects again too.
pub(super) fn is_loader(session: &Session, copy: &Copy) -> Result<bool> {
    let is_built_in = is_source(copy) || session.libraries.plugins.find(LOADER).is_none();
    let loader = copy.parser.as_ref().filter(|call| is_built_in && is_named(call, LOADER));
    let refuse = |call: &Call, message: String| Err(Error::at(call.name.span.start, message));
    match (&copy.input, loader, copy.filters.first()) {
        (CopyInput::Source(source), None, _) if is_source(copy) => {
            refuse(source, format!("{SOURCE} needs PARSER {LOADER}(connect=…, query=…)"))
        }
        (_, None, _) => Ok(false),
        (_, _, Some(filter)) => {
            refuse(filter, format!("{LOADER} reads columns, and so takes no FILTER"))
        }
        (CopyInput::Source(source), ..) if is_source(copy) => match source.arguments.is_empty() {
            true => Ok(true),
            false => refuse(source, format!("{SOURCE} has no parameters; {LOADER} takes them")),
        },
        (CopyInput::Rejects(_), Some(loader), _) => match loader.arguments.is_empty() {
            true => Ok(true),
            false => refuse(loader, format!("to read rejects again, {LOADER} takes no parameters")),
        },
        (_, Some(loader), _) => refuse(loader, format!("{LOADER} needs SOURCE {SOURCE}()")),
    }
}

pub(crate) fn options(session: &Session, copy: &Copy) -> Result<Options> {
    let given = copy.parser.as_ref().map_or(&[][..], |call| &call.arguments);
    let arguments = steps::arguments(session, LOADER, &Options::parameters(), given, place(copy))?;
    Options::new(&arguments).map_err(|error| failed(copy, error.message))
}

fn place(copy: &Copy) -> usize {
    copy.parser.as_ref().map_or(0, |call| call.name.span.start)
}

pub(crate) fn failed(copy: &Copy, cause: impl std::fmt::Display) -> Error {
    Error::at(place(copy), format!("{LOADER}: {cause}"))
}

pub(super) fn load(
    session: &Session,
    copy: &Copy,
    table: &Table,
    plan: &Plan,
    target: &mut dyn Target,
    watch: Watch<'_>,
) -> Result<Report> {
    let mut options = options(session, copy)?;
    if options.rewriter.is_some() {
        return Err(failed(copy, "rewriter applies to external tables only"));
    }
    let marks = Marks::read(&session.connection, table, &options)?;
    if let Some(marks) = &marks {
        options.mark = marks.start(options.mark).map_err(|error| failed(copy, error))?;
    }
    let prepared = Prepared::new(options, plan, None).map_err(|cause| failed(copy, cause))?;
    prepared.notes.iter().for_each(|note| tracing::warn!("{note}"));
    if let Some((marks, mark)) = marks.zip(prepared.mark.clone()) {
        marks.write(mark)?;
    }
    let mut source = OdbcSource::new(prepared, plan);
    if session.transaction.is_implicit {
        source = source.with_changes(session.transaction.remote_changes.clone());
    }
    penstock_dataflow::run(plan, &mut source, target, watch).map_err(|error| explain(error, copy))
}
