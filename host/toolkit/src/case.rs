//! One run of plugins on sample input, from the command line or from `tests.toml`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use penstock_core::{ClientEnvironment, NamedValue, Reference};
use penstock_dataflow::Step;
use penstock_runtime::{Kind, Plugins};
use penstock_sdk::Wanted;
use penstock_sdk::contract::Argument;
use penstock_syntax::parse_call;
use serde::{Deserialize, Deserializer};

use crate::messages::{self, Message};
use crate::{Result, Subject, cannot, columns, failed};

/// How many messages are taken from a topic, unless the case says.
const LAST: usize = 1000;

/// One run of plugins on sample input, from the command line or from `tests.toml`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Case {
    /// Each as in `COPY`: any filters, and then the plugin whose output is shown. With none, that is the library's one function.
    #[serde(rename = "call", deserialize_with = "one_or_several")]
    pub calls: Vec<String>,
    /// As in `CREATE TABLE`, for a parser or a rewriter.
    pub columns: Option<String>,
    pub input: Option<String>,
    /// A path, `-`, or `kafka://host:port/topic`.
    pub input_file: Option<PathBuf>,
    /// How many of a topic's messages are taken.
    pub last: Option<usize>,
    pub framing: Framing,
    /// Those of each message that has none of its own.
    pub key: Option<String>,
    pub headers: BTreeMap<String, String>,
    pub timestamp: Option<String>,
    /// The rows of each table that a call grants, as JSON Lines.
    pub tables: BTreeMap<String, String>,
    pub expect: Option<String>,
}

fn one_or_several<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    match toml::Value::deserialize(from)? {
        toml::Value::String(one) => Ok(vec![one]),
        several => several.try_into().map_err(serde::de::Error::custom),
    }
}

/// How a case's input is cut into messages.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    #[default]
    Lines,
    /// Each line is a message in hexadecimal digits.
    Hex,
    /// Each line is an object with a message's value, key, headers and timestamp.
    Json,
    /// It is a file, as `COPY` reads one.
    File,
}

impl FromStr for Framing {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        toml::Value::from(name).try_into().map_err(|_| "the framings are lines, hex, json and file")
    }
}

/// A case's input, as a stream and as messages.
#[derive(Clone)]
pub(crate) struct Input {
    pub bytes: Vec<u8>,
    pub messages: Vec<Message>,
}

/// A case that is ready to run.
#[derive(Clone)]
pub(crate) struct Sample {
    /// The filters before the plugin whose output is shown.
    pub earlier: Vec<Step>,
    pub step: Step,
    pub columns: Vec<Wanted>,
    pub framing: Framing,
    pub bytes: Vec<u8>,
    pub messages: Vec<Message>,
    /// The rows of each table that is granted.
    pub tables: BTreeMap<String, String>,
    /// Whether what its plugins log is left out, since an earlier run has shown it.
    pub is_quiet: bool,
}

fn topic_of(input: &Path) -> Option<&str> {
    input.to_str()?.strip_prefix("kafka://")
}

impl Case {
    /// The case itself if it has input, or else the subject's own.
    pub(crate) fn or_saved(self, subject: &Subject) -> Result<Vec<Self>> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Saved {
            case: Vec<Case>,
        }
        if self.input_file.is_some() {
            return Ok(vec![self]);
        }
        let path = subject.folder.join("tests.toml");
        if !path.exists() {
            return Err(failed(format!(
                "there is no {}; give sample input with --input FILE",
                path.display()
            )));
        }
        let text = fs::read_to_string(&path).map_err(cannot("read", &path))?;
        // A checkout on Windows must not change what a string of several lines holds.
        let text = text.replace("\r\n", "\n");
        let Saved { case: mut cases } = toml::from_str(&text).map_err(cannot("read", &path))?;
        for case in &mut cases {
            case.input_file = case.input_file.take().map(|file| {
                if topic_of(&file).is_some() { file } else { subject.folder.join(file) }
            });
        }
        if cases.is_empty() {
            Err(failed(format!("{} has no [[case]]", path.display())))
        } else {
            Ok(cases)
        }
    }

    pub(crate) fn sample(
        &self,
        subject: &Subject,
        Input { bytes, messages }: Input,
    ) -> Result<Sample> {
        let names =
            || subject.plugins.0.iter().map(|plugin| plugin.name()).collect::<Vec<_>>().join(", ");
        let calls = match (&self.calls[..], &subject.plugins.0[..]) {
            ([], [only]) => vec![only.name().to_owned()],
            ([], _) => return Err(failed(format!("say which function to call: {}", names()))),
            _ => self.calls.clone(),
        };
        // Only a chain may have plugins that are not the subject's.
        let others =
            subject.others.iter().chain(subject.runtime.built_ins()).filter(|_| calls.len() > 1);
        let plugins = Plugins(subject.plugins.0.iter().chain(others).cloned().collect());
        let mut tables = BTreeMap::new();
        let mut earlier = calls
            .iter()
            .map(|call| self.step(call, &plugins, &names(), &mut tables))
            .collect::<Result<Vec<_>>>()?;
        let step = earlier.pop().expect("there is a call");
        let (name, kind) = (step.plugin.name(), step.plugin.kind());
        let is_chain = earlier.iter().all(|step| step.plugin.kind() == Kind::Filter)
            && matches!(kind, Kind::Filter | Kind::Parser);
        if !earlier.is_empty() && !is_chain {
            return Err(failed("a chain is filters, and then perhaps a parser"));
        }
        let columns = match (self.columns.as_deref().or(step.plugin.declared_columns()), kind) {
            (Some(list), Kind::Parser | Kind::Rewriter) => columns::parse(list)?,
            (None, Kind::Parser | Kind::Rewriter) => {
                return Err(failed(format!(
                    "{name} is a {kind}, so it needs columns, such as 'id INT, name VARCHAR'"
                )));
            }
            (Some(_), _) => {
                return Err(failed(format!("{name} is a {kind}, which takes no columns")));
            }
            (None, _) => Vec::new(),
        };
        Ok(Sample {
            earlier,
            step,
            columns,
            framing: self.framing,
            bytes,
            messages,
            tables,
            is_quiet: false,
        })
    }

    pub(crate) fn input(&self) -> Result<Input> {
        let has_metadata =
            self.key.is_some() || self.timestamp.is_some() || !self.headers.is_empty();
        let input = match self.input_file.as_deref().and_then(topic_of) {
            Some(_) if has_metadata || self.framing != Framing::Lines => {
                return Err(failed(
                    "a topic's messages have their own framing, keys, headers and timestamps",
                ));
            }
            Some(address) => Input::of(messages::of_topic(address, self.last.unwrap_or(LAST))?),
            None if self.last.is_some() => return Err(failed("last applies to a topic only")),
            None if has_metadata && self.framing == Framing::File => {
                return Err(failed("a file has no keys, headers or timestamps"));
            }
            None => self.lines()?,
        };
        if input.bytes.is_empty() || input.messages.is_empty() {
            Err(failed("the input is empty"))
        } else {
            Ok(input)
        }
    }

    fn lines(&self) -> Result<Input> {
        let bytes = match (&self.input, &self.input_file) {
            (Some(text), None) => text.clone().into_bytes(),
            (None, Some(path)) if path.as_os_str() == "-" => {
                let mut bytes = Vec::new();
                std::io::copy(&mut std::io::stdin(), &mut bytes).map_err(cannot("read", path))?;
                bytes
            }
            (None, Some(path)) => fs::read(path).map_err(cannot("read", path))?,
            _ => return Err(failed("a case needs either input or input_file")),
        };
        let common = Message {
            key: self.key.clone().map(String::into_bytes),
            headers: self
                .headers
                .iter()
                .map(|(name, value)| (name.clone().into(), Some(value.clone().into())))
                .collect(),
            timestamp: self.timestamp.as_deref().map(messages::read_time).transpose()?,
            ..Message::default()
        };
        let text = penstock_decode::without_mark(&bytes);
        let lines = text
            .split(|&byte| byte == b'\n')
            .map(|line| line.strip_suffix(b"\r").unwrap_or(line).to_vec());
        let lines = (1..).zip(lines).filter(|(_, value)| !value.is_empty());
        let mut messages: Vec<_> =
            lines.map(|(line, value)| Message { line, value, ..common.clone() }).collect();
        match self.framing {
            Framing::Lines | Framing::File => return Ok(Input { bytes, messages }),
            Framing::Json => messages.iter_mut().try_for_each(Message::open_envelope)?,
            Framing::Hex => {
                for Message { line, value, .. } in &mut messages {
                    value.retain(|byte| !byte.is_ascii_whitespace());
                    *value = hex::decode(&value).map_err(|error| {
                        failed(format!("line {line} of the input is not hexadecimal: {error}"))
                    })?;
                }
            }
        }
        Ok(Input::of(messages))
    }

    /// Adds the tables that the call grants to `tables`. `names` are those of the subject's functions.
    fn step(
        &self,
        text: &str,
        plugins: &Plugins,
        names: &str,
        tables: &mut BTreeMap<String, String>,
    ) -> Result<Step> {
        let call = parse_call(text)
            .map_err(|error| failed(format!("in the call, at byte {}: {error}", error.at + 1)))?;
        let lacks =
            || failed(format!("there is no function named {}; there are {names}", call.name));
        let plugin = plugins.find(call.name.last()).ok_or_else(lacks)?.clone();
        let resolve = |NamedValue { name, value, reference, .. }: NamedValue| {
            let text = String::from_utf8_lossy(value.as_deref().unwrap_or_default()).into_owned();
            let value = match reference {
                Some(Reference::Table) => {
                    let rows = self.tables.get(&text).ok_or_else(|| failed(format!("the case has no table {text}; --table {text}=FILE gives its rows as JSON Lines")))?;
                    tables.insert(text, rows.clone());
                    value
                }
                Some(kind) => {
                    Some(ClientEnvironment::default().resolve(kind.word(), &text).map_err(failed)?)
                }
                None => value,
            };
            Ok(Argument { name, value })
        };
        let given = call.arguments.into_iter().map(resolve).collect::<Result<Vec<_>>>()?;
        Ok(Step { arguments: plugin.check_arguments(&given).map_err(failed)?, plugin })
    }
}

impl Input {
    fn of(messages: Vec<Message>) -> Self {
        Self {
            bytes: messages.iter().flat_map(|message| &message.value).copied().collect(),
            messages,
        }
    }
}
