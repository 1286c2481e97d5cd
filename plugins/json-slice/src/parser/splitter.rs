//! Where a file of JSON objects may be cut.

use penstock_sdk::json::scan;
use penstock_sdk::{Open, Result, Splitter};

pub(super) fn open(open: &Open<'_>) -> Result<Option<Box<dyn Splitter>>> {
    let terminator: Option<Vec<u8>> = open.optional("record_terminator")?;
    let wrapper: Option<String> = open.optional("records_at")?;
    Ok((terminator.is_none() && wrapper.is_none()).then(|| Box::new(Objects) as _))
}

struct Objects;

impl Splitter for Objects {
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        (scan::token(start, 0).0 == b'{').then_some(0)
    }

    /// The last place where a line ends with one object and the next starts with another. No well-formed value has that inside it.
    fn record_end(&self, data: &[u8]) -> Option<usize> {
        let is_between = |&at: &usize| {
            data[at] == b'{' && data[at - 1] == b'\n' && data[..at].trim_ascii_end().ends_with(b"}")
        };
        (1..data.len()).rev().find(is_between)
    }

    fn last_record_end(&self, data: &[u8]) -> Option<usize> {
        let start = self.record_end(data);
        let lines = &data[..data.iter().rposition(|&byte| byte == b'\n')? + 1];
        let last = lines.get(start.unwrap_or(0)..).unwrap_or_default();
        let mut at = scan::token(last, 0).1;
        while let Ok(end) = scan::value(last, at) {
            at = scan::token(last, end).1;
        }
        let is_open = at < last.len()
            && scan::value(last, at).is_err_and(|malformed| malformed.at >= last.len());
        if is_open { start } else { Some(lines.len()) }
    }
}
