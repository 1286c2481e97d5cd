//! `REJECTED DATA 'path'` and `EXCEPTIONS 'path'`. No rollback empties them.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use penstock_core::{
    Error, LoadSpec, Placed, Reject, RejectDestination, Result, Warnings, Written, create_output,
    identity,
};
use penstock_dataflow::{FoundRows, LoadError, Plan, Question, Sink, StateStore};
use penstock_session::Session;

/// A sink that also writes its rejects to the files that the statement names.
pub(crate) struct RejectFiles<T> {
    pub inner: T,
    records: Option<Output>,
    reasons: Option<Output>,
    terminator: Vec<u8>,
    /// The last that was written among the records.
    header: Option<Arc<str>>,
    warnings: Warnings,
}

struct Output {
    path: PathBuf,
    file: BufWriter<File>,
}

impl<T> RejectFiles<T> {
    /// `taken` has the device and inode of each file that the load reads.
    pub(crate) fn create(
        inner: T,
        session: &Session,
        spec: &LoadSpec,
        plan: &Plan,
        mut taken: Vec<(u64, u64)>,
    ) -> Result<Self> {
        let environment = session.environment();
        let mut create = |given: Option<&Placed>, kind: &str| {
            let Some((given, at)) = given else { return Ok(None) };
            let wrong = |path: &Path, cause: &dyn std::fmt::Display| {
                Error::invalid_at(*at, format!("cannot write {}: {cause}", path.display()))
            };
            let allowed =
                |path: &Path| environment.allowed_path(path).map_err(|error| wrong(path, &error));
            let mut path = allowed(Path::new(given))?;
            if path.is_dir() {
                let table = spec.table.last().replace(std::path::is_separator, "_");
                path = allowed(&path.join(format!("{table}-copy-from-{kind}")))?;
            }
            if path.is_file() && identity(&path).is_some_and(|file| taken.contains(&file)) {
                return Err(wrong(&path, &"this COPY reads or writes it already"));
            }
            let file = BufWriter::new(create_output(&path).map_err(|error| wrong(&path, &error))?);
            taken.extend(identity(&path));
            Ok(Some(Output { path, file }))
        };
        let rejected_file = match &spec.rejects.destination {
            Some(RejectDestination::File(path)) => Some(path),
            _ => None,
        };
        let is_binary = plan.parser.as_ref().is_some_and(|parser| parser.plugin.is_binary());
        Ok(Self {
            inner,
            records: create(rejected_file, "rejected-data")?,
            reasons: create(spec.rejects.exceptions.as_ref(), "exceptions")?,
            terminator: if is_binary {
                Vec::new()
            } else {
                plan.line_end.0.clone().unwrap_or(b"\n".into())
            },
            header: None,
            warnings: session.warnings().clone(),
        })
    }

    /// Where the user should look.
    pub(crate) fn path(&self) -> Option<String> {
        self.records
            .as_ref()
            .or(self.reasons.as_ref())
            .map(|output| output.path.display().to_string())
    }

    fn write(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        Output::write(&mut self.records, rejects, |file, reject| {
            let new_header = reject
                .header
                .as_ref()
                .filter(|&header| self.header.replace(header.clone()).as_ref() != Some(header));
            let mut records =
                new_header.map(|header| header.as_bytes()).into_iter().chain([&reject.data[..]]);
            records.try_for_each(|record| {
                file.write_all(record).and_then(|()| file.write_all(&self.terminator))
            })
        })?;
        Output::write(&mut self.reasons, rejects, |file, reject| {
            writeln!(file, "{}", reject.to_string().replace('\n', " "))
        })
    }
}

impl Output {
    fn write(
        output: &mut Option<Self>,
        rejects: &[Reject],
        mut write: impl FnMut(&mut BufWriter<File>, &Reject) -> io::Result<()>,
    ) -> Result<(), LoadError> {
        let Some(Self { path, file }) = output else { return Ok(()) };
        let written =
            rejects.iter().try_for_each(|reject| write(file, reject)).and_then(|()| file.flush());
        written.map_err(|error| {
            LoadError::Sink(Error::io(format!("cannot write {}: {error}", path.display())))
        })
    }
}

impl<T: Sink> Sink for RejectFiles<T> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        self.inner.write_rows(batches)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        self.write(rejects).and_then(|()| self.inner.write_rejects(rejects))
    }

    fn states(&self) -> Option<&dyn StateStore> {
        self.inner.states()
    }

    fn look_up(&self, question: &Question) -> Result<FoundRows> {
        self.inner.look_up(question)
    }

    fn row_group(&self) -> Option<usize> {
        self.inner.row_group()
    }

    fn note_rejects(&mut self, rejects: &[Reject]) {
        if let Err(error) = self.write(rejects) {
            self.warnings.warn(error);
        }
    }
}
