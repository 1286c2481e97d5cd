//! Where a file of one of the built-in formats may be cut, so that several threads can read it.

use penstock_dataflow::{Plan, Step};
use penstock_delimited::{Boundaries, CSV, NAME as DELIMITED};
use penstock_sdk::{BYTE_ORDER_MARK, json};

use crate::spread::Cutter;

/// Only the built-in parsers' records can be told apart without parsing them.
pub(crate) fn cutter(plan: &Plan) -> Option<Box<dyn Cutter>> {
    let Step { plugin, arguments } =
        plan.parser.as_ref().filter(|it| it.plugin.is_built_in() && plan.filters.is_empty())?;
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

struct Objects;

impl Cutter for Objects {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        (json::scan::token(start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start), 0).0 == b'{')
            .then_some(0)
    }

    fn record_end(&self, data: &[u8]) -> Option<usize> {
        penstock_json_slice::record_end(data)
    }

    fn line_end(&self) -> u8 {
        b'\n'
    }
}
