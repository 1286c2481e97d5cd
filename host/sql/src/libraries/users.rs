//! Refuses a change to the libraries that would break a stored definition.

use penstock_core::{Error, Result, StoredQuery};
use penstock_duckdb::EXTERNAL;
use penstock_runtime::{Plugin, Plugins};
use penstock_sdk::Parameter;
use penstock_session::{Libraries, Session};
use penstock_syntax::{calls_in, words};

/// A stored definition that may call plugins.
struct User {
    /// Such as `load-spec json of scheduler stream_config`.
    name: String,
    text: String,
    /// Whether a scheduler runs it, with nobody there to see it fail.
    is_scheduled: bool,
}

/// Call it in the transaction that has changed the libraries, before the session reads them again.
/// With `cascades`, a view or an external table is only warned of.
pub(super) fn check(session: &Session, cascades: bool) -> Result<()> {
    let before = Plugins(session.libraries().functions.clone());
    let after = Libraries::read(session.instance(), session.catalog())?.plugins;
    if before.0.iter().all(|old| after.find(old.name()) == Some(old)) {
        return Ok(());
    }
    for User { name, text, is_scheduled } in users(session)? {
        for (function, given) in calls_in(&text) {
            let Some(old) = before.find(&function) else { continue };
            let Some(loss) = loss(old, after.find(&function), &given) else { continue };
            if is_scheduled || !cascades {
                return Err(Error::invalid(format!("{name} {loss}; change or drop that first")));
            }
            session.warnings().warn(format!("{name} {loss}, and so fails from now on"));
        }
    }
    Ok(())
}

fn users(session: &Session) -> Result<Vec<User>> {
    let scheduled = penstock_catalog::scheduler::plugin_calls(session.catalog())?;
    let mut users: Vec<_> =
        scheduled.into_iter().map(|(name, text)| User { name, text, is_scheduled: true }).collect();
    for StoredQuery { name, sql, .. } in
        session.database().stored_queries()?.into_iter().filter(|query| query.is_view)
    {
        let (kind, text) = match words(&sql, usize::MAX)
            .windows(3)
            .find(|call| call[0] == EXTERNAL && call[1] == "(")
        {
            Some(call) => ("external table", call[2].clone()),
            None => ("view", sql),
        };
        users.push(User { name: format!("{kind} {name}"), text, is_scheduled: false });
    }
    Ok(users)
}

/// Why a call of `old` with the parameters `given` would fail once `new` has its name, if it would.
fn loss(old: &Plugin, new: Option<&Plugin>, given: &[String]) -> Option<String> {
    let name = old.name();
    let Some(new) = new.filter(|new| new.kind() == old.kind()) else {
        return Some(format!("uses {name}, which this would take away"));
    };
    let is_given = |it: &Parameter| given.iter().any(|name| name.eq_ignore_ascii_case(&it.name));
    let (old, new) = (&old.description().parameters, &new.description().parameters);
    let same_in = |all: &[Parameter], it: &Parameter| {
        all.iter().find(|other| other.name.eq_ignore_ascii_case(&it.name)).cloned()
    };
    if let Some(gone) = old.iter().find(|it| is_given(it) && same_in(new, it).is_none()) {
        return Some(format!(
            "gives {name} the parameter {}, which this would take away",
            gone.name
        ));
    }
    let is_newly_required =
        |it: &&Parameter| it.required && same_in(old, it).is_none_or(|old| !old.required);
    let needed = new.iter().filter(is_newly_required).find(|it| !is_given(it))?;
    Some(format!("calls {name} without the parameter {}, which it would then need", needed.name))
}
