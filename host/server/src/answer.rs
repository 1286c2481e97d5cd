//! What goes back to a client: rows, notices, errors and the end of a statement.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::DataType as Arrow;
use bytes::BytesMut;
use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Error, ErrorKind, Heading, ResultSink, Severity, Warning};
use penstock_dataflow::Progress;
use penstock_pg_codec::Encoder;
use penstock_session::Handle;
use penstock_sql::{Client, Done};
use pgwire::messages::Message;
use pgwire::messages::data::{DataRow, FORMAT_CODE_BINARY, FieldDescription, RowDescription};
use pgwire::messages::response::{
    CommandComplete, EmptyQueryResponse, ErrorResponse, NoticeResponse,
};
use postgres_types::Type;

use crate::notices::Notices;
use crate::wire::{Wire, invalid};
use crate::{binary, types};

/// The severity of a notice that tells our own client how far a load is.
pub(crate) const PROGRESS: &str = "DEBUG";

/// The most of a result that waits in memory for a client that fetches it in parts.
const MAX_HELD_BYTES: usize = 256 << 20;

pub(crate) const STATES: [(ErrorKind, &str); 13] = [
    (ErrorKind::Invalid, "XX000"),
    (ErrorKind::Syntax, "42601"),
    (ErrorKind::Binding, "42000"),
    (ErrorKind::UnknownTable, "42P01"),
    (ErrorKind::UnknownColumn, "42703"),
    (ErrorKind::UnknownFunction, "42883"),
    (ErrorKind::AmbiguousColumn, "42702"),
    (ErrorKind::Data, "22000"),
    (ErrorKind::Constraint, "23000"),
    (ErrorKind::Conflict, "40001"),
    (ErrorKind::Aborted, "25P02"),
    (ErrorKind::Cancelled, "57014"),
    (ErrorKind::Lost, "58000"),
];

/// One connection's wire, which a load's reader shares with the session's thread.
pub(crate) struct Line {
    pub wire: Mutex<Wire>,
    pub notices: Notices,
    pub handle: Arc<Handle>,
    pub idle_limit: Duration,
    /// Whether the client is Penstock's own.
    pub is_own: bool,
}

impl Line {
    pub(crate) fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock()
    }

    pub(crate) fn send(&self, message: impl Message) -> io::Result<()> {
        let mut wire = self.wire();
        wire.send(message)?;
        if wire.is_full() { self.write(&mut wire) } else { Ok(()) }
    }

    pub(crate) fn flush(&self) -> io::Result<()> {
        self.write(&mut self.wire())
    }

    /// A client that does not read holds a transaction open as an idle one does.
    pub(crate) fn write(&self, wire: &mut Wire) -> io::Result<()> {
        let flushed = wire.flush(|waited| self.handle.is_closed() || waited > self.idle_limit);
        flushed.inspect_err(|_| self.handle.close())
    }

    pub(crate) fn send_notices(&self) -> io::Result<()> {
        self.notices.take().into_iter().try_for_each(|Warning { severity, message }| {
            let (severity, state) = if severity == Severity::Warning {
                ("WARNING", "01000")
            } else {
                ("NOTICE", "00000")
            };
            self.send(NoticeResponse::new(fields(severity, state, &message)))
        })
    }

    /// `text` is what the client sent, in which the failed statement starts at `start`.
    pub(crate) fn send_error(&self, error: &Error, text: &str, start: usize) -> io::Result<()> {
        let (_, state) = STATES.iter().find(|(kind, _)| *kind == error.kind).unwrap_or(&STATES[0]);
        let mut fields = fields("ERROR", state, &error.message);
        fields.extend(error.detail.clone().map(|detail| (b'D', detail)));
        let before = error.at.map(|at| &text[..text.floor_char_boundary(start + at)]);
        fields.extend(before.map(|before| (b'P', (before.chars().count() + 1).to_string())));
        self.send_notices()?;
        self.send(ErrorResponse::new(fields))
    }

    /// Our own client gets what the shell prints, and any other PostgreSQL's tag.
    pub(crate) fn send_done(&self, done: &Done, sql: &str, rows: usize) -> io::Result<()> {
        self.send_notices()?;
        let tag = match done {
            Done::Empty => return self.send(EmptyQueryResponse::new()),
            Done::Rows => format!("SELECT {rows}"),
            Done::Count(heading, count) if self.is_own => format!("{heading}={count}"),
            Done::Count(_, count) => match &*penstock_syntax::tag(sql) {
                verb @ ("COPY" | "UPDATE" | "DELETE" | "MERGE") => format!("{verb} {count}"),
                "INSERT" => format!("INSERT 0 {count}"),
                "TRUNCATE" => "TRUNCATE TABLE".into(),
                _ => format!("UPDATE {count}"),
            },
            Done::Tag(tag) => tag.clone(),
        };
        self.send(CommandComplete::new(tag))
    }
}

fn fields(severity: &str, state: &str, message: &str) -> Vec<(u8, String)> {
    let texts = [(b'S', severity), (b'V', severity), (b'C', state), (b'M', message)];
    texts.map(|(code, text)| (code, text.replace('\0', " "))).into()
}

/// The last word of a connection.
pub(crate) fn fatal(wire: &mut Wire, state: &str, message: &str) -> io::Result<()> {
    wire.send(ErrorResponse::new(fields("FATAL", state, message)))?;
    wire.flush(|waited| waited > Duration::from_secs(1))
}

/// One code stands for all, and none for text.
pub(crate) fn format_of(codes: &[i16], index: usize) -> i16 {
    codes.get(if codes.len() == 1 { 0 } else { index }).copied().unwrap_or_default()
}

pub(crate) fn row_description(headings: &[Heading], formats: &[i16]) -> RowDescription {
    let field = |(index, Heading { name, type_name, .. }): (usize, &Heading)| {
        let modifier = types::decimal_modifier(type_name).unwrap_or(-1);
        FieldDescription::new(
            name.replace('\0', " "),
            0,
            0,
            types::oid_of(type_name),
            -1,
            modifier,
            format_of(formats, index),
        )
    };
    RowDescription::new(headings.iter().enumerate().map(field).collect())
}

/// One statement's result on its way to the client.
pub(crate) struct Answer<'a> {
    line: &'a Line,
    formats: &'a [i16],
    /// Whether the client has yet to be told of the columns.
    pub describes: bool,
    /// The types that it was told of earlier.
    pub promised: Option<&'a [u32]>,
    /// How many rows it wants now. The rest are held.
    pub most: usize,
    pub sent: usize,
    pub held: VecDeque<DataRow>,
    held_bytes: usize,
    pub headings: Vec<Heading>,
    pub types: Vec<u32>,
}

impl<'a> Answer<'a> {
    pub(crate) fn new(line: &'a Line, formats: &'a [i16]) -> Self {
        Self {
            line,
            formats,
            describes: true,
            promised: None,
            most: usize::MAX,
            sent: 0,
            held: VecDeque::new(),
            held_bytes: 0,
            headings: Vec::new(),
            types: Vec::new(),
        }
    }

    pub(crate) fn is_binary(&self, column: usize) -> bool {
        format_of(self.formats, column) == FORMAT_CODE_BINARY
    }

    /// Sends a row, or holds it if the client has as many as it wants.
    pub(crate) fn add(&mut self, row: DataRow) -> io::Result<()> {
        if self.sent < self.most {
            self.sent += 1;
            return self.line.send(row);
        }
        self.held_bytes += size_of::<DataRow>() + row.data.capacity();
        self.held.push_back(row);
        if self.held_bytes > MAX_HELD_BYTES {
            return Err(invalid(format!(
                "more than {} MiB would wait to be fetched; fetch it all at once",
                MAX_HELD_BYTES >> 20
            )));
        }
        Ok(())
    }
}

impl ResultSink for Answer<'_> {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.types = headings.iter().map(|heading| types::oid_of(&heading.type_name)).collect();
        self.headings.clone_from(&headings);
        self.line.send_notices()?;
        match self.promised {
            _ if std::mem::take(&mut self.describes) => {
                self.line.send(row_description(&headings, self.formats))
            }
            Some(promised) if promised.len() != headings.len() => {
                Err(invalid("its columns have changed; prepare it again"))
            }
            // A parameter's value can make a column's type narrower or wider than it was described.
            Some(promised) => {
                self.types = promised.to_vec();
                Ok(())
            }
            None => Ok(()),
        }
    }

    fn wanted(&self, column: usize) -> Arrow {
        if self.is_binary(column) { binary::arrow_type(self.types[column]) } else { Arrow::Utf8 }
    }

    fn batch(&mut self, batch: RecordBatch) -> io::Result<()> {
        let count =
            batch.num_columns().try_into().map_err(|_| invalid("it has too many columns"))?;
        let mut columns = Vec::new();
        for (index, (values, &of)) in batch.columns().iter().zip(&self.types).enumerate() {
            columns.push(if self.is_binary(index) {
                binary::encodable(values, of)
                    .map_err(|cause| invalid(format!("column {}: {cause}", index + 1)))?
            } else if self.line.is_own || !types::is_respelled(of) {
                (values.clone(), Type::TEXT)
            } else {
                let texts =
                    values.as_string::<i32>().iter().map(|text| Some(types::respell(text?, of)));
                (Arc::new(texts.collect::<StringArray>()) as ArrayRef, Type::TEXT)
            });
        }
        let encoders: Vec<_> =
            columns.iter().map(|(values, of)| Encoder::new(values, of)).collect();
        for row in 0..batch.num_rows() {
            let mut data = BytesMut::new();
            encoders.iter().for_each(|encoder| encoder.write(row, &mut data));
            self.add(DataRow::new(data, count))?;
        }
        Ok(())
    }
}

impl Client for Answer<'_> {
    /// Another client may be writing data, and not reading. While a load's reader has the wire, this
    /// is passed over.
    fn progress(&mut self, progress: Option<Progress>) {
        let wire = self.line.wire.try_lock().filter(|_| self.line.is_own);
        if let Some((mut wire, Progress { rows, rejects, done, total })) = wire.zip(progress) {
            let text = serde_json::json!([rows, rejects, done, total]).to_string();
            _ = wire
                .send(NoticeResponse::new(fields(PROGRESS, "00000", &text)))
                .and_then(|()| wire.flush(|_| true));
        }
    }
}
