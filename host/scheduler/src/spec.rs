//! From a load spec's texts to a `COPY`.

use penstock_sql::{Error, Link};
use penstock_syntax::{Call, NamedValue, Statement, words};

use crate::Result;
use crate::store::Record;

/// What `KafkaSource` takes, and the scheduler does not set itself.
const PASSED_ON: [&str; 4] =
    ["kafka_conf", "kafka_conf_secret", "executionparallelism", "fail_on_conf_parse_error"];

/// Names for `COPY`'s own parser, whose parameters are options of the statement.
const OWN_PARSERS: [&str; 4] = ["", "delimited", "fixedwidth", "native"];

/// Any of them may be empty.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spec {
    filters: String,
    parser: String,
    parser_parameters: String,
    source_parameters: String,
    options: String,
}

impl Spec {
    pub(crate) fn of(row: &Record) -> Self {
        let [filters, parser, parser_parameters, source_parameters, options] =
            ["filters", "parser", "parser_parameters", "uds_kv_parameters", "copy_options"]
                .map(|column| row.text(column).trim().to_owned());
        Self { filters, parser, parser_parameters, source_parameters, options }
    }

    /// `head` is the statement up to its source, and `tail` what follows all of the spec. Each text
    /// ends its line, so that a comment in it takes nothing else along.
    pub(crate) fn copy(&self, head: &str, tail: &str) -> Result<String> {
        let Self { filters, parser, parser_parameters: parameters, options, .. } = self;
        let filters =
            if filters.is_empty() { String::new() } else { format!("FILTER {filters}\n") };
        let name = parser.strip_suffix("()").unwrap_or(parser);
        let are_named = words(parameters, 2).get(1).is_some_and(|word| word == "=");
        let parser = match () {
            () if OWN_PARSERS.contains(&&*name.to_lowercase()) && !are_named => {
                format!("{parameters}\n")
            }
            () if name.contains('(') && parameters.is_empty() => format!("PARSER {name}\n"),
            () => format!("PARSER {name}({parameters}\n)\n"),
        };
        for (flag, text) in [
            ("--filters", &filters),
            ("--parser or --parser-parameters", &parser),
            ("--copy-options", options),
        ] {
            match penstock_syntax::parse(&format!("COPY t SOURCE s() {text}")) {
                Ok(Statement::Copy(copy))
                    if copy.rejected_table.is_none() && !copy.keeps_rejects => {}
                Ok(_) => {
                    return Err(Error::new(format!(
                        "{flag}: the microbatch's --rejection-table names where rejects go"
                    )));
                }
                Err(error) => return Err(Error::new(format!("{flag}: {error}"))),
            }
        }
        let source = self.source_parameters()?;
        Ok(format!(
            "{head} SOURCE KafkaSource(stream='scheduled', stop_on_eof=true{source})\n{filters}{parser}{options}\n{tail}"
        ))
    }

    fn source_parameters(&self) -> Result<String> {
        let wrong =
            |cause: &dyn std::fmt::Display| Error::new(format!("--uds-kv-parameters: {cause}"));
        let call = format!("KafkaSource({}\n)", self.source_parameters);
        let mut kept = String::new();
        for NamedValue { name, value, span, .. } in
            Call::parse(&call).map_err(|error| wrong(&error))?.arguments
        {
            match &*name.to_lowercase() {
                name if PASSED_ON.contains(&name) => kept += &format!(", {}", &call[span]),
                "stop_on_eof" if value.is_some_and(|value| value.eq_ignore_ascii_case(b"true")) => {
                }
                "eof_timeout" => {}
                "group_id" => return Err(wrong(&"--consumer-group-id names the group")),
                _ => {
                    return Err(wrong(&format!(
                        "a scheduler does not take {name}; there are {}",
                        PASSED_ON.join(", ")
                    )));
                }
            }
        }
        Ok(kept)
    }

    pub(crate) fn has_eof_timeout(&self) -> bool {
        words(&self.source_parameters, usize::MAX)
            .iter()
            .any(|word| word.eq_ignore_ascii_case("eof_timeout"))
    }
}

/// What makes one of a definition's texts part of a `COPY`. `None` for any other column.
pub(crate) fn start_of_copy(column: &str, text: &str, parser: &str) -> Option<String> {
    Some(match column {
        "filters" => "COPY t FILTER ".into(),
        "parser" => "COPY t PARSER ".into(),
        "parser_parameters" => format!("COPY t PARSER {}(", parser.trim_end_matches("()")),
        "uds_kv_parameters" => "COPY t SOURCE KafkaSource(".into(),
        "copy_options" => "COPY t SOURCE s() ".into(),
        "target_columns" if text.trim_start().starts_with('(') => "COPY t ".into(),
        "target_columns" => "COPY t (".into(),
        _ => return None,
    })
}

/// One of a definition's texts with its secrets hidden, or any other column's as it is.
pub(crate) fn masked(link: &mut dyn Link, column: &str, text: &str, parser: &str) -> String {
    let Some(before) = start_of_copy(column, text, parser) else { return text.into() };
    link.mask_secrets(&format!("{before}{text}")).get(before.len()..).unwrap_or("***").into()
}
