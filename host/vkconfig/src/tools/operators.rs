//! `--operator`, `--add-operator` and `--remove-operator`: the roles of PostgreSQL that may set a
//! scheduler up and run it. Their grants are the only record of who they are.
//!
//! As in Vertica, the right to write to a target is granted apart.

use penstock_catalog::SCHEMA;
use penstock_catalog::notifiers::READ_BY_SCHEDULERS;
use penstock_catalog::scheduler::{Microbatch, TABLES};
use penstock_core::{Error, Result, RoleSql, quote_name};

use super::Store;
use crate::Flags;

const ALL_ROWS: &str = "SELECT, INSERT, UPDATE, DELETE";

/// Does what the flags ask. The embedded database has no roles, and `vkconfig` has said so.
pub(super) fn change(store: &mut Store<'_>, flags: &Flags) -> Result<()> {
    let Some(sql) = store.link.dialect().roles() else { return Ok(()) };
    let tables = TABLES.map(|table| format!(":schema.{table}")).join(", ");
    let of_notifiers = owned(store, sql, &READ_BY_SCHEDULERS.map(|table| [SCHEMA, table]))?;
    for name in ["operator", "add-operator"].into_iter().filter_map(|flag| flags.get(flag)) {
        let role = role(store, sql, name)?;
        store.change(&format!("GRANT USAGE ON SCHEMA :schema TO {role}"))?;
        store.change(&format!("GRANT {ALL_ROWS} ON {tables} TO {role}"))?;
        for table in &of_notifiers {
            store.change(&format!("GRANT SELECT ON {table} TO {role}"))?;
        }
    }
    if let Some(name) = flags.get("remove-operator") {
        let role = role(store, sql, name)?;
        if !writers(store, sql, false)?.contains(&role) {
            return Err(Error::invalid(format!(
                "{name} is no operator of scheduler {}",
                store.name
            )));
        }
        for table in rejects(store, sql)?.into_iter().chain([tables]) {
            store.change(&format!("REVOKE ALL ON {table} FROM {role}"))?;
        }
        store.change(&format!("REVOKE USAGE ON SCHEMA :schema FROM {role}"))?;
        if store.query(&sql.granted("stream_lock", &role))?.value().is_none() {
            for table in &of_notifiers {
                store.change(&format!("REVOKE SELECT ON {table} FROM {role}"))?;
            }
        }
    }
    share_rejects(store)
}

/// Lets the operators and the scheduler's owner write to those tables of rejects that the caller owns.
pub(super) fn share_rejects(store: &mut Store<'_>) -> Result<()> {
    let Some(sql) = store.link.dialect().roles() else { return Ok(()) };
    let roles = writers(store, sql, true)?;
    if roles.len() > 1 {
        for table in rejects(store, sql)? {
            store.change(&format!("GRANT {ALL_ROWS} ON {table} TO {}", roles.join(", ")))?;
        }
    }
    Ok(())
}

/// As SQL.
fn role(store: &mut Store<'_>, sql: &dyn RoleSql, name: &str) -> Result<String> {
    store
        .query(&sql.find(name))?
        .value()
        .map(quote_name)
        .ok_or_else(|| Error::invalid(format!("there is no role {name}")))
}

/// The roles that can take the scheduler's lock, as SQL.
fn writers(store: &mut Store<'_>, sql: &dyn RoleSql, with_owner: bool) -> Result<Vec<String>> {
    let found = store.query(&sql.writers(&store.lock_table(), with_owner))?;
    Ok(found.rows.iter().flatten().flatten().map(|role| quote_name(role)).collect())
}

fn rejects(store: &mut Store<'_>, sql: &dyn RoleSql) -> Result<Vec<String>> {
    let all = Microbatch::read(store, "true")?;
    let names = all.iter().map(|microbatch| microbatch.rejects.each_ref().map(String::as_str));
    owned(store, sql, &names.collect::<Vec<_>>())
}

/// Those of some tables that exist and are the caller's, as SQL.
fn owned(store: &mut Store<'_>, sql: &dyn RoleSql, tables: &[[&str; 2]]) -> Result<Vec<String>> {
    Ok(store.query(&sql.owned(tables))?.rows.into_iter().flatten().flatten().collect())
}
