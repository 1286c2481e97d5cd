//! Where a file of one of the built-in formats may be cut, so that several threads can read it.

use penstock_dataflow::{Plan, Step};
use penstock_delimited::{Boundaries, CSV, NAME as DELIMITED};
use penstock_sdk::{BYTE_ORDER_MARK, json};
use serde::de::IgnoredAny;

use crate::spread::Cutter;

/// Only the built-in parsers' records can be told apart without parsing them.
pub(crate) fn cutter(plan: &Plan) -> Option<Box<dyn Cutter>> {
    of_parser(plan).filter(|_| plan.filters.is_empty())
}

/// Like [`cutter`], for a file that one thread reads from a record on. Filters that take a line at a time allow that.
pub(crate) fn log_cutter(plan: &Plan) -> Option<Box<dyn Cutter>> {
    match of_parser(plan) {
        found if plan.filters.is_empty() => found,
        Some(parser) if Plan::splits_lines(&plan.filters) => {
            Some(Box::new(Lines(parser, plan.skipped_lines)))
        }
        _ => None,
    }
}

fn of_parser(plan: &Plan) -> Option<Box<dyn Cutter>> {
    let Step { plugin, arguments } = plan.parser.as_ref().filter(|it| it.plugin.is_built_in())?;
    let mut options = plan.columns.iter().flat_map(|wanted| &wanted.options);
    let has_own_marks =
        options.any(|option| ["delimiter", "enclosed_by", "escape"].contains(&&*option.name));
    let has = |name: &str| {
        arguments.iter().any(|argument| argument.name == name && argument.value.is_some())
    };
    let line_end = plan.line_end.0.as_ref().and_then(|end| end.first().copied()).unwrap_or(b'\n');
    match plugin.name() {
        DELIMITED | CSV if !has_own_marks => {
            Some(Box::new(Fields(Boundaries::new(arguments)?, line_end)))
        }
        "FJSONPARSER" if !has("record_terminator") => Some(Box::new(Objects)),
        _ => None,
    }
}

struct Fields(Boundaries, u8);

impl Cutter for Fields {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        self.0.preamble(start)
    }

    fn record_end(&self, data: &[u8]) -> Option<usize> {
        self.0.record_end(data)
    }

    fn line_end(&self) -> u8 {
        self.1
    }
}

/// The lines of a parser's format, after so many that are skipped.
struct Lines(Box<dyn Cutter>, u64);

impl Cutter for Lines {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        let mut starts =
            [0].into_iter().chain(memchr::memchr_iter(self.line_end(), start).map(|end| end + 1));
        let skipped = starts.nth(self.1 as usize)?;
        Some(skipped + self.0.preamble(&start[skipped..])?)
    }

    fn record_end(&self, data: &[u8]) -> Option<usize> {
        memchr::memrchr(self.line_end(), data).map(|end| end + 1)
    }

    fn line_end(&self) -> u8 {
        self.0.line_end()
    }
}

struct Objects;

impl Cutter for Objects {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        (json::scan::token(start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start), 0).0 == b'{')
            .then_some(0)
    }

    fn record_end(&self, data: &[u8]) -> Option<usize> {
        penstock_json_slice::record_end(data)
    }

    fn last_record_end(&self, data: &[u8]) -> Option<usize> {
        let start = self.record_end(data);
        let lines = &data[..memchr::memrchr(b'\n', data)? + 1];
        let last = lines.get(start.unwrap_or(0)..).unwrap_or_default();
        let last = last.strip_prefix(BYTE_ORDER_MARK).unwrap_or(last);
        let is_open = serde_json::Deserializer::from_slice(last)
            .into_iter::<IgnoredAny>()
            .find_map(Result::err)
            .is_some_and(|error| error.is_eof());
        if is_open { start } else { Some(lines.len()) }
    }

    fn line_end(&self) -> u8 {
        b'\n'
    }
}
