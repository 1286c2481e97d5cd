//! What `penstock load` reads, and ways to look at it without loading it.

use std::io::Read;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use penstock_core::Reject;
use penstock_dataflow::{LoadError, Target};
use penstock_decode::{Decoding, Encoding};
use penstock_files::File;
use penstock_sdk::{Column, DataType, Wanted};
use penstock_syntax::{Statement, quote_text};

use super::LoadRequest;
use crate::error::Result;
use crate::flex::RAW;
use crate::{Error, Session, copy};

pub(super) const SAMPLE_BYTES: usize = 1 << 20;

/// The settings with which a topic is reached, as they are for `vkconfig`.
const KAFKA_CONF: &str = "VERTICA_RDKAFKA_CONF";

pub(super) enum Input {
    Files { path: String, files: Vec<File> },
    Topic { brokers: String, topic: String, has_conf: bool },
}

impl Input {
    pub(super) fn find(session: &Session, request: &LoadRequest) -> Result<Self> {
        let path = request.input.clone();
        let Some(rest) = path.strip_prefix("kafka://") else {
            let mut files = penstock_files::find(&path, &session.settings, &session.cancel)
                .map_err(Error::new)?;
            files.retain(|file| file.size != Some(0));
            return Ok(Self::Files { path, files });
        };
        let is_topic =
            |(_, topic): &(&str, &str)| !topic.is_empty() && !topic.contains(['/', '|', ',']);
        let (brokers, topic) = rest
            .split_once('/')
            .filter(is_topic)
            .ok_or_else(|| Error::new("the form is kafka://host:port/topic"))?;
        let has_conf = session.environment().variable(KAFKA_CONF).is_some();
        Ok(Self::Topic { brokers: brokers.into(), topic: topic.into(), has_conf })
    }

    pub(super) fn files(&self) -> &[File] {
        if let Self::Files { files, .. } = self { files } else { &[] }
    }

    pub(super) fn is_topic(&self) -> bool {
        matches!(self, Self::Topic { .. })
    }

    /// The part of a `COPY` that names it.
    pub(super) fn clause(&self) -> String {
        match self {
            Self::Files { path, .. } => format!("FROM {} ON ANY NODE", quote_text(path)),
            Self::Topic { brokers, topic, has_conf } => format!(
                "SOURCE KafkaSource(stream={}, brokers={}, stop_on_eof=true, group_id=NULL{})",
                quote_text(topic),
                quote_text(brokers),
                match has_conf {
                    true => format!(
                        ", kafka_conf_secret=ENV('{KAFKA_CONF}'), fail_on_conf_parse_error=true"
                    ),
                    false => String::new(),
                }
            ),
        }
    }

    /// The start of the first file, or the first messages as lines.
    pub(super) fn sample(&self, session: &Session, encoding: Option<&str>) -> Result<Vec<u8>> {
        if !self.is_topic() {
            return self
                .files()
                .first()
                .map_or(Ok(Vec::new()), |file| start_of(session, file, encoding));
        }
        let mut sample = Vec::new();
        let mut add = |message: &[u8]| {
            sample.extend(message.iter().chain(b"\n"));
            if sample.len() < SAMPLE_BYTES { Ok(()) } else { Err(String::new()) }
        };
        let scanned = self.scan(session, "PARSER KafkaParser()", &mut add, &mut |_| {});
        if sample.len() < SAMPLE_BYTES { scanned.map(|()| sample) } else { Ok(sample) }
    }

    /// Runs a `COPY` with these clauses into one column, which is `__raw__` for a parser that has keys.
    pub(super) fn scan(
        &self,
        session: &Session,
        clauses: &str,
        row: OnRow<'_>,
        reject: &mut dyn FnMut(&Reject),
    ) -> Result<()> {
        let Statement::Copy(copy) =
            penstock_syntax::parse(&format!("COPY t {} {clauses}", self.clause()))?
        else {
            return Err(Error::new("internal error: this is no COPY"));
        };
        let column = Wanted::from(Column::new(RAW, DataType::Binary)).with("role", "raw");
        copy::scan(session, &copy, column, &mut Watcher { row, reject })
            .map_err(|error| Error { at: None, ..error })
    }
}

/// Decompressed, and in UTF-8 if an encoding is given or marked.
pub(super) fn start_of(session: &Session, file: &File, encoding: Option<&str>) -> Result<Vec<u8>> {
    let named = |label: &str| {
        Encoding::named(label).ok_or_else(|| Error::new(format!("{label} is no known encoding")))
    };
    let (decoding, mut start) =
        (Decoding { compression: None, encoding: encoding.map(named).transpose()? }, Vec::new());
    let reader = file.open(&session.cancel).and_then(|bytes| decoding.apply(bytes));
    let read = reader.and_then(|reader| reader.take(SAMPLE_BYTES as u64).read_to_end(&mut start));
    read.map(|_| start).map_err(|error| Error::new(penstock_files::unreadable(&file.name, &error)))
}

type OnRow<'a> = &'a mut dyn FnMut(&[u8]) -> std::result::Result<(), String>;

struct Watcher<'a, 'b> {
    row: OnRow<'a>,
    reject: &'b mut dyn FnMut(&Reject),
}

impl Target for Watcher<'_, '_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        let mut rows =
            batches.iter().flat_map(|batch| batch.column(0).as_binary::<i32>()).flatten();
        rows.try_for_each(&mut self.row).map_err(LoadError::Target)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        rejects.iter().for_each(&mut self.reject);
        Ok(())
    }
}
