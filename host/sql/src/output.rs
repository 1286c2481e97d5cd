//! The files that the engine's own statements write.

use std::fs::{self, Permissions};
use std::path::PathBuf;

use penstock_core::{DatabaseFiles, Error, Result, quote_text};
use penstock_rewrite::Edit;
use penstock_session::Session;
use penstock_syntax::{Export, ExportTarget, words};

/// Where a statement writes, once that has been checked.
#[derive(Default)]
pub(crate) struct Output {
    /// They make the engine write there. It would take a relative path from its own process's folder.
    pub edits: Vec<Edit>,
    /// The file or folder, and its permissions if it exists already.
    written: Option<(PathBuf, Option<Permissions>)>,
}

impl Output {
    /// The engine makes its files as private as the database, also one that replaces another.
    pub(crate) fn restore_permissions(&self) {
        match &self.written {
            Some((path, None)) => penstock_core::apply_user_umask(path),
            Some((path, Some(earlier))) if path.is_file() => {
                _ = fs::set_permissions(path, earlier.clone())
            }
            _ => {}
        }
    }

    /// Fails if the statement would write over a database, or outside the session's confinement.
    pub(crate) fn of(session: &Session, sql: &str) -> Result<Output> {
        let Some(export) = Export::find(sql) else {
            return Ok(Output {
                edits: Vec::from_iter(Self::place_database(session, sql)),
                written: None,
            });
        };
        let at = export.target_span.start;
        let given = match &export.target {
            ExportTarget::Stdout => {
                return Ok(Output {
                    edits: Self::place_stdout(session, sql, &export),
                    written: None,
                });
            }
            ExportTarget::Path(path) => path.clone(),
            ExportTarget::Computed => {
                let query = format!("SELECT {}", &sql[export.target_span.clone()]);
                let path = session.database().value(&query, &[]);
                path.map_err(|error| {
                    Error::invalid_at(at, format!("cannot compute the path: {error}"))
                })?
            }
        };
        let local =
            ["file://localhost", "file://", "file:"].iter().find_map(|it| given.strip_prefix(it));
        if given.is_empty() || (local.is_none() && given.contains("://")) {
            return Ok(Output::default());
        }
        let local = match (given.strip_prefix('~'), session.environment().variable("HOME")) {
            (Some(rest), home) => home.unwrap_or_default() + rest,
            (None, _) => local.unwrap_or(&given).to_owned(),
        };
        let refused = |cause: &dyn std::fmt::Display| {
            Error::invalid_at(at, format!("cannot write {given}: {cause}"))
        };
        let path = session.environment().allowed_path(local).map_err(|error| refused(&error))?;
        DatabaseFiles::check_output(&path).map_err(|error| refused(&error))?;
        let options = words(&sql[export.options], usize::MAX);
        if options.iter().any(|word| word.eq_ignore_ascii_case("OVERWRITE"))
            && DatabaseFiles::are_below(&path)
        {
            return Err(refused(
                &"OVERWRITE would empty the folder, and the open database is in it",
            ));
        }
        let earlier = fs::metadata(&path).ok().map(|metadata| metadata.permissions());
        let edits = vec![(export.target_span, quote_text(&path.to_string_lossy()))];
        Ok(Output { edits, written: Some((path, earlier)) })
    }

    /// Sends the rows to the standard output of an attached command, and not to the server's.
    fn place_stdout(session: &Session, sql: &str, export: &Export) -> Vec<Edit> {
        if session.environment().folder().as_os_str().is_empty() {
            return Vec::new();
        }
        let path = quote_text(&session.environment().path("/dev/stdout").to_string_lossy());
        // If that is a file, the engine would write another beside it and rename that.
        match sql[export.options.clone()].find('(') {
            Some(open) => {
                vec![(
                    export.target_span.start..export.options.start + open + 1,
                    format!("{path} (USE_TMP_FILE false, "),
                )]
            }
            None if export.options.is_empty() => {
                vec![(export.target_span.clone(), format!("{path} (USE_TMP_FILE false)"))]
            }
            None => vec![(export.target_span.clone(), path)],
        }
    }

    /// The edit for the relative path of `ATTACH` or `IMPORT DATABASE`.
    fn place_database(session: &Session, sql: &str) -> Option<Edit> {
        let environment = session.environment();
        let is_own = environment.folder().as_os_str().is_empty();
        let (path, span) = if is_own { None } else { penstock_syntax::output_path(sql) }?;
        let is_plain = !path.is_empty() && !path.contains(':') && !path.starts_with('~');
        is_plain.then(|| (span, quote_text(&environment.path(path).to_string_lossy())))
    }
}
