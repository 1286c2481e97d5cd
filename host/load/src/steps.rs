//! Finds the plugins that a load names, and checks their arguments.

use penstock_core::{Call, Error, LoadSpec, NamedValue, Result};
use penstock_dataflow::Step;
use penstock_delimited::{FIXED_WIDTH, NAME as DELIMITED};
use penstock_runtime::Kind;
use penstock_session::Session;

use crate::lookups::grants;

/// The one option of the layout that applies to every parser.
pub(crate) const ENFORCE_LENGTH: &str = "enforce_length";

/// The plugin of this kind that a call names, with its arguments.
pub fn find_step(session: &Session, call: &Call, kind: Kind) -> Result<Step> {
    find(session, call.name.last(), kind, &call.arguments, call.name.span.start)
}

/// The parser that the statement names, or else one of our own with the statement's options.
pub(crate) fn parser(session: &Session, spec: &LoadSpec) -> Result<Option<Step>> {
    let named = spec.parser.as_ref().or(spec.columnar.as_ref());
    let name = match named {
        Some(call) => call.name.last(),
        None if spec.format.iter().any(|option| option.name == "colsizes") => FIXED_WIDTH,
        None => DELIMITED,
    };
    let options = spec.format.iter().filter(|option| option.name != ENFORCE_LENGTH);
    for option in options {
        check_option(option, named.is_none().then_some(name), name)?;
    }
    match &spec.parser {
        _ if row_format(session, spec)?.is_some() => Ok(None),
        Some(call) => find_step(session, call, Kind::Parser).map(Some),
        None => find(session, name, Kind::Parser, &spec.format, 0).map(Some),
    }
}

/// The name of the load's format, if a connector gives its rows, so that no parser runs.
pub(crate) fn row_format(session: &Session, spec: &LoadSpec) -> Result<Option<&'static str>> {
    let mut formats =
        session.connectors().iter().map(|connector| connector.row_format(spec, session.plugins()));
    formats.find_map(Result::transpose).transpose()
}

/// Fails unless an option of the layout belongs to `own`, the one of our parsers that runs, if any.
pub(crate) fn check_option(option: &NamedValue, own: Option<&str>, running: &str) -> Result<()> {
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
    Err(Error::invalid_at(option.span.start, message))
}

fn find(
    session: &Session,
    name: &str,
    kind: Kind,
    given: &[NamedValue],
    at: usize,
) -> Result<Step> {
    let plugin =
        session.plugins().of_kind(name, kind).map_err(|error| Error::invalid_at(at, error))?;
    // A plugin gets only the name of a table that it is granted.
    let plain = |given: &NamedValue| NamedValue {
        reference: given.reference.filter(|_| !grants(given)),
        ..given.clone()
    };
    let given: Vec<_> = given.iter().map(plain).collect();
    Ok(Step {
        arguments: session.arguments(
            plugin.name(),
            &plugin.description().parameters,
            &given,
            at,
        )?,
        plugin: plugin.clone(),
    })
}

/// Takes `SKIP` from the delimited parser, for a filter that could drop the header before it.
pub(crate) fn take_skip(parser: &mut Step) -> u64 {
    let skip = parser.arguments.iter_mut().find(|argument| argument.name == "skip");
    let given = skip.and_then(|argument| argument.value.replace(b"0".to_vec()));
    given.and_then(|digits| str::from_utf8(&digits).ok()?.parse().ok()).unwrap_or(0)
}
