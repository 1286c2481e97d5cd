//! Backslash commands.

use std::process::Stdio;

use penstock_core::{Error, Result};

use super::output::Format;
use super::words::{switch, system_shell, words};
use super::{Next, Shell, describe};

pub(super) const HELP: &str = "\
\\q                 quit
\\set [NAME VALUE]  set a variable, or list them all; `command` gives what it prints
\\unset NAME        forget a variable
\\echo TEXT         print a line
\\qecho TEXT        write a line where results go
\\! COMMAND         run a command in sh
\\i FILE            run a script
\\o [FILE]          write results to a file, or to standard output again
\\d [NAME]          list tables and views, or one's columns
\\dt [NAME]         list tables
\\dv [NAME]         list views
\\pset NAME [TEXT]  set format, fieldsep or null; switch tuples_only, expanded or footer
\\f TEXT            set what stands between unaligned columns
\\a                 switch between aligned and unaligned
\\t [on|off]        print rows only
\\x [on|off]        print each value on a line of its own
\\timing [on|off]   print each statement's time
\\?                 show this list";

impl Shell {
    /// `command` is the line after its backslash.
    pub(super) fn command(&mut self, command: &str) -> Result<Next, Error> {
        if let Some(line) = command.strip_prefix('!') {
            return self.run_outside(line).map(|()| Next::Continue);
        }
        let (name, rest) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
        let name = name.trim_end_matches(';');
        let wrong = |cause: &str| Error::invalid(format!("\\{name}: {cause}"));
        let words = words(rest, &self.variables).map_err(|cause| wrong(&cause))?;
        let listings = self.session.dialect().listings();
        match (name, &words[..]) {
            ("q" | "quit", _) => return Ok(Next::Exit(self.status())),
            ("?", _) => self.output.line(HELP),
            ("echo", words) => self.output.line(&words.join(" ")),
            ("qecho", words) => self.output.result_line(&words.join(" ")),
            ("set", []) => self
                .variables
                .iter()
                .for_each(|(name, value)| self.output.line(&format!("{name} = '{value}'"))),
            ("set", [name, value @ ..]) => {
                drop(self.variables.insert(name.clone(), value.concat()))
            }
            ("unset", [name]) => drop(self.variables.remove(name)),
            ("unset", _) => return Err(Error::invalid("\\unset takes one name")),
            ("i", [path]) => return self.include(path),
            ("o", [] | [_]) => self.output.redirect(words.first())?,
            ("d", []) => self.show(&describe::list("'table', 'view'", None, listings))?,
            ("d", [pattern]) => self.show(&describe::columns(pattern, listings))?,
            ("dt", [] | [_]) => self.show(&describe::list("'table'", words.first(), listings))?,
            ("dv", [] | [_]) => self.show(&describe::list("'view'", words.first(), listings))?,
            ("pset", [setting, value @ ..]) if value.len() < 2 => {
                let value = value.first().map(String::as_str);
                self.output.set(setting, value).map_err(|cause| wrong(&cause))?
            }
            ("f", [text]) => {
                self.output.set("fieldsep", Some(text)).map_err(|cause| wrong(&cause))?
            }
            ("a", []) if self.output.format == Format::Aligned => {
                self.output.format = Format::Unaligned
            }
            ("a", []) => self.output.format = Format::Aligned,
            ("t" | "x" | "timing", [] | [_]) => {
                let (flag, what) = match name {
                    "t" => (&mut self.output.rows_only, "Showing rows only"),
                    "x" => (&mut self.output.is_expanded, "Expanded display"),
                    _ => (&mut self.is_timing, "Timing"),
                };
                switch(flag, words.first().map(String::as_str)).map_err(wrong)?;
                let said = format!("{what} is {}.", if *flag { "on" } else { "off" });
                self.output.remark(&said);
            }
            _ => {
                let usage = HELP.lines().find(|line| line.starts_with(&format!("\\{name} ")));
                let form = usage.and_then(|line| line.split("  ").next());
                return Err(Error::invalid(match form {
                    Some(form) => format!("the form is {form}"),
                    None => format!("\\{name} is not a command; \\? lists them"),
                }));
            }
        }
        Ok(Next::Continue)
    }

    fn show(&mut self, sql: &str) -> Result<(), Error> {
        let done = self.session.execute(sql, &mut self.output, None);
        self.output.finish(done).map_err(|error| Error { at: None, ..error })
    }

    /// The command must not read the lines of a script.
    fn run_outside(&mut self, line: &str) -> Result<(), Error> {
        if line.trim().is_empty() {
            return Err(Error::invalid("the form is \\! COMMAND"));
        }
        let input = if self.input.is_interactive() { Stdio::inherit() } else { Stdio::null() };
        match system_shell(line).stdin(input).status() {
            Ok(status) if status.success() => Ok(()),
            Ok(status) => Err(Error::invalid(format!("\\!: the command failed ({status})"))),
            Err(error) => Err(Error::invalid(format!("\\!: cannot run sh: {error}"))),
        }
    }
}
