//! librdkafka's settings: ours, and the user's `kafka_conf` on top of them.

use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Error};
use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use serde_json::Value;

/// What all consumers of a load may hold together, fetched and not yet parsed.
const PREFETCH_KIB: usize = 16 << 10;
const MIN_PREFETCH_KIB: usize = 2 << 10;

/// Where librdkafka's default loses rows or time. `kafka_conf` may change these.
const DEFAULTS: [(&str, &str); 6] = [
    ("client.id", "penstock"),
    ("check.crcs", "true"),
    ("isolation.level", "read_committed"),
    // A full queue would stop fetching for a second.
    ("fetch.queue.backoff.ms", "2"),
    // The end of a partition is only seen when a fetch comes back empty.
    ("fetch.wait.max.ms", "50"),
    // librdkafka keeps some 300 bytes beside each message, which its limit in bytes leaves out.
    ("queued.min.messages", "20000"),
];

/// What exactly-once loading rests on, with what would happen otherwise.
const FIXED: [(&str, &str, &str); 6] = [
    ("auto.offset.reset", "error", "messages that are gone would be skipped in silence"),
    ("enable.auto.commit", "false", "the group's offsets would run ahead of the table"),
    ("auto.commit.enable", "false", "the group's offsets would run ahead of the table"),
    ("enable.auto.offset.store", "false", "the group's offsets would run ahead of the table"),
    ("enable.partition.eof", "true", "the end of a partition would go unseen"),
    ("allow.auto.create.topics", "false", "a misspelt topic would be created"),
];

const REFUSED: [(&str, &str); 4] = [
    ("bootstrap.servers", "use the parameter brokers"),
    ("metadata.broker.list", "use the parameter brokers"),
    ("group.id", "use the parameter group_id"),
    ("plugin.library.paths", "it would load native code into the database"),
];

/// Of two settings with one name, the later counts.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Conf {
    user: Vec<(String, String)>,
    secrets: Vec<String>,
}

impl Conf {
    /// Adds the settings among `KafkaSource`'s checked arguments.
    pub fn add_arguments(&mut self, arguments: &[Argument]) -> Result<(), Error> {
        let is_strict = arguments.required("fail_on_conf_parse_error")?;
        for parameter in ["kafka_conf", "kafka_conf_secret"] {
            let text: String = arguments.optional(parameter)?.unwrap_or_default();
            self.add(parameter, &text, is_strict).map_err(Error::parameter)?;
        }
        Ok(())
    }

    pub fn extend(&mut self, later: &Self) {
        self.user.extend_from_slice(&later.user);
        self.secrets.extend_from_slice(&later.secrets);
    }

    /// Adds the settings of one parameter. Unless `is_strict`, one that cannot be read is left out
    /// with a warning. No message repeats a value.
    pub fn add(&mut self, parameter: &str, text: &str, is_strict: bool) -> Result<(), String> {
        let complain = |cause: String| {
            if is_strict {
                return Err(format!("{parameter} {cause}"));
            }
            tracing::warn!(
                "{parameter} {cause}; it is ignored (fail_on_conf_parse_error=true makes this an error)"
            );
            Ok(())
        };
        for pair in pairs(text) {
            match pair.and_then(|(name, value)| check(&name, &value).map(|()| (name, value))) {
                Ok((name, value)) => {
                    refuse_harmful(&name, &value)
                        .map_err(|cause| format!("{parameter} cannot set {name}: {cause}"))?;
                    if (parameter.ends_with("secret") || name.contains("password"))
                        && !value.is_empty()
                    {
                        self.secrets.push(value.clone());
                    }
                    self.user.push((name, value));
                }
                Err(cause) => complain(cause)?,
            }
        }
        Ok(())
    }

    /// The settings of one of a load's `consumers`.
    pub(crate) fn client(&self, brokers: &str, group: &str, consumers: usize) -> ClientConfig {
        let mut config = ClientConfig::new();
        let prefetch = (PREFETCH_KIB / consumers.max(1)).max(MIN_PREFETCH_KIB);
        config.set("queued.max.messages.kbytes", prefetch.to_string());
        let user = self.user.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        // The alias would make librdkafka warn that it is deprecated.
        let fixed = FIXED
            .iter()
            .map(|&(name, value, _)| (name, value))
            .filter(|(name, _)| *name != "auto.commit.enable");
        for (name, value) in DEFAULTS.into_iter().chain(user).chain(fixed) {
            config.set(name, value);
        }
        let wants_log = config.get("debug").is_some();
        config.set_log_level(if wants_log {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Emerg
        });
        config.set("bootstrap.servers", brokers).set("group.id", group);
        config
    }

    /// Takes secrets out of a message that librdkafka wrote.
    pub(crate) fn mask(&self, message: &str) -> String {
        self.secrets
            .iter()
            .fold(message.to_owned(), |message, secret| message.replace(secret, "***"))
    }
}

/// Reads a JSON object, or `name=value` pairs with semicolons between.
fn pairs(text: &str) -> Vec<Result<(String, String), String>> {
    if !text.trim_start().starts_with('{') {
        let pair = |(index, pair): (usize, &str)| match pair.split_once('=') {
            Some((name, value)) => Ok((name.trim().to_owned(), value.trim().to_owned())),
            None => Err(format!("has no '=' in its setting number {}", index + 1)),
        };
        return text
            .split(';')
            .filter(|pair| !pair.trim().is_empty())
            .enumerate()
            .map(pair)
            .collect();
    }
    let pair = |(name, value): (String, Value)| match value {
        Value::String(text) => Ok((name, text)),
        Value::Bool(_) | Value::Number(_) => Ok((name, value.to_string())),
        _ => Err(format!("needs a string, a number or a boolean for {name}")),
    };
    match serde_json::from_str::<serde_json::Map<String, Value>>(text) {
        Ok(object) => object.into_iter().map(pair).collect(),
        Err(error) => vec![Err(format!(
            "is not valid JSON at line {}, column {}",
            error.line(),
            error.column()
        ))],
    }
}

fn refuse_harmful(name: &str, value: &str) -> Result<(), &'static str> {
    let name = name.strip_prefix("topic.").unwrap_or(name);
    let fixed = FIXED.iter().filter(|(_, needed, _)| !value.eq_ignore_ascii_case(needed));
    let mut harmful = fixed.map(|&(name, _, why)| (name, why)).chain(REFUSED);
    harmful.find(|(other, _)| *other == name).map_or(Ok(()), |(_, why)| Err(why))
}

/// Asks librdkafka whether it takes a setting.
fn check(name: &str, value: &str) -> Result<(), String> {
    // Setting one of these can already do the harm.
    if refuse_harmful(name, value).is_err() {
        return Ok(());
    }
    match ClientConfig::new().set(name, value).create_native_config() {
        Ok(_) => Ok(()),
        Err(KafkaError::ClientConfig(
            rdkafka::types::RDKafkaConfRes::RD_KAFKA_CONF_UNKNOWN,
            ..,
        )) => Err(format!("has the unknown setting {name}")),
        Err(_) => Err(format!("has a value for {name} that librdkafka does not take")),
    }
}
