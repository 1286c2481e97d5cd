//! The arguments of a source, a filter, a parser or a call to Kafka.

use penstock_core::{ClientEnvironment, Error, NamedValue, Result};
use penstock_runtime::check_arguments;
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;

/// Parts of the names of librdkafka's settings that name a file, a program or native code.
const KAFKA_FILES: [&str; 4] = [".location", ".file", "sasl.kerberos.", "ssl.providers"];

/// Checks the arguments of a call that starts at the byte `at`, and fetches those that are references.
pub(crate) fn checked(
    environment: &ClientEnvironment,
    function: &str,
    parameters: &[Parameter],
    given: &[NamedValue],
    at: usize,
) -> Result<Vec<Argument>> {
    let plain = given
        .iter()
        .map(|each| resolved(environment, function, each))
        .collect::<Result<Vec<_>>>()?;
    let checked = check_arguments(function, parameters, &plain).map_err(|error| {
        Error::invalid_at(error.index.map_or(at, |index| given[index].span.start), error)
    })?;
    if environment.confinement().is_some() {
        check_confined(environment, &checked).map_err(|cause| Error::invalid_at(at, cause))?;
    }
    Ok(checked)
}

/// Fetches the value that `ENV`, `FILE` or `SECRET` stands for.
pub(crate) fn resolved(
    environment: &ClientEnvironment,
    function: &str,
    given: &NamedValue,
) -> Result<Argument> {
    let NamedValue { name, value, reference, span } = given;
    let fetched = reference.zip(value.as_deref()).map(|(kind, name)| {
        let fetched = environment.resolve(kind.word(), &String::from_utf8_lossy(name));
        fetched.map_err(|cause| Error::invalid_at(span.start, cause).concerning(function))
    });
    Ok(Argument { name: name.clone(), value: fetched.transpose()?.or_else(|| value.clone()) })
}

/// Refuses an argument by which a login over TCP could reach a file of the server's.
fn check_confined(environment: &ClientEnvironment, arguments: &[Argument]) -> Result<(), String> {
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

/// The message for something that a login over TCP may not do.
pub fn refusal_over_tcp(what: &str) -> String {
    format!("a login over TCP cannot {what}")
}

/// Refuses the settings for librdkafka that a login over TCP may not give.
pub fn check_kafka_conf(text: &str) -> Result<(), String> {
    let (names, values): (Vec<String>, Vec<String>) =
        match serde_json::from_str::<serde_json::Map<_, _>>(text) {
            Ok(object) => object.into_iter().map(|(name, value)| (name, value.to_string())).unzip(),
            Err(_) => text
                .split(';')
                .filter_map(|pair| pair.split_once('='))
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .unzip(),
        };
    if values.iter().any(|value| value.contains("AWS_MSK_IAM")) {
        return Err(refusal_over_tcp("reach Kafka with the server's credentials for AWS"));
    }
    match KAFKA_FILES.iter().find(|part| names.iter().any(|name| name.contains(*part))) {
        Some(part) => Err(refusal_over_tcp(&format!(
            "give librdkafka a setting with {part} in its name; ssl.ca.pem and its like take the text itself"
        ))),
        None => Ok(()),
    }
}
