//! Checks the positions that a plugin returns against the input that it was given.

use std::collections::HashSet;

use penstock_core::Result;
use penstock_sdk::contract::{Filtered, Properties, Reject, Warning};
use penstock_sdk::convert::Change;
use penstock_sdk::{Column, DataType, Error, Input, Progress, Shape, Span};

use crate::{Converter, Failure, Kind};

/// Vertica's limits. The host pads each `BINARY` value to its width.
const MAX_COLUMNS: usize = 1600;
const MAX_PADDED_BYTES: u32 = 65_000;

/// Enough for every kind of warning in every column.
const MAX_WARNINGS: usize = 10_000;

pub(crate) fn require(holds: bool, broken: &str) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::Contract(broken.to_owned())) }
}

/// `length` is that of the input, in the units of a span.
pub(crate) fn positions(
    length: usize,
    progress: Progress,
    sources: &[Span],
    rejects: &[Reject],
) -> Result<(), Failure> {
    require(progress.consumed as usize <= length, "it consumed more input than it was given")?;
    let spans = sources.iter().chain(rejects.iter().map(|reject| &reject.source));
    let inside = spans
        .fold(true, |all, span| all & (span.start <= span.end) & (span.end as usize <= length));
    require(inside, "it names a source outside its input")
}

pub(crate) fn filtered(
    filtered: &Filtered,
    length: usize,
    input: Shape,
    output: Shape,
) -> Result<(), Failure> {
    let Filtered { data, ends, sources, nulls, rejects, progress, .. } = filtered;
    positions(length, *progress, sources, rejects)?;
    let is_bare = data.is_empty()
        && ends.is_empty()
        && rejects.is_empty()
        && *progress == Progress::done(length);
    require(
        !filtered.properties.is_set("unchanged")
            || (is_bare && [input, output] == [Shape::Messages; 2]),
        "it says that its messages are unchanged, but gives or leaves some",
    )?;
    require(ends.len() == sources.len(), "it has not one source for each end")?;
    let last = ends.last().map_or(0, |&end| end as usize);
    require(
        ends.is_sorted() && last <= data.len(),
        "its ends do not rise, or lie outside its data",
    )?;
    require(output == Shape::Stream || last == data.len(), "it has bytes after its last message")?;
    let is_empty = |&index: &u32| {
        let start = index.checked_sub(1).map_or(Some(&0), |before| ends.get(before as usize));
        output == Shape::Messages && ends.get(index as usize).is_some_and(|end| Some(end) == start)
    };
    require(
        nulls.is_sorted() && nulls.iter().all(is_empty),
        "it has a null that is no empty message",
    )
}

/// The host copies the input that each reject names, and merges each warning with the others.
pub(crate) fn rejects_and_warnings(
    rejects: &[Reject],
    warnings: &[Warning],
    input: &Input<'_>,
    shape: Shape,
    most_bytes: u64,
) -> Result<(), Failure> {
    let byte = |position: u32| match (shape, position) {
        (Shape::Messages, 1..) => input.ends[position as usize - 1],
        _ => position,
    };
    let named = rejects.iter().filter(|reject| reject.data.is_none());
    let bytes: u64 =
        named.map(|each| u64::from(byte(each.source.end) - byte(each.source.start))).sum();
    require(
        bytes <= most_bytes.max(input.data.len() as u64),
        "it rejects the same input over and over",
    )?;
    require(warnings.len() <= MAX_WARNINGS, "it gives more than 10,000 kinds of warning")
}

/// A parser that has changed a value unasked does not say in which row, so none of its rows may be stored.
pub(crate) fn changes(warnings: &[Warning], converters: &[Converter]) -> Result<(), Failure> {
    for Warning { kind, subject, example, .. } in warnings {
        let Some(change) = Change::of_warning(kind) else { continue };
        let allows =
            |converter: &Converter| converter.wanted().allowed().is_some_and(|it| it.has(change));
        let is_allowed =
            match converters.iter().find(|converter| converter.column().name == *subject) {
                Some(converter) => allows(converter),
                None => converters.iter().any(allows),
            };
        if !is_allowed {
            let message =
                format!("it has changed a value, which takes ALLOW ({}): {example}", change.word());
            return Err(Error::parameter(message).into());
        }
    }
    Ok(())
}

pub(crate) fn result_columns(columns: &[Column], kind: Kind) -> Result<(), Failure> {
    let most = if kind == Kind::Table { MAX_COLUMNS } else { 1 };
    require((1..=most).contains(&columns.len()), "it has the wrong number of result columns")?;
    let names: HashSet<String> = columns.iter().map(|column| column.name.to_lowercase()).collect();
    let is_fit = |name: &String| !name.is_empty() && !name.contains(char::is_control);
    require(
        columns.len() == 1 || (names.len() == columns.len() && names.iter().all(is_fit)),
        "its result columns have not each a name of their own",
    )?;
    let is_too_wide = |column: &Column| {
        column.data_type == DataType::PaddedBinary && column.width > Some(MAX_PADDED_BYTES)
    };
    require(!columns.iter().any(is_too_wide), "a BINARY result is wider than 65,000 bytes")
}
