//! Resource pools. Only a scheduler reads them, for how much it does at once.

use penstock_core::did_you_mean;
use penstock_syntax::{NamedValue, PoolAction, PoolStatement};

use crate::error::Result;
use crate::{Error, Session};

const STORED: [&str; 3] = ["PLANNEDCONCURRENCY", "MAXCONCURRENCY", "EXECUTIONPARALLELISM"];
const MOST: u32 = 1024;

/// Those that divide a Vertica cluster among queries.
const NOT_APPLIED: [&str; 12] = [
    "MEMORYSIZE",
    "MAXMEMORYSIZE",
    "MAXQUERYMEMORYSIZE",
    "QUEUETIMEOUT",
    "PRIORITY",
    "RUNTIMEPRIORITY",
    "RUNTIMEPRIORITYTHRESHOLD",
    "RUNTIMECAP",
    "SINGLEINITIATOR",
    "CPUAFFINITYSET",
    "CPUAFFINITYMODE",
    "CASCADE",
];

impl Session {
    /// Runs inside the session's open transaction.
    pub(crate) fn change_pool(&self, statement: &PoolStatement) -> Result<()> {
        let PoolStatement { action, name, is_lenient, settings } = statement;
        let (table, key) =
            (format!("{}.resource_pools", self.shared.catalog), name.to_string().to_lowercase());
        let run = |sql: String| self.connection.execute(&sql, &[&key]);
        let exists = self
            .connection
            .value(&format!("SELECT count(*) FROM {table} WHERE name = $1"), &[&key])?
            != "0";
        if exists == (*action == PoolAction::Create) {
            let message = format!(
                "resource pool {name} {}",
                if exists { "exists already" } else { "does not exist" }
            );
            if !is_lenient {
                return Err(Error::at(name.span.start, message));
            }
            tracing::info!("{message}; nothing is done");
            return Ok(());
        }
        match action {
            PoolAction::Create => run(format!("INSERT INTO {table} (name) VALUES ($1)"))?,
            PoolAction::Drop if key == "general" => {
                return Err(Error::at(name.span.start, "the pool general cannot be dropped"));
            }
            PoolAction::Drop => run(format!("DELETE FROM {table} WHERE name = $1"))?,
            PoolAction::Alter => 0,
        };
        let (unused, stored): (Vec<_>, Vec<_>) =
            settings.iter().partition(|setting| NOT_APPLIED.contains(&&*setting.name));
        for setting in stored {
            run(format!(
                "UPDATE {table} SET {} = {} WHERE name = $1",
                column(setting)?,
                count(setting)?
            ))?;
        }
        // With no timeout the scheduler does the timing, as it always does here.
        let unused = unused
            .into_iter()
            .filter(|it| it.name != "QUEUETIMEOUT" || it.value.as_deref() != Some(b"0"));
        for NamedValue { name, .. } in unused {
            let instead = if name.contains("MEMORY") {
                "; the setting memory_limit bounds the whole of it"
            } else {
                ""
            };
            tracing::info!("{name} does not apply to this database{instead}");
        }
        Ok(())
    }
}

fn column(NamedValue { name, span, .. }: &NamedValue) -> Result<&'static str> {
    STORED.into_iter().find(|known| known == name).ok_or_else(|| {
        let advice = did_you_mean(name, STORED.into_iter().chain(NOT_APPLIED));
        let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
        Error::at(span.start, format!("a resource pool has no parameter {name}{advice}"))
    })
}

/// As SQL.
fn count(NamedValue { name, value, span, .. }: &NamedValue) -> Result<String> {
    match value.as_deref().map(|digits| String::from_utf8_lossy(digits).parse::<u32>()) {
        None => Ok("NULL".into()),
        // To Vertica this is AUTO.
        Some(Ok(0)) if name == "EXECUTIONPARALLELISM" => Ok("NULL".into()),
        Some(Ok(count @ 1..=MOST)) => Ok(count.to_string()),
        _ => {
            Err(Error::at(span.start, format!("{name} must be AUTO or a number from 1 to {MOST}")))
        }
    }
}
