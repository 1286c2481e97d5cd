//! What a login over TCP may not do, beside opening the server's files by their paths.
//!
//! The session's environment checks those paths, and the engine checks its own. What is left here
//! could reach a file or a variable by way of a driver, a library or another session.

use penstock_core::{ClientEnvironment, Error, Result};
use penstock_session::{check_kafka_conf, refusal_over_tcp};
use penstock_syntax::{PipelineAction, PipelineStatement, Statement, words};

/// The names that no statement of a login may hold.
const PRIVATE: [&str; 8] = [
    "definition_secrets",
    "stored_values",
    // It tells a plugin whose session calls it.
    "penstock_session",
    // Its default is from the environment.
    "http_proxy",
    // These write to a path, and the engine allows that of the database itself.
    "log_query_path",
    "profile_output",
    "profiling_output",
    "enable_logging",
];

/// The tables whose `ENV` and `FILE` a scheduler reads with its own rights.
const DEFINITIONS: [&str; 2] = ["stream_load_specs", "stream_microbatches"];
/// The tables that say which files and servers an external catalog reaches with the server's rights.
const OF_CATALOGS: [&str; 3] = ["external_catalogs", "iceberg_tables", "iceberg_changes"];
const CHANGES: [&str; 7] = ["insert", "update", "delete", "merge", "copy", "alter", "create"];

pub(crate) fn check_statement(
    environment: &ClientEnvironment,
    sql: &str,
    statement: &Statement,
) -> Result<()> {
    if environment.confinement().is_none() {
        return Ok(());
    }
    if let Statement::Pipeline(PipelineStatement { action: PipelineAction::Create(_), .. }) =
        statement
    {
        return Err(Error::invalid(refusal_over_tcp(
            "define a pipeline, which would read with the rights of whoever runs it",
        )));
    }
    if let Statement::Catalog(_) = statement {
        return Err(Error::invalid(refusal_over_tcp(
            "define or drop a catalog, which is reached with the server's rights",
        )));
    }
    if let Statement::Notifier(notifier) = statement {
        for option in &notifier.options {
            if option.reference.is_some() {
                let what = "give a notifier, a key or a certificate ENV or FILE, which the server would read";
                return Err(Error::invalid_at(option.span.start, refusal_over_tcp(what)));
            } else if option.name == "PARAMETERS" {
                check_kafka_conf(&option.literal())
                    .map_err(|it| Error::invalid_at(option.span.start, it))?;
            }
        }
    }
    let words: Vec<String> =
        words(sql, usize::MAX).iter().map(|word| word.to_lowercase()).collect();
    let named = |names: &[&'static str]| {
        names.iter().copied().find(|name| words.iter().any(|word| word == name))
    };
    if let Some(name) = named(&PRIVATE) {
        return Err(Error::invalid(refusal_over_tcp(&format!("use {name}"))));
    }
    if let Some(name) = named(&DEFINITIONS).filter(|_| named(&CHANGES).is_some()) {
        return Err(Error::invalid(refusal_over_tcp(&format!(
            "change {name}; vkconfig does that"
        ))));
    }
    if let Some(name) = named(&OF_CATALOGS).filter(|_| named(&CHANGES).is_some()) {
        return Err(Error::invalid(refusal_over_tcp(&format!("change {name}"))));
    }
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let moves_all = |from: &[&str]| {
        matches!(
            from,
            ["export" | "import", "database", ..]
                | ["copy", "from", "database", ..]
                | ["import_database" | "copy_database", ..]
        )
    };
    if (0..words.len()).any(|start| moves_all(&words[start..])) {
        return Err(Error::invalid(refusal_over_tcp("export, import or copy a whole database")));
    }
    Ok(())
}
