//! `ALTER SESSION`: how to reach remote files, what overrides every external table, and TLS for Kafka.

use penstock_core::{Error, Heading, NamedValue, Result, ResultSink, SessionParameters, TextRows};
use penstock_files::Settings;
use penstock_kafka::{SESSION_PARAMETERS, session_certificates};
use penstock_odbc::Options;
use penstock_odbc_rewrite::LIBRARY;
use penstock_sdk::convert::boolean;
use penstock_session::Session;
use penstock_syntax::UdParameters;

const KAFKA: &str = "KafkaLib";
const OF_ODBC: [&str; 3] = ["override_query", "src_cfilter", "src_rfilter"];

/// The parameter that bounds the value of each `UDPARAMETER`.
const MAX_SIZE: &str = "MaxSessionUDParameterSize";
const DEFAULT_MAX_BYTES: usize = 2048;

/// Sets or clears all of these parameters, or none.
pub(crate) fn set(session: &mut Session, given: &[NamedValue]) -> Result<()> {
    let mut settings = Settings { parameters: session.parameters().clone(), ..Settings::default() };
    for parameter in given {
        let value = session.resolve("ALTER SESSION", parameter)?;
        let value = value.as_deref().map(String::from_utf8_lossy);
        let set = if parameter.name.eq_ignore_ascii_case(MAX_SIZE) {
            set_max_size(&mut settings.parameters, value.as_deref())
        } else {
            settings.set(&parameter.name, value.as_deref())
        };
        set.map_err(|error| Error::invalid_at(parameter.span.start, error))?;
    }
    session.set_parameters(settings.parameters);
    Ok(())
}

fn set_max_size(parameters: &mut SessionParameters, value: Option<&str>) -> Result<(), String> {
    match value {
        None => parameters.remove(MAX_SIZE),
        Some(text) if matches!(text.parse(), Ok(1..=32_000_000_u32)) => {
            parameters.insert(MAX_SIZE, text.to_owned())
        }
        Some(_) => return Err(format!("{MAX_SIZE} must be from 1 to 32000000")),
    };
    Ok(())
}

/// Each `UDPARAMETER`, after the library that it belongs to.
fn of_libraries() -> impl Iterator<Item = (&'static str, &'static str)> {
    OF_ODBC
        .map(|name| (LIBRARY, name))
        .into_iter()
        .chain(SESSION_PARAMETERS.map(|name| (KAFKA, name)))
}

/// Sets or clears all the `UDPARAMETER`s of a statement, or none.
pub(crate) fn set_for_libraries(session: &mut Session, statement: &UdParameters) -> Result<()> {
    let is_meant = |library: &str| {
        statement.library.as_ref().is_none_or(|given| given.last().eq_ignore_ascii_case(library))
    };
    let names: Vec<_> =
        of_libraries().filter(|(library, _)| is_meant(library)).map(|(_, name)| name).collect();
    if let Some(given) = statement.library.as_ref().filter(|_| names.is_empty()) {
        return Err(Error::invalid_at(
            given.span.start,
            format!("only {LIBRARY} and {KAFKA} have session parameters"),
        ));
    }
    let mut parameters = session.parameters().clone();
    if statement.parameters.is_empty() {
        parameters.retain(|name, _| !names.contains(name));
    }
    for given in &statement.parameters {
        let wrong = |cause: String| Error::invalid_at(given.span.start, cause);
        let value = session.resolve("ALTER SESSION", given)?;
        let known = names.iter().copied().find(|known| known.eq_ignore_ascii_case(&given.name));
        let name = known.ok_or_else(|| {
            wrong(format!("there is no parameter {}; there are {}", given.name, names.join(", ")))
        })?;
        match value {
            Some(value) => {
                parameters.insert(name, checked(&parameters, name, value).map_err(wrong)?)
            }
            None => parameters.remove(name),
        };
        session_certificates(&parameters, name).map_err(wrong)?;
    }
    session.set_parameters(parameters);
    Ok(())
}

/// The text to keep for the value of a `UDPARAMETER`.
fn checked(parameters: &SessionParameters, name: &str, value: Vec<u8>) -> Result<String, String> {
    let max_bytes = parameters
        .get(MAX_SIZE)
        .and_then(|digits| digits.parse().ok())
        .unwrap_or(DEFAULT_MAX_BYTES);
    if value.len() > max_bytes {
        Err(format!("{name} has {} bytes, and {MAX_SIZE} is {max_bytes}", value.len()))
    } else if name.starts_with("src_") || name == SESSION_PARAMETERS[0] {
        Ok(boolean(&value).map_err(|_| format!("{name} must be true or false"))?.to_string())
    } else {
        String::from_utf8(value)
            .ok()
            .filter(|text| !text.contains('\0'))
            .ok_or_else(|| format!("{name} must be UTF-8 without NUL"))
    }
}

/// Puts what the session says in place of an external table's own options.
pub(crate) fn override_options(parameters: &SessionParameters, options: &mut Options) {
    let flag =
        |name: &str, given: bool| parameters.get(name).map_or(given, |value| value == "true");
    options.pushes_predicates = flag("src_rfilter", options.pushes_predicates);
    options.prunes_columns = flag("src_cfilter", options.prunes_columns);
    if let Some(query) = parameters.get("override_query").filter(|query| !query.trim().is_empty()) {
        options.query.clone_from(query);
    }
}

/// The headings of [`show`].
pub(crate) fn headings() -> Vec<Heading> {
    ["schema", "library", "key", "value"].map(Heading::text).into()
}

/// `SHOW SESSION UDPARAMETER ALL`.
pub(crate) fn show(session: &Session, sink: &mut dyn ResultSink) -> Result<()> {
    let rows = session.parameters().iter().filter_map(|(&name, value)| {
        let (library, _) = of_libraries().find(|(_, known)| *known == name)?;
        Some(
            ["public", library, name, if name.ends_with("_secret") { "***" } else { value }]
                .map(Some),
        )
    });
    TextRows::send(headings(), rows, sink).map_err(Error::unwritten)
}
