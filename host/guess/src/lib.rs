//! `penstock load`: looks at an input, and proposes the table and the [`LoadSpec`] for it.

mod columns;
mod format;
mod input;
mod remote;
mod request;

use penstock_core::{
    Dialect, Error, LoadSpec, Name, NamedValue, Pace, Placed, RejectDestination, Repeat, Result,
    Resume, SourceSpec, Table, quote_name, quote_qualified,
};
use penstock_infer::Spelling;
use penstock_load::{REJECTED, twins};
use penstock_sdk::convert::{Allowed, Change};
use penstock_session::Session;
use penstock_syntax::parse_name;
use serde::{Deserialize, Serialize};

use crate::columns::Columns;
use crate::format::Format;
use crate::input::Input;

pub use request::LoadRequest;

/// How to load an input.
#[derive(Default, Deserialize, Serialize)]
pub struct Proposal {
    /// The `CREATE TABLE`, unless the table exists.
    pub create: Option<String>,
    pub spec: LoadSpec,
    /// The name of the table that gets the rejects.
    pub rejects: String,
    /// Whether the input has no records yet, so that nothing else is known.
    pub is_empty: bool,
}

/// Reads the input to its end, unless it has a schema, and changes nothing.
pub fn propose(session: &Session, request: &LoadRequest) -> Result<Proposal> {
    let name = parse_name(&request.table)
        .map_err(|_| Error::invalid("--into must be a table's name, as SQL writes it"))?;
    let name = session.folded(&request.table, &name);
    let table = session.table(&name).ok();
    let dialect = session.database().dialect();
    let (columns, mut spec) = match remote::connect(request)? {
        Some(connect) => remote::find(session, request, connect, table.is_none())?,
        None => {
            let input = Input::find(session, request)?;
            if request.may_be_empty && input.sample(session, None)?.is_empty() {
                return Ok(Proposal { is_empty: true, ..Proposal::default() });
            }
            guess(session, &input, request, table.as_ref())?
        }
    };
    if columns.is_empty() && request.may_be_empty {
        return Ok(Proposal { is_empty: true, ..Proposal::default() });
    }
    add_extent(&mut spec, request)?;
    spec.condition = request.condition.as_ref().map(|text| (text.trim().to_owned(), 0));
    spec.keys = request.keys.iter().map(|key| (dialect.fold(key), 0)).collect();
    let create = table
        .is_none()
        .then(|| create_table(dialect, &name, columns, &spec.keys, &request.not_null))
        .transpose()?;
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
        rejects: name.with_suffix(REJECTED).to_string(),
        spec: LoadSpec { table: name, ..spec },
    })
}

/// The `CREATE TABLE` for the target of a pipeline's spec, from the messages of one of its topics.
pub fn propose_table(session: &Session, spec: &LoadSpec, topic: &str) -> Result<String> {
    let (SourceSpec::Call(source), Some(parser)) = (&spec.source, &spec.parser) else {
        return Err(Error::invalid(format!(
            "table {} does not exist, and only a named parser lets one be made",
            spec.table
        )));
    };
    let argument = |name: &str| {
        let given = parser.arguments.iter().find(|given| given.name.eq_ignore_ascii_case(name));
        let value =
            given.map(|given| session.resolve(parser.name.last(), given)).transpose()?.flatten();
        Ok::<_, Error>(value.map(|value| String::from_utf8_lossy(&value).into_owned()))
    };
    let formats = [("KafkaJSONParser", "json"), ("KafkaAvroParser", "avro"), ("FCSVPARSER", "csv")];
    let format = formats
        .into_iter()
        .find(|(name, _)| parser.is_named(name))
        .filter(|_| spec.columns.is_empty());
    let (_, format) = format.ok_or_else(|| {
        Error::invalid(format!(
            "table {} does not exist, and cannot be guessed for this parser or list of columns",
            spec.table
        ))
    })?;
    let request = LoadRequest {
        format: Some(format.into()),
        start_point: argument("start_point")?,
        schema_registry: argument("schema_registry_url")?,
        delimiter: argument("delimiter")?.and_then(|text| text.bytes().next()),
        is_day_first: spec.date_order.as_ref().map(|(order, _)| order.eq_ignore_ascii_case("dmy")),
        ..LoadRequest::default()
    };
    let (columns, _) = guess(session, &Input::topic(topic, &source.arguments), &request, None)?;
    create_table(session.database().dialect(), &spec.table, columns, &spec.keys, &[])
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

fn create_table(
    dialect: &dyn Dialect,
    name: &Name,
    mut columns: Columns,
    keys: &[Placed],
    not_null: &[String],
) -> Result<String> {
    if columns.is_empty() {
        return Err(Error::invalid("the input has no records from which to make a table"));
    }
    // Queries then need no quotes.
    twins::fold_others(columns.iter_mut().map(|(name, _)| name), dialect);
    // The column would get a shorter name, and so none of the field's values.
    let most = dialect.max_name_bytes().unwrap_or(usize::MAX);
    if let Some((name, _)) = columns.iter().find(|(name, _)| name.len() > most) {
        return Err(Error::invalid(format!(
            "\"{name}\" is longer than the {most} bytes that {} allows a column's name; a flex table would keep it",
            dialect.name()
        )));
    }
    twins::tell_apart(columns.iter_mut().map(|(name, _)| name));
    let mut lines: Vec<String> = columns
        .iter()
        .map(|(name, data_type)| {
            let is_needed =
                not_null.iter().any(|other| other.to_lowercase() == name.to_lowercase());
            format!(
                "    {} {data_type}{}",
                quote_name(name),
                if is_needed { " NOT NULL" } else { "" }
            )
        })
        .collect();
    if !keys.is_empty() {
        let keys: Vec<_> = keys.iter().map(|(key, _)| quote_name(key)).collect();
        lines.push(format!("    PRIMARY KEY ({})", keys.join(", ")));
    }
    Ok(format!("CREATE TABLE {} (\n{}\n);", quote_qualified(&name.parts), lines.join(",\n")))
}

/// Gives the columns, and the part of the spec that says how they are read.
fn guess(
    session: &Session,
    input: &Input,
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<(Columns, LoadSpec)> {
    let mut format = Format::of(session, input, request)?;
    let (columns, Spelling { is_day_first, decimal_mark }) =
        columns::find(session, input, &mut format, request, table)?;
    let mut spec = format.spec(input, false);
    if request.is_stand_in && spec.columnar.is_none() {
        spec.source = SourceSpec::Stdin(None);
        spec.is_local = true;
    }
    spec.date_order =
        is_day_first.map(|is_day_first| (if is_day_first { "DMY" } else { "MDY" }.into(), 0));
    spec.decimal_mark = decimal_mark.map(|mark| (char::from(mark).into(), 0));
    Ok((columns, spec))
}
