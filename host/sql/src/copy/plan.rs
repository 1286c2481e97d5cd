//! The stages of a `COPY`, and the options that concern them all.

use std::sync::Arc;

use penstock_dataflow::{LineEnd, Plan, Step};
use penstock_decode::Encoding;
use penstock_delimited::{CSV, FIXED_WIDTH, NAME as DELIMITED};
use penstock_files::ColumnarFormat;
use penstock_kafka::Registry;
use penstock_runtime::{Context, Kind};
use penstock_sdk::contract::Property;
use penstock_sdk::convert::Allowed;
use penstock_sdk::{Arguments, Parameter};
use penstock_syntax::{Call, Copy, CopyInput, Placed};

use super::steps;
use crate::error::Result;
use crate::{Error, Session};

/// It has no columns yet.
pub(super) fn plan(session: &Session, copy: &Copy) -> Result<Plan> {
    let filters = copy.filters.iter().map(|call| steps::step(session, call, Kind::Filter));
    let mut plan = Plan {
        filters: filters.collect::<Result<_>>()?,
        parser: steps::parser(session, copy)?,
        reject_limit: if copy.abort_on_error { Some(1) } else { copy.reject_max },
        context: Context { cancel: session.cancel.clone(), ..Context::default() },
        ..Plan::default()
    };
    check_input(copy, &plan)?;
    if copy.is_local
        && matches!(copy.input, CopyInput::Files(_))
        && session.handle.login().address.is_some()
    {
        return Err(Error::new(
            "this server cannot read a client's files; send the data with COPY FROM STDIN, or leave out LOCAL to read the server's",
        ));
    }
    plan.allowed = allowed(copy, plan.parser.as_ref())?;
    plan.style = style(session, copy, plan.parser.as_ref())?;
    let Some(parser) = &mut plan.parser else { return Ok(plan) };

    if copy.input.is_file() && copy.parser.is_none() && Plan::splits_lines(&plan.filters) {
        plan.skipped_lines = steps::take_skip(parser);
    }
    if parser.plugin.is_built_in() {
        plan.line_end = LineEnd(parser.arguments.optional("record_terminator").ok().flatten());
    }
    if copy.parser.is_none() && encoding(copy)?.is_some_and(|encoding| encoding != Encoding::UTF8) {
        let counts = parser.arguments.iter_mut().find(|argument| argument.name == "characters");
        counts.into_iter().for_each(|argument| argument.value = Some("true".into()));
    }
    let at = copy.parser.as_ref().map_or(0, |call| call.name.span.start);
    let registry = Registry::take_from(&mut parser.arguments, &session.cancel);
    if let Some(registry) =
        registry.map_err(|error| Error::at(at, format!("{}: {error}", parser.plugin.name())))?
    {
        plan.context.lookup = Arc::new(registry);
    }
    Ok(plan)
}

/// The changes to values that `ALLOW` and the parser's parameters ask for.
fn allowed(copy: &Copy, parser: Option<&Step>) -> Result<Allowed> {
    let words: Vec<&str> = copy.allow.iter().map(|(word, _)| &**word).collect();
    let wrong = |message: String| Error::at(copy.allow.first().map_or(0, |(_, at)| *at), message);
    let asked: Allowed = words.join(",").parse().map_err(wrong)?;
    let enforces_length = copy.format.iter().any(|option| option.name == steps::ENFORCE_LENGTH);
    if asked.cut && enforces_length {
        return Err(wrong("ENFORCELENGTH contradicts ALLOW (CUT)".into()));
    }
    let allowed = parser.map_or(Ok(asked), |parser| parser.allowed(asked)).map_err(wrong)?;
    Ok(Allowed { cut: allowed.cut && !enforces_length, ..allowed })
}

pub(super) fn columnar(copy: &Copy) -> Option<ColumnarFormat> {
    let is_orc = copy.columnar.as_ref()?.name.last().eq_ignore_ascii_case("ORC");
    Some(if is_orc { ColumnarFormat::Orc } else { ColumnarFormat::Parquet })
}

pub(super) fn encoding(copy: &Copy) -> Result<Option<Encoding>> {
    let named = |(label, at): &Placed| {
        Encoding::named(label).ok_or_else(|| {
            Error::at(*at, "this is no known encoding, such as 'UTF-16' or 'windows-1252'")
        })
    };
    copy.encoding.as_ref().map(named).transpose()
}

/// The columns whose values are in the names of folders.
pub(super) fn partition_columns(session: &Session, copy: &Copy) -> Result<Vec<Placed>> {
    let mut columns = copy.partition_columns.clone();
    if let Some(Call { name, arguments }) = &copy.columnar {
        let parameters = [
            Parameter::text("hive_partition_cols", "As PARTITION COLUMNS, with commas between."),
            Parameter::boolean("do_soft_schema_match_by_name", "It is always so.")
                .with_default(true),
        ];
        let (word, at) = (name.last().to_uppercase(), name.span.start);
        let checked = steps::arguments(session, &word, &parameters, arguments, at)?;
        if checked.optional("do_soft_schema_match_by_name") == Ok(Some(false)) {
            return Err(Error::at(at, format!("{word} always matches columns by name")));
        }
        let names: Option<String> = checked.optional("hive_partition_cols").map_err(Error::new)?;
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
fn check_input(copy: &Copy, plan: &Plan) -> Result<()> {
    let has_paths = matches!(copy.input, CopyInput::Files(_));
    let had_paths = has_paths || matches!(copy.input, CopyInput::Rejects(_));
    let is_binary = plan.parser.as_ref().is_none_or(|parser| parser.plugin.is_binary());
    let columnar = copy.columnar.as_ref().map(|call| call.name.span.start);
    let encoding = copy.encoding.as_ref().map(|(_, at)| *at);
    let refusals = [
        (columnar, !had_paths, "PARQUET and ORC are read from paths, not from STDIN or a SOURCE"),
        (columnar, !plan.filters.is_empty(), "PARQUET and ORC take no FILTER"),
        (encoding, is_binary, "ENCODING does not apply to this format"),
        (
            encoding,
            matches!(copy.input, CopyInput::Source(_)),
            "ENCODING applies to files, not to a SOURCE",
        ),
        (copy.error_tolerance, !has_paths, "ERROR TOLERANCE applies to paths only"),
        (
            copy.partition_columns.first().map(|(_, at)| *at),
            !had_paths,
            "PARTITION COLUMNS applies to paths only",
        ),
    ];
    let refusal = refusals
        .into_iter()
        .find_map(|(at, is_wrong, message)| Some(Error::at(at.filter(|_| is_wrong)?, message)));
    refusal.map_or(Ok(()), Err)
}

fn style(session: &Session, copy: &Copy, parser: Option<&Step>) -> Result<Vec<Property>> {
    let zone = session.time_zone()?;
    let mut style = vec![Property::new("time-zone", zone)];
    if let Some((order, at)) = &copy.date_order {
        let order = Some(order.to_lowercase()).filter(|order| ["dmy", "mdy"].contains(&&**order));
        style.push(Property::new(
            "date-order",
            order.ok_or_else(|| Error::at(*at, "DATE ORDER is 'DMY' or 'MDY'"))?,
        ));
    }
    if let Some((mark, at)) = &copy.decimal_mark {
        let reads_text = |Step { plugin, .. }: &Step| {
            !plugin.is_built_in() || [DELIMITED, FIXED_WIDTH, CSV].contains(&plugin.name())
        };
        if !parser.is_some_and(reads_text) {
            return Err(Error::at(*at, "DECIMAL MARK does not apply to this format"));
        } else if !matches!(&**mark, "," | ".") {
            return Err(Error::at(*at, "DECIMAL MARK is ',' or '.'"));
        }
        style.push(Property::new("decimal-mark", mark));
    }
    Ok(style)
}
