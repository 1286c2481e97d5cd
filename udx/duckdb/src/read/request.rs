//! From the arguments of `penstock_read` to a plan and a source.

use std::sync::Arc;

use arrow_schema::{Field, Schema, SchemaRef};
use duckdb_neo::Result;
use duckdb_neo::bind_arguments::BindArgument;
use duckdb_neo::connection::Context;
use duckdb_neo::logical_type::{LogicalType, LogicalTypeID as Id};
use duckdb_neo::signature::{FunctionParameter, FunctionParameterKind, SignatureBuilder};
use duckdb_neo::table_function::BindFunctionHandle;
use duckdb_neo::types::Any;
use duckdb_neo::value::Value;
use penstock_core::Cancel;
use penstock_dataflow::{LoadError, Plan, Scan, SideColumn, Source};
use penstock_duckdb_functions::{data_type, declare_columns, narrowing, nesting};
use penstock_files::{FileInput, FileSource, Settings};
use penstock_kafka::{KafkaSource, Registry};
use penstock_runtime::{Kind, check_arguments};
use penstock_sdk::contract::{Argument, Property};
use penstock_sdk::{Column, Nesting, Wanted};
use penstock_syntax::parse_call;
use penstock_udx::{Choice, Log};

use super::{NAME, REJECT_COLUMNS, wrong};
use crate::libraries::{self, fetch};

/// They come after the source, in this order.
const NAMED: [&str; 7] =
    ["columns", "parser", "filters", "library", "side_columns", "on_reject", "allow"];

pub(super) fn signature() -> SignatureBuilder {
    let named = |name: &str| {
        let parameter = FunctionParameter::new::<Any>(name).kind(FunctionParameterKind::Named);
        parameter.default_value(None::<String>)
    };
    let source = SignatureBuilder::new().param(FunctionParameter::new::<String>("source"));
    NAMED.into_iter().map(named).fold(source, SignatureBuilder::param)
}

pub(super) struct Request {
    input: Input,
    plan: Plan,
    pub schema: SchemaRef,
    pub keeps_rejects: bool,
}

#[derive(Clone)]
enum Input {
    Path(String),
    Kafka(Vec<Argument>),
}

impl Request {
    pub(super) fn bind(
        context: &Context,
        arguments: &[BindArgument],
        result: &BindFunctionHandle<'_>,
    ) -> Result<Self> {
        libraries::check_access(context, NAME)?;
        let values: Option<Vec<&Value>> = arguments.iter().map(|it| it.value.as_ref()).collect();
        let Some(&[source, columns, parser, filters, library, side, on_reject, allow]) =
            values.as_deref()
        else {
            return Err(wrong("its arguments must be constants"));
        };
        let keeps_rejects = match text("on_reject", on_reject)?.as_deref() {
            None | Some("fail") => false,
            Some("keep") => true,
            Some(_) => return Err(wrong("on_reject must be 'fail' or 'keep'")),
        };
        let source = text("source", source)?.ok_or_else(|| wrong("source must not be NULL"))?;
        let parser = text("parser", parser)?;
        let parser =
            parser.ok_or_else(|| wrong("give a parser, such as parser := 'FJSONPARSER'"))?;
        let libraries = libraries::load(&texts("library", library)?).map_err(wrong)?;
        let choice = Choice { libraries: &libraries, fetch: &fetch, settings: &[] };
        let step = |call: &str, kind| choice.step(Some(call), &[kind]).map_err(wrong);
        let filters = texts("filters", filters)?;
        let zone = context.config()?.try_get_value("TimeZone")?.map(|(zone, _)| zone.to_string());
        let mut plan = Plan {
            filters: filters.iter().map(|call| step(call, Kind::Filter)).collect::<Result<_>>()?,
            parser: Some(step(&parser, Kind::Parser)?),
            columns: declare(context, columns, result)?,
            side_columns: texts("side_columns", side)?
                .into_iter()
                .map(side_column)
                .collect::<Result<_>>()?,
            style: zone.map(|zone| Property::new("time-zone", zone)).into_iter().collect(),
            reject_limit: (!keeps_rejects).then_some(1),
            ..Plan::default()
        };
        let allowed = texts("allow", allow)?.join(",").parse();
        plan.allow(allowed.map_err(|cause| wrong(format!("allow: {cause}")))?).map_err(wrong)?;
        let mut fields = plan.schema().fields().to_vec();
        let of_rejects = REJECT_COLUMNS.map(|(name, kind)| Arc::new(Field::new(name, kind, true)));
        fields.extend(of_rejects.into_iter().filter(|_| keeps_rejects));
        declare_columns(context, &Schema::new(&fields[plan.columns.len()..]), result)?;
        let (input, schema) = (Input::new(source).map_err(wrong)?, Schema::new(fields).into());
        Ok(Self { input, plan, schema, keeps_rejects })
    }

    pub(super) fn start(&self, log: &Log) -> penstock_udx::Result<Scan> {
        let (input, mut plan, cancel) = (self.input.clone(), self.plan.clone(), Cancel::default());
        plan.context.cancel = cancel.clone();
        log.scan(cancel.clone(), move |target| {
            if let Some(parser) = &mut plan.parser
                && let Some(registry) =
                    Registry::take_from(&mut parser.arguments, &cancel).map_err(|it| it.message)?
            {
                plan.context.lookup = Arc::new(registry);
            }
            let files;
            let source: &mut dyn Source = match &input {
                Input::Kafka(given) => &mut KafkaSource::alone(given, &plan.context.warnings)
                    .map_err(|it| it.message)?,
                Input::Path(path) => {
                    files = find(path, &plan)?;
                    &mut FileSource::new(&files, None)
                }
            };
            penstock_dataflow::run(&plan, source, target, &mut |_| {}).map_err(
                |error| match error {
                    LoadError::Rejected(reject) => {
                        format!("{reject}; on_reject := 'keep' gives each reject as a row")
                    }
                    other => other.to_string(),
                },
            )
        })
    }
}

impl Input {
    fn new(source: String) -> penstock_udx::Result<Self> {
        let name = KafkaSource::NAME;
        if !source.split_once('(').is_some_and(|(it, _)| it.trim().eq_ignore_ascii_case(name)) {
            return Ok(Self::Path(source));
        }
        let call = parse_call(&source);
        let call = call.map_err(|error| format!("{name}, at byte {}: {error}", error.at + 1))?;
        let given = call.arguments.into_iter().map(|it| Choice::resolve(it, true, &fetch));
        let given = given.collect::<penstock_udx::Result<Vec<_>>>()?;
        let checked = check_arguments(name, &KafkaSource::parameters("duckdb"), &given);
        checked.map(Self::Kafka).map_err(|error| error.message)
    }
}

fn find(path: &str, plan: &Plan) -> penstock_udx::Result<Vec<FileInput>> {
    let decoding = penstock_files::default_decoding(plan);
    let files = penstock_files::find(path, &Settings::default(), &plan.context.cancel)?;
    Ok(files
        .into_iter()
        .map(|file| FileInput { spreads: file.is_remote, file, decoding, continues: None })
        .collect())
}

fn side_column(name: String) -> Result<SideColumn> {
    let known = penstock_kafka::side_columns();
    let names = || known.iter().map(|column| &*column.name).collect::<Vec<_>>().join(", ");
    let column = known.iter().find(|column| column.name == name).cloned();
    let column = column.ok_or_else(|| wrong(format!("side_columns can be {}", names())))?;
    Ok(SideColumn { name, column })
}

/// Gives the query the columns of a struct such as `{id: 'BIGINT'}`.
fn declare(
    context: &Context,
    columns: &Value,
    result: &BindFunctionHandle<'_>,
) -> Result<Vec<Wanted>> {
    let all = columns.logical_type()?;
    if columns.is_null()? || all.id()? != Id::Struct {
        return Err(wrong("give columns, such as columns := {id: 'BIGINT', name: 'VARCHAR'}"));
    }
    let mut wanted = Vec::new();
    for ((name, _), value) in all.get_params()?.into_iter().zip(columns.children()?) {
        let type_name = text("columns", &value)?.unwrap_or_default();
        let unfit = |cause: &dyn std::fmt::Display| wrong(format!("column \"{name}\": {cause}"));
        let logical_type = LogicalType::from_text(context, &type_name).map_err(|it| unfit(&it))?;
        wanted.push(match (nesting(&logical_type)?, data_type(&logical_type)?) {
            (Nesting::Flat, Some(data_type)) => Wanted {
                options: narrowing(&logical_type)?,
                ..Column::new(&name, data_type).into()
            },
            (nested, _) if nested != Nesting::Flat && !logical_type.to_text()?.contains("MAP(") => {
                Wanted::nested(&name, nested)
            }
            _ => {
                return Err(unfit(&format!(
                    "no parser writes {type_name}; read it as VARCHAR or JSON"
                )));
            }
        });
        result.add_result_column(&name, &logical_type)?;
    }
    Ok(wanted)
}

fn text(parameter: &str, value: &Value) -> Result<Option<String>> {
    match value.logical_type()?.id()? {
        _ if value.is_null()? => Ok(None),
        Id::Varchar => value.get::<String>(),
        _ => Err(wrong(format!("{parameter} must be text"))),
    }
}

/// One text, or a list of them.
fn texts(parameter: &str, value: &Value) -> Result<Vec<String>> {
    if value.is_null()? || value.logical_type()?.id()? != Id::List {
        return Ok(text(parameter, value)?.into_iter().collect());
    }
    let item = |item: &Value| {
        text(parameter, item)?.ok_or_else(|| wrong(format!("{parameter} must not hold NULL")))
    };
    value.children()?.iter().map(item).collect()
}
