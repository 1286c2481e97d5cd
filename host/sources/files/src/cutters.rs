//! Where a file may be cut, so that several threads can read it, and a log can be read as it grows.

use std::io;

use parking_lot::Mutex;
use penstock_dataflow::{LoadError, Plan};
use penstock_runtime::Splitter;
use penstock_sdk::{Framing, Shape};

/// Finds where the records of a plan's files end.
pub struct Cutter {
    /// There is none for a parser that takes each line as a message.
    splitter: Option<Mutex<Splitter>>,
    /// Whether each line is a message for the first stage.
    has_lines: bool,
    skipped_lines: usize,
    passes_header: bool,
    line_end: u8,
}

impl Cutter {
    /// For a file that several threads share. No thread's records may affect another's.
    pub(crate) fn for_threads(plan: &Plan) -> Result<Option<Self>, LoadError> {
        let is_apart = |step: &penstock_dataflow::Step| {
            step.plugin.is_stateless() && step.plugin.input(Shape::Stream) == Shape::Messages
        };
        let can_share = !plan.keeps_state()
            && (plan.steps().all(is_apart)
                || (plan.filters.is_empty() && !Plan::splits_lines(plan.parser.as_slice())));
        if can_share { Self::for_log(plan) } else { Ok(None) }
    }

    /// For a file that one thread reads from a record on. Filters that take a line at a time allow that.
    pub(crate) fn for_log(plan: &Plan) -> Result<Option<Self>, LoadError> {
        let Some((first, parser)) = plan.steps().next().zip(plan.parser.as_ref()) else {
            return Ok(None);
        };
        let first_stages =
            if plan.filters.is_empty() { plan.parser.as_slice() } else { &plan.filters };
        let has_lines = first.plugin.input(Shape::Stream) == Shape::Messages
            && Plan::splits_lines(first_stages)
            && first.plugin.framing() == Framing::Lines;
        let line_end = plan.line_end.0.as_deref().unwrap_or(b"\n");
        let (&[line_end], true) = (line_end, has_lines || plan.filters.is_empty()) else {
            return Ok(None);
        };
        let takes_lines = has_lines && parser.plugin.input(Shape::Messages) == Shape::Messages;
        let splitter = if takes_lines { None } else { plan.open_splitter()?.map(Mutex::new) };
        let skipped_lines = plan.skipped_lines as usize;
        Ok((takes_lines || splitter.is_some()).then_some(Self {
            splitter,
            has_lines,
            skipped_lines,
            passes_header: plan.passes_header,
            line_end,
        }))
    }

    /// The length of what each thread must read first, such as a header. `None` forbids cutting.
    pub(crate) fn preamble(&self, start: &[u8]) -> io::Result<Option<usize>> {
        let mut starts =
            [0].into_iter().chain(memchr::memchr_iter(self.line_end, start).map(|end| end + 1));
        let Some(skipped) = starts.nth(self.skipped_lines) else { return Ok(None) };
        let own = self
            .splitter
            .as_ref()
            .filter(|_| !self.passes_header)
            .map_or(Ok(Some(0)), |splitter| splitter.lock().preamble(&start[skipped..]));
        Ok(own.map_err(io::Error::other)?.map(|own| skipped + own))
    }

    /// Where the last whole record ends, in data that starts with a record. With `is_last`, nothing has been written after it yet.
    pub(crate) fn record_end(&self, data: &[u8], is_last: bool) -> io::Result<Option<usize>> {
        match self.splitter.as_ref().filter(|_| !self.has_lines) {
            Some(splitter) => splitter.lock().record_end(data, is_last).map_err(io::Error::other),
            None => Ok(memchr::memrchr(self.line_end, data).map(|end| end + 1)),
        }
    }

    /// The byte by which lines are counted.
    pub(crate) fn line_end(&self) -> u8 {
        self.line_end
    }
}
