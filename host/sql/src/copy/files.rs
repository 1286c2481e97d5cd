//! The files of a `COPY`: finding them, and choosing how each is read.

use arrow_array::RecordBatch;
use penstock_core::Reject;
use penstock_dataflow::{LoadError, Plan, Report, Step, Target};
use penstock_decode::{Compression, Decoding};
use penstock_delimited::{Boundaries, CSV, NAME as DELIMITED};
use penstock_files::{ColumnarFormat, ColumnarSource, Cutter, FileInput, FileSource};
use penstock_runtime::{Failure, PluginError};
use penstock_sdk::{BYTE_ORDER_MARK, json};
use penstock_syntax::{Copy, CopyInput, CopyPath};

use super::{Watch, plan};
use crate::error::Result;
use crate::{Error, Session};

/// What Hadoop and Spark leave beside the files of a finished job.
const SUCCESS_MARK: &str = "/_SUCCESS";

pub(super) struct Files {
    pub inputs: Vec<FileInput>,
    columnar: Option<ColumnarFormat>,
    is_tolerant: bool,
}

impl Files {
    /// There are none unless the statement has paths.
    pub(super) fn find(session: &Session, copy: &Copy, plan: &Plan) -> Result<Self> {
        let mut files = Self {
            inputs: Vec::new(),
            columnar: plan::columnar(copy),
            is_tolerant: copy.error_tolerance.is_some(),
        };
        let CopyInput::Files(paths) = &copy.input else { return Ok(files) };
        let mut missing = Vec::new();
        for CopyPath { text, at, compression, spreads } in paths {
            if let Some(format) =
                files.columnar.filter(|_| compression.is_some_and(|word| word != "UNCOMPRESSED"))
            {
                return Err(Error::at(*at, format!("{} has its own compression", format.word())));
            }
            let decoding = decoding(copy, plan, *compression)?;
            let path = session.resolve_path(text).map_err(|error| Error::at(*at, error))?;
            let found = match penstock_files::find(&path, &session.settings, &session.cancel) {
                Err(error) if !files.is_tolerant => return Err(Error::at(*at, error)),
                other => {
                    other.map_err(|error| missing.push(Error::at(*at, error))).unwrap_or_default()
                }
            };
            for file in found
                .into_iter()
                .filter(|file| file.name == *text || !file.name.ends_with(SUCCESS_MARK))
            {
                if files.is_tolerant && file.is_pipe() {
                    return Err(Error::at(
                        *at,
                        "ERROR TOLERANCE reads each file twice, and so cannot take a pipe",
                    ));
                }
                files.inputs.push(FileInput {
                    spreads: spreads.unwrap_or(file.is_remote),
                    file,
                    decoding,
                });
            }
        }
        if files.inputs.is_empty() && !missing.is_empty() {
            return Err(missing.remove(0));
        }
        missing.iter().for_each(|error| tracing::warn!("a path is skipped: {error}"));
        for (column, at) in plan::partition_columns(session, copy)? {
            let mut names = files.inputs.iter().map(|input| &input.file.name);
            if let Some(name) =
                names.find(|name| penstock_files::partition_value(name, &column).is_none())
            {
                return Err(Error::at(at, format!("{name} is in no folder named {column}=value")));
            }
        }
        Ok(files)
    }

    pub(super) fn bytes(&self) -> Option<u64> {
        self.inputs.first().and(self.inputs.iter().map(|input| input.file.size).sum())
    }

    pub(super) fn run(
        &self,
        plan: &Plan,
        target: &mut dyn Target,
        watch: Watch<'_>,
    ) -> std::result::Result<Report, LoadError> {
        if !self.is_tolerant {
            return self.load(&self.inputs, plan, target, watch);
        }
        // The engine cannot undo one file's rows alone, so each is first read to its end with none kept.
        let (trial, mut good, mut faults) =
            (Plan { reject_limit: None, ..plan.clone() }, Vec::new(), Vec::new());
        for input in &self.inputs {
            match self.load(std::slice::from_ref(input), &trial, &mut Nowhere, &mut |_| {}) {
                Ok(_) => good.push(input.clone()),
                Err(error) if is_of_file(&error) && !plan.context.cancel.is_set() => {
                    faults.push(error)
                }
                Err(error) => return Err(error),
            }
        }
        if good.is_empty() && !faults.is_empty() {
            return Err(faults.remove(0));
        }
        faults.iter().for_each(|error| tracing::warn!("a file is skipped whole: {error}"));
        self.load(&good, plan, target, watch)
    }

    fn load(
        &self,
        inputs: &[FileInput],
        plan: &Plan,
        target: &mut dyn Target,
        watch: Watch<'_>,
    ) -> std::result::Result<Report, LoadError> {
        match self.columnar {
            Some(format) => penstock_dataflow::run(
                plan,
                &mut ColumnarSource::new(format, inputs, plan),
                target,
                watch,
            ),
            None => penstock_dataflow::run(
                plan,
                &mut FileSource::new(inputs, cutter(plan).as_deref()),
                target,
                watch,
            ),
        }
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

struct Nowhere;

impl Target for Nowhere {
    fn write_rows(&mut self, _: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        Ok(())
    }

    fn write_rejects(&mut self, _: &[Reject]) -> std::result::Result<(), LoadError> {
        Ok(())
    }
}

pub(super) fn decoding(copy: &Copy, plan: &Plan, compression: Option<&str>) -> Result<Decoding> {
    let default = penstock_files::default_decoding(plan);
    Ok(Decoding {
        compression: compression.map(Compression::named).or(default.compression),
        encoding: plan::encoding(copy)?.or(default.encoding),
    })
}

/// Only our own parsers' records can be told apart without parsing them.
fn cutter(plan: &Plan) -> Option<Box<dyn Cutter>> {
    let Step { plugin, arguments } =
        plan.parser.as_ref().filter(|it| it.plugin.is_built_in() && plan.filters.is_empty())?;
    let mut options = plan.columns.iter().flat_map(|wanted| &wanted.options);
    let has_own_marks =
        options.any(|option| ["delimiter", "enclosed_by", "escape"].contains(&&*option.name));
    let has = |name: &str| {
        arguments.iter().any(|argument| argument.name == name && argument.value.is_some())
    };
    let line_end = plan.line_end.0.as_ref().and_then(|end| end.first().copied()).unwrap_or(b'\n');
    match plugin.name() {
        DELIMITED | CSV if !has_own_marks => {
            Some(Box::new(Fields(Boundaries::new(arguments)?, line_end)))
        }
        "FJSONPARSER" if !has("record_terminator") => Some(Box::new(Objects)),
        _ => None,
    }
}

struct Fields(Boundaries, u8);

impl Cutter for Fields {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        self.0.preamble(start)
    }

    fn record_end(&self, data: &[u8]) -> Option<usize> {
        self.0.record_end(data)
    }

    fn line_end(&self) -> u8 {
        self.1
    }
}

struct Objects;

impl Cutter for Objects {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        (json::scan::token(start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start), 0).0 == b'{')
            .then_some(0)
    }

    fn record_end(&self, data: &[u8]) -> Option<usize> {
        penstock_json_slice::record_end(data)
    }

    fn line_end(&self) -> u8 {
        b'\n'
    }
}
