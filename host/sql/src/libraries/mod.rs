//! The statements that change users' libraries.

mod statements;
mod users;

use penstock_core::Result;
use penstock_session::{Definitions, Session};
use penstock_syntax::{LibraryAction, LibraryStatement};

/// Whether it is a `DROP FUNCTION` of something that is no plugin, such as a macro.
pub(crate) fn is_of_database(session: &Session, statement: &LibraryStatement) -> bool {
    matches!(statement.action, LibraryAction::DropFunction { kind: "scalar", .. })
        && !session.libraries().has_function(statement.name.last())
}

/// Runs a statement in the session's transaction, or in one of its own.
pub(crate) fn change(session: &mut Session, statement: &LibraryStatement) -> Result<()> {
    session.note_change(Definitions::Libraries);
    let cascades = matches!(statement.action, LibraryAction::Drop { cascade: true, .. });
    session.atomically(true, |session| {
        statements::Editor { session, libraries: session.libraries() }.apply(statement)?;
        users::check(session, cascades)
    })?;
    // A shell masks the next statement before it runs.
    session.refresh_libraries()
}
