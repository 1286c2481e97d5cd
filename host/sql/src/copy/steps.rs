//! Finds the plugins that a `COPY` names, and checks their arguments.

use penstock_pipeline::Step;
use penstock_runtime::{Kind, Plugin, Runtime, check_arguments, did_you_mean};
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;
use penstock_syntax::{Call, Copy, NamedValue};

use crate::Error;
use crate::error::Result;

pub(super) fn step(runtime: &Runtime, call: &Call, kind: Kind) -> Result<Step> {
    let at = call.name.span.start;
    with_arguments(find(runtime, call.name.last(), kind, at)?, &call.arguments, at)
}

/// The parser that the statement names, or else the delimited one with the statement's options.
pub(super) fn parser(runtime: &Runtime, copy: &Copy) -> Result<Step> {
    match (&copy.parser, copy.format.first()) {
        (None, _) => with_arguments(
            find(runtime, penstock_delimited::NAME, Kind::Parser, 0)?,
            &copy.format,
            0,
        ),
        (Some(call), None) => step(runtime, call, Kind::Parser),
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

fn find<'a>(runtime: &'a Runtime, name: &str, kind: Kind, at: usize) -> Result<&'a Plugin> {
    let message = match runtime.find(name) {
        Some(plugin) if plugin.kind() == kind => return Ok(plugin),
        Some(plugin) => format!("{} is a {}, not a {kind}", plugin.name(), plugin.kind()),
        None => {
            let names = || {
                runtime.built_ins().iter().filter(|plugin| plugin.kind() == kind).map(Plugin::name)
            };
            let all = || format!("there are {}", names().collect::<Vec<_>>().join(", "));
            format!(
                "there is no {kind} named {name}; {}",
                did_you_mean(name, names()).unwrap_or_else(all)
            )
        }
    };
    Err(Error::at(at, message))
}

fn with_arguments(plugin: &Plugin, given: &[NamedValue], at: usize) -> Result<Step> {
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
    let plain: Vec<Argument> = given
        .iter()
        .map(|each| Argument { name: each.name.clone(), value: each.value.clone() })
        .collect();
    check_arguments(function, parameters, &plain)
        .map_err(|error| Error::at(error.index.map_or(at, |index| given[index].span.start), error))
}
