//! What `penstock load` reads, and ways to look at it without loading it.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use penstock_core::{
    Call, Error, LoadSpec, NamedValue, RAW, Reference, Reject, Result, SourceSpec, Warnings,
    Written,
};
use penstock_dataflow::{LoadError, Plan, SideColumn, Sink, Step};
use penstock_files::File;
use penstock_load::{find_step, plan_stages, read_into};
use penstock_runtime::Kind;
use penstock_schema_registry::{VALUE_HEADER, framed};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, DataType, Shape, Wanted};
use penstock_session::Session;

use crate::files::FileSet;
use crate::sample::{self, Lines, SAMPLE_BYTES};
use crate::{KAFKA_CONF, LoadRequest};

/// A source, as it comes out of the user's filters.
#[derive(Clone)]
pub(crate) struct Input {
    source: Source,
    filters: Vec<Call>,
    /// The shape of what they give.
    output: Shape,
    /// Whether they take the lines of files as messages.
    takes_lines: bool,
}

#[derive(Clone)]
enum Source {
    Files(Arc<FileSet>),
    /// With the arguments of its source.
    Topic(Vec<NamedValue>),
}

impl Input {
    pub(crate) fn find(session: &Session, request: &LoadRequest) -> Result<Self> {
        let Some(rest) = request.input.strip_prefix("kafka://") else {
            return FileSet::find(session, request)
                .map(|files| Self::of(Source::Files(files.into())));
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
        Self::of(Source::Topic(arguments.into_iter().chain(named("conf")).collect()))
    }

    fn of(source: Source) -> Self {
        let output =
            if matches!(source, Source::Topic(_)) { Shape::Messages } else { Shape::Stream };
        Self { source, filters: Vec::new(), output, takes_lines: false }
    }

    /// The same source behind these filters.
    pub(crate) fn through(self, session: &Session, filters: Vec<Call>) -> Result<Self> {
        let steps = filters
            .iter()
            .map(|call| find_step(session, call, Kind::Filter))
            .collect::<Result<Vec<_>>>()?;
        let output = steps
            .iter()
            .fold(self.output, |shape, step| step.plugin.output(step.plugin.input(shape)));
        let takes_lines =
            !self.is_topic() && Plan::splits_lines(&steps) && !steps[0].plugin.wants_bytes();
        Ok(Self { filters, output, takes_lines, ..self })
    }

    pub(crate) fn unfiltered(&self) -> Self {
        Self::of(self.source.clone())
    }

    pub(crate) fn has_filters(&self) -> bool {
        !self.filters.is_empty()
    }

    pub(crate) fn takes_lines(&self) -> bool {
        self.takes_lines
    }

    /// Whether the parser is given a topic's messages, and no stream.
    pub(crate) fn has_messages(&self) -> bool {
        self.is_topic() && self.output == Shape::Messages
    }

    pub(crate) fn files(&self) -> &[File] {
        if let Source::Files(set) = &self.source { &set.files } else { &[] }
    }

    /// Whether its files have come out of archives or workbooks.
    pub(crate) fn is_unpacked(&self) -> bool {
        matches!(&self.source, Source::Files(set) if set.is_unpacked)
    }

    /// What a message calls its start.
    pub(crate) fn name(&self) -> &str {
        self.files().first().filter(|_| !self.has_filters()).map_or("the input", |file| &file.name)
    }

    /// The encoding of files that are not UTF-8. `sample` is the start of what the filters give.
    pub(crate) fn encoding(
        &self,
        session: &Session,
        sample: &[u8],
    ) -> Result<Option<&'static str>> {
        if !self.has_filters() || self.takes_lines {
            return sample::encoding_of(session, self.files());
        }
        let mut lines = Lines::default();
        lines.add(sample);
        Ok(lines.encoding().filter(|_| !self.is_topic()))
    }

    pub(crate) fn is_topic(&self) -> bool {
        matches!(self.source, Source::Topic(_))
    }

    pub(crate) fn topic_name(&self) -> Option<&str> {
        let Source::Topic(arguments) = &self.source else { return None };
        str::from_utf8(arguments[0].value.as_deref()?).ok()
    }

    /// A spec that has its source and its filters, and nothing else.
    pub(crate) fn spec(&self) -> LoadSpec {
        let spec = match &self.source {
            Source::Files(set) => set.spec.clone(),
            Source::Topic(arguments) => LoadSpec {
                source: SourceSpec::Call(Call::new("KafkaSource", arguments.clone())),
                ..LoadSpec::default()
            },
        };
        LoadSpec { filters: self.filters.clone(), ..spec }
    }

    /// The start of the first file, or the first messages as lines.
    pub(crate) fn sample(&self, session: &Session, encoding: Option<&str>) -> Result<Vec<u8>> {
        if !self.is_topic() && !self.has_filters() {
            return self.files().first().map_or(Ok(Vec::new()), |file| {
                sample::start_of(session, file, encoding, SAMPLE_BYTES)
            });
        }
        self.output(session, encoding, 0)
    }

    /// The start of what the filters give, with messages as lines. So many lines of each file are left out before them.
    pub(crate) fn output(
        &self,
        session: &Session,
        encoding: Option<&str>,
        skipped_lines: u64,
    ) -> Result<Vec<u8>> {
        let parts = self.parts(session, encoding, skipped_lines)?;
        Ok(if self.output == Shape::Messages { parts.join(&b'\n') } else { parts.concat() })
    }

    /// The first messages of a topic, each after the id of its schema if a header has that. Files have none.
    pub(crate) fn messages(&self, session: &Session) -> Result<Vec<Vec<u8>>> {
        if self.has_messages() { self.parts(session, None, 0) } else { Ok(Vec::new()) }
    }

    fn parts(
        &self,
        session: &Session,
        encoding: Option<&str>,
        skipped_lines: u64,
    ) -> Result<Vec<Vec<u8>>> {
        let spec =
            LoadSpec { encoding: encoding.map(|label| (label.to_owned(), 0)), ..self.spec() };
        let arguments = vec![Argument { name: "keeps".into(), value: Some("true".into()) }];
        let id =
            SideColumn { name: VALUE_HEADER.into(), column: Column::new("id", DataType::Binary) };
        let plan = Plan {
            parser: Some(Step { plugin: session.instance().runtime().collector(), arguments }),
            columns: vec![Column::new("value", DataType::Binary).into()],
            side_columns: Vec::from_iter(self.has_messages().then_some(id)),
            skipped_lines,
            ..plan_quietly(session, &spec)?
        };
        let mut first = FirstMessages::default();
        let read = read_into(session, &spec, &plan, &mut first);
        if first.bytes < SAMPLE_BYTES {
            read?;
        }
        match first.reject.filter(|_| first.all.is_empty()) {
            Some(reject) => Err(Error::invalid(format!(
                "the filters give nothing that shows the table's columns\n  {reject}"
            ))),
            None => Ok(first.all),
        }
    }
}

#[derive(Default)]
struct FirstMessages {
    all: Vec<Vec<u8>>,
    bytes: usize,
    reject: Option<Reject>,
}

impl Sink for FirstMessages {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        for batch in &batches {
            let ids = batch.columns().get(1).into_iter().flat_map(|ids| ids.as_binary::<i32>());
            for (value, id) in
                batch.column(0).as_binary::<i32>().iter().zip(ids.chain(std::iter::repeat(None)))
            {
                self.all.push(framed(id, value.unwrap_or_default()).into_owned());
                self.bytes += value.map_or(0, <[u8]>::len) + 1;
                if self.bytes >= SAMPLE_BYTES {
                    return Err(LoadError::Cancelled);
                }
            }
        }
        Ok(Written::default())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        self.reject = self.reject.take().or_else(|| rejects.first().cloned());
        Ok(())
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
    let plan = Plan { columns: vec![column], ..plan_quietly(session, spec)? };
    read_into(session, spec, &plan, &mut Watcher { row, reject }).map(drop)
}

/// What plugins log is shown when the input is loaded, and not also while it is looked at.
fn plan_quietly(session: &Session, spec: &LoadSpec) -> Result<Plan> {
    let mut plan = plan_stages(session, spec)?;
    plan.context.warnings = Warnings::to(drop);
    Ok(plan)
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
