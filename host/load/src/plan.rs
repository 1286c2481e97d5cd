//! The stages of a load, and the options that concern them all.

use std::sync::Arc;

use penstock_core::{Call, Error, LoadSpec, Placed, Result, SourceSpec, Table};
use penstock_dataflow::{LineEnd, Plan, Step};
use penstock_decode::Encoding;

use penstock_kafka::Registry;
use penstock_runtime::{Context, Kind};
use penstock_sdk::contract::{Properties, Property};
use penstock_sdk::convert::Allowed;
use penstock_sdk::{Arguments, Parameter};
use penstock_session::Session;

use super::steps;
use crate::lookups::granted;
use crate::steps::find_step;

/// The plan of a load, with its filters and its parser but no columns yet.
pub fn plan_stages(session: &Session, spec: &LoadSpec) -> Result<Plan> {
    let filters = spec.filters.iter().map(|call| find_step(session, call, Kind::Filter));
    let mut plan = Plan {
        filters: filters.collect::<Result<_>>()?,
        parser: steps::parser(session, spec)?,
        reject_limit: if spec.rejects.abort_on_error { Some(1) } else { spec.rejects.max },
        granted_tables: granted(session, spec)?,
        context: Context {
            cancel: session.cancel().clone(),
            warnings: session.warnings().clone(),
            ..Context::default()
        },
        ..Plan::default()
    };
    check_input(spec, &plan)?;
    if spec.is_local
        && matches!(spec.source, SourceSpec::Files(_))
        && session.handle().login().address.is_some()
    {
        return Err(Error::invalid(
            "this server cannot read a client's files; send the data with COPY FROM STDIN, or leave out LOCAL to read the server's",
        ));
    }
    plan.allowed = allowed(spec, plan.parser.as_ref())?;
    plan.style = style(session, spec, plan.parser.as_ref())?;
    let Some(parser) = &mut plan.parser else { return Ok(plan) };

    if spec.source.is_file() && spec.parser.is_none() && Plan::splits_lines(&plan.filters) {
        plan.skipped_lines = steps::take_skip(parser);
    }
    if let Some(header) = parser
        .plugin
        .description()
        .parameters
        .iter()
        .find(|each| each.properties.is_set("passes-filters"))
        && let Some(line) =
            parser.arguments.optional::<u64>(&header.name).map_err(Error::invalid)?
        && !matches!(spec.source, SourceSpec::Rejects(_))
    {
        if line == 0 || !spec.source.is_file() || !Plan::splits_lines(&plan.filters) {
            return Err(Error::invalid(format!(
                "{}: {} counts from 1 the lines of a file, and needs a filter that takes lines",
                parser.plugin.name(),
                header.name
            )));
        }
        (plan.skipped_lines, plan.passes_header) = (line, true);
    }
    if let Some(ending) = parser
        .plugin
        .description()
        .parameters
        .iter()
        .find(|each| each.properties.is_set("line-end"))
    {
        plan.line_end = LineEnd(parser.arguments.optional(&ending.name).ok().flatten());
    }
    if spec.parser.is_none()
        && penstock_files::encoding(spec)?.is_some_and(|encoding| encoding != Encoding::UTF8)
    {
        let counts = parser.arguments.iter_mut().find(|argument| argument.name == "characters");
        counts.into_iter().for_each(|argument| argument.value = Some("true".into()));
    }
    let at = spec.parser.as_ref().map_or(0, |call| call.name.span.start);
    let registry = Registry::take_from(&mut parser.arguments, session.cancel());
    if let Some(registry) = registry
        .map_err(|error| Error::invalid_at(at, format!("{}: {error}", parser.plugin.name())))?
    {
        plan.context.lookup = Arc::new(registry);
    }
    Ok(plan)
}

/// Refuses a table that a crash would empty, while the checkpoints of its pipeline stay.
pub(crate) fn check_durable(session: &Session, table: &Table) -> Result<()> {
    match session.target(table)?.is_durable(table)? {
        true => Ok(()),
        false => Err(Error::invalid(format!(
            "table {} is unlogged or temporary, so a crash would take its rows and leave them counted as loaded",
            table.parts.last().map_or("", String::as_str)
        ))),
    }
}

/// The changes to values that `ALLOW` and the parser's parameters ask for.
fn allowed(spec: &LoadSpec, parser: Option<&Step>) -> Result<Allowed> {
    let words: Vec<&str> = spec.allow.iter().map(|(word, _)| &**word).collect();
    let wrong =
        |message: String| Error::invalid_at(spec.allow.first().map_or(0, |(_, at)| *at), message);
    let asked: Allowed = words.join(",").parse().map_err(wrong)?;
    let enforces_length = spec.format.iter().any(|option| option.name == steps::ENFORCE_LENGTH);
    if asked.cut && enforces_length {
        return Err(wrong("ENFORCELENGTH contradicts ALLOW (CUT)".into()));
    }
    let allowed = parser.map_or(Ok(asked), |parser| parser.allowed(asked)).map_err(wrong)?;
    Ok(Allowed { cut: allowed.cut && !enforces_length, ..allowed })
}

/// The columns whose values are in the names of folders.
pub(crate) fn partition_columns(session: &Session, spec: &LoadSpec) -> Result<Vec<Placed>> {
    let mut columns = spec.partition_columns.clone();
    if let Some(Call { name, arguments }) = &spec.columnar {
        let parameters = [
            Parameter::text("hive_partition_cols", "As PARTITION COLUMNS, with commas between."),
            Parameter::boolean("do_soft_schema_match_by_name", "It is always so.")
                .with_default(true),
        ];
        let (word, at) = (name.last().to_uppercase(), name.span.start);
        let checked = session.arguments(&word, &parameters, arguments, at)?;
        if checked.optional("do_soft_schema_match_by_name") == Ok(Some(false)) {
            return Err(Error::invalid_at(at, format!("{word} always matches columns by name")));
        }
        let names: Option<String> =
            checked.optional("hive_partition_cols").map_err(Error::invalid)?;
        columns.extend(
            names
                .iter()
                .flat_map(|names| names.split(','))
                .map(|name| (name.trim().to_owned(), at)),
        );
    }
    Ok(columns)
}

/// Refuses an option that could do nothing with this input.
fn check_input(spec: &LoadSpec, plan: &Plan) -> Result<()> {
    let has_paths = matches!(spec.source, SourceSpec::Files(_));
    let had_paths = has_paths || matches!(spec.source, SourceSpec::Rejects(_));
    let is_binary = plan.parser.as_ref().is_none_or(|parser| parser.plugin.is_binary());
    let columnar = spec.columnar.as_ref().map(|call| call.name.span.start);
    let encoding = spec.encoding.as_ref().map(|(_, at)| *at);
    let refusals = [
        (columnar, !had_paths, "PARQUET and ORC are read from paths, not from STDIN or a SOURCE"),
        (columnar, !plan.filters.is_empty(), "PARQUET and ORC take no FILTER"),
        (encoding, is_binary, "ENCODING does not apply to this format"),
        (
            encoding,
            matches!(spec.source, SourceSpec::Call(_)),
            "ENCODING applies to files, not to a SOURCE",
        ),
        (
            spec.members.as_ref().or(spec.sheet.as_ref()).map(|(_, at)| *at),
            !has_paths,
            "MEMBERS and SHEET apply to paths only",
        ),
        (spec.error_tolerance, !has_paths, "ERROR TOLERANCE applies to paths only"),
        (
            spec.partition_columns.first().map(|(_, at)| *at),
            !had_paths,
            "PARTITION COLUMNS applies to paths only",
        ),
    ];
    let refusal = refusals.into_iter().find_map(|(at, is_wrong, message)| {
        Some(Error::invalid_at(at.filter(|_| is_wrong)?, message))
    });
    refusal.map_or(Ok(()), Err)
}

fn style(session: &Session, spec: &LoadSpec, parser: Option<&Step>) -> Result<Vec<Property>> {
    let zone = session.time_zone()?;
    let mut style = vec![Property::new("time-zone", zone)];
    if let Some((order, at)) = &spec.date_order {
        let order =
            Some(order.to_lowercase()).filter(|order| ["dmy", "mdy", "ymd"].contains(&&**order));
        style.push(Property::new(
            "date-order",
            order.ok_or_else(|| Error::invalid_at(*at, "DATE ORDER is 'DMY', 'MDY' or 'YMD'"))?,
        ));
    }
    if let Some((year, at)) = &spec.century {
        if !year.parse().is_ok_and(|year: u16| (1000..=9900).contains(&year)) {
            return Err(Error::invalid_at(
                *at,
                "CENTURY is the first of a hundred years, such as 1900 or 1950",
            ));
        }
        style.push(Property::new("century", year));
    }
    let year_first =
        spec.date_order.as_ref().filter(|(order, _)| order.eq_ignore_ascii_case("ymd"));
    if let Some(((_, at), parser)) = spec.century.as_ref().or(year_first).zip(parser) {
        let properties = &parser.plugin.description().properties;
        if properties.is_set("column-options") && !properties.is_set("short-years") {
            return Err(Error::invalid_at(
                *at,
                format!(
                    "{} was built with an SDK that knows neither CENTURY nor 'YMD'",
                    parser.plugin.name()
                ),
            ));
        }
    }
    if let Some((mark, at)) = &spec.decimal_mark {
        if parser.is_none_or(|step| step.plugin.has_own_numbers()) {
            return Err(Error::invalid_at(*at, "DECIMAL MARK does not apply to this format"));
        } else if !matches!(&**mark, "," | ".") {
            return Err(Error::invalid_at(*at, "DECIMAL MARK is ',' or '.'"));
        }
        style.push(Property::new("decimal-mark", mark));
    }
    Ok(style)
}
