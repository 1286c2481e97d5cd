//! Results on standard output, as vsql prints them.

use std::borrow::Cow;
use std::io::{self, BufWriter, ErrorKind, Stdout, Write};

use penstock_sql::{Client, Done, Error, Heading, Progress, RowSink};
use unicode_width::UnicodeWidthStr;

use super::Options;
use super::progress::Bar;

pub(super) struct Output {
    out: BufWriter<Stdout>,
    /// What stands between columns that are not aligned.
    separator: Option<String>,
    rows_only: bool,
    is_quiet: bool,
    echoes: bool,
    bar: Bar,
    headings: Vec<Heading>,
    /// Aligned rows wait here until their widths are known.
    held: Vec<Vec<String>>,
    count: u64,
    /// Why standard output takes no more.
    failure: Option<ErrorKind>,
}

impl Output {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            out: BufWriter::new(io::stdout()),
            separator: options.no_align.then(|| options.field_separator.clone()),
            rows_only: options.tuples_only,
            is_quiet: options.quiet,
            echoes: options.echo_queries,
            bar: Bar::default(),
            headings: Vec::new(),
            held: Vec::new(),
            count: 0,
            failure: None,
        }
    }

    pub(super) fn is_broken(&self) -> bool {
        self.failure.is_some()
    }

    pub(super) fn line(&mut self, text: &str) {
        let written = writeln!(self.out, "{text}").and_then(|()| self.out.flush());
        _ = self.note(written);
    }

    pub(super) fn show_statement(&mut self, masked: impl FnOnce() -> String) {
        if self.echoes {
            self.line(&masked());
        }
    }

    /// Ends a statement's output. A reader that has seen enough, as `head` has, is no error to show.
    pub(super) fn finish(&mut self, done: Result<Done, Error>) -> Result<(), Error> {
        let written = match &done {
            Ok(Done::Rows) => self.finish_rows(),
            Ok(Done::Tag(tag)) if !self.is_quiet => writeln!(self.out, "{tag}"),
            _ => Ok(()),
        };
        self.held.clear();
        let written = written.and_then(|()| self.out.flush());
        let written = self
            .note(written)
            .map_err(|error| Error::new(format!("cannot write the result: {error}")));
        if self.failure == Some(ErrorKind::BrokenPipe) { Ok(()) } else { done.and(written) }
    }

    fn note(&mut self, written: io::Result<()>) -> io::Result<()> {
        written.inspect_err(|error| self.failure = Some(error.kind()))
    }

    fn finish_rows(&mut self) -> io::Result<()> {
        if self.separator.is_none() {
            self.write_aligned()?;
        }
        if !self.rows_only {
            writeln!(self.out, "({} row{})", self.count, if self.count == 1 { "" } else { "s" })?;
        }
        if self.separator.is_none() { writeln!(self.out) } else { Ok(()) }
    }

    fn write_aligned(&mut self) -> io::Result<()> {
        let mut widths: Vec<usize> =
            self.headings.iter().map(|heading| heading.name.width()).collect();
        for (value, column) in self.held.iter().flat_map(|row| row.iter().zip(0..)) {
            widths[column] = value.split('\n').map(str::width).fold(widths[column], usize::max);
        }
        if !self.rows_only {
            let centred = self.headings.iter().zip(&widths).map(|(Heading { name, .. }, width)| {
                let spare = width - name.width();
                format!(" {}{name}{} ", " ".repeat(spare / 2), " ".repeat(spare - spare / 2))
            });
            let rules: Vec<String> = widths.iter().map(|width| "-".repeat(width + 2)).collect();
            writeln!(self.out, "{}\n{}", centred.collect::<Vec<_>>().join("|"), rules.join("+"))?;
        }
        for row in &self.held {
            // A value of several lines takes several, each but its last marked with a plus.
            let mut rests: Vec<Option<&str>> =
                row.iter().map(|value| Some(value.as_str())).collect();
            while rests.iter().any(Option::is_some) {
                for (column, rest) in rests.iter_mut().enumerate() {
                    let value = rest.take().unwrap_or_default();
                    let line = value
                        .split_once('\n')
                        .inspect(|(_, later)| *rest = Some(later))
                        .map_or(value, |(line, _)| line);
                    let padding = " ".repeat(widths[column] - line.width());
                    let (before, after) = if self.headings[column].is_number {
                        (&*padding, "")
                    } else {
                        ("", &*padding)
                    };
                    match (rest.is_some(), column + 1 == widths.len()) {
                        (false, false) => write!(self.out, " {before}{line}{after} |")?,
                        (true, false) => write!(self.out, " {before}{line}{after}+|")?,
                        (false, true) => writeln!(self.out, " {before}{line}")?,
                        (true, true) => writeln!(self.out, " {before}{line}{after}+")?,
                    }
                }
            }
        }
        Ok(())
    }

    fn write_unaligned<'a>(&mut self, values: impl Iterator<Item = &'a str>) -> io::Result<()> {
        let separator = self.separator.as_deref().unwrap_or_default();
        let mut parts = values.flat_map(|value| [separator, value]).skip(1).chain(["\n"]);
        let written = parts.try_for_each(|part| self.out.write_all(part.as_bytes()));
        written.inspect_err(|error| self.failure = Some(error.kind()))
    }
}

impl RowSink for Output {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        if self.separator.is_some() && !self.rows_only {
            self.write_unaligned(headings.iter().map(|heading| &*heading.name))?;
        }
        (self.headings, self.count) = (headings, 0);
        Ok(())
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        self.count += 1;
        let values = values.iter().map(|value| value.as_deref().unwrap_or_default());
        if self.separator.is_some() {
            return self.write_unaligned(values);
        }
        self.held.push(values.map(printable).collect());
        Ok(())
    }
}

impl Client for Output {
    fn progress(&mut self, progress: Option<Progress>) {
        if !self.is_quiet {
            self.bar.show(progress);
        }
    }
}

/// Control characters would break the alignment, or drive the terminal.
fn printable(value: &str) -> String {
    let mut text = String::with_capacity(value.len());
    for character in value.chars() {
        match character {
            '\r' => text.push_str("\\r"),
            '\t' => text.push_str("\\t"),
            _ if character.is_control() && character != '\n' => {
                text.push_str(&format!("\\x{:02X}", u32::from(character)))
            }
            _ => text.push(character),
        }
    }
    text
}
