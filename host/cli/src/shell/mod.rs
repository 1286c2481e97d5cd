//! `penstock sql`: reads statements, runs them, and shows what they give.

pub(crate) mod aligned;
mod commands;
mod completion;
mod describe;
mod input;
mod options;
mod output;
mod words;

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use input::{Input, Line, StandardInput};
use output::Output;
use penstock_core::{
    Cancel, DatabaseFiles, Error, ErrorKind, Fed, Result, TransactionState, identity,
};
use penstock_files::Inline;
use penstock_sql::Link;
use penstock_syntax::{Item, Splitter, Stdin};

use crate::interrupt::{self, INTERRUPTED};
use crate::reach::{self, Reached};
use crate::{messages, serve};

pub(crate) use options::Options;

/// vsql's status for a script that `ON_ERROR_STOP` ended.
const STOPPED_ON_ERROR: u8 = 3;

const LABEL: &str = "penstock sql";

/// How deeply scripts may include each other.
const MAX_INCLUDES: usize = 32;

pub(crate) fn run(options: &Options) -> Result<ExitCode, Error> {
    messages::start(options.quiet);
    let input = Input::open(options)?;
    let location = &options.database.location;
    let (_server, session): (_, Box<dyn Link>) =
        match reach::reach(location, LABEL, options.plugin_mode, &Cancel::default())? {
            // A prompt can stay open for hours, so it lets other commands in, if it can.
            Reached::Own(own) => (
                (input.is_interactive() && own.is_served_here())
                    .then(|| serve::Options::default().start(&own, location)),
                own.link(LABEL)?,
            ),
            Reached::Attached(remote) => (None, remote),
        };
    // An attached shell writes its results itself, so the server's protection does not reach them.
    let _protected =
        Path::new(location).is_file().then(|| DatabaseFiles::protect(Path::new(location)));
    check_output(options)?;
    let mut shell = Shell {
        cancel: interrupt::catch(&*session, input.is_interactive())?,
        session,
        input,
        stdin: StandardInput::new(options),
        output: Output::new(options)?,
        is_timing: options.timing,
        includes: 0,
        variables: options.variables.iter().cloned().collect(),
        has_failed: false,
        is_lost: false,
    };
    let status = shell.run().map(|status| status.unwrap_or(shell.status()));
    let is_open = shell.session.state() == TransactionState::Open;
    let rolled_back = "the open transaction is rolled back; end it with COMMIT to keep its work";
    if !matches!(status, Ok(0)) {
        if is_open {
            tracing::warn!("{rolled_back}");
        }
        return Ok(status?.into());
    }
    // A server rolls back a transaction that is idle for too long, and no statement need have failed.
    if is_open || (shell.session.state() == TransactionState::Failed && !shell.has_failed) {
        return Err(Error::invalid(rolled_back));
    }
    shell.stdin.check_all_read(&shell.cancel).map(|()| ExitCode::SUCCESS)
}

/// Keeps results from overwriting the script that gives them.
fn check_output(options: &Options) -> Result<(), Error> {
    let Some(output) = options.output.as_deref().filter(|it| Path::new(it).is_file()) else {
        return Ok(());
    };
    let script = match options.file.as_deref() {
        None | Some("-") => "/dev/stdin",
        Some(path) => path,
    };
    if identity(Path::new(output)) == identity(Path::new(script)) {
        return Err(Error::invalid(format!("cannot write {output}: this command reads it")));
    }
    Ok(())
}

struct Shell {
    session: Box<dyn Link>,
    cancel: Cancel,
    input: Input,
    stdin: StandardInput,
    output: Output,
    variables: BTreeMap<String, String>,
    has_failed: bool,
    /// Whether the session can run no more statements.
    is_lost: bool,
    is_timing: bool,
    includes: usize,
}

/// What to do after a statement or a command.
enum Next {
    Continue,
    /// Forget the rest of what was typed.
    Discard,
    Exit(u8),
}

impl Shell {
    /// Gives an exit status, unless it has come to the end of its input.
    fn run(&mut self) -> Result<Option<u8>, Error> {
        let mut splitter = Splitter::default();
        loop {
            let item = match splitter.next_item() {
                Some(item) => item,
                None => match self.input.read(
                    || (prompt(&*self.session, &splitter), self.session.names()),
                    &self.cancel,
                )? {
                    Line::Text(line) => {
                        splitter.push_line(&line);
                        continue;
                    }
                    Line::Interrupted if self.input.is_interactive() => {
                        splitter = Splitter::default();
                        continue;
                    }
                    Line::Interrupted => return Ok(Some(INTERRUPTED)),
                    Line::End => match splitter.finish().filter(|_| !self.input.is_interactive()) {
                        Some(item) => item,
                        None if self.input.goes_on() => continue,
                        None => return Ok(None),
                    },
                },
            };
            match self.perform(item) {
                Next::Continue => {}
                Next::Discard => splitter = Splitter::default(),
                Next::Exit(status) => return Ok(Some(status)),
            }
        }
    }

    fn include(&mut self, path: &str) -> Result<Next, Error> {
        if self.includes == MAX_INCLUDES {
            return Err(Error::invalid(format!(
                "scripts include each other more than {MAX_INCLUDES} deep"
            )));
        }
        let outer = std::mem::replace(&mut self.input, Input::script(path)?);
        self.includes += 1;
        let status = self.run();
        (self.input, self.includes) = (outer, self.includes - 1);
        Ok(match (status?, &self.input) {
            (Some(_), Input::Terminal(_)) => Next::Discard,
            (Some(status), _) => Next::Exit(status),
            (None, Input::Command(_)) if self.has_failed => Next::Exit(1),
            (None, _) => Next::Continue,
        })
    }

    fn status(&self) -> u8 {
        u8::from(self.has_failed && !self.input.is_interactive())
    }

    /// Text with a secret is not kept: masked, it would be of no use to run again.
    fn remember(&mut self, text: &str) {
        if let Input::Terminal(terminal) = &mut self.input
            && !self.session.has_secret(text)
        {
            terminal.remember(text);
        }
    }

    fn perform(&mut self, item: Item) -> Next {
        let (place, sql, result) = match item {
            Item::Command(command) => {
                self.remember(&format!("\\{command}"));
                (self.input.place(0), String::new(), self.command(&command))
            }
            Item::Statement { sql, lines_back } => {
                self.remember(&sql);
                let sql = penstock_syntax::substitute(&sql, |name| {
                    self.variables.get(name).map(String::as_str)
                });
                let (place, result) = (self.input.place(lines_back), self.statement(&sql));
                (place, sql, result.map(|()| Next::Continue))
            }
        };
        let next = result.unwrap_or_else(|error| {
            messages::error(&place, &self.session.mask_secrets(&sql), &error);
            self.has_failed = true;
            let stops =
                self.variables.get("ON_ERROR_STOP").is_some_and(|value| !words::is_off(value));
            self.is_lost |= error.kind == ErrorKind::Lost;
            match self.input {
                Input::Command(_) => Next::Exit(1),
                Input::Script { .. } if stops => Next::Exit(STOPPED_ON_ERROR),
                _ => Next::Continue,
            }
        });
        match (self.cancel.is_set(), self.input.is_interactive()) {
            _ if self.is_lost || self.session.handle().is_some_and(|handle| handle.is_closed()) => {
                Next::Exit(1)
            }
            (true, false) => Next::Exit(INTERRUPTED),
            (true, true) => {
                self.cancel.clear();
                self.input.discard_typed();
                Next::Discard
            }
            (false, _) if self.output.is_broken() => Next::Exit(1),
            (false, _) => next,
        }
    }

    fn statement(&mut self, sql: &str) -> Result<(), Error> {
        self.output.show_statement(|| self.session.mask_secrets(sql));
        let mut execute = |stdin: Option<&mut dyn Fed>| {
            let started = Instant::now();
            let done = self.session.execute(sql, &mut self.output, stdin);
            self.output.finish(done)?;
            if self.is_timing {
                self.output
                    .line(&format!("Time: {:.3} ms", started.elapsed().as_secs_f64() * 1000.0));
            }
            Ok(())
        };
        let Some(wanted) = penstock_syntax::stdin_of(sql) else { return execute(None) };
        let has_own_data = self.input.has_data(wanted, &self.cancel);
        let (mut typed, mut unused) = (Cursor::new(Vec::new()), 0);
        let ends_script = wanted == Stdin::Inline
            && self.includes == 0
            && matches!(self.input, Input::Script { .. });
        let (mut data, line) = match &mut self.input {
            Input::Terminal(_) if penstock_syntax::parse(sql).is_err() => return execute(None),
            Input::Terminal(terminal) => {
                *typed.get_mut() = terminal.read_data(&self.cancel)?;
                (Inline::new(&mut typed), &mut unused)
            }
            Input::Script { feed, line, .. } if has_own_data => (Inline::new(feed), line),
            _ => self.stdin.data(ends_script)?,
        };
        let result = execute(Some(&mut data));
        // The data of a load that failed must not be run as SQL.
        if has_own_data {
            while !self.cancel.is_set() && matches!(data.next_bytes(), Ok(Some(_))) {}
        }
        *line += data.lines();
        result
    }
}

fn prompt(session: &dyn Link, splitter: &Splitter) -> String {
    let state = match session.state() {
        TransactionState::Failed => "!",
        TransactionState::Open => "*",
        TransactionState::Idle => "",
    };
    format!("{}{}{state}> ", session.database_name(), if splitter.is_pending() { '-' } else { '=' })
}
