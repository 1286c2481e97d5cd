//! Keeps what lies beside a table in step with the statements that define it: declared lengths, sequences,
//! checkpoints, and a flex table's keys and view.

use penstock_catalog::checkpoints::TableCheckpoints;
use penstock_core::{Database, Error, Length, Outcome, Result, Table};
use penstock_rewrite::Edit;
use penstock_session::Session;
use penstock_syntax::{Definition, Identity, Outline};

use crate::flex;

/// Has `run` change a table, with the edits that it is given. It needs an open transaction.
pub(crate) fn define(
    session: &Session,
    sql: &str,
    outline: &Outline,
    definition: &Definition,
    run: impl FnOnce(Vec<Edit>) -> Result<Outcome>,
) -> Result<Outcome> {
    let database = session.database();
    let name = match definition {
        Definition::Create { table, is_temporary, .. } => {
            created_name(database, &session.folded(sql, table).parts, *is_temporary)?
        }
        Definition::AddColumn { table, .. }
        | Definition::ChangeType { table, .. }
        | Definition::Comment { table, .. }
        | Definition::Rename { table, .. }
        | Definition::Drop { table } => table.parts.clone(),
    };
    let before = database.describe(&name).ok();
    let outcome = run(prepare(session, sql, outline, definition, before.as_ref())?)?;
    // With IF EXISTS or IF NOT EXISTS the statement may have done nothing, and then neither must this.
    match (definition, before) {
        (Definition::Create { if_not_exists, columns, .. }, before) => {
            if let Some(table) = database
                .describe(&name)
                .ok()
                .filter(|table| !if_not_exists || before.as_ref() != Some(table))
            {
                columns.iter().try_for_each(|(column, length)| {
                    set_length(database, &table, column, Some(*length))
                })?;
                checkpoints(session, &table).map_or(Ok(()), |checkpoints| checkpoints.forget())?;
                if outline.flex_list.is_some() {
                    flex::create_beside(database, &table)?;
                }
            }
        }
        (_, None) => {}
        (Definition::AddColumn { column, length, .. }, Some(before)) => {
            let table = database.describe(&name)?;
            if table.columns.len() != before.columns.len() {
                set_length(database, &table, column, *length)?;
            }
        }
        (Definition::ChangeType { column, length, .. }, Some(_)) => {
            set_length(database, &database.describe(&name)?, column, *length)?
        }
        (Definition::Comment { column, .. }, Some(before)) => {
            if let Some(length) = before.column(column).and_then(|column| column.length) {
                set_length(database, &database.describe(&name)?, column, Some(length))?;
            }
        }
        (Definition::Rename { to, .. }, Some(before)) => {
            let mut renamed = before.clone();
            renamed
                .parts
                .splice(renamed.parts.len() - 1.., [session.folded(sql, to).last().to_owned()]);
            if let Some((old, new)) =
                checkpoints(session, &before).zip(checkpoints(session, &renamed))
            {
                old.move_to(&new)?;
            }
        }
        (Definition::Drop { .. }, Some(before)) => {
            checkpoints(session, &before).map_or(Ok(()), |checkpoints| checkpoints.forget())?
        }
    }
    database.drop_unused_identities().map(|()| outcome)
}

fn checkpoints<'a>(session: &'a Session, table: &Table) -> Option<TableCheckpoints<'a>> {
    TableCheckpoints::of(session.catalog(), table, &session.handle().id)
}

/// Drops what lies beside a table that is to go, and makes a new table's sequences. Gives the edits that name those.
fn prepare(
    session: &Session,
    sql: &str,
    outline: &Outline,
    definition: &Definition,
    before: Option<&Table>,
) -> Result<Vec<Edit>> {
    let database = session.database();
    let Definition::Create { table, is_temporary, .. } = definition else {
        if let (Definition::Drop { .. }, Some(before)) = (definition, before) {
            flex::drop_beside(database, before)?;
        }
        let refusal = |identity: &Identity| {
            Error::invalid_at(identity.span.start, "only CREATE TABLE can make an identity column")
        };
        return outline.identities.first().map(refusal).map_or(Ok(Vec::new()), Err);
    };
    let name = session.folded(sql, table).parts;
    let mut edits = Vec::new();
    if let Some(list) = &outline.flex_list {
        if let Some(replaced) =
            before.filter(|before| list.replaces && (before.is_temporary || !is_temporary))
        {
            flex::drop_beside(database, replaced)?;
        }
        edits.push(flex::own_columns(database, &name, list, *is_temporary)?);
    }
    for Identity { span, start, increment } in &outline.identities {
        let column = database.identity_column(&name, *is_temporary, *start, *increment);
        edits.push((span.clone(), column.map_err(|error| error.placed(span.start))?));
    }
    Ok(edits)
}

/// A new table's name in full, since another of the same name may hide it.
fn created_name(
    database: &dyn Database,
    parts: &[String],
    is_temporary: bool,
) -> Result<Vec<String>> {
    Ok(match parts {
        [name] if !is_temporary => {
            let place = database.rows("SELECT current_database(), current_schema()", &[])?;
            place.into_iter().flatten().flatten().chain([name.clone()]).collect()
        }
        _ => parts.to_vec(),
    })
}

fn set_length(
    database: &dyn Database,
    table: &Table,
    column: &str,
    length: Option<Length>,
) -> Result<()> {
    if let Some(column) = table.column(column).filter(|column| column.length != length) {
        database.execute(&column.set_length(table, length), &[])?;
    }
    Ok(())
}
