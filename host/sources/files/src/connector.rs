//! The files of a load: finding them, and choosing how each is read.

use std::collections::HashSet;

use arrow_array::RecordBatch;
use penstock_core::{
    Cancel, Error, ErrorKind, Fed, LoadSpec, Pace, PathSpec, Placed, Reject, Result, SourceSpec,
    Written, identity,
};
use penstock_dataflow::{
    Connector, Finished, FoundRows, Input, Load, LoadError, Plan, Question, Report, Sink, Watch,
    run,
};
use penstock_decode::{Compression, Decoding, Encoding};
use penstock_runtime::{Context, Failure, PluginError, Plugins};
use penstock_sdk::Shape;

use crate::columnar::{ColumnarFormat, ColumnarSource};
use crate::cutters::Cutter;
use crate::decoding::default_decoding;
use crate::places::{
    File, Unpacker, find, has_container_name, is_beside_data, is_marker, partition_value,
    unmatched, visit, with_folder_as_pattern,
};
use crate::resume::{Candidates, Choice};
use crate::settings::Settings;
use crate::source::{FileInput, StreamSource, unreadable};
use crate::spread::FileSource;

/// A local file of this size is shared among the cores unasked. Smaller ones load in order.
const LARGE_FILE_BYTES: u64 = 16 << 20;

/// The connector for paths, URLs and `STDIN`.
pub struct FileConnector;

impl Connector for FileConnector {
    fn name(&self) -> &'static str {
        "FROM"
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn reads(&self, source: &SourceSpec) -> bool {
        source.is_file()
    }

    fn row_format(&self, spec: &LoadSpec, _: &Plugins) -> Result<Option<&'static str>> {
        match (&spec.columnar, &spec.parser) {
            (Some(call), Some(_)) => Err(Error::invalid_at(
                call.name.span.start,
                format!("{} takes no PARSER", call.name),
            )),
            _ => Ok(columnar(spec).map(ColumnarFormat::word)),
        }
    }

    fn identity(&self, spec: &LoadSpec) -> Result<String> {
        let SourceSpec::Files(paths) = &spec.source else {
            return Err(Error::invalid("a pipeline cannot follow STDIN"));
        };
        // What follows a URL's path may be a secret.
        let shown = |path: &PathSpec| {
            if path.text.starts_with("http") && path.text.contains("://") {
                penstock_http::shown(&path.text)
            } else {
                path.text.clone()
            }
        };
        Ok(paths.iter().map(shown).collect::<Vec<_>>().join(", "))
    }

    fn open<'a>(&self, mut load: Load<'a, '_>) -> Result<Box<dyn Input + 'a>> {
        let Load { spec, plan, host, .. } = load;
        match &spec.source {
            SourceSpec::Files(paths) => Ok(Box::new(Files::find(&load, paths)?)),
            SourceSpec::Stdin(compression) => Ok(Box::new(Stdin {
                plan,
                data: load
                    .stdin
                    .take()
                    .ok_or_else(|| Error::invalid("this client sends no STDIN"))?,
                decoding: decoding(spec, plan, compression.as_deref())?,
                identity: identity(&host.environment().path("/dev/stdin")),
            })),
            _ => Err(Error::internal("the source is no file")),
        }
    }
}

struct Stdin<'a> {
    plan: &'a Plan,
    data: &'a mut dyn Fed,
    decoding: Decoding,
    identity: Option<(u64, u64)>,
}

impl Input for Stdin<'_> {
    fn files(&self) -> Vec<(u64, u64)> {
        Vec::from_iter(self.identity)
    }

    fn read(self: Box<Self>, sink: &mut dyn Sink, watch: Watch<'_>) -> Result<Finished, LoadError> {
        let report = run(self.plan, &mut StreamSource(self.data, self.decoding), sink, watch)?;
        Ok(Finished { report, ..Finished::default() })
    }
}

struct Files<'a> {
    /// The load's `MEMBERS` and `SHEET`.
    unpacking: LoadSpec,
    plan: &'a Plan,
    inputs: Vec<FileInput>,
    columnar: Option<ColumnarFormat>,
    /// Whether a file that cannot be read is skipped.
    is_tolerant: bool,
    /// Set if the load remembers its files. Its inputs are among the others.
    choice: Option<Choice>,
}

impl<'a> Files<'a> {
    fn find(load: &Load<'a, '_>, paths: &[PathSpec]) -> Result<Self> {
        let Load { spec, plan, host, .. } = *load;
        let settings = Settings {
            parameters: host.parameters().clone(),
            environment: host.environment().clone(),
        };
        let mut files = Self {
            unpacking: LoadSpec {
                members: spec.members.clone(),
                sheet: spec.sheet.clone(),
                ..LoadSpec::default()
            },
            plan,
            inputs: Vec::new(),
            columnar: columnar(spec),
            is_tolerant: spec.error_tolerance.is_some(),
            choice: None,
        };
        let resume = spec.resume;
        let mut candidates = resume.map(|resume| Candidates::new(resume, host)).transpose()?;
        let is_followed = resume.is_some_and(|resume| resume.pace != Pace::Once);
        let mut missing = Vec::new();
        for PathSpec { text, at, compression, spreads } in paths {
            let is_compressed = compression.as_ref().is_some_and(|word| word != "UNCOMPRESSED");
            if let Some(format) = files.columnar.filter(|_| is_compressed) {
                return Err(Error::invalid_at(
                    *at,
                    format!("{} has its own compression", format.word()),
                ));
            }
            let decoding = decoding(spec, plan, compression.as_deref())?;
            let path = host.resolve_path(text).map_err(|error| error.placed(*at))?;
            let input = |file: File| FileInput {
                spreads: spreads.unwrap_or(file.is_remote || file.size >= Some(LARGE_FILE_BYTES)),
                file,
                decoding,
                continues: None,
            };
            let cancel = &plan.context.cancel;
            let found = match &mut candidates {
                Some(candidates) => offer(&path, &settings, cancel, is_followed, &mut |file| {
                    candidates.offer(input(file))
                }),
                None => find(&path, &settings, cancel),
            };
            let found = match found {
                Ok(found) => found,
                Err(cause) => {
                    let error = Error::of(ErrorKind::Source, cause).placed(*at);
                    if !files.is_tolerant {
                        return Err(error);
                    }
                    missing.push(error);
                    continue;
                }
            };
            if files.is_tolerant && found.iter().any(File::is_pipe) {
                return Err(Error::invalid_at(
                    *at,
                    "ERROR TOLERANCE reads each file twice, and so cannot take a pipe",
                ));
            }
            files.inputs.extend(
                found
                    .into_iter()
                    .filter(|file| file.name == *text || !is_marker(&file.name))
                    .map(input),
            );
        }
        if missing.len() == paths.len() {
            return Err(missing.remove(0));
        }
        // Paths may overlap.
        let mut seen = HashSet::new();
        files.inputs.retain(|input| {
            input.file.size.is_none() || seen.insert(input.file.location().into_owned())
        });
        if let Some(candidates) = candidates {
            let choice = files.choice.insert(candidates.choose(host, plan)?);
            files.inputs.append(&mut choice.inputs);
        }
        missing
            .iter()
            .for_each(|error| plan.context.warnings.warn(format!("a path is skipped: {error}")));
        for (column, at) in &load.partition_columns {
            let mut names = files.inputs.iter().map(|input| &input.file.name);
            if let Some(name) = names
                .find(|name| partition_value(name, column).is_none() && !has_container_name(name))
            {
                return Err(Error::invalid_at(
                    *at,
                    format!("{name} is in no folder named {column}=value"),
                ));
            }
        }
        Ok(files)
    }

    /// The files that can be read to their ends. A database cannot undo one file's rows alone, so each is first
    /// read with none kept.
    fn readable(&mut self, sink: &dyn Sink) -> Result<Vec<FileInput>, LoadError> {
        let Context { cancel, warnings, .. } = &self.plan.context;
        let trial = Plan { reject_limit: None, ..self.plan.clone() };
        let (mut good, mut faults) = (Vec::new(), Vec::new());
        for input in &self.inputs {
            match self.load(std::slice::from_ref(input), &trial, &mut Nowhere(sink), &mut |_| {}) {
                Ok(_) => good.push(input.clone()),
                Err(error) if is_of_file(&error) && !cancel.is_set() => {
                    faults.push((&input.file, error))
                }
                Err(error) => return Err(error),
            }
        }
        if good.is_empty() && !faults.is_empty() && self.choice.is_none() {
            return Err(faults.remove(0).1);
        }
        for (file, error) in faults {
            let message = format!("a file is skipped whole: {error}");
            match &mut self.choice {
                Some(choice) => choice.give_up(file, message),
                None => warnings.warn(message),
            }
        }
        Ok(good)
    }

    /// The inputs, with what each archive or workbook holds in its place.
    fn unpacked(&self, inputs: &[FileInput]) -> Result<Vec<FileInput>, LoadError> {
        let Context { cancel, warnings, .. } = &self.plan.context;
        let mut unpacker = Unpacker::new(&self.unpacking, self.inputs.len(), cancel, warnings)
            .map_err(|error| LoadError::Plan(format!("MEMBERS: {error}")))?;
        let mut all = Vec::new();
        for input in inputs {
            let may_hold_files = input.decoding.compression != Some(Compression::None);
            let files = may_hold_files.then(|| unpacker.unpack(&input.file)).transpose();
            match files.map_err(|error| unreadable(&input.file.name, &error))?.flatten() {
                None => all.push(input.clone()),
                Some(files) => all.extend(files.into_iter().map(|file| {
                    let encoding = input.decoding.encoding.filter(|_| !file.is_sheet);
                    FileInput {
                        file,
                        decoding: Decoding { compression: None, encoding },
                        ..input.clone()
                    }
                })),
            }
        }
        match unpacker.idle_clause().filter(|_| !inputs.is_empty()) {
            Some(refusal) => Err(LoadError::Source(refusal.into())),
            None => Ok(all),
        }
    }

    fn load(
        &self,
        inputs: &[FileInput],
        plan: &Plan,
        sink: &mut dyn Sink,
        watch: Watch<'_>,
    ) -> Result<Report, LoadError> {
        let inputs = &self.unpacked(inputs)?;
        match self.columnar {
            Some(format) => run(plan, &mut ColumnarSource::new(format, inputs, plan), sink, watch),
            None => run(
                plan,
                &mut FileSource::new(inputs, Cutter::for_threads(plan)?.as_ref()),
                sink,
                watch,
            ),
        }
    }
}

impl Input for Files<'_> {
    fn files(&self) -> Vec<(u64, u64)> {
        self.inputs.iter().filter_map(|input| input.file.identity).collect()
    }

    fn read(
        mut self: Box<Self>,
        sink: &mut dyn Sink,
        watch: Watch<'_>,
    ) -> Result<Finished, LoadError> {
        let bytes = self.inputs.first().and(self.inputs.iter().map(|input| input.file.size).sum());
        if self.is_tolerant {
            self.inputs = self.readable(sink)?;
        }
        let report = self.load(&self.inputs, self.plan, sink, watch)?;
        let Choice { moves, coverage, .. } = self.choice.unwrap_or_default();
        Ok(Finished { report, bytes, moves, coverage, ..Finished::default() })
    }
}

/// Gives `each` the files of a path or a folder that can be remembered, and returns the others. A folder that
/// `is_followed` may be empty.
fn offer(
    path: &str,
    settings: &Settings,
    cancel: &Cancel,
    is_followed: bool,
    each: &mut (dyn FnMut(File) + Send),
) -> Result<Vec<File>, String> {
    let (pattern, mut others, mut has_any) =
        (with_folder_as_pattern(path, settings), Vec::new(), false);
    visit(&pattern, settings, cancel, &mut |file| {
        has_any = true;
        if file.is_pipe() || (is_followed && file.stamp.version.is_empty()) {
            others.push(file);
        } else if file.name == path || !is_beside_data(&file.name) {
            each(file);
        }
    })?;
    match others.first() {
        Some(file) if is_followed => {
            Err(format!("cannot follow {}: nothing tells whether it has changed", file.name))
        }
        None if !has_any && !is_followed => Err(unmatched(path)),
        _ => Ok(others),
    }
}

fn is_of_file(error: &LoadError) -> bool {
    match error {
        LoadError::Plugin { error: PluginError { failure: Failure::Error(error), .. }, .. } => {
            error.kind == "input"
        }
        other => matches!(other, LoadError::Source(_) | LoadError::RecordTooLong { .. }),
    }
}

/// Keeps nothing, and asks the load's own sink for what plugins look up.
struct Nowhere<'a>(&'a dyn Sink);

impl Sink for Nowhere<'_> {
    fn look_up(&self, question: &Question) -> Result<FoundRows> {
        self.0.look_up(question)
    }

    fn write_rows(&mut self, _: Vec<RecordBatch>) -> Result<Written, LoadError> {
        Ok(Written::default())
    }

    fn write_rejects(&mut self, _: &[Reject]) -> Result<(), LoadError> {
        Ok(())
    }
}

fn columnar(spec: &LoadSpec) -> Option<ColumnarFormat> {
    let is_orc = spec.columnar.as_ref()?.is_named("ORC");
    Some(if is_orc { ColumnarFormat::Orc } else { ColumnarFormat::Parquet })
}

/// The encoding that a spec names, if it names one.
pub fn encoding(spec: &LoadSpec) -> Result<Option<Encoding>> {
    let named = |(label, at): &Placed| {
        Encoding::named(label).ok_or_else(|| {
            Error::invalid_at(*at, "this is no known encoding, such as 'UTF-16' or 'windows-1252'")
        })
    };
    spec.encoding.as_ref().map(named).transpose()
}

fn decoding(spec: &LoadSpec, plan: &Plan, compression: Option<&str>) -> Result<Decoding> {
    let default = default_decoding(plan);
    Ok(Decoding {
        compression: compression.map(Compression::named).or(default.compression),
        encoding: encoding(spec)?.or(default.encoding),
    })
}
