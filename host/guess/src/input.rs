//! What `penstock load` reads, and ways to look at it without loading it.

use std::io::Read;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use penstock_core::{
    Call, Error, ErrorKind, LoadSpec, NamedValue, PathSpec, RAW, Reference, Reject, Result,
    SourceSpec, Written,
};
use penstock_dataflow::{LoadError, Plan, Sink};
use penstock_decode::{Decoding, Encoding};
use penstock_files::File;
use penstock_load::{plan_stages, read_into};
use penstock_sdk::{Column, DataType, Wanted};
use penstock_session::Session;

use crate::LoadRequest;

pub(crate) const SAMPLE_BYTES: usize = 1 << 20;

/// The settings with which a topic is reached, as they are for `vkconfig`.
const KAFKA_CONF: &str = "VERTICA_RDKAFKA_CONF";

pub(crate) enum Input {
    Files { path: String, files: Vec<File> },
    Topic { brokers: String, topic: String, has_conf: bool },
}

impl Input {
    pub(crate) fn find(session: &Session, request: &LoadRequest) -> Result<Self> {
        let path = request.input.clone();
        let Some(rest) = path.strip_prefix("kafka://") else {
            let settings = penstock_files::Settings {
                parameters: session.parameters().clone(),
                environment: session.environment().clone(),
            };
            let mut files = penstock_files::find(&path, &settings, session.cancel())
                .map_err(|cause| Error::of(ErrorKind::Source, cause))?;
            files.retain(|file| file.size != Some(0));
            return Ok(Self::Files { path, files });
        };
        let is_topic =
            |(_, topic): &(&str, &str)| !topic.is_empty() && !topic.contains(['/', '|', ',']);
        let (brokers, topic) = rest
            .split_once('/')
            .filter(is_topic)
            .ok_or_else(|| Error::invalid("the form is kafka://host:port/topic"))?;
        let has_conf = session.environment().variable(KAFKA_CONF).is_some();
        Ok(Self::Topic { brokers: brokers.into(), topic: topic.into(), has_conf })
    }

    pub(crate) fn files(&self) -> &[File] {
        if let Self::Files { files, .. } = self { files } else { &[] }
    }

    pub(crate) fn is_topic(&self) -> bool {
        matches!(self, Self::Topic { .. })
    }

    /// A spec that has it as its source, and nothing else.
    pub(crate) fn spec(&self) -> LoadSpec {
        let source = match self {
            Self::Files { path, .. } => SourceSpec::Files(vec![PathSpec {
                text: path.clone(),
                spreads: Some(true),
                ..PathSpec::default()
            }]),
            Self::Topic { brokers, topic, has_conf } => {
                let mut arguments = vec![
                    NamedValue::new("stream", topic.as_str()),
                    NamedValue::new("brokers", brokers.as_str()),
                    NamedValue::new("stop_on_eof", "true"),
                    NamedValue { value: None, ..NamedValue::new("group_id", "") },
                ];
                if *has_conf {
                    arguments.push(NamedValue {
                        reference: Some(Reference::Env),
                        ..NamedValue::new("kafka_conf_secret", KAFKA_CONF)
                    });
                    arguments.push(NamedValue::new("fail_on_conf_parse_error", "true"));
                }
                SourceSpec::Call(Call::new("KafkaSource", arguments))
            }
        };
        LoadSpec { source, ..LoadSpec::default() }
    }

    /// The start of the first file, or the first messages as lines.
    pub(crate) fn sample(&self, session: &Session, encoding: Option<&str>) -> Result<Vec<u8>> {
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
        let spec = LoadSpec { parser: Some(Call::new("KafkaParser", Vec::new())), ..self.spec() };
        let scanned = scan(session, &spec, &mut add, &mut |_| {});
        if sample.len() < SAMPLE_BYTES { scanned.map(|()| sample) } else { Ok(sample) }
    }
}

/// Reads a spec's input into one column, which is `__raw__` for a parser that has keys.
pub(crate) fn scan(
    session: &Session,
    spec: &LoadSpec,
    row: OnRow<'_>,
    reject: &mut dyn FnMut(&Reject),
) -> Result<()> {
    let column = Wanted::from(Column::new(RAW, DataType::Binary)).with("role", "raw");
    let plan = Plan { columns: vec![column], ..plan_stages(session, spec)? };
    read_into(session, spec, &plan, &mut Watcher { row, reject }).map(drop)
}

/// Decompressed, and in UTF-8 if an encoding is given or marked.
pub(crate) fn start_of(session: &Session, file: &File, encoding: Option<&str>) -> Result<Vec<u8>> {
    let named = |label: &str| {
        Encoding::named(label)
            .ok_or_else(|| Error::invalid(format!("{label} is no known encoding")))
    };
    let (decoding, mut start) =
        (Decoding { compression: None, encoding: encoding.map(named).transpose()? }, Vec::new());
    let reader = file.open(session.cancel()).and_then(|bytes| decoding.apply(bytes));
    let read = reader.and_then(|reader| reader.take(SAMPLE_BYTES as u64).read_to_end(&mut start));
    read.map(|_| start)
        .map_err(|error| Error::invalid(penstock_files::unreadable(&file.name, &error)))
}

type OnRow<'a> = &'a mut dyn FnMut(&[u8]) -> Result<(), String>;

struct Watcher<'a, 'b> {
    row: OnRow<'a>,
    reject: &'b mut dyn FnMut(&Reject),
}

impl Sink for Watcher<'_, '_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        let mut rows =
            batches.iter().flat_map(|batch| batch.column(0).as_binary::<i32>()).flatten();
        rows.try_for_each(&mut self.row).map_err(Error::invalid)?;
        Ok(Written::default())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        rejects.iter().for_each(&mut self.reject);
        Ok(())
    }
}
