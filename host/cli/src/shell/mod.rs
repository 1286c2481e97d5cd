//! `penstock sql`: reads statements, runs them, and shows what they give.

mod commands;
mod input;
mod options;
mod output;
mod progress;

use std::collections::BTreeMap;
use std::io::{self, Cursor};
use std::process::ExitCode;
use std::sync::Arc;

use input::{Input, Line, StandardInput};
pub(crate) use options::Options;
use output::Output;
use penstock_files::{Fed, Inline};
use penstock_runtime::{Cancel, Runtime};
use penstock_sql::{Database, Error, Session};
use penstock_syntax::{Item, Splitter};
use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

use crate::messages;

/// vsql's status for a script that `ON_ERROR_STOP` ended, and the usual one for Ctrl-C.
const STOPPED_ON_ERROR: u8 = 3;
const INTERRUPTED: u8 = 130;

pub(crate) fn run(options: &Options) -> Result<ExitCode, Error> {
    messages::start(options.quiet);
    let input = Input::open(options)?;
    let runtime = Runtime::new(options.plugin_mode, penstock_runtime::default_cache_directory());
    let database = Database::open(&options.database, Arc::new(runtime))?;
    let session = database.session()?;
    let mut shell = Shell {
        cancel: cancel_on_interrupt(&session, input.is_interactive())
            .map_err(|error| Error::new(format!("cannot catch Ctrl-C: {error}")))?,
        session,
        input,
        stdin: StandardInput::default(),
        output: Output::new(options),
        variables: options.variables.iter().cloned().collect(),
        has_failed: false,
    };
    let status = shell.run();
    if shell.session.has_open_transaction() {
        tracing::warn!("the open transaction is rolled back; end it with COMMIT to keep its work");
    }
    if matches!(status, Ok(0)) {
        shell.stdin.warn_of_unread();
    }
    Ok(status?.into())
}

fn cancel_on_interrupt(session: &Session, is_interactive: bool) -> io::Result<Cancel> {
    let canceller = session.canceller();
    let cancel = canceller.flag.clone();
    // A second Ctrl-C ends a script that cannot see the first, as when its output is not read.
    if !is_interactive {
        signal_hook::flag::register_conditional_shutdown(
            SIGINT,
            INTERRUPTED.into(),
            cancel.flag(),
        )?;
    }
    // The handler itself sets the flag, so that no commit can slip in before the thread wakes.
    signal_hook::flag::register(SIGINT, cancel.flag())?;
    let mut signals = Signals::new([SIGINT])?;
    std::thread::Builder::new()
        .name("ctrl-c".into())
        .spawn(move || signals.forever().for_each(|_| canceller.interrupt()))?;
    Ok(cancel)
}

struct Shell {
    session: Session,
    cancel: Cancel,
    input: Input,
    stdin: StandardInput,
    output: Output,
    variables: BTreeMap<String, String>,
    has_failed: bool,
}

/// What to do after a statement or a command.
enum Next {
    Continue,
    /// Forget the rest of what was typed.
    Discard,
    Exit(u8),
}

impl Shell {
    /// Gives the exit status.
    fn run(&mut self) -> Result<u8, Error> {
        let mut splitter = Splitter::default();
        loop {
            let item = match splitter.next_item() {
                Some(item) => item,
                None => match self.input.read(|| prompt(&self.session, &splitter), &self.cancel)? {
                    Line::Text(line) => {
                        splitter.push_line(&line);
                        continue;
                    }
                    Line::Interrupted if self.input.is_interactive() => {
                        splitter = Splitter::default();
                        continue;
                    }
                    Line::Interrupted => return Ok(INTERRUPTED),
                    Line::End => match splitter.finish().filter(|_| !self.input.is_interactive()) {
                        Some(item) => item,
                        None if self.input.goes_on() => continue,
                        None => return Ok(self.status()),
                    },
                },
            };
            match self.perform(item) {
                Next::Continue => {}
                Next::Discard => splitter = Splitter::default(),
                Next::Exit(status) => return Ok(status),
            }
        }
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
                self.variables.get("ON_ERROR_STOP").is_some_and(|value| !commands::is_off(value));
            match self.input {
                Input::Command(_) => Next::Exit(1),
                Input::Script { .. } if stops => Next::Exit(STOPPED_ON_ERROR),
                _ => Next::Continue,
            }
        });
        match (self.cancel.is_set(), self.input.is_interactive()) {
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
            let done = self.session.execute(sql, &mut self.output, stdin);
            self.output.finish(done)
        };
        let Some(wanted) = penstock_syntax::stdin_of(sql) else { return execute(None) };
        let has_own_data = self.input.has_data(wanted, &self.cancel);
        let (mut typed, mut unused) = (Cursor::new(Vec::new()), 0);
        let (reader, line): (&mut (dyn io::BufRead + Send), &mut usize) = match &mut self.input {
            Input::Terminal(_) if penstock_syntax::parse(sql).is_err() => return execute(None),
            Input::Terminal(terminal) => {
                *typed.get_mut() = terminal.read_data(&self.cancel)?;
                (&mut typed, &mut unused)
            }
            Input::Script { feed, line, .. } if has_own_data => (feed, line),
            _ => (self.stdin.feed()?, &mut unused),
        };
        let mut data = Inline::new(reader);
        let result = execute(Some(&mut data));
        // The data of a load that failed must not be run as SQL.
        if has_own_data {
            while !self.cancel.is_set() && matches!(data.next_bytes(), Ok(Some(_))) {}
        }
        *line += data.lines();
        result
    }
}

fn prompt(session: &Session, splitter: &Splitter) -> String {
    let state = match () {
        () if session.has_failed_transaction() => "!",
        () if session.has_open_transaction() => "*",
        () => "",
    };
    format!("{}{}{state}> ", session.database_name(), if splitter.is_pending() { '-' } else { '=' })
}
