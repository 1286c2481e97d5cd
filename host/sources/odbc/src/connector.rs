//! `SOURCE ODBCSource() PARSER ODBCLoader(…)`.

use std::fmt::Display;
use std::time::Duration;

use penstock_core::{Acknowledgement, Error, ErrorKind, LoadSpec, Result, SourceSpec, Warnings};
use penstock_dataflow::{
    Connector, Finished, Input, Load, LoadError, LoadHost, Plan, Sink, Watch, run,
};
use penstock_runtime::Plugins;
use penstock_sdk::{DataType, Shape};

use crate::changes::RemoteChanges;
use crate::options::{LOADER, Options, SOURCE};
use crate::prepare::Prepared;
use crate::progress::{Progress, compact};
use crate::source::OdbcSource;

/// The connector for a query on another database.
pub struct OdbcConnector;

impl OdbcConnector {
    /// The checked arguments of a spec's `ODBCLoader`.
    pub fn options(spec: &LoadSpec, host: &dyn LoadHost) -> Result<Options> {
        let call =
            spec.parser.as_ref().ok_or_else(|| Error::internal("the source has no loader"))?;
        if host.environment().confinement().is_some_and(|confinement| !confinement.allows_odbc) {
            let cause = "a login over TCP cannot use ODBC, unless the server has --allow-odbc";
            return Err(Error::invalid_at(call.name.span.start, cause));
        }
        let arguments = host.arguments(LOADER, &Options::parameters(), call)?;
        Options::new(&arguments)
            .map_err(|error| Self::error(spec, ErrorKind::Invalid, error.message))
    }

    /// An error that points at a spec's `ODBCLoader`.
    pub fn error(spec: &LoadSpec, kind: ErrorKind, cause: impl Display) -> Error {
        let at = spec.parser.as_ref().map_or(0, |call| call.name.span.start);
        Error::of(kind, cause).concerning(LOADER).placed(at)
    }
}

impl Connector for OdbcConnector {
    fn name(&self) -> &'static str {
        SOURCE
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    /// The loader takes the place of a parser. It reads its own rejects again too.
    fn row_format(&self, spec: &LoadSpec, plugins: &Plugins) -> Result<Option<&'static str>> {
        let is_source = self.reads(&spec.source);
        let is_built_in = is_source || plugins.find(LOADER).is_none();
        let loader = spec.parser.as_ref().filter(|call| is_built_in && call.is_named(LOADER));
        let (call, message) = match (&spec.source, loader, spec.filters.first()) {
            (SourceSpec::Call(source), None, _) if is_source => {
                (source, format!("{SOURCE} needs PARSER {LOADER}(connect=…, query=…)"))
            }
            (_, None, _) => return Ok(None),
            (_, _, Some(filter)) => {
                (filter, format!("{LOADER} reads columns, and so takes no FILTER"))
            }
            (SourceSpec::Call(source), ..) if is_source && source.arguments.is_empty() => {
                return Ok(Some(LOADER));
            }
            (SourceSpec::Call(source), ..) if is_source => {
                (source, format!("{SOURCE} has no parameters; {LOADER} takes them"))
            }
            (SourceSpec::Rejects(_), Some(loader), _) if loader.arguments.is_empty() => {
                return Ok(Some(LOADER));
            }
            (SourceSpec::Rejects(_), Some(loader), _) => {
                (loader, format!("to read rejects again, {LOADER} takes no parameters"))
            }
            (_, Some(loader), _) => (loader, format!("{LOADER} needs SOURCE {SOURCE}()")),
        };
        Err(Error::invalid_at(call.name.span.start, message))
    }

    /// A password inside `connect` is found by its key. A misspelt parameter could be anything.
    fn is_secret(&self, function: &str, parameter: &str) -> Option<bool> {
        let is_known =
            || Options::parameters().iter().any(|known| known.name.eq_ignore_ascii_case(parameter));
        function.eq_ignore_ascii_case(LOADER).then(|| !is_known())
    }

    /// Each poll reads the last rows again, on a database that has other work.
    fn poll_interval(&self) -> Duration {
        Duration::from_secs(10)
    }

    fn identity(&self, spec: &LoadSpec) -> Result<String> {
        let argument = |name: &str| {
            Some(compact(&String::from_utf8_lossy(
                spec.parser.as_ref()?.argument(name)?.value.as_deref()?,
            )))
        };
        let column = argument("incremental").ok_or_else(|| {
            Self::error(
                spec,
                ErrorKind::Invalid,
                "a pipeline needs incremental (or --incremental), to know which rows are new",
            )
        })?;
        Ok(format!("{} by {column}", argument("query").unwrap_or_default()))
    }

    fn fields(
        &self,
        spec: &LoadSpec,
        host: &dyn LoadHost,
        needs_types: bool,
    ) -> Result<Option<Vec<(String, DataType)>>> {
        let Options { connect, query, .. } = Self::options(spec, host)?;
        let fields = crate::survey::survey(&connect, &query, needs_types, host.cancel());
        match fields.map_err(|cause| Self::error(spec, ErrorKind::Source, cause))? {
            none if none.is_empty() => Err(Self::error(
                spec,
                ErrorKind::Invalid,
                "the driver cannot tell this query's columns before it runs; list them in a COPY",
            )),
            fields => Ok(Some(fields)),
        }
    }

    fn open<'a>(&self, Load { spec, plan, host, .. }: Load<'a, '_>) -> Result<Box<dyn Input + 'a>> {
        let invalid = |cause: String| Self::error(spec, ErrorKind::Invalid, cause);
        let mut options = Self::options(spec, host)?;
        if options.rewriter.is_some() {
            return Err(invalid("rewriter applies to external tables only".into()));
        }
        let start = options
            .incremental
            .is_some()
            .then(|| Progress::resume(spec, host, &mut options))
            .transpose()?;
        if start.is_none() && spec.resume.is_some_and(|resume| resume.start.is_some()) {
            return Err(invalid("only an incremental load has a start".into()));
        }
        let prepared = Prepared::new(options, plan, None)
            .map_err(|cause| Self::error(spec, ErrorKind::Source, cause))?;
        prepared.notes.iter().for_each(|note| plan.context.warnings.warn(note));
        let changes = host.commits_at_once().then(RemoteChanges::default);
        Ok(Box::new(Query { plan, prepared, start, changes }))
    }
}

struct Query<'a> {
    plan: &'a Plan,
    prepared: Prepared,
    /// Set for an incremental load.
    start: Option<Progress>,
    /// Set if the statement may change the remote database.
    changes: Option<RemoteChanges>,
}

impl Input for Query<'_> {
    fn read(self: Box<Self>, sink: &mut dyn Sink, watch: Watch<'_>) -> Result<Finished, LoadError> {
        let Self { plan, mut prepared, start, changes } = *self;
        let incremental = start.zip(prepared.window.take());
        let mut source = OdbcSource::new(prepared, plan);
        if let Some((start, (_, column))) = &incremental {
            *source.tracker.lock() =
                start.tracker(*column, plan.upsert.is_some()).map_err(LoadError::Source)?;
        }
        if let Some(changes) = &changes {
            source = source.with_changes(changes.clone());
        }
        let report = run(plan, &mut source, sink, watch)?;
        let acknowledgement = changes.map(|changes| Box::new(changes) as Box<dyn Acknowledgement>);
        let mut finished = Finished { report, acknowledgement, ..Finished::default() };
        if let Some((start, (window, _))) = incremental {
            start.finish(window, &mut source.tracker.lock(), &mut finished, &plan.context.warnings);
        }
        Ok(finished)
    }
}

impl Acknowledgement for RemoteChanges {
    fn send(self: Box<Self>, _: &Warnings) -> Result<()> {
        self.commit().map_err(|cause| Error::of(ErrorKind::Source, cause))
    }
}
