//! Checks the named arguments of a call against a description, before any data moves.

use penstock_core::{Result, did_you_mean};
use penstock_sdk::contract::{Argument, Properties};
use penstock_sdk::{Parameter, convert};

/// A named argument that is unknown, repeated, missing or of the wrong type.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ArgumentError {
    /// Which of the given arguments is wrong, if it is one of them.
    pub index: Option<usize>,
    pub message: String,
}

/// Checks a call's named arguments against a function's parameters. Gives them in the contract's
/// spelling, with the defaults filled in.
pub fn check_arguments(
    function: &str,
    parameters: &[Parameter],
    given: &[Argument],
) -> Result<Vec<Argument>, ArgumentError> {
    let mut checked: Vec<Argument> = Vec::new();
    for (index, Argument { name, value }) in given.iter().enumerate() {
        let wrong = |message: String| ArgumentError { index: Some(index), message };
        let Some(parameter) = parameters.iter().find(|each| each.name.eq_ignore_ascii_case(name))
        else {
            return Err(wrong(unknown(function, name, parameters)));
        };
        let name = parameter.name.clone();
        if checked.iter().any(|other| other.name == name) {
            return Err(wrong(format!("{function}: {name} is given twice")));
        }
        let value = value.as_deref().map(|value| normalize(parameter, value)).transpose();
        let value =
            value.map_err(|expected| wrong(format!("{function}: {name} must be {expected}")))?;
        checked.push(Argument { name, value });
    }
    for Parameter { name, required, default, .. } in parameters {
        let argument = checked.iter().find(|argument| argument.name == *name);
        if *required && argument.is_none_or(|argument| argument.value.is_none()) {
            let message = format!("{function} needs a value for the parameter {name}");
            return Err(ArgumentError { index: None, message });
        }
        if argument.is_none() && default.is_some() {
            checked.push(Argument { name: name.clone(), value: default.clone() });
        }
    }
    Ok(checked)
}

fn normalize(parameter: &Parameter, value: &[u8]) -> Result<Vec<u8>, &'static str> {
    let text = match &*parameter.format {
        "b" => convert::boolean(value).map_err(|_| "true or false")?.to_string(),
        "l" => convert::integer(value).map_err(|_| "a whole number")?.to_string(),
        "g" => convert::float(value).map_err(|_| "a number")?.to_string(),
        "u" => str::from_utf8(value).map_err(|_| "UTF-8 text")?.to_owned(),
        _ => return Ok(value.to_vec()),
    };
    Ok(text.into_bytes())
}

fn unknown(function: &str, name: &str, parameters: &[Parameter]) -> String {
    let names: Vec<&str> = parameters.iter().map(|parameter| &*parameter.name).collect();
    let advice = match did_you_mean(name, names.iter().copied()) {
        Some(advice) => advice,
        None if names.is_empty() => "it takes none".to_owned(),
        None => format!("it takes {}", names.join(", ")),
    };
    format!("{function} has no parameter {name}; {advice}")
}

/// Whether the value given for `name` must be hidden. A misspelt name could mean a secret one.
pub fn is_secret(parameters: &[Parameter], name: &str) -> bool {
    let is_declared_secret = |parameter: &Parameter| parameter.properties.is_set("secret");
    let named = parameters.iter().find(|parameter| parameter.name.eq_ignore_ascii_case(name));
    named.map_or_else(|| parameters.iter().any(is_declared_secret), is_declared_secret)
}

/// The values of the secret parameters among `arguments`.
pub(crate) fn secrets(parameters: &[Parameter], arguments: &[Argument]) -> Vec<String> {
    let secret = arguments.iter().filter(|argument| is_secret(parameters, &argument.name));
    let values = secret.filter_map(|argument| argument.value.as_deref());
    values
        .filter(|value| !value.is_empty())
        .map(|value| String::from_utf8_lossy(value).into())
        .collect()
}
