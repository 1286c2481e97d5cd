//! Prepared statements as the pipeline's source. For each connection, one thread fetches and
//! another converts.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};
use parking_lot::Mutex;
use penstock_core::{Cancel, Place};
use penstock_dataflow::{
    Columns, Event, IS_NUMBER, LoadError, Opened, Plan, Reader, Source, SourceInput,
};
use penstock_odbc_rewrite::Dialect;
use penstock_sdk::{Column, DataType, Shape};

use crate::changes::RemoteChanges;
use crate::column::RemoteColumn;
use crate::fetch::OnArrays;
use crate::overlap::Tracker;
use crate::prepare::Form;
use crate::remote::{CancelHandle, Remote};
use crate::worker::Worker;
use crate::{LOADER, Prepared, Result, cursor, fetch};

const MAY_NOT_WRITE: &str = "a statement that may change the remote database runs only in a COPY that \
    commits by itself, with no BEGIN or NO COMMIT, so that no rollback can lose its rows";

/// A query on a remote database as a source of rows.
pub struct OdbcSource<'a> {
    prepared: Option<Prepared>,
    plan: &'a Plan,
    changes: Option<RemoteChanges>,
    pub(crate) tracker: Arc<Mutex<Tracker>>,
}

impl<'a> OdbcSource<'a> {
    /// Makes a source that commits nothing on the remote side, and refuses a statement that would
    /// change it. The plan has the columns that the statements give, in their order.
    pub fn new(prepared: Prepared, plan: &'a Plan) -> Self {
        Self { prepared: Some(prepared), plan, changes: None, tracker: Arc::default() }
    }

    /// Lets the statement change the remote database. Its open transaction goes to `changes`.
    pub fn with_changes(self, changes: RemoteChanges) -> Self {
        Self { changes: Some(changes), ..self }
    }
}

/// Refuses the result of a statement that is sent as given, if the driver would change its values.
fn check_exact(
    columns: &[RemoteColumn],
    dialect: Dialect,
    targets: &[DataType],
) -> crate::Result<()> {
    let mut columns = columns.iter().zip(targets);
    match columns.find(|(column, target)| column.is_changed_by_driver(dialect, **target)) {
        None => Ok(()),
        Some((RemoteColumn { described, .. }, _)) => Err(format!(
            "the driver may change the values of column \"{}\", of type {}, and this statement cannot \
             be a subquery that prevents it; have the statement give that column as text",
            described.name, described.type_name
        )),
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
        let Prepared {
            statements,
            options,
            remote,
            form,
            is_query,
            are_numbers,
            roles,
            snapshot,
            ..
        } = self.prepared.take().ok_or_else(|| failed("the query has been read"))?;
        if !is_query && self.changes.is_none() {
            return Err(failed(MAY_NOT_WRITE));
        }
        let total = statements.len();
        let targets: Vec<DataType> =
            self.plan.columns.iter().map(|it| it.column.data_type).collect();
        let input = |index: usize| {
            let slice = if total > 1 && options.split.is_some() {
                format!(", slice {}", index + 1)
            } else {
                String::new()
            };
            SourceInput::new(Place::Records(format!("the ODBC query{slice}")), true)
        };
        let waiting = Arc::new(Mutex::new(statements.into_iter().enumerate()));
        let mut first = Some(remote);
        let mut readers = Vec::<Box<dyn Reader>>::new();
        for _ in 0..options.threads.min(total) {
            let remote = first.take();
            let options = options.clone();
            let waiting = waiting.clone();
            let cancel_handle =
                remote.as_ref().map_or_else(CancelHandle::default, |it| it.cancel_handle.clone());
            let targets = targets.clone();
            let changes = self.changes.clone();
            let numbers = are_numbers.clone();
            let (roles, tracker, snapshot) = (
                roles.clone(),
                self.tracker.clone(),
                snapshot.clone().filter(|_| remote.is_none()),
            );
            let worker = Worker::start(cancel_handle.clone(), move |sender| {
                let remote =
                    remote.map_or_else(|| Remote::open(&options.connect, &cancel_handle), Ok)?;
                // The first connection ends its transaction only once no statement is left.
                if let Some(Err(error)) = snapshot.map(|name| remote.import_snapshot(&name)) {
                    return if waiting.lock().len() == 0 { Ok(()) } else { Err(error) };
                }
                let send =
                    |fetched: Fetched| sender.send(Ok(fetched)).map_err(|_| "cancelled".to_owned());
                let take = || waiting.lock().next();
                let check = |columns: &[RemoteColumn]| {
                    fetch::check_count(columns.len(), targets.len())?;
                    numbers.get_or_init(|| columns.iter().map(RemoteColumn::is_number).collect());
                    match form {
                        Form::AsGiven => check_exact(columns, remote.dialect, &targets),
                        Form::Subquery | Form::With => Ok(()),
                    }
                };
                let read = |sql: &str, sink: OnArrays<'_>| {
                    fetch::run(&remote, sql, &check, &options, sink)
                };
                let has_transaction = remote.begin();
                while let Some((index, sql)) = take() {
                    let (role, mut unknown) = (roles.get(index).copied(), Vec::new());
                    let sink = &mut |arrays| {
                        let Some(role) = role else { return send((index, Some(arrays))) };
                        let rows = tracker.lock().note(role, arrays)?;
                        if !role.is_old {
                            return send((index, Some(rows.0)));
                        }
                        unknown.extend((!rows.1.is_empty()).then_some(rows));
                        Ok(())
                    };
                    if form == Form::Subquery && remote.is_psqlodbc {
                        cursor::run(&remote, &sql, &read, sink)?;
                    } else {
                        read(&sql, sink)?;
                    }
                    for rows in unknown {
                        let arrays = tracker.lock().settle(rows)?;
                        send((index, Some(arrays)))?;
                    }
                    send((index, None))?;
                }
                let has_changes = !is_query || remote.has_written()?;
                match changes {
                    Some(changes) if has_transaction => changes.add(remote, has_changes),
                    None if has_changes => return Err(MAY_NOT_WRITE.into()),
                    _ => {}
                }
                Ok(())
            });
            readers.push(Box::new(ConvertingReader {
                worker: worker.map_err(failed)?,
                plan: self.plan,
                columns: Columns::new(self.plan)?,
                are_numbers: are_numbers.clone(),
                cancel: cancel.clone(),
                read: 0,
            }));
        }
        Ok(Opened { inputs: (0..total).map(input).collect(), readers, total: None })
    }
}

struct ConvertingReader<'a> {
    worker: Worker<Fetched>,
    plan: &'a Plan,
    columns: Columns,
    are_numbers: Arc<OnceLock<Vec<bool>>>,
    cancel: Cancel,
    /// The rows of the current statement so far.
    read: i64,
}

impl ConvertingReader<'_> {
    fn schema(&self, arrays: &[ArrayRef]) -> Schema {
        let field = |(index, array): (usize, &ArrayRef)| {
            let is_number = self.are_numbers.get().is_some_and(|are_numbers| are_numbers[index]);
            let metadata = is_number.then(|| (IS_NUMBER.to_owned(), String::new()));
            Field::new(&self.plan.columns[index].column.name, array.data_type().clone(), true)
                .with_metadata(HashMap::from_iter(metadata))
        };
        Schema::new(arrays.iter().enumerate().map(field).collect::<Vec<_>>())
    }
}

impl Reader for ConvertingReader<'_> {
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
                let batch =
                    RecordBatch::try_new(self.schema(&arrays).into(), arrays).map_err(failed)?;
                let first = self.read + 1;
                self.read += batch.num_rows() as i64;
                Ok(Event::Rows(index, self.columns.convert(batch, first)?.into()))
            }
        }
    }
}
