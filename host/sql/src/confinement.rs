//! What a login over TCP may not do, beside opening the server's files by their paths.
//!
//! The session's environment check those paths, and the engine checks its own. What is left here
//! could reach a file or a variable by way of a driver, a library or another session.

use penstock_core::ClientEnvironment;
use penstock_sdk::contract::Argument;
use penstock_syntax::{Statement, words};

use crate::Error;
use crate::error::Result;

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
const CHANGES: [&str; 7] = ["insert", "update", "delete", "merge", "copy", "alter", "create"];

/// Parts of the names of librdkafka's settings that name a file, a program or native code.
const KAFKA_FILES: [&str; 4] = [".location", ".file", "sasl.kerberos.", "ssl.providers"];

fn refusal(what: &str) -> String {
    format!("a login over TCP cannot {what}")
}

pub(crate) fn check_statement(
    environment: &ClientEnvironment,
    sql: &str,
    statement: &Statement,
) -> Result<()> {
    if environment.confinement().is_none() {
        return Ok(());
    }
    if let Statement::Notifier(notifier) = statement {
        for option in &notifier.options {
            if option.reference.is_some() {
                let what = "give a notifier, a key or a certificate ENV or FILE, which the server would read";
                return Err(Error::at(option.span.start, refusal(what)));
            } else if option.name == "PARAMETERS" {
                check_kafka_conf(&option.literal())
                    .map_err(|it| Error::at(option.span.start, it))?;
            }
        }
    }
    let words: Vec<String> =
        words(sql, usize::MAX).iter().map(|word| word.to_lowercase()).collect();
    let named = |names: &[&'static str]| {
        names.iter().copied().find(|name| words.iter().any(|word| word == name))
    };
    if let Some(name) = named(&PRIVATE) {
        return Err(Error::new(refusal(&format!("use {name}"))));
    }
    if let Some(name) = named(&DEFINITIONS).filter(|_| named(&CHANGES).is_some()) {
        return Err(Error::new(refusal(&format!("change {name}; vkconfig does that"))));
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
        return Err(Error::new(refusal("export, import or copy a whole database")));
    }
    Ok(())
}

/// Checks the arguments of a source, a filter, a parser or a call to Kafka.
pub(crate) fn check_arguments(
    environment: &ClientEnvironment,
    function: &str,
    arguments: &[Argument],
) -> std::result::Result<(), String> {
    let Some(confinement) = environment.confinement() else { return Ok(()) };
    if function == penstock_odbc::LOADER && !confinement.allows_odbc {
        return Err(refusal("use ODBC, unless the server has --allow-odbc"));
    }
    for Argument { name, value } in arguments {
        let Some(value) = value.as_deref().map(String::from_utf8_lossy) else { continue };
        if name.starts_with("kafka_conf") {
            check_kafka_conf(&value)?;
        } else if name.starts_with("schema_registry_") && name.ends_with("_path") {
            environment.input_path(&*value).map_err(|error| format!("{name}: {error}"))?;
        }
    }
    Ok(())
}

fn check_kafka_conf(text: &str) -> std::result::Result<(), String> {
    let names: Vec<String> = match serde_json::from_str::<serde_json::Map<_, _>>(text) {
        Ok(object) => object.into_iter().map(|(name, _)| name).collect(),
        Err(_) => {
            text.split(';').filter_map(|pair| Some(pair.split_once('=')?.0.to_owned())).collect()
        }
    };
    match KAFKA_FILES.iter().find(|part| names.iter().any(|name| name.contains(*part))) {
        Some(part) => Err(refusal(&format!(
            "give librdkafka a setting with {part} in its name; ssl.ca.pem and its like take the text itself"
        ))),
        None => Ok(()),
    }
}
