//! librdkafka's settings: ours, and the user's `kafka_conf` on top of them.

use penstock_core::Warnings;
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Error, Parameter};
use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use serde_json::Value;

/// The value of `sasl.mechanism` that stands for OAUTHBEARER with a token that is signed for MSK.
pub(crate) const MSK_IAM: &str = "AWS_MSK_IAM";

/// The settings for OAUTHBEARER's tokens, which librdkafka never sees.
pub(crate) const TOKEN_SETTINGS: [&str; 9] = [
    "sasl.oauthbearer.method",
    "sasl.oauthbearer.token.endpoint.url",
    "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.secret",
    "sasl.oauthbearer.scope",
    "sasl.oauthbearer.extensions",
    "https.ca.location",
    "https.ca.pem",
    "aws.region",
];

/// What all consumers of a load may hold together, fetched and not yet parsed.
const PREFETCH_KIB: usize = 16 << 10;
const MIN_PREFETCH_KIB: usize = 2 << 10;

/// Where librdkafka's default loses rows or time. `kafka_conf` may change these.
const DEFAULTS: [(&str, &str); 7] = [
    ("client.id", "penstock"),
    // librdkafka unpacks all that it fetches at once, so it takes a batch at a time until messages are known to be small.
    ("max.partition.fetch.bytes", "2048"),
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

const REFUSED: [(&str, &str); 5] = [
    ("bootstrap.servers", "use the parameter brokers"),
    ("metadata.broker.list", "use the parameter brokers"),
    ("group.id", "use the parameter group_id"),
    ("plugin.library.paths", "it would load native code into the database"),
    ("ssl.engine.location", "it would load native code into the database"),
];

/// Where librdkafka's default for a producer differs from what users of Java's expect.
const PRODUCER_DEFAULTS: [(&str, &str); 2] =
    [("client.id", "penstock"), ("partitioner", "murmur2_random")];

/// A user who sets one of these has chosen against idempotence, which would refuse most values.
const AGAINST_IDEMPOTENCE: [&str; 7] = [
    "acks",
    "request.required.acks",
    "topic.request.required.acks",
    "retries",
    "message.send.max.retries",
    "max.in.flight",
    "max.in.flight.requests.per.connection",
];

const REFUSED_TO_PRODUCERS: [(&str, &str); 2] = [
    ("transactional.id", "messages are not sent in a transaction"),
    ("delivery.report.only.error", "the reports tell what was sent"),
];

/// Names that librdkafka takes for one setting, which must be one here for the later to count.
const ALIASES: [(&str, &str); 4] = [
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("sasl.mechanism", "sasl.mechanisms"),
    ("sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"),
    ("sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"),
];

/// A user's settings for librdkafka, and the secrets among them. Of two settings with one name, the
/// later counts.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Conf {
    user: Vec<(String, String)>,
    secrets: Vec<String>,
}

impl Conf {
    /// The parameters for settings that every function has which reaches Kafka.
    pub fn parameters() -> [Parameter; 3] {
        [
            Parameter::text("kafka_conf", "Settings for librdkafka."),
            Parameter::text("kafka_conf_secret", "Settings that are never shown.").secret(),
            Parameter::boolean("fail_on_conf_parse_error", "Whether a bad setting is an error.")
                .with_default(true),
        ]
    }

    /// Adds the settings among arguments that were checked against [`Self::parameters`].
    pub fn add_arguments(
        &mut self,
        arguments: &[Argument],
        warnings: &Warnings,
    ) -> Result<(), Error> {
        let is_strict = arguments.optional("fail_on_conf_parse_error")?.unwrap_or(true);
        for parameter in ["kafka_conf", "kafka_conf_secret"] {
            let text: String = arguments.optional(parameter)?.unwrap_or_default();
            self.read(parameter, &text, (!is_strict).then_some(warnings))
                .map_err(Error::parameter)?;
        }
        Ok(())
    }

    /// Adds the settings of `later`, which then count above these.
    pub fn extend(&mut self, later: &Self) {
        self.user.extend_from_slice(&later.user);
        self.secrets.extend_from_slice(&later.secrets);
    }

    /// Adds the settings of one parameter. No error repeats a value.
    pub fn add(&mut self, parameter: &str, text: &str) -> Result<(), String> {
        self.read(parameter, text, None)
    }

    /// With `warnings`, a setting that cannot be read is left out, and told of there.
    fn read(
        &mut self,
        parameter: &str,
        text: &str,
        warnings: Option<&Warnings>,
    ) -> Result<(), String> {
        let complain = |cause: String| {
            let warnings = warnings.ok_or_else(|| format!("{parameter} {cause}"))?;
            warnings.warn(format!(
                "{parameter} {cause}; it is ignored, since fail_on_conf_parse_error is false"
            ));
            Ok::<_, String>(())
        };
        let is_secret = parameter.ends_with("secret");
        for (index, pair) in pairs(text).into_iter().enumerate() {
            let checked = |(name, value): (String, String)| {
                // What follows a semicolon in a password looks like a name.
                let may_be_secret = is_secret || text.contains("password");
                let is_shown = !may_be_secret || text.trim_start().starts_with('{');
                let number = format!("number {}", index + 1);
                check(&name, &value, if is_shown { &name } else { &number }).map(|()| (name, value))
            };
            match pair.and_then(checked) {
                Ok((name, value)) => {
                    refuse_harmful(&name, &value)
                        .map_err(|cause| format!("{parameter} cannot set {name}: {cause}"))?;
                    let is_marked =
                        ["password", "secret", "key.pem"].iter().any(|mark| name.contains(mark));
                    if (is_secret || is_marked) && !value.is_empty() {
                        self.secrets.push(value.clone());
                    }
                    self.set(&name, &value);
                }
                Err(cause) => complain(cause)?,
            }
        }
        Ok(())
    }

    /// Adds one setting, without any check.
    pub fn set(&mut self, name: &str, value: &str) {
        self.user.push((unaliased(name).to_owned(), value.to_owned()));
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.user.iter().rfind(|(other, _)| other == name).map(|(_, value)| &**value)
    }

    /// Whether the settings hold a password or a key.
    pub fn has_secret(&self) -> bool {
        !self.secrets.is_empty()
    }

    /// The settings as an object that [`Self::add`] reads.
    pub fn to_json(&self) -> String {
        Value::from_iter(self.user.iter().cloned()).to_string()
    }

    /// Leaves out the settings by which Penstock gets tokens itself.
    fn for_librdkafka(&self) -> impl Iterator<Item = (&str, &str)> {
        let others = self.user.iter().filter(|(name, _)| !TOKEN_SETTINGS.contains(&name.as_str()));
        others.map(|(name, value)| {
            (
                name.as_str(),
                if name == "sasl.mechanisms" && value == MSK_IAM { "OAUTHBEARER" } else { value },
            )
        })
    }

    /// These settings, with some of ours where the user has given none.
    pub(crate) fn with_defaults(&self, defaults: &[(&str, &str)]) -> Self {
        let ours = defaults.iter().map(|&(name, value)| (name.to_owned(), value.to_owned()));
        Self {
            user: ours.chain(self.user.iter().cloned()).collect(),
            secrets: self.secrets.clone(),
        }
    }

    /// The settings of one of a load's `consumers`.
    pub(crate) fn client(&self, brokers: &str, group: &str, consumers: usize) -> ClientConfig {
        let mut config = ClientConfig::new();
        let prefetch = (PREFETCH_KIB / consumers.max(1)).max(MIN_PREFETCH_KIB);
        config.set("queued.max.messages.kbytes", prefetch.to_string());
        let user = self.for_librdkafka();
        // The alias would make librdkafka warn that it is deprecated.
        let fixed = FIXED
            .iter()
            .map(|&(name, value, _)| (name, value))
            .filter(|(name, _)| *name != "auto.commit.enable");
        for (name, value) in DEFAULTS.into_iter().chain(user).chain(fixed) {
            config.set(name, value);
        }
        config.set("group.id", group);
        aim(config, brokers)
    }

    /// The settings of a producer. The user's count above `own`.
    pub(crate) fn producer(
        &self,
        brokers: &str,
        own: &[(&str, &str)],
    ) -> Result<ClientConfig, String> {
        if let Some((name, why)) = REFUSED_TO_PRODUCERS.iter().find(|it| self.get(it.0).is_some()) {
            return Err(format!("{name} cannot be set: {why}"));
        }
        let mut config = ClientConfig::new();
        if AGAINST_IDEMPOTENCE.iter().all(|name| self.get(name).is_none()) {
            config.set("enable.idempotence", "true");
        }
        let user = self.for_librdkafka();
        for (name, value) in PRODUCER_DEFAULTS.into_iter().chain(own.iter().copied()).chain(user) {
            config.set(name, value);
        }
        config.set("allow.auto.create.topics", "false");
        Ok(aim(config, brokers))
    }

    /// The error for a client that librdkafka would not make.
    pub(crate) fn refused(&self, error: &KafkaError) -> String {
        let cause = match error {
            KafkaError::ClientCreation(cause) if cause.contains("No provider for SASL") => {
                "sasl.mechanism must be PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM".into()
            }
            KafkaError::ClientCreation(cause) | KafkaError::ClientConfig(_, cause, ..) => {
                self.mask(cause)
            }
            other => self.mask(&other.to_string()),
        };
        format!("cannot set up the Kafka client: {cause}")
    }

    /// Takes secrets out of a message that librdkafka wrote.
    pub(crate) fn mask(&self, message: &str) -> String {
        self.secrets
            .iter()
            .fold(message.to_owned(), |message, secret| message.replace(secret, "***"))
    }
}

fn unaliased(name: &str) -> &str {
    ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, name)| name)
}

fn aim(mut config: ClientConfig, brokers: &str) -> ClientConfig {
    // If librdkafka came first, OpenSSL would free itself at exit, under threads that still use it.
    openssl::init();
    let wants_log = config.get("debug").is_some();
    config.set_log_level(if wants_log { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Emerg });
    config.set("bootstrap.servers", brokers);
    config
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

/// Asks librdkafka whether it takes a setting. An unknown one is `shown` so.
fn check(name: &str, value: &str, shown: &str) -> Result<(), String> {
    // Setting one of these can already do the harm.
    if refuse_harmful(name, value).is_err() || TOKEN_SETTINGS.contains(&unaliased(name)) {
        return Ok(());
    }
    match ClientConfig::new().set(name, value).create_native_config() {
        Ok(_) => Ok(()),
        Err(KafkaError::ClientConfig(
            rdkafka::types::RDKafkaConfRes::RD_KAFKA_CONF_UNKNOWN,
            ..,
        )) => Err(format!("has the unknown setting {shown}")),
        Err(_) => Err(format!("has a value for {name} that librdkafka does not take")),
    }
}
