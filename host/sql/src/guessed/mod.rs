//! `penstock load`: writes the `CREATE TABLE` and the `COPY` for an input, by looking at it.

mod columns;
mod format;
mod input;
mod remote;

use format::Format;
use input::Input;
use penstock_duckdb::Table;
use penstock_infer::Spelling;
use penstock_postgres::MAX_NAME_BYTES;
use penstock_sdk::convert::Allowed;
use penstock_syntax::{Name, quote_name, quote_qualified};
use serde::{Deserialize, Serialize};

use crate::copy::REJECTED;
use crate::error::Result;
use crate::{Error, Session, twins};

/// What is given is not guessed.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct LoadRequest {
    /// A path, a URL, `kafka://host:port/topic`, or `odbc:` and a connection string.
    pub input: String,
    /// Whether the path is a copy of what the `COPY` will get as `STDIN`.
    pub is_stand_in: bool,
    pub table: String,
    /// `csv`, `json`, `avro`, `parquet` or `orc`.
    pub format: Option<String>,
    pub encoding: Option<String>,
    pub delimiter: Option<u8>,
    pub skip: Option<usize>,
    pub has_header: Option<bool>,
    pub is_day_first: Option<bool>,
    pub decimal_mark: Option<u8>,
    pub start_point: Option<String>,
    pub schema_registry: Option<String>,
    pub query: Option<String>,
    pub incremental: Option<String>,
    pub incremental_after: Option<String>,
    /// The columns of an upsert.
    #[serde(default)]
    pub keys: Vec<String>,
    /// The words of `ALLOW`.
    #[serde(default)]
    pub allow: Vec<String>,
    /// The most rejects with which the load still commits.
    #[serde(default)]
    pub max_rejects: Option<u64>,
}

#[derive(Deserialize, Serialize)]
pub struct Proposal {
    /// There is none if the table exists.
    pub create: Option<String>,
    pub copy: String,
    /// Where the rejects go.
    pub rejects: String,
    pub stages: Stages,
}

/// The parts of a `COPY` that say how its input is read. Any but the parser may be empty.
#[derive(Default, Deserialize, Serialize)]
pub struct Stages {
    pub filter: String,
    pub parser: String,
    pub parameters: String,
    pub options: String,
}

pub(crate) fn propose(session: &Session, request: &LoadRequest) -> Result<Proposal> {
    let name = Name::parse(&request.table)
        .map_err(|_| Error::new("--into must be a table's name, as SQL writes it"))?;
    let name = session.connection.folded(&request.table, &name);
    let table = session.connection.table(&name.parts).ok();
    let (sql_name, rejects) = (quote_qualified(&name.parts), name.with_suffix(REJECTED));
    let (mut columns, mut reading, mut stages) = match remote::connect(request)? {
        Some(connect) => {
            let (columns, reading) = remote::find(session, request, connect, table.is_none())?;
            (columns, reading, Stages::default())
        }
        None => guess(session, request, table.as_ref())?,
    };
    if table.is_none() && session.connection.is_postgres() {
        fit_to_postgres(&mut columns)?;
    }
    twins::tell_apart(columns.iter_mut().map(|(name, _)| name));
    let keys: Vec<_> = request
        .keys
        .iter()
        .map(|key| session.connection.spell(key.clone(), key.to_ascii_lowercase()))
        .collect();
    let keys = keys.iter().map(|key| quote_name(key)).collect::<Vec<_>>().join(", ");
    let mut columns: Vec<String> = columns
        .iter()
        .map(|(name, data_type)| format!("    {} {data_type}", quote_name(name)))
        .collect();
    if table.is_none() && columns.is_empty() {
        return Err(Error::new("the input has no records from which to make a table"));
    }
    if !keys.is_empty() {
        columns.push(format!("    PRIMARY KEY ({keys})"));
        reading += &format!("\n    UPSERT KEY ({keys})");
        stages.options += &format!(" UPSERT KEY ({keys})");
    }
    let allowed: Allowed =
        request.allow.join(",").parse().map_err(|cause| Error::new(format!("--allow: {cause}")))?;
    if allowed.any() {
        let clause = format!("ALLOW ({})", allowed.to_string().to_uppercase().replace(',', ", "));
        reading += &format!("\n    {clause}");
        stages.options += &format!(" {clause}");
    }
    stages.options = stages.options.trim().into();
    let limit = request.max_rejects.map(|most| format!(" REJECTMAX {}", most.saturating_add(1)));
    Ok(Proposal {
        create: table
            .is_none()
            .then(|| format!("CREATE TABLE {sql_name} (\n{}\n);", columns.join(",\n"))),
        copy: format!(
            "COPY {sql_name} {reading}\n    REJECTED DATA AS TABLE DEFAULT{};",
            limit.unwrap_or_default()
        ),
        rejects: rejects.to_string(),
        stages,
    })
}

/// Names go to lower case, so that queries need no quotes.
fn fit_to_postgres(columns: &mut columns::Columns) -> Result<()> {
    twins::fold_others(columns.iter_mut().map(|(name, _)| name));
    // The column would get a shorter name, and so none of the field's values.
    let long = columns.iter().find(|(name, _)| name.len() > MAX_NAME_BYTES);
    long.map_or(Ok(()), |(name, _)| {
        Err(Error::new(format!(
            "\"{name}\" is longer than the {MAX_NAME_BYTES} bytes that PostgreSQL allows a column's name; a flex table would keep it"
        )))
    })
}

/// Gives the columns, what follows the table's name in the `COPY`, and that again in parts.
fn guess(
    session: &Session,
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<(columns::Columns, String, Stages)> {
    let input = Input::find(session, request)?;
    let mut format = Format::of(session, &input, request)?;
    let (columns, Spelling { is_day_first, decimal_mark }) =
        columns::find(session, &input, &mut format, request, table)?;
    let is_stdin = request.is_stand_in && !matches!(format, Format::Columnar(_));
    let mut clauses = vec![if is_stdin { "FROM LOCAL STDIN".into() } else { input.clause() }];
    clauses.push(format.clauses(&input, false));
    let mut options = Vec::from_iter(
        is_day_first.map(|it| format!("DATE ORDER '{}'", if it { "DMY" } else { "MDY" })),
    );
    options.extend(decimal_mark.map(|mark| format!("DECIMAL MARK '{}'", char::from(mark))));
    clauses.extend(options.iter().cloned());
    let mut stages = format.stages(&input, false);
    options.push(stages.options);
    stages.options = options.join(" ");
    Ok((columns, clauses.join("\n    "), stages))
}
