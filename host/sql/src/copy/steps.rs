//! Finds the plugins that a `COPY` names, and checks their arguments.

use penstock_pipeline::Step;
use penstock_runtime::{Kind, Plugins, check_arguments, resolve_reference};
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;
use penstock_syntax::{Call, Copy, NamedValue};

use crate::Error;
use crate::error::Result;

pub(super) fn step(plugins: &Plugins, call: &Call, kind: Kind) -> Result<Step> {
    find(plugins, call.name.last(), kind, &call.arguments, call.name.span.start)
}

/// The parser that the statement names, or else the delimited one with the statement's options.
pub(super) fn parser(plugins: &Plugins, copy: &Copy) -> Result<Step> {
    match (&copy.parser, copy.format.first()) {
        (None, _) => find(plugins, penstock_delimited::NAME, Kind::Parser, &copy.format, 0),
        (Some(call), None) => step(plugins, call, Kind::Parser),
        (Some(call), Some(option)) => {
            let name = option.name.replace('_', " ").to_uppercase();
            let message = format!(
                "{name} is an option of the default parser; {} takes only its own parameters",
                call.name
            );
            Err(Error::at(option.span.start, message))
        }
    }
}

fn find(
    plugins: &Plugins,
    name: &str,
    kind: Kind,
    given: &[NamedValue],
    at: usize,
) -> Result<Step> {
    let plugin = plugins.of_kind(name, kind).map_err(|error| Error::at(at, error))?;
    Ok(Step {
        arguments: arguments(plugin.name(), &plugin.description().parameters, given, at)?,
        plugin: plugin.clone(),
    })
}

/// `at` is where the call starts.
pub(super) fn arguments(
    function: &str,
    parameters: &[Parameter],
    given: &[NamedValue],
    at: usize,
) -> Result<Vec<Argument>> {
    let resolve = |NamedValue { name, value, reference, span }: &NamedValue| {
        let resolved = reference.zip(value.as_deref()).map(|(kind, name)| {
            let resolved = resolve_reference(kind, &String::from_utf8_lossy(name));
            resolved.map_err(|error| Error::at(span.start, format!("{function}: {error}")))
        });
        Ok(Argument { name: name.clone(), value: resolved.transpose()?.or_else(|| value.clone()) })
    };
    let plain = given.iter().map(resolve).collect::<Result<Vec<_>>>()?;
    check_arguments(function, parameters, &plain)
        .map_err(|error| Error::at(error.index.map_or(at, |index| given[index].span.start), error))
}

/// Takes `SKIP` from the delimited parser, for a filter that could drop the header before it.
pub(super) fn take_skip(parser: &mut Step) -> u64 {
    let skip = parser.arguments.iter_mut().find(|argument| argument.name == "skip");
    let given = skip.and_then(|argument| argument.value.replace(b"0".to_vec()));
    given.and_then(|digits| str::from_utf8(&digits).ok()?.parse().ok()).unwrap_or(0)
}
