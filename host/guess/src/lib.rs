//! `penstock load`: looks at an input, and proposes the table and the [`LoadSpec`] for it.

mod columns;
mod files;
mod format;
mod input;
mod layout;
mod other_formats;
mod plugins;
mod remote;
mod request;
mod sample;
mod table;
mod typed;

use penstock_core::{
    Error, ErrorKind, LoadSpec, NamedValue, NewFieldRule, Pace, REJECTED, RejectDestination,
    Repeat, Result, Resume, SourceSpec, Table, external_rejects,
};
use penstock_infer::{CsvOptions, Spelling};

use penstock_sdk::convert::{Allowed, Change, DEFAULT_CENTURY};
use penstock_session::Session;
use penstock_syntax::parse_name;
use serde::{Deserialize, Serialize};

use crate::columns::Found;
use crate::format::{DELIMITERS, Format};
use crate::input::Input;
use crate::layout::Layout;
use crate::table::Shape;
pub use request::LoadRequest;
pub use table::NewTable;

/// The variable with the settings by which a topic is reached, as they are for `vkconfig`.
pub const KAFKA_CONF: &str = "VERTICA_RDKAFKA_CONF";
/// The variable with the bearer token of a schema registry.
pub const REGISTRY_TOKEN: &str = "PENSTOCK_SCHEMA_REGISTRY_TOKEN";

/// How to load an input.
#[derive(Default, Deserialize, Serialize)]
pub struct Proposal {
    /// There is none if the table exists.
    pub create: Option<NewTable>,
    pub spec: LoadSpec,
    /// The name of the table that gets the rejects.
    pub rejects: String,
    /// Whether the table is in an external catalog.
    pub is_external: bool,
    /// Whether the input has no records yet, so that nothing else is known.
    pub is_empty: bool,
}

/// Reads the input to its end, unless it has a schema, and changes nothing.
pub fn propose(session: &Session, request: &LoadRequest) -> Result<Proposal> {
    let is_of_files =
        |input: &String| !input.starts_with("kafka://") && !input.starts_with("odbc:");
    let has_file_flags =
        !request.further_inputs.is_empty() || request.sheet.is_some() || request.members.is_some();
    if has_file_flags && !request.further_inputs.iter().chain([&request.input]).all(is_of_files) {
        return Err(Error::invalid("several inputs, --sheet and --members apply to files only"));
    }
    let name = parse_name(&request.table)
        .map_err(|_| Error::invalid("--into must be a table's name, as SQL writes it"))?;
    let name = session.folded(&request.table, &name);
    let external = session.external(&name.parts)?;
    let table = match session.table(&name) {
        Err(error) if external.is_some() && error.kind != ErrorKind::UnknownTable => {
            return Err(error);
        }
        described => described.ok(),
    };
    let dialect = session.database().dialect();
    table.as_ref().map_or(Ok(()), |table| table::check_existing(session, table, request))?;
    let (shape, mut spec) = match remote::connect(request)? {
        Some(_) if request.parser.is_some() || !request.filters.is_empty() => {
            return Err(Error::invalid(
                "--filter and --parser do not apply to a query, which gives rows",
            ));
        }
        Some(connect) => remote::find(session, request, connect, table.is_none())?,
        None => {
            let filters = request.filters.iter().map(|text| plugins::call("--filter", text));
            let input =
                Input::find(session, request)?.through(session, filters.collect::<Result<_>>()?)?;
            if request.may_be_empty && input.unfiltered().sample(session, None)?.is_empty() {
                return Ok(Proposal { is_empty: true, ..Proposal::default() });
            }
            guess(session, &input, request, table.as_ref())?
        }
    };
    if shape.columns.is_empty() && table.is_none() && request.may_be_empty {
        return Ok(Proposal { is_empty: true, ..Proposal::default() });
    }
    add_extent(&mut spec, request)?;
    spec.condition = request.condition.as_ref().map(|text| (text.trim().to_owned(), 0));
    spec.keys = request.keys.iter().map(|key| (dialect.fold(key), 0)).collect();
    spec.new_fields = request.rule()?.map(|rule| (rule, 0));
    spec.table = name;
    if let Some(table) = &table
        && spec.keys.is_empty()
        && session.target(table)?.primary_key(table)?.is_empty()
    {
        spec.keys = shape.keys.iter().map(|key| (key.clone(), 0)).collect();
    }
    let create =
        table.is_none().then(|| NewTable::new(session, &mut spec, shape, request)).transpose()?;
    let allowed: Allowed = request
        .allow
        .join(",")
        .parse()
        .map_err(|cause| Error::invalid(format!("--allow: {cause}")))?;
    let changes = Change::ALL.into_iter().filter(|&change| allowed.has(change));
    spec.allow = changes.map(|change| (change.word().to_owned(), 0)).collect();
    spec.rejects.destination = Some(RejectDestination::DefaultTable);
    spec.rejects.max = request.max_rejects.map(|most| most.saturating_add(1));
    Ok(Proposal {
        create,
        is_empty: false,
        is_external: external.is_some(),
        rejects: match external {
            Some(table) => external_rejects(&table.name),
            None => spec.table.with_suffix(REJECTED).to_string(),
        },
        spec,
    })
}

/// The target of a pipeline's spec, from the messages of one of its topics.
pub fn propose_table(session: &Session, spec: &LoadSpec, topic: &str) -> Result<NewTable> {
    let unknown = || {
        Error::invalid(format!(
            "table {} does not exist, and cannot be guessed for this parser or list of columns",
            spec.table
        ))
    };
    let (SourceSpec::Call(source), Some(parser), true) =
        (&spec.source, &spec.parser, spec.fills_all())
    else {
        return Err(unknown());
    };
    let argument = |name: &str| {
        let value = parser
            .argument(name)
            .map(|given| session.resolve(parser.name.last(), given))
            .transpose()?
            .flatten();
        Ok::<_, Error>(value.map(|value| String::from_utf8_lossy(&value).into_owned()))
    };
    // A guess adds the filter that a parser of CSV needs.
    let filters = spec.filters.iter().filter(|call| !call.is_named(DELIMITERS)).cloned().collect();
    let input = Input::topic(topic, &source.arguments).through(session, filters)?;
    let formats = [("KafkaJSONParser", "json"), ("FCSVPARSER", "csv")];
    let shape = match formats.into_iter().find(|(name, _)| parser.is_named(name)) {
        Some((_, format)) => {
            let request = LoadRequest {
                format: Some(format.into()),
                start_point: argument("start_point")?,
                csv: CsvOptions {
                    delimiter: argument("delimiter")?.and_then(|text| text.bytes().next()),
                    null: Some(argument("null")?.unwrap_or_default()).filter(|_| format == "csv"),
                    ..CsvOptions::default()
                },
                date_order: spec.date_order.as_ref().map(|(order, _)| order.clone()),
                century: Some(
                    spec.century
                        .as_ref()
                        .and_then(|(year, _)| year.parse().ok())
                        .unwrap_or(DEFAULT_CENTURY),
                ),
                depth: spec.new_field_depth(),
                ..LoadRequest::default()
            };
            guess(session, &input, &request, None)?.0
        }
        None => plugins::shape(
            session,
            &LoadSpec {
                source: input.spec().source,
                rejects: Default::default(),
                resume: None,
                ..spec.clone()
            },
        )?,
    };
    NewTable::new(session, &mut spec.clone(), shape, &LoadRequest::default())
}

/// Says which part of its input a spec loads.
fn add_extent(spec: &mut LoadSpec, request: &LoadRequest) -> Result<()> {
    let LoadRequest { repeat, start, .. } = *request;
    // What a pipe gives is new each time.
    spec.resume = (!request.is_stand_in || repeat == Repeat::Replace).then_some(Resume {
        repeat,
        start,
        pace: Pace::Once,
    });
    match &mut spec.source {
        SourceSpec::Call(call) if request.input.starts_with("kafka://") => {
            call.arguments
                .extend(start.map(|start| NamedValue::new("start_at", start.to_string())));
            call.arguments.extend(request.end.as_deref().map(|end| NamedValue::new("end_at", end)));
            Ok(())
        }
        _ if request.end.is_some() => Err(Error::invalid("--until applies to topics only")),
        _ if request.is_stand_in && start.is_some() => {
            Err(Error::invalid("--from does not apply to a pipe"))
        }
        _ => Ok(()),
    }
}

/// Gives the columns, and the part of the spec that says how they are read.
fn guess(
    session: &Session,
    input: &Input,
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<(Shape, LoadSpec)> {
    let mut format = Format::of(session, input, request)?;
    let (mut shape, spelling) = match &format {
        Format::Typed(parser, _) => {
            // A table that exists needs only the key of change events.
            let is_needed = table.is_none()
                || session
                    .plugins()
                    .find(parser.name.last())
                    .is_some_and(|plugin| plugin.gives_changes());
            let spec = LoadSpec {
                new_fields: Some((NewFieldRule::Add(request.depth), 0)),
                ..format.spec(input, false)
            };
            let shape = if is_needed { plugins::shape(session, &spec)? } else { Shape::default() };
            (shape, request.spelling())
        }
        _ => {
            let Found { columns, singles, origin, spelling } =
                columns::find(session, input, &mut format, request, table)?;
            let types = singles.into_iter().map(|field| (field, "FLOAT4".to_owned())).collect();
            (Shape { types, ..Shape::of(columns, &origin, session.database().dialect()) }, spelling)
        }
    };
    let mut spec = format.spec(input, false);
    if request.has_metadata {
        spec.columns = table::with_metadata(input.is_topic());
    }
    if request.is_stand_in && spec.columnar.is_none() && !input.is_unpacked() {
        spec.source = SourceSpec::Stdin(None);
        spec.is_local = true;
    }
    spec.partition_columns = shape.add_partitions(
        files::partition_columns(input.files()),
        table,
        session.database().dialect(),
    );
    spec.date_order = spelling.date_order.map(|order| (order.word().into(), 0));
    spec.century = request.century.map(|year| (year.to_string(), 0));
    spec.decimal_mark = spelling.decimal_mark.map(|mark| (char::from(mark).into(), 0));
    tell_choices(session, input, &format, spelling);
    Ok((shape, spec))
}

/// Says in one line how the input is read, by the flags that would change it.
fn tell_choices(session: &Session, input: &Input, format: &Format, spelling: Spelling) {
    let Some(mut words) = format.flags(input) else { return };
    words.extend(
        spelling.date_order.map(|order| format!("--date-order {}", order.word().to_lowercase())),
    );
    words.extend(spelling.century.map(|year| format!("--century {year}")));
    words.extend(spelling.decimal_mark.map(|mark| format!("--decimal-mark {}", char::from(mark))));
    let mut line = format!("read as {}", words.join(" "));
    if let Format::Text { layout: Layout::Csv(csv), .. } = format
        && !csv.missing.is_empty()
    {
        line += &format!(
            ", with NULL for {} outside columns of text, which --null '' would not do",
            csv.missing.join(" and ")
        );
    }
    session.warnings().notice(line);
}
