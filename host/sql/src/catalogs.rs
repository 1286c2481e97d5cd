//! `CREATE` and `DROP CATALOG`, and the statements on the tables of such a catalog.

use penstock_catalog::checkpoints::TableCheckpoints;
use penstock_catalog::external::{self, Definition};
use penstock_catalog::secrets::STORED_SECRET;
use penstock_core::{
    Error, ErrorKind, Name, PartitionTerm, Result, Table, TableAction, TableColumn,
    TransactionState, quote_name,
};
use penstock_session::{ExternalTable, SecretScope, Session};
use penstock_syntax::{CatalogStatement, ColumnDefinition, TableStatement, qualified_names};

/// Runs in the open transaction.
pub(crate) fn change(session: &Session, sql: &str, statement: &CatalogStatement) -> Result<()> {
    let (CatalogStatement::Create { name: given, .. } | CatalogStatement::Drop { name: given, .. }) =
        statement;
    let name = given.to_string().to_lowercase();
    let refuse = |cause: String| Err(Error::invalid_at(given.span.start, cause));
    let old = external::find(session.catalog(), &name)?;
    match *statement {
        CatalogStatement::Create { if_not_exists: true, .. } if old.is_some() => Ok(()),
        CatalogStatement::Create { replaces: false, .. } if old.is_some() => {
            refuse(format!("catalog {name} exists already; CREATE OR REPLACE changes it"))
        }
        CatalogStatement::Create { .. } if name.contains('.') => {
            refuse("the name of a catalog has no dot".into())
        }
        CatalogStatement::Create { .. } if name.eq_ignore_ascii_case(session.instance().name()) => {
            refuse(format!("{name} is the name of this database; give the catalog another"))
        }
        CatalogStatement::Create { ref call, .. } => {
            define(session, sql, &name, call.name.span.start, old)
        }
        CatalogStatement::Drop { if_exists: true, .. } if old.is_none() => Ok(()),
        CatalogStatement::Drop { .. } if old.is_none() => {
            refuse(format!("catalog {name} does not exist"))
        }
        CatalogStatement::Drop { .. } => {
            let catalog = session.external_catalog(&name)?;
            match catalog.map_or(Ok(Vec::new()), |catalog| catalog.unpublished_tables())?.first() {
                Some(table) => refuse(format!(
                    "table {} has changes that are not published; ALTER TABLE … PUBLISH or DROP TABLE comes first",
                    table.join(".")
                )),
                None => external::remove(session.catalog(), &name),
            }
        }
    }
}

/// The type starts at the byte `at`.
fn define(
    session: &Session,
    sql: &str,
    name: &str,
    at: usize,
    old: Option<Definition>,
) -> Result<()> {
    let text =
        session.without_secrets(sql, SecretScope::Scheduler(&external::secrets_scope(name)))?;
    let call = text[at..].trim_end().trim_end_matches(';').to_owned();
    if old.is_some_and(|old| old.call == call) {
        return Ok(());
    }
    let folder = std::path::absolute(session.environment().path(".")).map_err(Error::io)?;
    external::store(
        session.catalog(),
        name,
        &Definition { call, folder: folder.display().to_string() },
    )?;
    session.external_catalog(name)?.map_or(Ok(()), |catalog| catalog.set_up())?;
    if text != sql {
        session.warnings().warn(STORED_SECRET);
    }
    Ok(())
}

/// Runs a statement if it creates, alters or drops an external table, and says whether it does.
pub(crate) fn change_table(session: &mut Session, sql: &str) -> Result<bool> {
    let Some(name) = TableStatement::subject(sql) else { return Ok(false) };
    let Some(table) = session.external(&name.parts)? else { return Ok(false) };
    match TableStatement::parse(sql)? {
        TableStatement::Create { if_not_exists, columns, partitioning } => session
            .atomically(true, |session| {
                create(session, sql, &name, if_not_exists, &columns, &partitioning)
            })?,
        _ if session.state() != TransactionState::Idle => {
            return Err(Error::invalid(
                "no rollback could take this back, so it cannot run inside a transaction",
            ));
        }
        TableStatement::Publish => {
            table.catalog.publish(
                &described(session, &name)?.map_or(table.name, |table| table.parts),
                None,
            )?;
        }
        TableStatement::Change { action, if_exists } => {
            let before = described(session, &name)?;
            let parts = before.as_ref().map_or(&table.name, |table| &table.parts);
            match table.catalog.change_table(parts, action) {
                Err(error) if error.kind == ErrorKind::UnknownTable && if_exists => {}
                changed => changed.map_err(|error| error.placed(name.span.start))?,
            }
            if let Some(table) = before.filter(|_| action == TableAction::Drop) {
                session.atomically(true, |session| forget(session, &table))?;
            }
        }
    }
    Ok(true)
}

/// The table with this name, if there is one.
pub(crate) fn described(session: &Session, name: &Name) -> Result<Option<Table>> {
    match session.table(name) {
        Err(error) if error.kind == ErrorKind::UnknownTable => Ok(None),
        described => described.map(Some),
    }
}

fn create(
    session: &Session,
    sql: &str,
    name: &Name,
    if_not_exists: bool,
    columns: &[ColumnDefinition],
    partitioning: &[PartitionTerm],
) -> Result<()> {
    // Many catalogs know names in lower case only.
    let fold = |part: &String| {
        if sql[name.span.clone()].contains(&quote_name(part)) {
            part.clone()
        } else {
            part.to_lowercase()
        }
    };
    let name = Name { parts: name.parts.iter().map(fold).collect(), ..name.clone() };
    let ExternalTable { catalog, name: parts } = session
        .external(&name.parts)?
        .ok_or_else(|| Error::invalid("the catalog has been dropped"))?;
    session.transaction()?.lock(&format!("create {}", parts.join(".")))?;
    match described(session, &name)? {
        Some(_) if if_not_exists => return Ok(()),
        Some(_) => {
            return Err(Error::of(ErrorKind::Binding, format!("table {name} exists already"))
                .placed(name.span.start));
        }
        None => {}
    }
    let column = |ColumnDefinition { name, type_name, not_null }: &ColumnDefinition| {
        let column = session.column_in(
            session.embedded(),
            &session.folded(sql, name).to_string(),
            &sql[type_name.clone()],
        );
        Ok(TableColumn {
            not_null: *not_null,
            ..column.map_err(|error| error.placed(type_name.start))?
        })
    };
    catalog.create_table(
        &parts,
        &columns.iter().map(column).collect::<Result<Vec<_>>>()?,
        partitioning,
    )?;
    forget(session, &session.table(&name)?)
}

fn forget(session: &Session, table: &Table) -> Result<()> {
    TableCheckpoints::of(session.catalog(), table, "")
        .map_or(Ok(()), |checkpoints| checkpoints.forget())
}

/// The error of a statement that the database has failed to run, or a better one if it names an external table.
pub(crate) fn explain(session: &Session, sql: &str, error: Error) -> Error {
    if !error.kind.is_of_text() && error.kind != ErrorKind::Database {
        return error;
    }
    let is_at_fault = |name: &Name| {
        let first = &name.parts[0];
        error.message.to_lowercase().contains(&first.to_lowercase())
            && !first.eq_ignore_ascii_case(session.instance().name())
    };
    // The session's own transaction may have failed.
    let is_external = |name: &Name| {
        let found = session
            .instance()
            .with_catalog(|catalog| external::find(catalog, &name.parts[0].to_lowercase()));
        matches!(found, Ok(Some(_)))
    };
    match qualified_names(sql).into_iter().find(is_at_fault).filter(is_external) {
        Some(name) => Error::invalid_at(
            name.span.start,
            format!(
                "{0} is an external catalog, whose tables Penstock only creates, loads and drops, as {0}.namespace.table; \
                 query them with an engine such as Spark, Trino or PyIceberg",
                name.parts[0]
            ),
        ),
        None => error,
    }
}
