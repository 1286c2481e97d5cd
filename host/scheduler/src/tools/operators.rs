//! `--operator`, `--add-operator` and `--remove-operator`: the roles of PostgreSQL that may set a
//! scheduler up and run it. Their grants are the only record of who they are.
//!
//! As in Vertica, the right to write to a target is granted apart.

use penstock_sql::Error;
use penstock_syntax::{quote_name, quote_text};

use crate::config::Microbatch;
use crate::store::{Store, TABLES, is_named};
use crate::{Flags, Result};

/// What a scheduler reads to send its events to a notifier.
const OF_NOTIFIERS: [&str; 6] = [
    "notifiers",
    "notifier_policies",
    "tls_configurations",
    "tls_authorities",
    "certificates",
    "stored_values",
];

const ALL_ROWS: &str = "SELECT, INSERT, UPDATE, DELETE";

/// Does what the flags ask. The embedded database has no roles, and `vkconfig` has said so.
pub(super) fn change(store: &mut Store<'_>, flags: &Flags) -> Result<()> {
    if !store.link.is_postgres() {
        return Ok(());
    }
    let tables = TABLES.map(|table| format!(":schema.{table}")).join(", ");
    let of_notifiers = owned(store, &OF_NOTIFIERS.map(|table| ["penstock_catalog", table]))?;
    for name in ["operator", "add-operator"].into_iter().filter_map(|flag| flags.get(flag)) {
        let role = role(store, name)?;
        store.change(&format!("GRANT USAGE ON SCHEMA :schema TO {role}"))?;
        store.change(&format!("GRANT {ALL_ROWS} ON {tables} TO {role}"))?;
        for table in &of_notifiers {
            store.change(&format!("GRANT SELECT ON {table} TO {role}"))?;
        }
    }
    if let Some(name) = flags.get("remove-operator") {
        let role = role(store, name)?;
        if !operators(store)?.contains(&role) {
            return Err(Error::new(format!("{name} is no operator of scheduler {}", store.name)));
        }
        for table in rejects(store)?.into_iter().chain([tables]) {
            store.change(&format!("REVOKE ALL ON {table} FROM {role}"))?;
        }
        store.change(&format!("REVOKE USAGE ON SCHEMA :schema FROM {role}"))?;
        let has_another = format!(
            "SELECT 1 FROM pg_class, aclexplode(relacl) WHERE relname = 'stream_lock' AND grantee = {}::regrole",
            quote_text(&role)
        );
        if store.query(&has_another)?.value().is_none() {
            for table in &of_notifiers {
                store.change(&format!("REVOKE SELECT ON {table} FROM {role}"))?;
            }
        }
    }
    share_rejects(store)
}

/// Lets the operators and the scheduler's owner write to those tables of rejects that the caller owns.
pub(super) fn share_rejects(store: &mut Store<'_>) -> Result<()> {
    let roles = if store.link.is_postgres() { roles(store, "true")? } else { Vec::new() };
    if roles.len() > 1 {
        for table in rejects(store)? {
            store.change(&format!("GRANT {ALL_ROWS} ON {table} TO {}", roles.join(", ")))?;
        }
    }
    Ok(())
}

/// As SQL.
fn role(store: &mut Store<'_>, name: &str) -> Result<String> {
    let found = store.query(&format!(
        "SELECT rolname FROM pg_roles WHERE {} ORDER BY rolname = {} DESC",
        is_named("rolname", name),
        quote_text(name)
    ))?;
    found.value().map(quote_name).ok_or_else(|| Error::new(format!("there is no role {name}")))
}

fn operators(store: &mut Store<'_>) -> Result<Vec<String>> {
    roles(store, "grantee <> relowner")
}

/// Those that can take the scheduler's lock, and whose grant meets a condition.
fn roles(store: &mut Store<'_>, condition: &str) -> Result<Vec<String>> {
    let found = store.query(&format!(
        "SELECT DISTINCT rolname FROM pg_class c, aclexplode(relacl), pg_roles r WHERE c.oid = {} \
         AND r.oid = grantee AND privilege_type = 'UPDATE' AND {condition}",
        store.lock_key()
    ))?;
    Ok(found.rows.iter().flatten().flatten().map(|role| quote_name(role)).collect())
}

fn rejects(store: &mut Store<'_>) -> Result<Vec<String>> {
    let all = Microbatch::read(store, "true")?;
    let names = all.iter().map(|microbatch| microbatch.rejects.each_ref().map(String::as_str));
    owned(store, &names.collect::<Vec<_>>())
}

/// Those of some tables that exist and are the caller's, as SQL.
fn owned(store: &mut Store<'_>, tables: &[[&str; 2]]) -> Result<Vec<String>> {
    let is_it = |[schema, table]: &[&str; 2]| {
        format!(" OR {} AND {}", is_named("schemaname", schema), is_named("tablename", table))
    };
    let found = store.query(&format!(
        "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables \
         WHERE pg_has_role(tableowner, 'USAGE') AND (false{})",
        tables.iter().map(is_it).collect::<String>()
    ))?;
    Ok(found.rows.into_iter().flatten().flatten().collect())
}
