//! One call of a plugin on sample input, from the command line or from `tests.toml`.

use std::fs;
use std::path::PathBuf;
use std::str::FromStr;

use penstock_core::{ClientEnvironment, LengthKind, NamedValue, Reference, TypeName};
use penstock_dataflow::Step;
use penstock_runtime::{Kind, Plugins};
use penstock_sdk::contract::Argument;
use penstock_sdk::{BYTE_ORDER_MARK, Column, DataType};
use penstock_syntax::{Outline, parse_call};
use serde::Deserialize;

use crate::{Result, Subject, cannot, failed};

/// One call of a plugin on sample input, from the command line or from `tests.toml`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Case {
    /// As in `COPY`. It may be left out if the library has one function.
    pub call: Option<String>,
    /// As in `CREATE TABLE`, for a parser or a rewriter.
    pub columns: Option<String>,
    pub input: Option<String>,
    pub input_file: Option<PathBuf>,
    pub framing: Framing,
    pub expect: Option<String>,
}

/// How a case's input is cut into messages.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    #[default]
    Lines,
    /// Each line is a message in hexadecimal digits.
    Hex,
    /// It is a file, as `COPY` reads one.
    File,
}

impl FromStr for Framing {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        toml::Value::from(name).try_into().map_err(|_| "the framings are lines, hex and file")
    }
}

/// A case that is ready to run.
#[derive(Clone)]
pub(crate) struct Sample {
    pub step: Step,
    pub columns: Vec<Column>,
    pub framing: Framing,
    /// The input as a stream, and as messages with their line numbers.
    pub bytes: Vec<u8>,
    pub messages: Vec<(i64, Vec<u8>)>,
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
            case.input_file = case.input_file.take().map(|file| subject.folder.join(file));
        }
        if cases.is_empty() {
            Err(failed(format!("{} has no [[case]]", path.display())))
        } else {
            Ok(cases)
        }
    }

    pub(crate) fn sample(&self, plugins: &Plugins) -> Result<Sample> {
        let step = self.step(plugins)?;
        let (name, kind) = (step.plugin.name(), step.plugin.kind());
        let columns = match (&self.columns, kind) {
            (Some(list), Kind::Parser | Kind::Rewriter) => columns(list)?,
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
        let mut bytes = match (&self.input, &self.input_file) {
            (Some(text), None) => text.clone().into_bytes(),
            (None, Some(path)) if path.as_os_str() == "-" => {
                let mut bytes = Vec::new();
                std::io::copy(&mut std::io::stdin(), &mut bytes).map_err(cannot("read", path))?;
                bytes
            }
            (None, Some(path)) => fs::read(path).map_err(cannot("read", path))?,
            _ => return Err(failed("a case needs either input or input_file")),
        };
        let text = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes);
        let lines = text
            .split(|&byte| byte == b'\n')
            .map(|line| line.strip_suffix(b"\r").unwrap_or(line).to_vec());
        let mut messages: Vec<(i64, Vec<u8>)> =
            (1..).zip(lines).filter(|(_, line)| !line.is_empty()).collect();
        if self.framing == Framing::Hex {
            for (number, line) in &mut messages {
                line.retain(|byte| !byte.is_ascii_whitespace());
                *line = hex::decode(&line).map_err(|error| {
                    failed(format!("line {number} of the input is not hexadecimal: {error}"))
                })?;
            }
            bytes = messages.iter().flat_map(|(_, message)| message).copied().collect();
        }
        if messages.is_empty() {
            return Err(failed("the input is empty"));
        }
        Ok(Sample { step, columns, framing: self.framing, bytes, messages })
    }

    fn step(&self, plugins: &Plugins) -> Result<Step> {
        let names = || plugins.0.iter().map(|plugin| plugin.name()).collect::<Vec<_>>().join(", ");
        let text = match (&self.call, &plugins.0[..]) {
            (Some(text), _) => text,
            (None, [only]) => only.name(),
            (None, _) => return Err(failed(format!("say which function to call: {}", names()))),
        };
        let call = parse_call(text)
            .map_err(|error| failed(format!("in the call, at byte {}: {error}", error.at + 1)))?;
        let lacks =
            || failed(format!("there is no function named {}; there are {}", call.name, names()));
        let plugin = plugins.find(call.name.last()).ok_or_else(lacks)?.clone();
        let resolve = |NamedValue { name, value, reference, .. }: NamedValue| {
            let named = reference.map(Reference::word).zip(value.as_deref());
            let resolved = named.map(|(kind, name)| {
                ClientEnvironment::default().resolve(kind, &String::from_utf8_lossy(name))
            });
            Ok(Argument { name, value: resolved.transpose().map_err(failed)?.or(value) })
        };
        let given = call.arguments.into_iter().map(resolve).collect::<Result<Vec<_>>>()?;
        Ok(Step { arguments: plugin.check_arguments(&given).map_err(failed)?, plugin })
    }
}

fn columns(list: &str) -> Result<Vec<Column>> {
    let defined = penstock_syntax::column_list(list)
        .map_err(|error| failed(format!("in the columns: {error}")))?;
    defined.into_iter().map(|(name, type_name)| column(name, &list[type_name])).collect()
}

fn column(name: String, definition: &str) -> Result<Column> {
    let definition = definition.to_ascii_uppercase();
    let type_name = definition.trim_end_matches("NOT NULL").trim_end();
    let (outline, length) = Outline::of_type(type_name);
    let is_fixed = length.is_some_and(|length| length.kind == LengthKind::Fixed);
    let exact = |digits: &str| {
        let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
        Some((precision.trim().parse().ok()?, scale.trim().parse().ok()?))
    };
    let digits = ["NUMERIC(", "DECIMAL("]
        .iter()
        .find_map(|start| exact(type_name.strip_prefix(start)?.strip_suffix(')')?));
    let named = match outline.types[..] {
        [(_, only)] => Some(only),
        _ => digits.map(|(precision, scale)| TypeName::Numeric { precision, scale }),
    };
    let data_type = match (named, type_name) {
        (Some(TypeName::Integer), _) | (_, "BIGINT") => DataType::INTEGER,
        (Some(TypeName::Float), _) | (_, "DOUBLE") => DataType::Float,
        (Some(TypeName::Numeric { precision: precision @ 1..=38, scale }), _)
            if scale <= precision =>
        {
            DataType::Numeric { precision: precision as u8, scale: scale as u8 }
        }
        (Some(TypeName::Text), _) if is_fixed => DataType::Char,
        (Some(TypeName::Text), _) | (_, "TEXT") => DataType::Text,
        (Some(TypeName::Binary), _) if is_fixed => DataType::PaddedBinary,
        (Some(TypeName::Binary), _) | (_, "BLOB") => DataType::Binary,
        _ => {
            use DataType::{
                Boolean, Date, Interval, Json, Time, TimeTz, Timestamp, TimestampTz, Uuid,
            };
            let mut plain =
                [Boolean, Date, Interval, Json, Time, TimeTz, Timestamp, TimestampTz, Uuid]
                    .into_iter();
            let unknown = || {
                failed(format!("column {name} has the type {type_name}, which no parser writes"))
            };
            plain.find(|each| each.to_string() == type_name).ok_or_else(unknown)?
        }
    };
    let width = length.and_then(|length| length.bytes.try_into().ok());
    Ok(Column { name, data_type, width, not_null: definition.ends_with("NOT NULL") })
}
