//! External tables. Each is a view of a table function that is given the table's definition, so the
//! engine keeps it, with its place in a schema and in transactions.

mod definition;
mod explain;
mod remote;
mod scan;

use penstock_catalog::secrets::STORED_SECRET;
use penstock_core::{Error, Feature, Result, StoredQuery, quote_name, quote_text};
use penstock_dataflow::Connector;
use penstock_duckdb::EXTERNAL;
use penstock_odbc::OdbcConnector;
use penstock_rewrite::Edit;
use penstock_session::{SecretScope, Session};
use penstock_syntax::ExternalTable;

pub(crate) use explain::explain_scans;
pub(crate) use scan::Reader;

pub(crate) fn create(session: &mut Session, sql: &str, external: &ExternalTable) -> Result<()> {
    // The text as the user wrote it is checked first, so that an error points into that.
    definition::plan(session, sql, external)?;
    if OdbcConnector.reads(&external.copy.spec.source) {
        remote::options(session, &external.copy.spec)?;
    }
    session.atomically(true, |session| {
        let stored = session.without_secrets(sql, SecretScope::Database)?;
        create_view(session, &stored).map_err(Error::unplaced)?;
        if stored != sql {
            session.warnings().warn(STORED_SECRET);
        }
        Ok(())
    })
}

fn create_view(session: &Session, sql: &str) -> Result<()> {
    let external = definition::stored(sql)?;
    let (table, _, assignments) = definition::plan(session, sql, &external)?;
    let mut list = Vec::new();
    for column in &table.columns {
        let assigned = assignments.iter().find(|each| each.column == column.name);
        let value = assigned.map_or("NULL", |each| &each.expression);
        list.push(format!("CAST({value} AS {}) AS {}", column.type_name, quote_name(&column.name)));
    }
    let view = format!(
        "CREATE VIEW {}{} AS SELECT {} FROM {EXTERNAL}({})",
        if external.if_not_exists { "IF NOT EXISTS " } else { "" },
        table.sql_name,
        list.join(", "),
        quote_text(sql.trim())
    );
    session.database().execute(&view, &[]).map(drop)
}

/// What makes `DROP TABLE` or `ALTER TABLE` apply to an external table, if it names one.
pub(crate) fn as_view(session: &Session, sql: &str) -> Result<Option<Edit>> {
    let changed = penstock_syntax::changed_table(sql)
        .filter(|_| session.database().dialect().supports(Feature::Plugins));
    let Some((word, name)) = changed.filter(|(_, name)| session.table(name).is_err()) else {
        return Ok(None);
    };
    let is_same = |one: &str, other: &str| one.to_lowercase() == other.to_lowercase();
    let is_it = |query: &StoredQuery| {
        let place = name.parts.iter().nth_back(1);
        let is_there = place.map_or(query.is_on_path, |place| {
            is_same(place, &query.schema) || is_same(place, &query.database)
        });
        query.is_view
            && is_there
            && is_same(&query.name, name.last())
            && query.sql.contains(&format!("FROM {EXTERNAL}("))
    };
    Ok(session.database().stored_queries()?.iter().any(is_it).then(|| (word, "VIEW".into())))
}
