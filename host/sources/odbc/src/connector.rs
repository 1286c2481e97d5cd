//! `SOURCE ODBCSource() PARSER ODBCLoader(…)`.

use std::fmt::Display;

use penstock_core::{Acknowledgement, Error, ErrorKind, LoadSpec, Result, SourceSpec, Warnings};
use penstock_dataflow::{
    Connector, Finished, Input, Load, LoadError, LoadHost, Plan, Resumption, Sink, Watch, run,
};
use penstock_runtime::Plugins;
use penstock_sdk::Shape;
use sha2::{Digest, Sha256};

use crate::changes::RemoteChanges;
use crate::connect::without_secrets;
use crate::options::{LOADER, Options, SOURCE};
use crate::prepare::Prepared;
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

    fn open<'a>(&self, Load { spec, plan, host, .. }: Load<'a, '_>) -> Result<Box<dyn Input + 'a>> {
        let invalid = |cause: String| Self::error(spec, ErrorKind::Invalid, cause);
        let mut options = Self::options(spec, host)?;
        if options.rewriter.is_some() {
            return Err(invalid("rewriter applies to external tables only".into()));
        }
        let split = split(&options);
        if let Some(split) = &split {
            options.watermark = start(host.resume(split)?, options.watermark).map_err(invalid)?;
        }
        let prepared = Prepared::new(options, plan, None)
            .map_err(|cause| Self::error(spec, ErrorKind::Source, cause))?;
        prepared.notes.iter().for_each(|note| plan.context.warnings.warn(note));
        let changes = host.commits_at_once().then(RemoteChanges::default);
        Ok(Box::new(Query { plan, prepared, split, changes }))
    }
}

/// What names the checkpoint of an incremental load: a digest of the database, the query and the column.
fn split(options: &Options) -> Option<String> {
    let column = options.incremental.as_ref()?.to_lowercase();
    let source = [&without_secrets(&options.connect), options.query.trim(), &column];
    Some(hex::encode(&Sha256::digest(source.join("\0"))[..8]))
}

/// The value after which to start. `given` counts only while there is no checkpoint, so a script can go on giving it.
fn start(resumption: Resumption, given: Option<String>) -> Result<Option<String>, String> {
    const ADVICE: &str = "say with incremental_after (or --incremental-after) where to start";
    match (resumption, given) {
        (Resumption::At(mark), _) => Ok(Some(mark)),
        (Resumption::Unknown, None) => Err(format!(
            "the table has rows, but no mark for this connection, query and column; {ADVICE}"
        )),
        (Resumption::Emptied(mark), None) => Err(format!(
            "the table is empty, but earlier loads have filled it up to {mark}; {ADVICE}, or drop the table to load everything again"
        )),
        (_, given) => Ok(given),
    }
}

struct Query<'a> {
    plan: &'a Plan,
    prepared: Prepared,
    split: Option<String>,
    /// Set if the statement may change the remote database.
    changes: Option<RemoteChanges>,
}

impl Input for Query<'_> {
    fn read(self: Box<Self>, sink: &mut dyn Sink, watch: Watch<'_>) -> Result<Finished, LoadError> {
        let Self { plan, prepared, split, changes } = *self;
        let tokens = Vec::from_iter(split.zip(prepared.watermark.clone()));
        let mut source = OdbcSource::new(prepared, plan);
        if let Some(changes) = &changes {
            source = source.with_changes(changes.clone());
        }
        let report = run(plan, &mut source, sink, watch)?;
        let acknowledgement = changes.map(|changes| Box::new(changes) as Box<dyn Acknowledgement>);
        Ok(Finished { report, tokens, acknowledgement, ..Finished::default() })
    }
}

impl Acknowledgement for RemoteChanges {
    fn send(self: Box<Self>, _: &Warnings) -> Result<()> {
        self.commit().map_err(|cause| Error::of(ErrorKind::Source, cause))
    }
}
