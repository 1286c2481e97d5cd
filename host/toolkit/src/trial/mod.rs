//! `plugin test`: runs each case, and runs it again with its input cut in other places.

pub(crate) mod call;
pub(crate) mod load;

use std::collections::HashSet;
use std::io::Write;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{Array, ArrayRef};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use penstock_dataflow::{Event, Piece};
use penstock_runtime::{Kind, Runtime};
use penstock_sdk::Shape;

use crate::case::Sample;
use crate::{Case, Result, Subject, failed};

/// The sizes of the pieces that a sample is cut into, where that makes no more than so many.
const SIZES: [usize; 7] = [1, 2, 3, 7, 61, 1021, 65_521];
const MAX_PIECES: usize = 10_000;

/// The most places at which a sample is cut in two, and the most fresh instances.
const MAX_CUTS: usize = 64;
/// How much of a message an error shows.
const SHOWN_BYTES: usize = 500;

/// Runs `given`, or the saved cases if that has no input file, and gives the number that failed. A
/// case with nothing to expect has its output printed.
pub fn test(subject: &Subject, given: Case, out: &mut dyn Write) -> Result<usize> {
    let cases = given.or_saved(subject)?;
    let mut failures = 0;
    for (number, case) in (1..).zip(&cases) {
        let mut printed = String::new();
        let verdict = match check(subject, case, &mut printed) {
            Ok(verdict) => format!("ok: {verdict}"),
            Err(error) => {
                failures += 1;
                format!("FAILED: {error}")
            }
        };
        writeln!(out, "{printed}case {number} {verdict}").map_err(failed)?;
    }
    writeln!(out, "{} passed, {failures} failed", cases.len() - failures).map_err(failed)?;
    Ok(failures)
}

impl Sample {
    /// Its length, and the unit of that.
    fn extent(&self) -> (usize, &'static str) {
        match self.shape() {
            _ if !matches!(self.step.plugin.kind(), Kind::Filter | Kind::Parser) => {
                (self.messages.len(), "row")
            }
            Shape::Messages => (self.length(), "message"),
            Shape::Stream => (self.length(), "byte"),
        }
    }

    /// The size of the pieces that a load would give.
    fn usual_size(&self) -> usize {
        match self.extent() {
            (_, "byte") => Piece::BYTES,
            (length, _) => (Piece::BYTES * length / self.bytes.len()).clamp(1, 2048),
        }
    }

    fn in_pieces(&self, size: usize) -> Vec<Range<usize>> {
        let (length, _) = self.extent();
        (0..length).step_by(size).map(|start| start..length.min(start + size)).collect()
    }
}

/// All that the plugins make of the sample, as text. An error shows the message that caused it, if one alone does.
pub(crate) fn whole_output(sample: &Sample, runtime: &Runtime) -> Result<String> {
    let first = output(
        sample,
        runtime,
        &sample.in_pieces(sample.usual_size()),
        false,
        &AtomicUsize::default(),
    );
    if first.is_ok() || sample.extent().1 == "byte" {
        return first;
    }
    let begun = AtomicUsize::default();
    let Err(error) = output(
        &Sample { is_quiet: true, ..sample.clone() },
        runtime,
        &sample.in_pieces(1),
        false,
        &begun,
    ) else {
        return first;
    };
    let Some(message) = begun.into_inner().checked_sub(1).map(|index| &sample.messages[index])
    else {
        return first;
    };
    let shown = printable(&message.value[..message.value.len().min(SHOWN_BYTES)]);
    Err(failed(format!("{error}\n  line {} of the input is: {shown}", message.line)))
}

fn check(subject: &Subject, case: &Case, printed: &mut String) -> Result<String> {
    let sample = case.sample(subject, case.input()?)?;
    let ((length, unit), usual) = (sample.extent(), sample.usual_size());
    let by = |size: usize| sample.in_pieces(size);
    let quiet = Sample { is_quiet: true, ..sample.clone() };
    let run = |parts: &[Range<usize>], is_fresh: bool| {
        output(&quiet, &subject.runtime, parts, is_fresh, &AtomicUsize::default())
    };
    let whole = whole_output(&sample, &subject.runtime)?;
    match &case.expect {
        Some(expected) => {
            compare(expected, &whole, "it is not what the case expects", ["expected", "found"])?
        }
        None => printed.clone_from(&whole),
    }
    if sample.step.plugin.is_volatile() {
        return Ok(format!("{} is volatile, so its input was not cut", sample.step.plugin.name()));
    }

    let sizes =
        SIZES.into_iter().filter(|&size| size < length.min(usual) && length / size <= MAX_PIECES);
    let mut ways: Vec<_> = sizes
        .map(|size| (format!("with its input in pieces of {size} {unit}s"), by(size), false))
        .collect();
    if length <= usual {
        let places = (1..length).step_by(length.div_ceil(MAX_CUTS));
        ways.extend(places.map(|at| {
            (format!("with its input cut after {unit} {at}"), vec![0..at, at..length], false)
        }));
    }
    if unit == "message"
        && sample.steps().all(|step| step.plugin.is_stateless() || step.plugin.keeps_state())
    {
        let why = if sample.steps().any(|step| step.plugin.keeps_state()) {
            "in a fresh instance with the same state, as after a restart"
        } else {
            "in a fresh instance, although it says that it is stateless"
        }
        .to_owned();
        ways.push((why, by(length.div_ceil(MAX_CUTS).min(usual)), true));
    }
    for (how, parts, is_fresh) in &ways {
        let other = run(parts, *is_fresh).map_err(|error| failed(format!("{how}: {error}")))?;
        compare(&whole, &other, &format!("the output differs {how}"), ["at first", "then"])?;
    }
    let name = sample.step.plugin.name();
    Ok(match ways.len() {
        0 => format!("{name} takes the input, which is too short to cut"),
        cuts => format!("{name} gives the same output with its input cut in {} ways", cuts + 1),
    })
}

fn compare(first: &str, second: &str, fault: &str, [one, other]: [&str; 2]) -> Result<()> {
    fn lines(text: &str) -> impl Iterator<Item = &str> {
        text.trim_start_matches('\u{FEFF}')
            .trim_end_matches(['\r', '\n'])
            .lines()
            .chain(["(nothing more)"])
    }
    match (1..).zip(lines(first).zip(lines(second))).find(|(_, (first, second))| first != second) {
        Some((line, (first, second))) => Err(failed(format!(
            "{fault}, from line {line} on\n  {one:>8}: {first}\n  {other:>8}: {second}"
        ))),
        None => Ok(()),
    }
}

/// All that the plugin makes of these parts of the sample, as text. `begun` counts the parts.
fn output(
    sample: &Sample,
    runtime: &Runtime,
    parts: &[Range<usize>],
    is_fresh: bool,
    begun: &AtomicUsize,
) -> Result<String> {
    let plugin = &sample.step.plugin;
    let mut lines = Vec::new();
    match plugin.kind() {
        Kind::Rewriter => {
            for query in &sample.messages {
                lines.push(sample.rewrite(&query.value)?.sql);
            }
        }
        Kind::Scalar | Kind::Table => {
            let mut function = sample.open_function()?;
            for part in parts {
                begun.fetch_add(1, Ordering::Relaxed);
                for batch in
                    call::call_all(&mut function, part.len(), &sample.arguments(part.clone())?)?
                {
                    lines.extend(rows(&batch.columns)?);
                }
            }
        }
        kind => {
            let events = parts.iter().flat_map(|part| {
                begun.fetch_add(1, Ordering::Relaxed);
                let ends = is_fresh || part.end == sample.length();
                [Some(Event::Data(0, sample.piece(part.clone()))), ends.then_some(Event::End(0))]
            });
            let mut loaded = sample.load(runtime, Box::new(events.flatten()), true)?;
            let shape = sample
                .steps()
                .fold(sample.shape(), |shape, step| step.plugin.output(step.plugin.input(shape)));
            if kind == Kind::Filter && shape == Shape::Stream {
                let pieces =
                    loaded.batches.iter().flat_map(|batch| batch.column(0).as_binary::<i32>());
                let stream: Vec<u8> = pieces.flatten().flatten().copied().collect();
                lines.extend(
                    stream
                        .split_inclusive(|&byte| byte == b'\n')
                        .map(|line| printable(line.strip_suffix(b"\n").unwrap_or(line))),
                );
            } else {
                for batch in &loaded.batches {
                    lines.extend(rows(batch.columns())?);
                }
            }
            // The host's own rejects come after those of the call that they belong to.
            loaded.rejects.sort_by_key(|reject| reject.origin.first);
            loaded
                .report
                .warnings
                .sort_by_key(|warning| (warning.kind.clone(), warning.subject.clone()));
            lines.extend(
                loaded.rejects.iter().map(|reject| {
                    format!("rejected line {}: {}", reject.origin.first, reject.reason)
                }),
            );
            let dropped: u64 = sample
                .steps()
                .map(|step| step.plugin.name())
                .collect::<HashSet<_>>()
                .iter()
                .filter_map(|name| loaded.report.dropped.get(*name))
                .sum();
            lines.extend((dropped > 0).then(|| format!("dropped: {dropped}")));
            lines.extend(
                loaded
                    .report
                    .warnings
                    .iter()
                    .map(|warning| format!("warning ({}×): {}", warning.count, warning.example)),
            );
        }
    }
    Ok(lines.into_iter().map(|line| line + "\n").collect())
}

fn rows(columns: &[ArrayRef]) -> Result<Vec<String>> {
    let columns = columns.iter().map(values).collect::<Result<Vec<_>>>()?;
    let row = |row: usize| columns.iter().map(|values| &*values[row]).collect::<Vec<_>>().join("|");
    Ok((0..columns[0].len()).map(row).collect())
}

fn values(column: &ArrayRef) -> Result<Vec<String>> {
    if let Some(binary) = column.as_binary_opt::<i32>() {
        return Ok(binary.iter().map(|bytes| printable(bytes.unwrap_or(b"NULL"))).collect());
    }
    // Arrow knows a zone by its offset only.
    let moments = column
        .as_primitive_opt::<TimestampMicrosecondType>()
        .filter(|moments| moments.timezone().is_some());
    let moments = moments.map(|moments| moments.clone().with_timezone_utc());
    let column: &dyn Array = moments.as_ref().map_or(&**column, |moments| moments);
    let formatter =
        ArrayFormatter::try_new(column, &FormatOptions::new().with_null("NULL")).map_err(failed)?;
    Ok((0..column.len())
        .map(|row| printable(formatter.value(row).to_string().as_bytes()))
        .collect())
}

/// On one line, with an escape for each control character and each byte that is not UTF-8.
fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() {
                text += &character.to_string().as_bytes().escape_ascii().to_string();
            } else {
                text.push(character);
            }
        }
        text += &chunk.invalid().escape_ascii().to_string();
    }
    text
}
