//! Where the shell's lines come from.

use std::collections::VecDeque;
use std::env;
use std::fs::File;
use std::io::{self, BufRead, ErrorKind, IsTerminal, Write};
use std::path::PathBuf;

use penstock_core::{Cancel, Error, Result};
use penstock_files::{Feed, Inline, skip_blanks_after_marker};
use penstock_syntax::{Item, Splitter, Stdin, stdin_of};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Editor};

use super::Options;
use super::completion::Completion;

const HISTORY_LINES: usize = 1000;

pub(super) enum Input {
    /// The texts of `-c`, with `None` where one ends.
    Command(VecDeque<Option<String>>),
    /// A file, or standard input if it has no name.
    Script {
        feed: Feed,
        name: Option<String>,
        line: usize,
    },
    Terminal(Box<Terminal>),
}

pub(super) enum Line {
    Text(String),
    Interrupted,
    End,
}

impl Input {
    pub(super) fn open(options: &Options) -> Result<Self, Error> {
        Ok(match options.file.as_deref() {
            _ if !options.command.is_empty() => {
                let lines = |text: &String| {
                    text.split_inclusive('\n')
                        .map(|line| Some(line.to_owned()))
                        .chain([None])
                        .collect::<Vec<_>>()
                };
                Self::Command(options.command.iter().flat_map(lines).collect())
            }
            None if io::stdin().is_terminal() => {
                Self::Terminal(Terminal::open(options.quiet)?.into())
            }
            None | Some("-") => Self::Script { feed: stdin_feed()?, name: None, line: 0 },
            Some(path) => Self::script(path)?,
        })
    }

    pub(super) fn script(path: &str) -> Result<Self, Error> {
        let feed = File::open(path).and_then(|file| Feed::new(|| Ok(file)));
        let feed = feed.map_err(|error| unreadable(path, error))?;
        Ok(Self::Script { feed, name: Some(path.to_owned()), line: 0 })
    }

    pub(super) fn is_interactive(&self) -> bool {
        matches!(self, Self::Terminal(_))
    }

    /// Whether lines follow the [`Line::End`] that was just read, as after one `-c` of several.
    pub(super) fn goes_on(&self) -> bool {
        matches!(self, Self::Command(lines) if !lines.is_empty())
    }

    /// At a terminal, `prompt` gives the prompt and the names to complete.
    pub(super) fn read(
        &mut self,
        prompt: impl FnOnce() -> (String, Vec<String>),
        cancel: &Cancel,
    ) -> Result<Line, Error> {
        let (feed, name, line) = match self {
            Self::Command(lines) => {
                return Ok(lines.pop_front().flatten().map_or(Line::End, Line::Text));
            }
            Self::Terminal(terminal) => {
                let (prompt, names) = prompt();
                terminal.editor.set_helper(Some(Completion::new(names)));
                return terminal.read(&prompt);
            }
            Self::Script { feed, name, line } => {
                (feed, name.as_deref().unwrap_or("standard input"), line)
            }
        };
        let mut bytes = Vec::new();
        while let Err(error) = feed.read_until(b'\n', &mut bytes) {
            if error.kind() != ErrorKind::WouldBlock {
                return Err(unreadable(name, error));
            }
            if cancel.is_set() {
                return Ok(Line::Interrupted);
            }
        }
        *line += usize::from(!bytes.is_empty());
        let text = String::from_utf8(bytes)
            .map_err(|_| Error::invalid(format!("line {line} of {name} is not UTF-8")))?;
        Ok(if text.is_empty() { Line::End } else { Line::Text(text) })
    }

    /// Whether the data of a `COPY` follows it in the script, and is not the process's standard input.
    pub(super) fn has_data(&mut self, wanted: Stdin, cancel: &Cancel) -> bool {
        let Self::Script { feed, name, .. } = self else { return false };
        while name.is_some() && wanted == Stdin::Inline && !cancel.is_set() {
            match feed.fill_buf() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                rest => return rest.is_ok_and(|rest| !rest.trim_ascii().is_empty()),
            }
        }
        name.is_none()
    }

    /// What an error starts with, for a statement that began so many lines before the last.
    pub(super) fn place(&self, lines_back: usize) -> String {
        match self {
            Self::Script { name: Some(name), line, .. } => {
                format!("penstock:{name}:{}: ", line.saturating_sub(lines_back))
            }
            _ => String::new(),
        }
    }

    pub(super) fn discard_typed(&mut self) {
        if let Self::Terminal(terminal) = self {
            terminal.pasted.clear();
        }
    }
}

pub(super) struct Terminal {
    editor: Editor<Completion, DefaultHistory>,
    history: Option<PathBuf>,
    /// The later lines of text that was entered at once.
    pasted: VecDeque<String>,
}

impl Terminal {
    fn open(is_quiet: bool) -> Result<Self, Error> {
        let config = rustyline::Config::builder()
            .completion_type(CompletionType::List)
            .max_history_size(HISTORY_LINES)
            .map(|builder| builder.build());
        let mut editor = config
            .and_then(Editor::with_config)
            .map_err(|error| unreadable("the terminal", error))?;
        let history = env::var_os("PENSTOCK_HISTORY")
            .map(PathBuf::from)
            .or_else(|| Some(env::home_dir()?.join(".penstock_history")));
        // There is none the first time.
        _ = history.as_ref().map(|path| editor.load_history(path));
        if !is_quiet {
            _ = writeln!(
                io::stdout(),
                "Penstock {}. End a statement with a semicolon; \\? lists commands.",
                env!("CARGO_PKG_VERSION")
            );
        }
        Ok(Self { editor, history, pasted: VecDeque::new() })
    }

    fn read(&mut self, prompt: &str) -> Result<Line, Error> {
        if self.pasted.is_empty() {
            match self.editor.readline(prompt) {
                Ok(text) => self.pasted.extend(text.split('\n').map(str::to_owned)),
                Err(ReadlineError::Interrupted) => return Ok(Line::Interrupted),
                Err(ReadlineError::Eof) => {}
                Err(error) => return Err(unreadable("the terminal", error)),
            }
        }
        Ok(self.pasted.pop_front().map_or(Line::End, Line::Text))
    }

    /// Asks for the data of a `COPY FROM STDIN`. Ctrl-C sets `cancel`.
    pub(super) fn read_data(&mut self, cancel: &Cancel) -> Result<Vec<u8>, Error> {
        _ = writeln!(io::stdout(), "Enter the rows, then a line that holds only \\.");
        // A tab here is data.
        self.editor.set_helper(None);
        let mut data = Vec::new();
        loop {
            match self.read(">> ")? {
                Line::Text(line) if line != "\\." => data.extend(line.bytes().chain(*b"\n")),
                Line::Interrupted => {
                    cancel.set();
                    return Ok(data);
                }
                _ => return Ok(data),
            }
        }
    }

    pub(super) fn remember(&mut self, text: &str) {
        let added = self.editor.add_history_entry(text);
        let saved = added.and_then(|_| {
            self.history.as_ref().map_or(Ok(()), |path| self.editor.append_history(path))
        });
        if let (Err(error), Some(path)) = (saved, &self.history) {
            tracing::warn!("history is not saved: cannot write {}: {error}", path.display());
            self.history = None;
        }
    }
}

/// The process's standard input, where it is not the script. It is not read until it is needed.
pub(super) struct StandardInput {
    feed: Option<Feed>,
    /// How many of its lines the loads have read.
    lines: usize,
    /// How many more statements will read it, if that is known.
    readers_left: Option<usize>,
}

impl StandardInput {
    pub(super) fn new(options: &Options) -> Self {
        let mut readers = (!options.command.is_empty()).then_some(0);
        for text in &options.command {
            let mut splitter = Splitter::default();
            splitter.push_line(text);
            while let Some(item) = splitter.next_item().or_else(|| splitter.finish()) {
                readers = match item {
                    Item::Statement { sql, .. } => {
                        readers.map(|count| count + usize::from(stdin_of(&sql).is_some()))
                    }
                    // An included script may have any number.
                    Item::Command(command) => readers.filter(|_| !command.starts_with('i')),
                };
            }
        }
        Self { feed: None, lines: 0, readers_left: readers }
    }

    /// The data of the next load, and the count of lines to add to. If no statement will read on, as
    /// when it `ends_script`, then more data after the marker fails this load.
    pub(super) fn data(&mut self, ends_script: bool) -> Result<(Inline<'_>, &mut usize), Error> {
        self.readers_left = self.readers_left.map(|count| count.saturating_sub(1));
        let is_last = (ends_script || self.readers_left == Some(0)) && !io::stdin().is_terminal();
        let feed = self.feed.take().map_or_else(stdin_feed, Ok)?;
        let data = Inline::new(self.feed.insert(feed));
        Ok((if is_last { data.last(self.lines) } else { data }, &mut self.lines))
    }

    /// Fails if the loads have left data unread.
    pub(super) fn check_all_read(&mut self, cancel: &Cancel) -> Result<(), Error> {
        let Some(feed) = self.feed.as_mut().filter(|_| !io::stdin().is_terminal()) else {
            return Ok(());
        };
        let failed = |error| unreadable("the rest of standard input", error);
        while !skip_blanks_after_marker(feed, self.lines).map_err(failed)? {
            if cancel.is_set() {
                return Err(Error::invalid("cancelled before the end of standard input"));
            }
        }
        Ok(())
    }
}

fn stdin_feed() -> Result<Feed, Error> {
    Feed::new(|| Ok(io::stdin())).map_err(|error| unreadable("standard input", error))
}

fn unreadable(name: &str, error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("cannot read {name}: {error}"))
}
