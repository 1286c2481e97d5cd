//! Runs a statement that calls one of Kafka's functions. The engine gives the arguments, the host
//! makes the call, and the engine runs the statement with the call's rows in its place.

use std::borrow::Cow;
use std::io;

use penstock_kafka::{Conf, is_topic_name};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Parameter};
use penstock_syntax::{KafkaCall, KafkaFunction, Outline, Statement, quote_name, quote_value};
use sha2::{Digest, Sha256};

use super::{export, inspect, notify};
use crate::error::Result;
use crate::{Client, Done, Error, Heading, RowSink, Rows, Session, Signature, copy};

pub(super) type Row = Vec<Option<String>>;

/// How many rows may give arguments to any function but `KafkaExport`.
const MAX_CALLS: usize = 100_000;

const TEXT: &str = "VARCHAR";
const NUMBER: &str = "BIGINT";

pub(crate) fn parameters(function: KafkaFunction) -> Vec<Parameter> {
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

fn columns(function: KafkaFunction) -> Vec<(&'static str, &'static str)> {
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

/// A call whose parameters have been checked.
pub(super) struct Call<'a> {
    syntax: &'a KafkaCall,
    pub arguments: Vec<Argument>,
}

impl Call<'_> {
    pub(super) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::at(self.syntax.at, format!("{}: {cause}", self.syntax.function.name()))
    }

    /// The session's settings, and the call's above them.
    pub(super) fn conf(&self, session: &Session) -> Result<Conf> {
        let mut conf = session.ud_settings.kafka().map_err(|cause| self.error(cause))?;
        conf.add_arguments(&self.arguments).map_err(|cause| self.error(cause))?;
        Ok(conf)
    }

    pub(super) fn brokers(&self) -> Result<String> {
        let given = self.arguments.required::<String>("brokers").ok();
        given
            .filter(|it| !it.trim().is_empty())
            .ok_or_else(|| self.error("brokers must not be empty"))
    }

    pub(super) fn topic(&self) -> Result<String> {
        self.check_topic(self.arguments.required("topic").unwrap_or_default())
    }

    pub(super) fn check_topic(&self, name: String) -> Result<String> {
        let wrong = "a topic's name has 1 to 249 letters, digits, dots, underscores and hyphens";
        Some(name).filter(|name| is_topic_name(name)).ok_or_else(|| self.error(wrong))
    }

    /// Runs the query that gives its arguments. An error of `take` ends it, and is the result.
    pub(super) fn read(&self, session: &mut Session, take: Take<'_>) -> Result<()> {
        let input = &self.syntax.input;
        let mut sink = Sink { take, headings: Vec::new(), call: self, error: None };
        let done =
            outline(input).and_then(|outline| session.engine(input, &outline, &[], &mut sink));
        // What follows the statement's own bytes is the `ORDER BY` of its `OVER`.
        let place = |at: usize| if at > self.syntax.select.end { self.syntax.at } else { at };
        let done = done.map_err(|error| Error { at: error.at.map(place), ..error });
        sink.error.map_or(done.map(drop), Err)
    }

    /// The arguments of each call, none of which is NULL.
    pub(super) fn texts<const COUNT: usize>(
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
            all.push(std::array::from_fn(|index| {
                values[index].as_deref().unwrap_or_default().into()
            }));
            Ok(())
        })?;
        Ok(all)
    }
}

type Take<'a> = &'a mut dyn FnMut(&[Heading], &[Option<Cow<'_, str>>]) -> Result<()>;

struct Sink<'a, 'b> {
    take: Take<'b>,
    headings: Vec<Heading>,
    call: &'a Call<'a>,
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

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        (self.take)(&self.headings, values).map_err(|error| self.keep(error))
    }
}

impl Client for Sink<'_, '_> {}

impl Session {
    pub(crate) fn call_kafka(
        &mut self,
        sql: &str,
        syntax: &KafkaCall,
        client: &mut dyn Client,
    ) -> Result<Done> {
        let (function, given) = (syntax.function, &syntax.parameters);
        let arguments =
            copy::arguments(self, function.name(), &parameters(function), given, syntax.at)?;
        let (call, empty) = (Call { syntax, arguments }, as_query(syntax, &[])?);
        // No rollback takes a message back, so the rest of the statement must be sound first.
        if !syntax.is_whole && matches!(function, KafkaFunction::Export | KafkaFunction::Notify) {
            if let Some(name) = syntax.creates.as_ref().filter(|name| self.table(name).is_ok()) {
                return Err(Error::at(
                    name.span.start,
                    format!("table {name} exists already, so nothing is sent"),
                ));
            }
            around("EXPLAIN ", sql, syntax, &empty, |sql, outline| {
                self.engine(sql, outline, &[], &mut Rows::default())
            })?;
        }
        let rows = match function {
            KafkaFunction::Export => export::run(self, &call),
            KafkaFunction::CheckBrokers => inspect::brokers(self, &call),
            KafkaFunction::ListTopics => inspect::topics(self, &call),
            KafkaFunction::ListManyTopics => inspect::many_topics(self, &call),
            KafkaFunction::TopicDetails => inspect::partitions(self, &call),
            KafkaFunction::Notify => notify::send(self, &call),
            KafkaFunction::SetPolicy => {
                self.atomically(true, |session| notify::set_policy(session, &call))
            }
            KafkaFunction::GetPolicy => notify::get_policy(self, &call),
        }?;
        let done = around("", sql, syntax, &as_query(syntax, &rows)?, |sql, outline| {
            self.engine(sql, outline, &[], client)
        });
        if done.is_err() && function == KafkaFunction::Export {
            tracing::warn!("KafkaExport has sent all its rows but the {} that failed", rows.len());
        }
        let done = done?;
        match function {
            _ if syntax.is_stored => {}
            KafkaFunction::Export => export::check_none_failed(&call, &rows)?,
            KafkaFunction::Notify => notify::check_none_dropped(&call, &rows)?,
            _ => {}
        }
        Ok(done)
    }

    pub(crate) fn describe_kafka(&self, sql: &str, syntax: &KafkaCall) -> Result<Signature> {
        around("", sql, syntax, &as_query(syntax, &[])?, |sql, outline| {
            self.describe_engine(sql, outline)
        })
    }
}

/// `sql` is a part of a statement. That has one call for the host, so any other is a user's function.
fn outline(sql: &str) -> Result<Box<Outline>> {
    match penstock_syntax::parse_beside(sql, &|_| true)? {
        Statement::Engine(outline) => Ok(outline),
        _ => Err(Error::new("this kind of statement cannot call Kafka")),
    }
}

/// Gives `run` the statement with `query` in the call's place, after `prefix`.
fn around<T>(
    prefix: &str,
    sql: &str,
    KafkaCall { select, at, .. }: &KafkaCall,
    query: &str,
    run: impl FnOnce(&str, &Outline) -> Result<T>,
) -> Result<T> {
    let whole = [prefix, &sql[..select.start], query, &sql[select.end..]].concat();
    let original = |place: usize| match place.saturating_sub(prefix.len()) {
        place if place < select.start => place,
        place => {
            place.checked_sub(select.start + query.len()).map_or(*at, |rest| select.end + rest)
        }
    };
    outline(&whole)
        .and_then(|outline| run(&whole, &outline))
        .map_err(|error| Error { at: error.at.map(original), ..error })
}

/// Each column is one string for the engine to split, as it parses a long `VALUES` slowly. A value
/// has `+` before it, and NULL is `-`.
fn as_query(KafkaCall { function, aliases, at, .. }: &KafkaCall, rows: &[Row]) -> Result<String> {
    let columns = columns(*function);
    if !aliases.is_empty() && aliases.len() != columns.len() {
        let names: Vec<_> = columns.iter().map(|(name, _)| *name).collect();
        let message = format!("{} gives these columns: {}", function.name(), names.join(", "));
        return Err(Error::at(*at, message));
    }
    let (mut typed, mut lists) = (Vec::new(), Vec::new());
    for (index, (name, of)) in columns.into_iter().enumerate() {
        let mark = |row: &Row| row[index].as_ref().map_or("-".into(), |text| format!("+{text}"));
        let values: Vec<String> = rows.iter().map(mark).collect();
        // No value can hold a digest of them all.
        let digest = values.iter().fold(Sha256::new(), Sha256::chain_update).finalize();
        let joint = format!("<{}>", hex::encode(&digest[..8]));
        let text = quote_value(Some(&values.join(&joint)));
        lists.push(format!("unnest(string_to_array({text}, '{joint}')) AS c{index}"));
        let name = quote_name(aliases.get(index).map_or(name, String::as_str));
        typed.push(format!(
            "CAST(CASE WHEN c{index} <> '-' THEN substr(c{index}, 2) END AS {of}) AS {name}"
        ));
    }
    let (typed, lists, has_rows) = (typed.join(", "), lists.join(", "), !rows.is_empty());
    Ok(format!("SELECT {typed} FROM (SELECT {lists}) AS given WHERE {has_rows} "))
}
