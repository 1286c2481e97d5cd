//! The tools of `vkconfig` and their flags, under the names that Vertica gives them.

use clap::{Arg, ArgAction, Args, Command};

use crate::serve;

/// A name, what its value is called if it takes one, and its help.
pub(super) type Flag = (&'static str, &'static str, &'static str);

const COMMON: &[Flag] = &[
    ("conf", "FILE", "A file of name=value lines, each of which stands for a flag"),
    (
        "database",
        "DB",
        "A DuckDB file or a postgres:// URL [default: $PENSTOCK_DB, then penstock.duckdb]",
    ),
    ("dbhost", "HOST", "The PostgreSQL server"),
    ("dbport", "PORT", "Its port [default: 5432]"),
    ("username", "ROLE", "The role to log in as"),
    ("password", "PASSWORD", "Its password. $PGPASSWORD keeps it off the command line"),
    ("jdbc-url", "URL", "The server, as jdbc:postgresql://host:port/database?options"),
    ("jdbc-opt", "NAME=VALUE&…", "More options for the connection"),
    ("config-schema", "NAME", "The scheduler, and its schema [default: stream_config]"),
    (
        "validation-type",
        "ERROR|WARN|SKIP",
        "What a check against the brokers, tables and plugins does [default: ERROR]",
    ),
    ("skip-validation", "", "The same as --validation-type SKIP"),
    ("kafka-conf", "JSON", "Settings for librdkafka, for this call"),
    ("kafka-conf-secret", "JSON", "The same, for secrets. Prefer a line in the --conf file"),
    ("enable-ssl", "BOOL", "Reach the brokers over TLS"),
    ("ssl-ca-alias", "NAME", "The one authority to take from $VKCONFIG_JVM_OPTS's trust store"),
    ("ssl-key-alias", "NAME", "The client's key in $VKCONFIG_JVM_OPTS's key store"),
    ("ssl-key-password", "PASSWORD", "The password of the client's key for TLS"),
];

const NO_LOGIN: &str = "the database is a file, which --database names";
const NO_USERS: &str =
    "the database has no users; whoever can open its file can operate its schedulers";

/// Those that a DuckDB file has no use for, each with the reason. Every tool takes them.
pub(super) const UNUSED_BY_FILES: &[(&str, &str)] = &[
    ("dbhost", NO_LOGIN),
    ("dbport", NO_LOGIN),
    ("username", NO_LOGIN),
    ("password", NO_LOGIN),
    ("jdbc-url", NO_LOGIN),
    ("jdbc-opt", NO_LOGIN),
    ("operator", NO_USERS),
    ("add-operator", NO_USERS),
    ("remove-operator", NO_USERS),
];

/// The same, for those that only Vertica has a use for.
pub(super) const UNUSED: &[(&str, &str)] = &[
    ("eof-timeout-ms", "the end of a partition is known at once"),
    ("load-method", "rows have one way into a table"),
];

/// Other spellings that the manual uses.
const ALIASES: [(&str, &str); 4] = [
    ("list", "read"),
    ("host", "hosts"),
    ("table-schema", "target-schema"),
    ("num-partitions", "partitions"),
];

const DUMP: Flag = ("dump", "", "With --read, print the query in place of its result");
const ENABLED: Flag = ("enabled", "BOOL", "Whether it is loaded");
const GROUP: Flag = (
    "consumer-group-id",
    "GROUP",
    "The group that is told the offsets. '' tells none, and NULL restores the default",
);
const MAX_BYTES: Flag = ("message-max-bytes", "BYTES", "librdkafka's message.max.bytes");
const TARGET: [Flag; 2] = [
    ("target-schema", "SCHEMA", "The table's schema [default: public]"),
    ("target-table", "TABLE", "The table"),
];

const ACTIONS: &[Flag] = &[
    ("create", "", "Make one"),
    ("read", "", "Print each as a line of JSON. Other flags select, with LIKE's wildcards"),
    ("update", "", "Change one"),
    ("delete", "", "Delete one"),
    DUMP,
];

/// A name, what it does, and its flags.
pub(super) const TOOLS: [(&str, &str, &[&[Flag]]); 11] = [
    (
        "scheduler",
        "Make, show, change or drop a scheduler",
        &[
            ACTIONS,
            &[
                ("drop", "", "Drop it, with its offsets and its history"),
                ("upgrade", "", "Bring its tables to this release's format"),
                ("upgrade-to-schema", "NAME", "With --upgrade, work on a copy in this schema"),
                ("operator", "ROLE", "Let a role of PostgreSQL change and run it"),
                ("add-operator", "ROLE", "The same"),
                ("remove-operator", "ROLE", "Take that back"),
                ("fix-config", "", "With --update, make its missing tables anew"),
                (
                    "frame-duration",
                    "TIME",
                    "The time in which each microbatch gets one turn [default: 00:05:00]",
                ),
                ("resource-pool", "POOL", "The pool that gives its lanes [default: general]"),
                (
                    "config-refresh",
                    "TIME",
                    "How often it syncs, and reads changes that no tool made [default: 00:05:00]",
                ),
                ("auto-sync", "BOOL", "Whether it finds new partitions by itself [default: true]"),
                (
                    "new-source-policy",
                    "FAIR|START|END",
                    "Where in its first frame a microbatch goes [default: FAIR]",
                ),
                (
                    "pushback-policy",
                    "FLAT|LINEAR|EXPONENTIAL",
                    "How the wait after a failure grows [default: LINEAR]",
                ),
                (
                    "pushback-max-count",
                    "N",
                    "The number of failures after which it grows no more [default: 5]",
                ),
                (
                    "lost-offsets-policy",
                    "CONTINUE|STOP",
                    "What follows when unread messages are gone [default: CONTINUE]",
                ),
                (
                    "history-retention",
                    "TIME|forever",
                    "How long history and events are kept [default: 7 days]",
                ),
                GROUP,
                MAX_BYTES,
            ],
        ],
    ),
    (
        "cluster",
        "Name a Kafka cluster",
        &[
            ACTIONS,
            &[
                ("cluster", "NAME", "Its name"),
                ("hosts", "HOST:PORT,…", "Some of its brokers"),
                ("new-cluster", "NAME", "Its new name"),
            ],
        ],
    ),
    (
        "source",
        "Name a topic",
        &[
            ACTIONS,
            &[
                ("source", "TOPIC", "The topic"),
                ("cluster", "NAME", "Its cluster"),
                ("partitions", "N", "How many it has [default: as the brokers say]"),
                ("new-source", "TOPIC", "The topic that takes its place"),
                ("new-cluster", "NAME", "The cluster that it moves to"),
                ENABLED,
            ],
        ],
    ),
    (
        "target",
        "Name a table",
        &[
            ACTIONS,
            &TARGET,
            &[
                ("new-target-schema", "SCHEMA", "The schema of the table that takes its place"),
                ("new-target-table", "TABLE", "The table that takes its place"),
            ],
        ],
    ),
    (
        "load-spec",
        "Say how messages become rows",
        &[
            ACTIONS,
            &[
                ("load-spec", "NAME", "Its name"),
                ("new-load-spec", "NAME", "Its new name"),
                ("filters", "CALLS", "Filters, as COPY writes them"),
                (
                    "parser",
                    "NAME",
                    "The parser, or Delimited for COPY's own [default: KafkaParser]",
                ),
                (
                    "parser-parameters",
                    "NAME=VALUE,…",
                    "Its parameters, or the options of COPY's own",
                ),
                ("uds-kv-parameters", "NAME=VALUE,…", "Parameters for KafkaSource"),
                ("copy-options", "SQL", "More options of COPY, such as ENFORCELENGTH"),
                MAX_BYTES,
            ],
        ],
    ),
    (
        "microbatch",
        "Join sources, a load-spec and a target",
        &[
            ACTIONS,
            &TARGET,
            &[
                ("microbatch", "NAME", "Its name"),
                ("new-microbatch", "NAME", "Its new name"),
                ("load-spec", "NAME", "Its load-spec"),
                ("target-columns", "SQL", "COPY's list of columns and expressions"),
                ("add-source", "TOPIC", "A source to load"),
                ("add-source-cluster", "NAME", "That source's cluster"),
                ("remove-source", "TOPIC", "A source to load no more"),
                ("remove-source-cluster", "NAME", "That source's cluster"),
                (
                    "rejection-schema",
                    "SCHEMA",
                    "The schema of its table of rejects [default: the target's]",
                ),
                ("rejection-table", "TABLE", "That table [default: its name and _rejected]"),
                ("max-parallelism", "N", "How many loads share its partitions [default: 1]"),
                (
                    "offset",
                    "N,…",
                    "Where each partition goes on. -2 is the earliest, and -3 the consumer group's",
                ),
                ("partition", "N,…", "The partitions that --offset is for [default: all]"),
                ("source", "TOPIC", "The source that --offset is for"),
                ("cluster", "NAME", "That source's cluster"),
                GROUP,
                ENABLED,
            ],
        ],
    ),
    (
        "launch",
        "Run a scheduler until it is shut down",
        &[&[
            ("instance-name", "NAME", "What the history calls this process"),
            ("worker", "BOOL", "On PostgreSQL, share the partitions with the other workers"),
            ("worker-group", "GROUP", "The consumer group through which they do"),
            (
                "refresh-interval",
                "HOURS",
                "How often consumers and plugin instances are made anew [default: 24]",
            ),
        ]],
    ),
    (
        "shutdown",
        "Stop a scheduler, or with no --conf and no --config-schema all of the database's",
        &[],
    ),
    (
        "statistics",
        "Print the history of the microbatches",
        &[&[
            ("audit", "", "Account for every offset, and fail on a gap or an overlap"),
            ("last", "N", "Only the last N rows of each partition"),
            ("from-timestamp", "TIME", "Only frames from this time on"),
            ("to-timestamp", "TIME", "Only frames before this time"),
            ("microbatch", "NAME,…", "Only these microbatches"),
            ("cluster", "NAME,…", "Only these clusters"),
            ("source", "TOPIC,…", "Only these sources"),
            ("partition", "N,…", "Only these partitions"),
            ("target-schema", "SCHEMA,…", "Only targets in these schemas"),
            ("target-table", "TABLE,…", "Only these tables"),
            DUMP,
        ]],
    ),
    (
        "sync",
        "Bring sources in line with their topics now",
        &[&[("source", "TOPIC", "Only this source"), ("cluster", "NAME", "Only this cluster")]],
    ),
    (
        "import",
        "Take over a Vertica scheduler's configuration and offsets",
        &[&[("from", "FOLDER", "The exports of its stream_ tables")]],
    ),
];

pub(super) fn of_tool(tool: &str) -> impl Iterator<Item = Flag> {
    let own = TOOLS
        .iter()
        .filter(move |(name, ..)| *name == tool)
        .flat_map(|(.., flags)| flags.iter().copied().flatten());
    let shown: Vec<Flag> = own.chain(COMMON).copied().collect();
    let others = UNUSED_BY_FILES.iter().chain(UNUSED).map(|&(name, _)| (name, "VALUE", ""));
    let others: Vec<Flag> = others.filter(|it| shown.iter().all(|shown| shown.0 != it.0)).collect();
    shown.into_iter().chain(others)
}

/// The name by which a flag is known, whatever its case and whether it has dashes or underscores.
pub(super) fn canonical(name: &str) -> String {
    let name = name.to_lowercase().replace('_', "-");
    ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, name)| (*name).to_owned())
}

pub(crate) fn command() -> Command {
    let argument = |(name, value, help): Flag| {
        let argument = Arg::new(name).long(name).help(help).hide(help.is_empty());
        match (name, value) {
            (_, "") => argument.action(ArgAction::SetTrue),
            ("enable-ssl" | "worker", _) => {
                argument.value_name(value).num_args(0..=1).default_missing_value("true")
            }
            ("database", _) => argument.value_name(value).short('d'),
            ("offset", _) => argument.value_name(value).allow_hyphen_values(true),
            (_, _) => argument
                .value_name(value)
                .allow_hyphen_values(name.contains("password"))
                .allow_negative_numbers(true),
        }
    };
    let tool = |&(name, about, _): &(&'static str, &'static str, _)| {
        let command = Command::new(name).args(of_tool(name).map(argument)).args_override_self(true);
        let command =
            if name == "launch" { serve::Options::augment_args(command) } else { command };
        command.about(about)
    };
    Command::new("vkconfig")
        .about("Sets up and runs schedulers, which load Kafka topics into tables exactly once")
        .version(env!("CARGO_PKG_VERSION"))
        .propagate_version(true)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand_value_name("TOOL")
        .subcommand_help_heading("Tools")
        .subcommands(TOOLS.iter().map(tool))
}
