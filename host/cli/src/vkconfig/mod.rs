//! `vkconfig`: from its command line to a tool.

mod conf;
mod flags;
mod login;

use std::io::{self, ErrorKind as IoKind, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::parser::ValueSource;
use clap::{ArgMatches, FromArgMatches};
use penstock_core::{Error, ErrorKind, Result, Warnings};
use penstock_vkconfig::{Flags, KafkaLaunch, tools};

use crate::{command_line, launch, messages, reach, serve};

pub(crate) use self::flags::command;

const LABEL: &str = "vkconfig";
const PAUSE: Duration = Duration::from_millis(50);

pub(crate) fn run() -> Result<ExitCode, Error> {
    let (tool, flags, matches) = parse()?;
    command_line::hide_secrets();
    if tool == "launch" {
        messages::start_log()
    } else {
        messages::start(false)
    }
    let location = login::location(&flags)?;
    tell_of_unused(&flags, &location);
    if !(flags.has_any(&["create", "update"]) || tool == "import") {
        reach::check_exists(&location)?;
    }
    match &*tool {
        "launch" => {
            let (options, launch) = (
                serve::Options::from_arg_matches(&matches).map_err(Error::invalid)?,
                KafkaLaunch::new(&flags, &Warnings::default())?,
            );
            flags.finish("launch")?;
            return launch::run(&location, &options, |_| Ok(Some(launch.clone())));
        }
        "shutdown" => shut_down(&location, &flags)?,
        _ => {
            let mut out = Output { inner: io::stdout().lock(), is_closed: false };
            let done = tools::run(&tool, &flags, &mut *reach::link(&location, LABEL)?, &mut out);
            // A reader that has seen enough, as `head` has, is no error to show.
            if out.is_closed {
                return Ok(ExitCode::FAILURE);
            }
            done?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn parse() -> Result<(String, Flags, ArgMatches), Error> {
    let command = flags::command();
    let is_known = |name: &str| {
        command
            .get_subcommands()
            .flat_map(|tool| tool.get_arguments())
            .any(|flag| flag.get_long() == Some(name))
    };
    let respell = |argument: String| {
        let (name, value) = argument.split_at(argument.find('=').unwrap_or(argument.len()));
        let name = name.strip_prefix("--").map(flags::canonical).filter(|name| is_known(name));
        name.map(|name| format!("--{name}{value}")).unwrap_or(argument)
    };
    let given = std::env::args_os().map(|argument| {
        argument.into_string().map(respell).map_err(|_| Error::invalid("an argument is not UTF-8"))
    });
    let mut arguments = given.collect::<Result<Vec<_>, _>>()?;
    let parse = |arguments: &[String]| {
        command
            .clone()
            .get_matches_from(arguments)
            .remove_subcommand()
            .expect("clap requires a tool")
    };

    // What one flag requires may be in the file.
    let first = command
        .clone()
        .ignore_errors(true)
        .try_get_matches_from(&arguments)
        .ok()
        .and_then(|mut matches| matches.remove_subcommand());
    let typed = first.as_ref().map(|(_, matches)| matches.clone()).unwrap_or_default();
    if let Some((tool, path)) = first
        .as_ref()
        .and_then(|(tool, matches)| Some((tool, matches.try_get_one::<String>("conf").ok()??)))
    {
        arguments.splice(2..2, conf::arguments(path, &command, tool)?);
    }
    let (tool, matches) = parse(&arguments);

    let mut flags = Flags::default();
    let is_in = |matches: &ArgMatches, name: &str| {
        matches.value_source(name) == Some(ValueSource::CommandLine)
    };
    for (name, kind, _) in flags::of_tool(&tool).filter(|(name, ..)| is_in(&matches, name)) {
        let value = if kind.is_empty() {
            ""
        } else {
            matches.get_one::<String>(name).map_or("", String::as_str)
        };
        match is_in(&typed, name) && name != "conf" {
            true => flags.set(name, value),
            false => flags.set_default(name, value),
        }
    }
    Ok((tool, flags, matches))
}

fn tell_of_unused(flags: &Flags, location: &str) {
    let of_file = if location.contains("://") { &[] } else { flags::UNUSED_BY_FILES };
    for same in [of_file, flags::UNUSED].concat().chunk_by(|one, other| one.1 == other.1) {
        let given: Vec<_> = same
            .iter()
            .filter(|(name, _)| flags.has(name))
            .map(|(name, _)| format!("--{name}"))
            .collect();
        let (why, verb) = (same[0].1, if given.len() == 1 { "does" } else { "do" });
        let here =
            if why.contains("--database") { format!(" ({location})") } else { String::new() };
        if !given.is_empty() {
            tracing::info!("{} {verb} not apply: {why}{here}", given.join(", "));
        }
    }
}

/// It returns once they have finished their frames.
fn shut_down(location: &str, flags: &Flags) -> Result<(), Error> {
    let name =
        flags.has_any(&["conf", "config-schema"]).then(|| tools::schema(flags)).transpose()?;
    // One file or one script gives these to every tool.
    [
        "kafka-conf",
        "kafka-conf-secret",
        "enable-ssl",
        "ssl-ca-alias",
        "ssl-key-alias",
        "ssl-key-password",
    ]
    .into_iter()
    .for_each(|name| _ = flags.get(name));
    flags.finish("shutdown")?;
    let mut link = reach::link(location, LABEL)?;
    let running = tools::request_shutdown(&mut *link, name)?;
    if running.is_empty() {
        tracing::info!(
            "{} running",
            name.map_or("no scheduler is".into(), |name| format!("scheduler {name} is not"))
        );
    }
    for name in &running {
        loop {
            match tools::is_running(&mut *link, name) {
                Ok(true) => std::thread::sleep(PAUSE),
                Ok(false) => break,
                Err(error) if error.kind == ErrorKind::Lost => link = reach::link(location, LABEL)?,
                Err(error) => return Err(error),
            }
        }
        tracing::info!("scheduler {name} has stopped");
    }
    Ok(())
}

struct Output<W> {
    inner: W,
    is_closed: bool,
}

impl<W: Write> Write for Output<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner
            .write(bytes)
            .inspect_err(|error| self.is_closed |= error.kind() == IoKind::BrokenPipe)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
