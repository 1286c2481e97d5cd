//! A call of one of Kafka's functions, which the host makes. The database gives its arguments.

use std::io;

use penstock_core::{Error, Heading, Result, ResultSink, RowSink};
use penstock_kafka::{Conf, is_topic_name, session_conf};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Parameter};
use penstock_session::Session;
use penstock_syntax::{KafkaCall, KafkaFunction};

/// A row of the result of a call.
pub type Row = Vec<Option<String>>;

/// How many rows may give arguments to any function but `KafkaExport`.
const MAX_CALLS: usize = 100_000;

const TEXT: &str = "VARCHAR";
const NUMBER: &str = "BIGINT";

/// What a function takes after `USING PARAMETERS`.
pub fn parameters(function: KafkaFunction) -> Vec<Parameter> {
    let brokers = Parameter::text("brokers", "host:port, with commas between.").required();
    let topic = Parameter::text("topic", "The topic's name.").required();
    let timeout = Parameter::integer("timeout", "How many seconds to wait for an answer.");
    let own = match function {
        KafkaFunction::Export => vec![brokers, topic],
        KafkaFunction::CheckBrokers | KafkaFunction::ListTopics => vec![brokers, timeout],
        KafkaFunction::ListManyTopics => vec![timeout],
        KafkaFunction::TopicDetails => vec![brokers, topic, timeout],
        _ => return Vec::new(),
    };
    own.into_iter().chain(Conf::parameters()).collect()
}

/// The name and the type of each column of a function's result.
pub fn columns(function: KafkaFunction) -> Vec<(&'static str, &'static str)> {
    match function {
        KafkaFunction::Export => {
            vec![("partition", NUMBER), ("key", TEXT), ("message", TEXT), ("failure_reason", TEXT)]
        }
        KafkaFunction::CheckBrokers => {
            vec![("broker_id", NUMBER), ("hostname", TEXT), ("port", NUMBER)]
        }
        KafkaFunction::ListTopics => vec![("topic", TEXT), ("num_partitions", NUMBER)],
        KafkaFunction::ListManyTopics => {
            vec![("brokers", TEXT), ("topic", TEXT), ("num_partitions", NUMBER)]
        }
        KafkaFunction::TopicDetails => vec![
            ("partition_id", NUMBER),
            ("lead_broker", NUMBER),
            ("replica_brokers", TEXT),
            ("in_sync_replica_brokers", TEXT),
        ],
        scalar => vec![(scalar.name(), TEXT)],
    }
}

/// Runs the query that gives the arguments of a call.
pub type RunQuery = fn(&mut Session, &str, &mut dyn ResultSink) -> Result<()>;

/// A call whose parameters have been checked.
pub struct Invocation<'a> {
    run_query: RunQuery,
    syntax: &'a KafkaCall,
    pub(crate) arguments: Vec<Argument>,
}

impl<'a> Invocation<'a> {
    /// Checks the parameters, and fetches those that are references.
    pub fn new(session: &Session, syntax: &'a KafkaCall, run_query: RunQuery) -> Result<Self> {
        let KafkaCall { function, parameters: given, at, .. } = syntax;
        Ok(Self {
            run_query,
            syntax,
            arguments: session.arguments(function.name(), &parameters(*function), given, *at)?,
        })
    }

    pub(crate) fn function(&self) -> KafkaFunction {
        self.syntax.function
    }

    pub(crate) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::invalid_at(self.syntax.at, format!("{}: {cause}", self.syntax.function.name()))
    }

    /// The session's settings, and the call's above them.
    pub(crate) fn conf(&self, session: &Session) -> Result<Conf> {
        let mut conf = session_conf(session.parameters()).map_err(|cause| self.error(cause))?;
        conf.add_arguments(&self.arguments, session.warnings())
            .map_err(|cause| self.error(cause))?;
        Ok(conf)
    }

    pub(crate) fn brokers(&self) -> Result<String> {
        let given = self.arguments.required::<String>("brokers").ok();
        given
            .filter(|it| !it.trim().is_empty())
            .ok_or_else(|| self.error("brokers must not be empty"))
    }

    pub(crate) fn topic(&self) -> Result<String> {
        self.check_topic(self.arguments.required("topic").unwrap_or_default())
    }

    pub(crate) fn check_topic(&self, name: String) -> Result<String> {
        let wrong = "a topic's name has 1 to 249 letters, digits, dots, underscores and hyphens";
        Some(name).filter(|name| is_topic_name(name)).ok_or_else(|| self.error(wrong))
    }

    /// Runs the query that gives its arguments. An error of `take` ends it, and is the result.
    pub(crate) fn read(&self, session: &mut Session, take: Take<'_>) -> Result<()> {
        let input = &self.syntax.input;
        let mut sink = Sink { take, headings: Vec::new(), call: self, error: None };
        let done = (self.run_query)(session, input, &mut sink);
        // What follows the statement's own bytes is the `ORDER BY` of its `OVER`.
        let place = |at: usize| if at > self.syntax.select.end { self.syntax.at } else { at };
        let done = done.map_err(|error| Error { at: error.at.map(place), ..error });
        sink.error.map_or(done, Err)
    }

    /// The arguments of each call, none of which is NULL.
    pub(crate) fn texts<const COUNT: usize>(
        &self,
        session: &mut Session,
    ) -> Result<Vec<[String; COUNT]>> {
        let mut all = Vec::new();
        self.read(session, &mut |_, values| {
            if let Some(index) = values.iter().position(Option::is_none) {
                let name = self.syntax.function.arguments()[index];
                return Err(self.error(format!("its argument {name} is NULL")));
            } else if all.len() == MAX_CALLS {
                return Err(self.error(format!("one statement may call it {MAX_CALLS} times")));
            }
            all.push(std::array::from_fn(|index| values[index].unwrap_or_default().into()));
            Ok(())
        })?;
        Ok(all)
    }
}

type Take<'a> = &'a mut dyn FnMut(&[Heading], &[Option<&str>]) -> Result<()>;

struct Sink<'a, 'b> {
    take: Take<'b>,
    headings: Vec<Heading>,
    call: &'a Invocation<'a>,
    error: Option<Error>,
}

impl Sink<'_, '_> {
    fn keep(&mut self, error: Error) -> io::Error {
        self.error = Some(error);
        io::ErrorKind::Other.into()
    }
}

impl RowSink for Sink<'_, '_> {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        if headings.len() != self.call.syntax.function.arguments().len() {
            return Err(self.keep(self.call.error("each argument must be one column")));
        }
        self.headings = headings;
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        (self.take)(&self.headings, values).map_err(|error| self.keep(error))
    }
}
