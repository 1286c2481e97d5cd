//! Prepared statements as the pipeline's source. For each connection, one thread fetches and
//! another converts.

use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{ArrayRef, RecordBatch};
use penstock_columnar::Columns;
use penstock_odbc_rewrite::Dialect;
use penstock_pipeline::{Event, LoadError, Opened, Place, Plan, Reader, Source, SourceInput};
use penstock_runtime::Cancel;
use penstock_sdk::{Column, Shape};

use crate::fetch::Sink;
use crate::remote::Remote;
use crate::statement::Running;
use crate::worker::Worker;
use crate::{LOADER, Prepared, cursor, fetch};

pub struct OdbcSource<'a> {
    prepared: Option<Prepared>,
    plan: &'a Plan,
    keeps_rows: bool,
}

impl<'a> OdbcSource<'a> {
    /// The plan has the columns that the statements give, in their order.
    pub fn new(prepared: Prepared, plan: &'a Plan) -> Self {
        Self { prepared: Some(prepared), plan, keeps_rows: false }
    }

    /// A value that does not fit becomes NULL with a warning, where its row would be rejected.
    pub fn keeping_rows(self) -> Self {
        Self { keeps_rows: true, ..self }
    }
}

fn failed(cause: impl std::fmt::Display) -> LoadError {
    LoadError::Source(format!("{LOADER}: {cause}"))
}

/// Rows of the statement with this index, or its end.
type Fetched = (usize, Option<Vec<ArrayRef>>);

impl Source for OdbcSource<'_> {
    fn name(&self) -> &str {
        LOADER
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn open(&mut self, _: &[Column], cancel: &Cancel) -> Result<Opened<'_>, LoadError> {
        let Prepared { statements, options, remote, is_exact, .. } =
            self.prepared.take().ok_or_else(|| failed("the query has been read"))?;
        let (total, count) = (statements.len(), self.plan.columns.len());
        let input = |index: usize| {
            let slice = if total > 1 { format!(", slice {}", index + 1) } else { String::new() };
            SourceInput::new(Place::Records(format!("the ODBC query{slice}")), true)
        };
        let waiting = Arc::new(Mutex::new(statements.into_iter().enumerate()));
        let (mut first, mut readers) = (Some(remote), Vec::<Box<dyn Reader>>::new());
        for _ in 0..options.threads.min(total) {
            let (remote, options, waiting) = (first.take(), options.clone(), waiting.clone());
            let running = remote.as_ref().map_or_else(Running::default, |it| it.running.clone());
            let worker = Worker::start(running.clone(), move |sender| {
                let remote = remote.map_or_else(|| Remote::open(&options.connect, &running), Ok)?;
                let send =
                    |fetched: Fetched| sender.send(Ok(fetched)).map_err(|_| "cancelled".to_owned());
                let take = || waiting.lock().unwrap_or_else(PoisonError::into_inner).next();
                let is_tagged = is_exact && remote.dialect == Dialect::Sqlite;
                let read = |sql: &str, sink: Sink<'_>| {
                    fetch::run(&remote, sql, count, is_tagged, &options, sink)
                };
                remote.atomically(|| {
                    while let Some((index, sql)) = take() {
                        let sink = &mut |arrays| send((index, Some(arrays)));
                        match is_exact && remote.is_psqlodbc {
                            true => cursor::run(&remote, &sql, &read, sink)?,
                            false => read(&sql, sink)?,
                        }
                        send((index, None))?;
                    }
                    Ok(())
                })
            });
            let columns = Columns::new(self.plan)?;
            readers.push(Box::new(Converting {
                worker: worker.map_err(failed)?,
                plan: self.plan,
                columns: if self.keeps_rows { columns.keeping_rows() } else { columns },
                cancel: cancel.clone(),
                read: 0,
            }));
        }
        Ok(Opened { inputs: (0..total).map(input).collect(), readers, total: None })
    }
}

struct Converting<'a> {
    worker: Worker<Fetched>,
    plan: &'a Plan,
    columns: Columns,
    cancel: Cancel,
    /// The rows of the current statement so far.
    read: i64,
}

impl Reader for Converting<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        match self.worker.next(&self.cancel) {
            Err(_) if self.cancel.is_set() => Ok(Event::Idle),
            Err(cause) => Err(failed(cause)),
            Ok(None) => Ok(Event::Done),
            Ok(Some((index, None))) => {
                self.read = 0;
                Ok(Event::End(index))
            }
            Ok(Some((index, Some(arrays)))) => {
                let names = self.plan.columns.iter().map(|wanted| &wanted.column.name);
                let batch = RecordBatch::try_from_iter(names.zip(arrays)).map_err(failed)?;
                let first = self.read + 1;
                self.read += batch.num_rows() as i64;
                Ok(Event::Rows(index, self.columns.convert(batch, first)?.into()))
            }
        }
    }
}
