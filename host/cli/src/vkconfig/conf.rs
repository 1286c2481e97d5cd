//! The file of `--conf`, which is in the format of Java's properties.

use std::fs::File;
use std::io::Read;

use clap::Command;
use java_properties::PropertiesIter;
use penstock_core::{Error, did_you_mean};
use penstock_decode::Decoding;

use super::flags::canonical;

const MAX_BYTES: u64 = 1 << 20;

/// Its lines as arguments. One file serves every tool, so another tool's flags are left out.
pub(super) fn arguments(path: &str, command: &Command, tool: &str) -> Result<Vec<String>, Error> {
    let wrong =
        |cause: &dyn std::fmt::Display| Error::invalid(format!("cannot read {path}: {cause}"));
    let mut bytes = Vec::new();
    let opened = File::open(path).and_then(|file| Decoding::default().apply(Box::new(file)));
    opened
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| wrong(&error))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(wrong(&"it is larger than 1 MiB"));
    }
    let encoding =
        if str::from_utf8(&bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
    let mut lines = Vec::new();
    let read = PropertiesIter::new_with_encoding(&bytes[..], encoding)
        .read_into(|name, value| lines.push((name, value)));
    // The library's message could quote a password.
    read.map_err(|error| {
        wrong(&format!("line {} is malformed", error.line_number().unwrap_or_default()))
    })?;

    let known = || {
        command
            .get_subcommands()
            .flat_map(Command::get_arguments)
            .filter_map(|flag| flag.get_long())
    };
    let own = |name: &str| {
        command.find_subcommand(tool)?.get_arguments().find(|flag| flag.get_long() == Some(name))
    };
    let mut arguments = Vec::new();
    for (given, value) in lines {
        let (name, value) = (canonical(given.trim_start_matches('-')), value.trim());
        match own(&name) {
            _ if name == "conf" => return Err(wrong(&"it names another such file")),
            Some(flag) if flag.get_action().takes_values() => {
                arguments.push(format!("--{name}={value}"))
            }
            Some(_) => arguments
                .extend((!value.eq_ignore_ascii_case("false")).then(|| format!("--{name}"))),
            None if known().any(|other| other == name) => {}
            None => {
                let advice = did_you_mean(&name, known())
                    .map(|advice| format!("; {advice}"))
                    .unwrap_or_default();
                return Err(wrong(&format!("no tool has an option {given}{advice}")));
            }
        }
    }
    Ok(arguments)
}
