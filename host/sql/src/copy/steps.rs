//! Finds the plugins that a `COPY` names, and checks their arguments.

use penstock_dataflow::Step;
use penstock_delimited::{FIXED_WIDTH, NAME as DELIMITED};
use penstock_runtime::{Kind, check_arguments};
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;
use penstock_syntax::{Call, Copy, NamedValue};

use crate::error::Result;
use crate::{Error, Session, confinement};

/// The one option of the layout that applies to every parser.
pub(super) const ENFORCE_LENGTH: &str = "enforce_length";

pub(crate) fn step(session: &Session, call: &Call, kind: Kind) -> Result<Step> {
    find(session, call.name.last(), kind, &call.arguments, call.name.span.start)
}

/// The parser that the statement names, or else one of our own with the statement's options.
pub(super) fn parser(session: &Session, copy: &Copy) -> Result<Option<Step>> {
    let named = copy.parser.as_ref().or(copy.columnar.as_ref());
    let name = match named {
        Some(call) => call.name.last(),
        None if copy.format.iter().any(|option| option.name == "colsizes") => FIXED_WIDTH,
        None => DELIMITED,
    };
    let options = copy.format.iter().filter(|option| option.name != ENFORCE_LENGTH);
    for option in options {
        check_option(option, named.is_none().then_some(name), name)?;
    }
    match (&copy.parser, &copy.columnar) {
        (Some(_), Some(call)) => {
            Err(Error::at(call.name.span.start, format!("{} takes no PARSER", call.name)))
        }
        (_, None) if super::odbc::is_loader(session, copy)? => Ok(None),
        (Some(call), None) => step(session, call, Kind::Parser).map(Some),
        (None, Some(_)) => Ok(None),
        (None, None) => find(session, name, Kind::Parser, &copy.format, 0).map(Some),
    }
}

/// Fails unless an option of the layout belongs to `own`, the one of our parsers that runs, if any.
pub(super) fn check_option(option: &NamedValue, own: Option<&str>, running: &str) -> Result<()> {
    let owners: &[&str] = match &*option.name {
        "trim" | "skip_bytes" | "colsizes" => &[FIXED_WIDTH],
        "null" | "skip" | "record_terminator" => &[DELIMITED, FIXED_WIDTH],
        _ => &[DELIMITED],
    };
    let word = option.name.replace('_', " ").to_uppercase();
    let message = match own {
        Some(own) if owners.contains(&own) => return Ok(()),
        Some(FIXED_WIDTH) => format!("{word} does not apply to FIXEDWIDTH"),
        Some(_) => format!("{word} applies to FIXEDWIDTH only"),
        None => format!(
            "{word} is an option of the default parser; {running} takes only its own parameters"
        ),
    };
    Err(Error::at(option.span.start, message))
}

fn find(
    session: &Session,
    name: &str,
    kind: Kind,
    given: &[NamedValue],
    at: usize,
) -> Result<Step> {
    let plugin =
        session.libraries.plugins.of_kind(name, kind).map_err(|error| Error::at(at, error))?;
    Ok(Step {
        arguments: arguments(session, plugin.name(), &plugin.description().parameters, given, at)?,
        plugin: plugin.clone(),
    })
}

/// `at` is where the call starts.
pub(crate) fn arguments(
    session: &Session,
    function: &str,
    parameters: &[Parameter],
    given: &[NamedValue],
    at: usize,
) -> Result<Vec<Argument>> {
    let plain =
        given.iter().map(|each| resolve(session, function, each)).collect::<Result<Vec<_>>>()?;
    let checked = check_arguments(function, parameters, &plain).map_err(|error| {
        Error::at(error.index.map_or(at, |index| given[index].span.start), error)
    })?;
    confinement::check_arguments(session.environment(), function, &checked)
        .map_err(|cause| Error::at(at, cause))?;
    Ok(checked)
}

/// Fetches the value that `ENV`, `FILE` or `SECRET` stands for.
pub(crate) fn resolve(session: &Session, function: &str, given: &NamedValue) -> Result<Argument> {
    let NamedValue { name, value, reference, span } = given;
    let resolved = reference.zip(value.as_deref()).map(|(kind, name)| {
        let resolved = session.environment().resolve(kind, &String::from_utf8_lossy(name));
        resolved.map_err(|error| Error::at(span.start, format!("{function}: {error}")))
    });
    Ok(Argument { name: name.clone(), value: resolved.transpose()?.or_else(|| value.clone()) })
}

/// Takes `SKIP` from the delimited parser, for a filter that could drop the header before it.
pub(super) fn take_skip(parser: &mut Step) -> u64 {
    let skip = parser.arguments.iter_mut().find(|argument| argument.name == "skip");
    let given = skip.and_then(|argument| argument.value.replace(b"0".to_vec()));
    given.and_then(|digits| str::from_utf8(&digits).ok()?.parse().ok()).unwrap_or(0)
}
