//! Results on standard output or in a file: as vsql prints them, as CSV, or as JSON.

use std::borrow::Cow;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use clap::ValueEnum;
use penstock_core::{Error, Heading, HeadingKind, Result, RowSink};
use penstock_dataflow::Progress;
use penstock_sql::{Client, Done};
use serde_json::value::RawValue;
use unicode_width::UnicodeWidthStr;

use super::words::switch;
use super::{Options, aligned};
use crate::progress::Bar;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    Aligned,
    Unaligned,
    Csv,
    /// An object on each line.
    Json,
}

pub(super) struct Output {
    pub format: Format,
    pub rows_only: bool,
    pub is_expanded: bool,
    out: BufWriter<Box<dyn Write>>,
    /// What stands between columns that are not aligned.
    separator: String,
    /// What stands for NULL, but in CSV and JSON.
    null: String,
    /// Whether the count of rows follows them.
    has_footer: bool,
    is_quiet: bool,
    echoes: bool,
    bar: Bar,
    headings: Vec<Heading>,
    /// Aligned rows wait here until their widths are known.
    held: Vec<Vec<String>>,
    count: u64,
    /// Why the output takes no more.
    failure: Option<ErrorKind>,
}

impl Output {
    pub(super) fn new(options: &Options) -> Result<Self, Error> {
        let chosen = [
            (options.csv, Format::Csv),
            (options.json, Format::Json),
            (options.no_align, Format::Unaligned),
        ];
        let mut output = Self {
            format: chosen
                .into_iter()
                .find(|(is_given, _)| *is_given)
                .map_or(Format::Aligned, |(_, format)| format),
            rows_only: options.tuples_only,
            is_expanded: options.expanded,
            out: BufWriter::new(Box::new(io::sink())),
            separator: options.field_separator.clone(),
            null: String::new(),
            has_footer: true,
            is_quiet: options.quiet,
            echoes: options.echo_queries,
            bar: Bar::default(),
            headings: Vec::new(),
            held: Vec::new(),
            count: 0,
            failure: None,
        };
        for setting in &options.pset {
            let (name, value) = setting.split_once('=').unzip();
            let set = output.set(name.unwrap_or(setting), value);
            set.map_err(|cause| Error::invalid(format!("--pset: {cause}")))?;
        }
        output.redirect(options.output.as_ref()).map(|()| output)
    }

    /// Changes one of the settings of `\pset`.
    pub(super) fn set(&mut self, name: &str, value: Option<&str>) -> Result<(), String> {
        let text = || value.map(str::to_owned).ok_or(format!("{name} needs a value"));
        match name {
            "format" => {
                self.format = Format::from_str(&text()?, true)
                    .map_err(|_| "the formats are aligned, unaligned, csv and json")?;
            }
            "fieldsep" => self.separator = text()?,
            "null" => self.null = text()?,
            "tuples_only" => switch(&mut self.rows_only, value)?,
            "expanded" => switch(&mut self.is_expanded, value)?,
            "footer" => switch(&mut self.has_footer, value)?,
            _ => {
                return Err(format!(
                    "there is no setting {name}; there are format, fieldsep, null, tuples_only, expanded and footer"
                ));
            }
        }
        Ok(())
    }

    /// It goes where results go.
    pub(super) fn result_line(&mut self, text: &str) {
        let written = writeln!(self.out, "{text}").and_then(|()| self.out.flush());
        _ = self.note(written);
    }

    pub(super) fn redirect(&mut self, path: Option<&String>) -> Result<(), Error> {
        self.out = BufWriter::new(match path {
            Some(path) => Box::new(
                penstock_core::create_output(Path::new(path))
                    .map_err(|error| Error::invalid(format!("cannot write {path}: {error}")))?,
            ),
            None => Box::new(io::stdout()),
        });
        Ok(())
    }

    pub(super) fn is_broken(&self) -> bool {
        self.failure.is_some()
    }

    /// It goes to standard output, wherever results go.
    pub(super) fn line(&mut self, text: &str) {
        _ = self.note(writeln!(io::stdout(), "{text}"));
    }

    /// A line that is no result. It would spoil CSV and JSON.
    pub(super) fn remark(&mut self, text: &str) {
        if !self.is_quiet && !self.is_data() {
            self.line(text);
        }
    }

    fn is_data(&self) -> bool {
        matches!(self.format, Format::Csv | Format::Json)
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
            // The work is done by now, so it is told of even where it cannot be written.
            Ok(Done::Count(heading, count)) => {
                let shown = self
                    .start(vec![Heading::count(heading)])
                    .and_then(|()| self.row(&[Some(&count.to_string())]));
                if let Err(error) = &shown {
                    tracing::warn!("cannot write the result ({heading}: {count}): {error}");
                }
                self.finish_rows()
            }
            Ok(Done::Tag(tag)) => {
                self.remark(tag);
                Ok(())
            }
            _ => Ok(()),
        };
        self.held.clear();
        let written = written.and_then(|()| self.out.flush());
        let written = self.note(written).map_err(Error::unwritten);
        if self.failure == Some(ErrorKind::BrokenPipe) { Ok(()) } else { done.and(written) }
    }

    fn note(&mut self, written: io::Result<()>) -> io::Result<()> {
        written.inspect_err(|error| self.failure = Some(error.kind()))
    }

    fn finish_rows(&mut self) -> io::Result<()> {
        let is_aligned = self.format == Format::Aligned;
        if is_aligned && !self.is_expanded {
            aligned::write(&mut self.out, &self.headings, &self.held, self.rows_only)?;
        }
        let has_footer = self.has_footer && !self.rows_only && !self.is_data();
        if has_footer && (!self.is_expanded || self.count == 0) {
            writeln!(self.out, "({} row{})", self.count, if self.count == 1 { "" } else { "s" })?;
        }
        if is_aligned { writeln!(self.out) } else { Ok(()) }
    }

    fn write_row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let texts = values.iter().map(|value| value.as_deref().unwrap_or(&self.null));
        match (self.format, self.is_expanded) {
            (Format::Csv, _) => write_joined(
                &mut self.out,
                ",",
                values.iter().map(|value| csv_field(value.as_deref())),
            ),
            (Format::Json, _) => {
                let member = |(heading, value): (&Heading, &Option<&str>)| {
                    format!(
                        "{}:{}",
                        json_string(&heading.name),
                        json_value(value.as_deref(), heading.kind)
                    )
                };
                writeln!(
                    self.out,
                    "{{{}}}",
                    self.headings.iter().zip(values).map(member).collect::<Vec<_>>().join(",")
                )
            }
            (Format::Unaligned, false) => write_joined(&mut self.out, &self.separator, texts),
            (Format::Unaligned, true) => {
                write!(self.out, "{}", if self.count > 1 { "\n" } else { "" })?;
                let mut pairs = self.headings.iter().zip(texts);
                pairs.try_for_each(|(heading, text)| {
                    writeln!(self.out, "{}{}{text}", heading.name, self.separator)
                })
            }
            (Format::Aligned, false) => {
                self.held.push(texts.map(aligned::printable).collect());
                Ok(())
            }
            (Format::Aligned, true) => {
                let width =
                    self.headings.iter().map(|heading| heading.name.width()).max().unwrap_or(0);
                writeln!(self.out, "-[ RECORD {} ]-", self.count)?;
                self.headings.iter().zip(texts).try_for_each(|(Heading { name, .. }, text)| {
                    let text = aligned::printable(text)
                        .replace('\n', &format!("\n{} | ", " ".repeat(width)));
                    writeln!(self.out, "{name}{} | {text}", " ".repeat(width - name.width()))
                })
            }
        }
    }
}

fn write_joined(
    out: &mut impl Write,
    separator: &str,
    values: impl Iterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    for (index, value) in values.enumerate() {
        out.write_all(if index > 0 { separator.as_bytes() } else { b"" })?;
        out.write_all(value.as_ref().as_bytes())?;
    }
    out.write_all(b"\n")
}

/// An empty string gets quotes, and NULL none.
fn csv_field(value: Option<&str>) -> Cow<'_, str> {
    match value {
        Some(text)
            if text.is_empty()
                || text.contains([',', '"', '\n', '\r'])
                || text.trim() != text
                || text == "\\." =>
        {
            format!("\"{}\"", text.replace('"', "\"\"")).into()
        }
        other => other.unwrap_or_default().into(),
    }
}

fn json_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn json_value(value: Option<&str>, kind: HeadingKind) -> String {
    match (value, kind) {
        (None, _) => "null".into(),
        (Some(text), HeadingKind::Boolean) => (text == "t").to_string(),
        (Some(text), HeadingKind::Number | HeadingKind::Json)
            if serde_json::from_str::<&RawValue>(text).is_ok() =>
        {
            text.replace(['\n', '\r'], " ")
        }
        (Some(text), _) => json_string(text),
    }
}

impl RowSink for Output {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        (self.headings, self.count) = (headings, 0);
        let headings = self.headings.clone();
        let names: Vec<_> = headings.iter().map(|heading| Some(&*heading.name)).collect();
        let has_line =
            self.format == Format::Csv || (self.format == Format::Unaligned && !self.is_expanded);
        let written = if has_line && !self.rows_only { self.write_row(&names) } else { Ok(()) };
        self.note(written)
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        self.count += 1;
        let written = self.write_row(values);
        self.note(written)
    }
}

impl Client for Output {
    fn progress(&mut self, progress: Option<Progress>) {
        if !self.is_quiet {
            self.bar.show(progress);
        }
    }
}
