//! `penstock load`: looks at an input, and proposes the table and the [`LoadSpec`] for it.

mod columns;
mod format;
mod input;
mod remote;
mod request;

use penstock_core::{
    Dialect, Error, LoadSpec, Name, Placed, RejectDestination, Result, SourceSpec, Table,
    quote_name, quote_qualified,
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
#[derive(Deserialize, Serialize)]
pub struct Proposal {
    /// The `CREATE TABLE`, unless the table exists.
    pub create: Option<String>,
    pub spec: LoadSpec,
    /// The name of the table that gets the rejects.
    pub rejects: String,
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
        None => guess(session, request, table.as_ref())?,
    };
    spec.keys = request.keys.iter().map(|key| (dialect.fold(key), 0)).collect();
    let create =
        table.is_none().then(|| create_table(dialect, &name, columns, &spec.keys)).transpose()?;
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
        rejects: name.with_suffix(REJECTED).to_string(),
        spec: LoadSpec { table: name, ..spec },
    })
}

fn create_table(
    dialect: &dyn Dialect,
    name: &Name,
    mut columns: Columns,
    keys: &[Placed],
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
        .map(|(name, data_type)| format!("    {} {data_type}", quote_name(name)))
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
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<(Columns, LoadSpec)> {
    let input = Input::find(session, request)?;
    let mut format = Format::of(session, &input, request)?;
    let (columns, Spelling { is_day_first, decimal_mark }) =
        columns::find(session, &input, &mut format, request, table)?;
    let mut spec = format.spec(&input, false);
    if request.is_stand_in && spec.columnar.is_none() {
        spec.source = SourceSpec::Stdin(None);
        spec.is_local = true;
    }
    spec.date_order =
        is_day_first.map(|is_day_first| (if is_day_first { "DMY" } else { "MDY" }.into(), 0));
    spec.decimal_mark = decimal_mark.map(|mark| (char::from(mark).into(), 0));
    Ok((columns, spec))
}
