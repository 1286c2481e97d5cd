//! What `penstock load` reads, and ways to look at it without loading it.

use std::io::Read;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use penstock_core::{
    Call, Error, ErrorKind, LoadSpec, NamedValue, PathSpec, RAW, Reference, Reject, Result, Resume,
    SourceSpec, Written,
};
use penstock_dataflow::{LoadError, Plan, Sink};
use penstock_decode::{Decoding, Encoding};
use penstock_files::{
    File, is_being_written, is_unfinished_name, matching, with_folder_as_pattern,
};
use penstock_load::{plan_stages, read_into};
use penstock_sdk::{Column, DataType, Wanted};
use penstock_session::Session;

use crate::LoadRequest;

pub(crate) const SAMPLE_BYTES: usize = 1 << 20;

/// The settings with which a topic is reached, as they are for `vkconfig`.
const KAFKA_CONF: &str = "VERTICA_RDKAFKA_CONF";

pub(crate) enum Input {
    Files {
        path: String,
        files: Vec<File>,
        resume: Option<Resume>,
    },
    /// With the arguments of its source.
    Topic(Vec<NamedValue>),
}

impl Input {
    pub(crate) fn find(session: &Session, request: &LoadRequest) -> Result<Self> {
        let path = request.input.clone();
        let Some(rest) = path.strip_prefix("kafka://") else {
            let settings = penstock_files::Settings {
                parameters: session.parameters().clone(),
                environment: session.environment().clone(),
            };
            let (given, path) = (&request.input, with_folder_as_pattern(&path, &settings));
            let mut files = matching(&path, &settings, session.cancel(), request.may_be_empty)
                .map_err(|cause| Error::of(ErrorKind::Source, cause))?;
            files.retain(|file| {
                file.size != Some(0) && (file.name == *given || !is_unfinished_name(&file.name))
            });
            let all = files.len();
            files.retain(|file| request.is_stand_in || !is_being_written(file));
            if files.is_empty() && all > 0 && !request.may_be_empty {
                return Err(Error::of(
                    ErrorKind::Source,
                    format!("{given} is still being written, and is not loaded in part"),
                ));
            }
            return Ok(Self::Files {
                path,
                files,
                resume: (!request.is_stand_in).then(Resume::default),
            });
        };
        let is_topic =
            |(_, topic): &(&str, &str)| !topic.is_empty() && !topic.contains(['/', '|', ',']);
        let (brokers, topic) = rest
            .split_once('/')
            .filter(is_topic)
            .ok_or_else(|| Error::invalid("the form is kafka://host:port/topic"))?;
        let mut arguments = vec![NamedValue::new("brokers", brokers)];
        if session.environment().variable(KAFKA_CONF).is_some() {
            arguments.push(NamedValue {
                reference: Some(Reference::Env),
                ..NamedValue::new("kafka_conf_secret", KAFKA_CONF)
            });
            arguments.push(NamedValue::new("fail_on_conf_parse_error", "true"));
        }
        Ok(Self::topic(topic, &arguments))
    }

    /// All of a topic, from the brokers that some arguments of `KafkaSource` reach.
    pub(crate) fn topic(topic: &str, given: &[NamedValue]) -> Self {
        let named = |part: &'static str| {
            given.iter().filter(move |given| given.name.to_lowercase().contains(part)).cloned()
        };
        let mut arguments = vec![NamedValue::new("stream", topic)];
        arguments.extend(named("brokers"));
        arguments.extend([
            NamedValue::new("stop_on_eof", "true"),
            NamedValue { value: None, ..NamedValue::new("group_id", "") },
        ]);
        Self::Topic(arguments.into_iter().chain(named("conf")).collect())
    }

    pub(crate) fn files(&self) -> &[File] {
        if let Self::Files { files, .. } = self { files } else { &[] }
    }

    pub(crate) fn is_topic(&self) -> bool {
        matches!(self, Self::Topic(_))
    }

    /// A spec that has it as its source, and nothing else.
    pub(crate) fn spec(&self) -> LoadSpec {
        match self {
            Self::Files { path, resume, .. } => {
                let path =
                    PathSpec { text: path.clone(), spreads: Some(true), ..PathSpec::default() };
                LoadSpec {
                    source: SourceSpec::Files(vec![path]),
                    resume: *resume,
                    ..LoadSpec::default()
                }
            }
            Self::Topic(arguments) => LoadSpec {
                source: SourceSpec::Call(Call::new("KafkaSource", arguments.clone())),
                ..LoadSpec::default()
            },
        }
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
