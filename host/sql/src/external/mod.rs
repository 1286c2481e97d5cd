//! External tables. Each is a view of a table function that is given the table's definition, so the
//! engine keeps it, with its place in a schema and in transactions.

mod explain;
mod remote;
mod scan;

use penstock_dataflow::Plan;
use penstock_duckdb::{Assignment, EXTERNAL, Table};
use penstock_syntax::{
    Copy, CopyInput, ExternalTable, Statement, quote_name, quote_qualified, quote_text,
};
pub(crate) use scan::{Log, Reader};

use crate::copy::{self, odbc};
use crate::error::Result;
use crate::rewrite::Edit;
use crate::secrets::Keeper;
use crate::{Error, Session, libraries};

/// Checks a definition. Nothing is opened.
fn plan(
    session: &Session,
    sql: &str,
    external: &ExternalTable,
) -> Result<(Table, Plan, Vec<Assignment>)> {
    let ExternalTable { columns, copy, .. } = external;
    check_options(copy)?;
    let mut table = Table {
        sql_name: quote_qualified(&copy.table.parts),
        parts: copy.table.parts.clone(),
        columns: Vec::new(),
    };
    for (name, span) in columns {
        if table.column(name).is_some() {
            return Err(Error::at(span.start, format!("column \"{name}\" is listed twice")));
        }
        let column = session.free_column(name, &sql[span.clone()]);
        table.columns.push(column.map_err(|error| Error::at(span.start, error))?);
    }
    let (plan, mapping) = copy::plan_for(session, sql, copy, &table)?;
    Ok((table, plan, mapping.assignments))
}

fn check_options(copy: &Copy) -> Result<()> {
    let is_readable = odbc::is_source(copy) || matches!(copy.input, CopyInput::Files(_));
    if !is_readable {
        return Err(Error::new("an external table reads paths, or SOURCE ODBCSource()"));
    }
    let refused = [
        (copy.is_local, "LOCAL"),
        (
            copy.rejected_table.is_some() || copy.rejected_file.is_some() || copy.keeps_rejects,
            "REJECTED DATA",
        ),
        (copy.exceptions_file.is_some(), "EXCEPTIONS"),
        (copy.stream_name.is_some(), "STREAM NAME"),
        (copy.no_commit, "NO COMMIT"),
        (!copy.keys.is_empty(), "UPSERT KEY"),
        (copy.storage_hint.is_some(), "AUTO, DIRECT or TRICKLE"),
    ];
    match refused.iter().find(|(is_given, _)| *is_given) {
        Some((_, option)) => Err(Error::new(format!("an external table takes no {option}"))),
        None => Ok(()),
    }
}

impl Session {
    pub(crate) fn create_external(&mut self, sql: &str, external: &ExternalTable) -> Result<()> {
        // The text as the user wrote it is checked first, so that an error points into that.
        plan(self, sql, external)?;
        if odbc::is_source(&external.copy) {
            remote::options(self, &external.copy)?;
        }
        self.atomically(true, |session| {
            let stored = session.without_secrets(sql, Keeper::Database)?;
            session.create_view_of(&stored).map_err(|error| Error { at: None, ..error })?;
            if stored != sql {
                tracing::warn!("{}", libraries::STORED_SECRET);
            }
            Ok(())
        })
    }

    fn create_view_of(&self, sql: &str) -> Result<()> {
        let Statement::External(external) = penstock_syntax::parse(sql)? else {
            return Err(Error::new("this is not the definition of an external table"));
        };
        let (table, _, assignments) = plan(self, sql, &external)?;
        let mut list = Vec::new();
        for column in &table.columns {
            let assigned = assignments.iter().find(|each| each.column == column.name);
            let value = assigned.map_or("NULL", |each| &each.expression);
            list.push(format!(
                "CAST({value} AS {}) AS {}",
                column.type_name,
                quote_name(&column.name)
            ));
        }
        let view = format!(
            "CREATE VIEW {}{} AS SELECT {} FROM {EXTERNAL}({})",
            if external.if_not_exists { "IF NOT EXISTS " } else { "" },
            table.sql_name,
            list.join(", "),
            quote_text(sql.trim())
        );
        Ok(self.connection.execute(&view, &[]).map(drop)?)
    }

    /// What makes `DROP TABLE` or `ALTER TABLE` apply to an external table, if it names one.
    pub(crate) fn as_view(&self, sql: &str) -> Result<Option<Edit>> {
        let changed = penstock_syntax::changed_table(sql);
        let Some((word, name)) = changed.filter(|(_, name)| self.table(name).is_err()) else {
            return Ok(None);
        };
        let place = name.parts.iter().rev().nth(1).map_or("", String::as_str);
        let is_external = self.connection.value(
            "SELECT count(*) > 0 FROM duckdb_views() WHERE lower(view_name) = lower($1) AND contains(sql, $3) \
             AND CASE $2 WHEN '' THEN list_contains(current_schemas(true), schema_name) \
                 ELSE lower($2) IN (lower(schema_name), lower(database_name)) END",
            &[name.last(), place, &format!("FROM {EXTERNAL}(")],
        )?;
        Ok((is_external == "t").then(|| (word, "VIEW".into())))
    }
}
