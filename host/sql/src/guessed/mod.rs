//! `penstock load`: writes the `CREATE TABLE` and the `COPY` for an input, by looking at it.

mod columns;
mod format;
mod input;

use format::Format;
use input::Input;
use penstock_guess::Spelling;
use penstock_syntax::{Name, quote_name, quote_qualified};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::{Error, Session};

/// What is given is not guessed.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct LoadRequest {
    /// A path, a URL, or `kafka://host:port/topic`.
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
    let table = session.connection.table(&name.parts).ok();
    let input = Input::find(session, request)?;
    let mut format = Format::of(session, &input, request)?;
    let (columns, Spelling { is_day_first, decimal_mark }) =
        columns::find(session, &input, &mut format, request, table.as_ref())?;

    let (sql_name, rejects) = (quote_qualified(&name.parts), name.with_suffix("_rejected"));
    let columns: Vec<String> = columns
        .iter()
        .map(|(name, data_type)| format!("    {} {data_type}", quote_name(name)))
        .collect();
    if table.is_none() && columns.is_empty() {
        return Err(Error::new("the input has no records from which to make a table"));
    }
    let is_stdin = request.is_stand_in && !matches!(format, Format::Columnar(_));
    let mut clauses = vec![format!(
        "COPY {sql_name} {}",
        if is_stdin { "FROM LOCAL STDIN".into() } else { input.clause() }
    )];
    clauses.push(format.clauses(&input));
    let mut options = Vec::from_iter(
        is_day_first.map(|it| format!("DATE ORDER '{}'", if it { "DMY" } else { "MDY" })),
    );
    options.extend(decimal_mark.map(|mark| format!("DECIMAL MARK '{}'", char::from(mark))));
    clauses.extend(options.iter().cloned());
    clauses
        .push(format!("ENFORCELENGTH REJECTED DATA AS TABLE {};", quote_qualified(&rejects.parts)));
    let mut stages = format.stages(&input);
    options.extend(
        [stages.options, "ENFORCELENGTH".into()].into_iter().filter(|option| !option.is_empty()),
    );
    stages.options = options.join(" ");
    Ok(Proposal {
        create: table
            .is_none()
            .then(|| format!("CREATE TABLE {sql_name} (\n{}\n);", columns.join(",\n"))),
        copy: clauses.join("\n    "),
        rejects: rejects.to_string(),
        stages,
    })
}
