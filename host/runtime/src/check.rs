//! Checks the positions that a plugin returns against the input that it was given.

use penstock_sdk::contract::{Filtered, Reject};
use penstock_sdk::{Progress, Shape, Span};

use crate::Failure;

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

pub(crate) fn filtered(filtered: &Filtered, length: usize, output: Shape) -> Result<(), Failure> {
    let Filtered { data, ends, sources, nulls, rejects, progress, .. } = filtered;
    positions(length, *progress, sources, rejects)?;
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
