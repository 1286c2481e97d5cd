//! What a user says of a load whose rest is guessed.

use penstock_core::{Call, Error, LoadSpec, NewFieldRule, Reference, Repeat, Result, StartAt};
use penstock_infer::{CsvOptions, Mark, Spelling};
use penstock_sdk::convert::DateOrder;
use penstock_syntax::{parse_call, show_call};
use serde::{Deserialize, Serialize};

/// The flags of `penstock load`. What is given is not guessed.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct LoadRequest {
    /// A path, a URL, `kafka://host:port/topic`, or `odbc:` and a connection string.
    pub input: String,
    /// More paths and URLs, whose files are like those of the first.
    pub further_inputs: Vec<String>,
    pub members: Option<String>,
    pub sheet: Option<String>,
    /// Whether the path is a copy of what the load will get as `STDIN`.
    pub is_stand_in: bool,
    pub table: String,
    /// The items of a new external table's `PARTITION BY`.
    pub partitioning: Option<String>,
    /// A value of `--format`.
    pub format: Option<String>,
    /// The calls of plugins, as `COPY` writes them.
    pub filters: Vec<String>,
    pub parser: Option<String>,
    pub encoding: Option<String>,
    pub csv: CsvOptions,
    /// `dmy`, `mdy` or `ymd`.
    pub date_order: Option<String>,
    pub century: Option<u16>,
    pub decimal_mark: Option<u8>,
    pub start_point: Option<String>,
    pub schema_registry: Option<String>,
    /// The absolute path of a `.proto` file or a descriptor set, and the name of a type in it.
    pub proto: Option<String>,
    pub message: Option<String>,
    /// Whether change events become a row each.
    pub keeps_history: bool,
    /// Whether each row says where it came from.
    pub has_metadata: bool,
    /// The columns of a new table whose types are not guessed, each with its type as SQL.
    pub types: Vec<(String, String)>,
    /// How many levels of objects get a column for each member, if not all.
    pub depth: Option<usize>,
    pub new_fields: Option<NewFieldRule>,
    pub query: Option<String>,
    pub incremental: Option<String>,
    pub incremental_after: Option<String>,
    /// The columns of an upsert.
    pub keys: Vec<String>,
    /// The columns that a new table has as `NOT NULL`.
    pub not_null: Vec<String>,
    /// The text of a `WHERE`.
    pub condition: Option<String>,
    pub repeat: Repeat,
    pub start: Option<StartAt>,
    /// The time from which on no message is loaded.
    pub end: Option<String>,
    /// Whether the input may have no records yet.
    pub may_be_empty: bool,
    /// The words of `ALLOW`.
    pub allow: Vec<String>,
    /// The most rejects with which the load still commits.
    pub max_rejects: Option<u64>,
}

impl LoadRequest {
    pub(crate) fn date_order(&self) -> Option<DateOrder> {
        DateOrder::named(self.date_order.as_deref()?)
    }

    pub(crate) fn spelling(&self) -> Spelling {
        Spelling {
            date_order: self.date_order(),
            century: self.century,
            decimal_mark: self.decimal_mark,
        }
    }

    /// Each flag for CSV, with the parser's parameter that stands for it, the value of that if the flag is given, and its default.
    fn csv_arguments(&self) -> [(&'static str, &'static str, Option<String>, &'static str); 11] {
        let csv = &self.csv;
        let mark = |mark: Mark| String::from_iter(mark.byte().map(char::from));
        let quote = csv.quote.unwrap_or(Mark::Byte(b'"'));
        [
            ("--delimiter", "delimiter", csv.delimiter.map(|byte| char::from(byte).into()), ","),
            ("--quote", "enclosed_by", csv.quote.map(mark), "\""),
            (
                "--escape",
                "escape",
                csv.escape.map(|escape| if escape == quote { String::new() } else { mark(escape) }),
                "",
            ),
            ("--comment", "comment", csv.comment.map(mark), ""),
            (
                "--line-end",
                "record_terminator",
                csv.line_end.map(|end| end.terminator().unwrap_or_default().into()),
                "",
            ),
            ("--skip", "skip", csv.skip.map(|lines| lines.to_string()), "0"),
            ("--header", "header", csv.has_header.map(|has| has.to_string()), "true"),
            ("--null", "null", csv.null.clone(), ""),
            ("--fields", "fields", csv.fields.map(|count| count.to_string()), ""),
            ("--row-names", "row_names", csv.has_row_names.map(|has| has.to_string()), "false"),
            (
                "--short-rows",
                "trailing_nullcols",
                csv.allows_short_rows.map(|allows| allows.to_string()),
                "false",
            ),
        ]
    }

    /// The flags for CSV that it gives.
    pub(crate) fn csv_flags(&self) -> Vec<&'static str> {
        let given = self
            .csv_arguments()
            .into_iter()
            .filter(|(_, _, value, _)| value.is_some())
            .map(|(flag, ..)| flag);
        given.chain(self.csv.sets_aside.map(|_| "--set-aside")).collect()
    }

    /// The load's `ON NEW FIELD`.
    pub(crate) fn rule(&self) -> Result<Option<NewFieldRule>> {
        match (self.new_fields, self.depth) {
            (None | Some(NewFieldRule::Add(_)), Some(_)) => Ok(Some(NewFieldRule::Add(self.depth))),
            (_, Some(_)) => Err(Error::invalid(
                "--flatten applies to a table that grows, and so only with --on-new-field add",
            )),
            (rule, None) => Ok(rule),
        }
    }

    /// Each flag that it gives and that a stored spec does not agree with, with what that has.
    pub fn differences(&self, spec: &LoadSpec) -> Vec<String> {
        let argument =
            |name: &str| Some(spec.parser.as_ref()?.argument(name)?.literal().into_owned());
        let words = |words: Vec<&String>| {
            let mut words: Vec<_> = words.into_iter().map(|word| word.to_lowercase()).collect();
            words.sort();
            (!words.is_empty()).then(|| words.join(","))
        };
        let text = |placed: &Option<(String, usize)>| placed.as_ref().map(|(text, _)| text.clone());
        let word = |rule: NewFieldRule| match rule {
            NewFieldRule::Add(_) => "add".to_owned(),
            NewFieldRule::Reject => "reject".into(),
            NewFieldRule::Ignore => "ignore".into(),
        };
        let character = |byte: u8| char::from(byte).to_string();
        let stage = spec
            .parser
            .as_ref()
            .or(spec.columnar.as_ref())
            .map(|call| call.name.last().to_lowercase())
            .unwrap_or_default();
        let format = ["csv", "json", "avro", "parquet", "orc", "protobuf", "debezium", "connect"]
            .into_iter()
            .find(|format| stage.contains(format));
        // One that holds a password is stored as a reference, which has no text.
        let registry = argument("schema_registry_url").map(|url| {
            if url.is_empty() { self.schema_registry.clone().unwrap_or(url) } else { url }
        });
        // A stored call has references in place of secrets, and a load adds filters of its own after the user's.
        let shown = |calls: &[Call]| {
            Some(
                calls
                    .iter()
                    .take(self.filters.len().max(1))
                    .map(|call| without_secrets(call, spec))
                    .collect::<Vec<_>>()
                    .join(" "),
            )
            .filter(|text| !text.is_empty())
        };
        let calls = |texts: &[String]| {
            shown(&texts.iter().filter_map(|text| parse_call(text).ok()).collect::<Vec<_>>())
        };
        let pairs = [
            (
                "--key",
                words(self.keys.iter().collect()),
                words(spec.keys.iter().map(|(key, _)| key).collect()),
            ),
            (
                "--allow",
                words(self.allow.iter().collect()),
                words(spec.allow.iter().map(|(word, _)| word).collect()),
            ),
            (
                "--where",
                self.condition.as_ref().map(|text| text.trim().to_owned()),
                text(&spec.condition),
            ),
            ("--filter", calls(&self.filters), shown(&spec.filters)),
            ("--parser", calls(self.parser.as_slice()), shown(spec.parser.as_slice())),
            ("--format", self.format.clone(), format.map(Into::into)),
            ("--encoding", self.encoding.clone(), text(&spec.encoding)),
            (
                "--date-order",
                self.date_order().map(|order| order.word().into()),
                text(&spec.date_order),
            ),
            ("--century", self.century.map(|year| year.to_string()), text(&spec.century)),
            ("--members", self.members.clone(), text(&spec.members)),
            ("--sheet", self.sheet.clone(), text(&spec.sheet)),
            ("--decimal-mark", self.decimal_mark.map(character), text(&spec.decimal_mark)),
            (
                "--start-point",
                self.start_point.clone().filter(|key| !key.is_empty()),
                argument("start_point"),
            ),
            ("--schema-registry", self.schema_registry.clone(), registry),
            ("--message", self.message.clone(), argument("message")),
            (
                "--history",
                self.keeps_history.then(String::new),
                stage.contains("history").then(String::new),
            ),
            (
                "--with-metadata",
                self.has_metadata.then(String::new),
                (spec.columns.len() > 1).then(String::new),
            ),
            (
                "--on-new-field",
                self.new_fields.map(word),
                spec.new_fields.map(|(rule, _)| word(rule)),
            ),
            (
                "--flatten",
                self.depth.map(|depth| depth.to_string()),
                spec.new_field_depth().map(|depth| depth.to_string()),
            ),
            ("--query", self.query.clone(), argument("query")),
            ("--incremental", self.incremental.clone(), argument("incremental")),
        ];
        let of_csv = self.csv_arguments().map(|(flag, name, given, default)| {
            (flag, given, argument(name).or(Some(default.into())))
        });
        let differing = pairs
            .into_iter()
            .chain(of_csv)
            .filter(|(_, given, stored)| given.is_some() && given != stored);
        differing
            .map(|(flag, _, stored)| {
                stored.map_or(format!("no {flag}"), |stored| format!("{flag} {stored}"))
            })
            .collect()
    }
}

/// A call as text, without the arguments that a stored spec keeps as secrets.
fn without_secrets(call: &Call, stored: &LoadSpec) -> String {
    let same = || {
        stored.filters.iter().chain(&stored.parser).filter(|other| other.is_named(call.name.last()))
    };
    let is_secret = |name: &str| {
        same()
            .filter_map(|other| other.argument(name))
            .any(|given| given.reference == Some(Reference::Secret))
    };
    let mut call = call.clone();
    call.arguments.retain(|given| !is_secret(&given.name));
    show_call(&call)
}
