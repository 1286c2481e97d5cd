//! The statements that change users' libraries.

mod code;
mod pipelines;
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
        let changes_code = matches!(
            statement.action,
            LibraryAction::Store { source: Some(_), .. } | LibraryAction::RollBack
        );
        let working = if changes_code {
            pipelines::working(session, statement.name.last())?
        } else {
            Vec::new()
        };
        // No other connection can fetch the code before the commit, so it is held until the session has it.
        let _stored =
            statements::Editor { session, libraries: session.libraries() }.apply(statement)?;
        penstock_catalog::libraries::remove_unused_code(session.catalog())?;
        users::check(session, cascades)?;
        session.note_change(Definitions::Libraries);
        session.refresh_libraries()?;
        pipelines::check(session, &working)
    })?;
    // A shell masks the next statement before it runs.
    session.refresh_libraries()
}
