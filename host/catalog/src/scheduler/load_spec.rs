//! From the texts of `stream_load_specs` to a [`LoadSpec`].

use penstock_core::{
    Call, Error, LoadSpec, NamedValue, RejectDestination, Result, SourceSpec, quote_qualified,
};
use penstock_syntax::{Copy, SyntaxError, parse_arguments, words};

use super::store::Record;
use crate::Catalog;

/// What a load-spec may give its source. The scheduler sets the rest itself.
const PASSED_ON: [&str; 4] =
    ["kafka_conf", "kafka_conf_secret", "executionparallelism", "fail_on_conf_parse_error"];

/// Names for `COPY`'s own parser, whose parameters are options of the statement.
const OWN_PARSERS: [&str; 4] = ["", "delimited", "fixedwidth", "native"];

/// A row of `stream_load_specs`, whose columns are parts of a `COPY`. Any of them may be empty.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredSpec {
    filters: String,
    parser: String,
    parser_parameters: String,
    source_parameters: String,
    options: String,
}

impl StoredSpec {
    /// Takes the columns of a row.
    pub fn of(row: &Record) -> Self {
        let [filters, parser, parser_parameters, source_parameters, options] =
            ["filters", "parser", "parser_parameters", "uds_kv_parameters", "copy_options"]
                .map(|column| row.text(column).trim().to_owned());
        Self { filters, parser, parser_parameters, source_parameters, options }
    }

    /// The load with this list of `columns` from the connector with the name `source`. It names no table yet.
    /// An error names the flag of `vkconfig` whose text is wrong.
    pub fn load_spec(&self, columns: &str, source: &str) -> Result<LoadSpec> {
        let mut copy = Copy::default();
        let mut add = |flag: &str, part: &dyn Fn(&mut Copy) -> Result<(), SyntaxError>| {
            part(&mut copy).map_err(|error| Error::invalid(error).concerning(flag))?;
            if copy
                .spec
                .rejects
                .destination
                .as_ref()
                .is_some_and(|to| !matches!(to, RejectDestination::File(_)))
            {
                return Err(Error::invalid(
                    "the microbatch's --rejection-table names where rejects go",
                )
                .concerning(flag));
            }
            Ok(())
        };
        add("--target-columns", &|copy| copy.add_columns(columns))?;
        add("--filters", &|copy| copy.add_filters(&self.filters))?;
        add("--parser or --parser-parameters", &|copy| self.add_parser(copy))?;
        add("--copy-options", &|copy| copy.add_clauses(&self.options))?;
        check_repeatable(&copy)?;
        let spec = copy.spec;
        let arguments = self
            .source_arguments()
            .map_err(|error| error.unplaced().concerning("--uds-kv-parameters"))?;
        Ok(LoadSpec { source: SourceSpec::Call(Call::new(source, arguments)), ..spec })
    }

    fn add_parser(&self, copy: &mut Copy) -> Result<(), SyntaxError> {
        let parameters = &self.parser_parameters;
        let name = self.parser.strip_suffix("()").unwrap_or(&self.parser);
        let are_named = words(parameters, 2).get(1).is_some_and(|word| word == "=");
        if OWN_PARSERS.contains(&&*name.to_lowercase()) && !are_named {
            return copy.add_clauses(parameters);
        }
        copy.add_parser(name)?;
        let Some(call) = &mut copy.spec.parser else { return Ok(()) };
        call.arguments.extend(parse_arguments(parameters)?);
        Ok(())
    }

    fn source_arguments(&self) -> Result<Vec<NamedValue>> {
        let mut kept = Vec::new();
        for argument in parse_arguments(&self.source_parameters)? {
            match &*argument.name.to_lowercase() {
                name if PASSED_ON.contains(&name) => kept.push(argument),
                "stop_on_eof" if argument.literal().eq_ignore_ascii_case("true") => {}
                "eof_timeout" => {}
                "group_id" => return Err(Error::invalid("--consumer-group-id names the group")),
                _ => {
                    let name = argument.name;
                    return Err(Error::invalid(format!(
                        "a scheduler does not take {name}; there are {}",
                        PASSED_ON.join(", ")
                    )));
                }
            }
        }
        Ok(kept)
    }

    /// Whether it gives its source `eof_timeout`, which has no effect.
    pub fn has_eof_timeout(&self) -> bool {
        words(&self.source_parameters, usize::MAX)
            .iter()
            .any(|word| word.eq_ignore_ascii_case("eof_timeout"))
    }
}

/// Refuses the options that only a load which runs once can have.
pub fn check_repeatable(copy: &Copy) -> Result<()> {
    let Copy { spec, no_commit, .. } = copy;
    let refused = [
        ("ABORT ON ERROR", spec.rejects.abort_on_error),
        ("REJECTMAX", spec.rejects.max.is_some()),
        ("EXCEPTIONS", spec.rejects.exceptions.is_some()),
        (
            "REJECTED DATA in a file",
            matches!(spec.rejects.destination, Some(RejectDestination::File(_))),
        ),
        ("STREAM NAME", spec.stream_name.is_some()),
        ("NO COMMIT", *no_commit),
    ];
    if let Some((option, _)) = refused.iter().find(|(_, is_given)| *is_given) {
        return Err(Error::invalid(format!("{option} does not apply to a scheduler's loads")));
    }
    Ok(())
}

/// The definitions of all the schedulers that this connection can read, as far as they may call plugins. Each is a
/// name such as `load-spec json of scheduler stream_config`, and the text of its calls.
pub fn plugin_calls(catalog: Catalog<'_>) -> Result<Vec<(String, String)>> {
    let mut all = Vec::new();
    for (scheduler, is_current) in schedulers(catalog)? {
        let schema = quote_qualified(&[catalog.database_name.to_owned(), scheduler.clone()]);
        let definition = if is_current { "definition" } else { "NULL" };
        let sql = format!(
            "SELECT 'load-spec ' || load_spec, concat('FILTER ', filters, chr(10), 'PARSER ', \
                    replace(parser, '()', ''), '(', parser_parameters, chr(10), ')', chr(10), copy_options) FROM {schema}.stream_load_specs \
             UNION ALL SELECT CASE WHEN {definition} IS NULL THEN 'microbatch ' ELSE 'pipeline ' END || microbatch, \
             coalesce({definition}, target_columns) FROM {schema}.stream_microbatches"
        );
        all.extend(
            catalog
                .texts(&sql, &[])?
                .into_iter()
                .map(|[name, text]| (format!("{name} of scheduler {scheduler}"), text)),
        );
    }
    Ok(all)
}

/// The names of the schedulers that this connection can read, and that are in this release's format.
pub fn current_schedulers(catalog: Catalog<'_>) -> Result<Vec<String>> {
    Ok(schedulers(catalog)?
        .into_iter()
        .filter_map(|(name, is_current)| is_current.then_some(name))
        .collect())
}

/// Each that this connection can read, and whether it is in this release's format. The first format has no pipelines.
fn schedulers(catalog: Catalog<'_>) -> Result<Vec<(String, bool)>> {
    let schedulers = format!(
        "SELECT schema_name FROM ({}) AS listed WHERE database_name = $1 AND is_readable \
         AND name || '.' || column_name IN ('stream_load_specs.copy_options', 'stream_microbatches.target_columns') \
         GROUP BY 1 HAVING count(*) = 2",
        catalog.database.dialect().listings().columns
    );
    let look = |[scheduler]: [String; 1]| {
        let name =
            [catalog.database_name.to_owned(), scheduler.clone(), "stream_microbatches".into()];
        Ok((scheduler, catalog.database.describe(&name)?.column("definition").is_some()))
    };
    catalog.texts(&schedulers, &[catalog.database_name])?.into_iter().map(look).collect()
}
