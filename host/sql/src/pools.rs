//! Resource pools. Only a scheduler reads them, for how much it does at once.

use penstock_catalog::pools::{self, SETTINGS};
use penstock_core::{Error, NamedValue, Result, did_you_mean};
use penstock_session::Session;
use penstock_syntax::{PoolAction, PoolStatement};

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

/// Runs inside the session's open transaction.
pub(crate) fn change(session: &Session, statement: &PoolStatement) -> Result<()> {
    let PoolStatement { action, name, is_lenient, settings } = statement;
    let (catalog, key) = (session.catalog(), name.to_string().to_lowercase());
    let exists = pools::exists(catalog, &key)?;
    if exists == (*action == PoolAction::Create) {
        let message = format!(
            "resource pool {name} {}",
            if exists { "exists already" } else { "does not exist" }
        );
        if !is_lenient {
            return Err(Error::invalid_at(name.span.start, message));
        }
        session.warnings().notice(format!("{message}; nothing is done"));
        return Ok(());
    }
    match action {
        PoolAction::Create => pools::add(catalog, &key)?,
        PoolAction::Drop if key == "general" => {
            return Err(Error::invalid_at(name.span.start, "the pool general cannot be dropped"));
        }
        PoolAction::Drop => pools::remove(catalog, &key)?,
        PoolAction::Alter => {}
    }
    let (unused, stored): (Vec<_>, Vec<_>) =
        settings.iter().partition(|setting| NOT_APPLIED.contains(&&*setting.name));
    for setting in stored {
        pools::set(catalog, &key, column(setting)?, count(setting)?)?;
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
        session.warnings().notice(format!("{name} does not apply to this database{instead}"));
    }
    Ok(())
}

fn column(NamedValue { name, span, .. }: &NamedValue) -> Result<&'static str> {
    SETTINGS.into_iter().find(|known| known == name).ok_or_else(|| {
        let advice = did_you_mean(name, SETTINGS.into_iter().chain(NOT_APPLIED));
        let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
        Error::invalid_at(span.start, format!("a resource pool has no parameter {name}{advice}"))
    })
}

/// There is none for `AUTO`.
fn count(NamedValue { name, value, span, .. }: &NamedValue) -> Result<Option<u32>> {
    match value.as_deref().map(|digits| String::from_utf8_lossy(digits).parse::<u32>()) {
        None => Ok(None),
        // To Vertica this is AUTO.
        Some(Ok(0)) if name == "EXECUTIONPARALLELISM" => Ok(None),
        Some(Ok(count @ 1..=MOST)) => Ok(Some(count)),
        _ => Err(Error::invalid_at(
            span.start,
            format!("{name} must be AUTO or a number from 1 to {MOST}"),
        )),
    }
}
