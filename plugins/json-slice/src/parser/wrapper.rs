//! `records_at`: the way through a document to its array of records, a member at a time, so that its size has no limit.

use penstock_sdk::{Error, Result, json};

use crate::scan;

pub(super) struct Wrapper {
    path: String,
    /// For each object that is open, the length of the start of the path that leads to its members.
    open: Vec<usize>,
    has_records: bool,
}

/// What the start of some input is.
pub(super) enum Step {
    /// So many bytes belong to the wrapper.
    Passed(usize),
    /// So many lead up to the first record.
    Entered(usize),
    NeedsMore,
}

impl Wrapper {
    pub(super) fn new(path: String) -> Self {
        Self { path, open: Vec::new(), has_records: false }
    }

    pub(super) fn is_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// `rest` starts outside the array of records, with no blank.
    pub(super) fn step(&mut self, rest: &[u8], has_ended: bool) -> Result<Step> {
        let lacks = || {
            Error::input(format!(
                "a document has no array at \"{}\", which records_at names",
                self.path
            ))
        };
        match (rest[0], self.open.last()) {
            (b'{', None) => {
                self.open.push(0);
                self.has_records = false;
            }
            (b'}', Some(0)) if !self.has_records => return Err(lacks()),
            (b'}', Some(_)) => _ = self.open.pop(),
            (b'"', Some(&matched)) => {
                return match self.member(rest, matched) {
                    Some(step) => Ok(step),
                    None if !has_ended => Ok(Step::NeedsMore),
                    None => Err(Error::input(
                        "the JSON around the array of records is malformed or cut off",
                    )),
                };
            }
            _ => return Err(lacks()),
        }
        Ok(Step::Passed(1))
    }

    fn member(&mut self, rest: &[u8], matched: usize) -> Option<Step> {
        let key_end = scan::value(rest, 0).ok()?;
        let (b':', colon) = scan::token(rest, key_end) else { return None };
        let (first, start) = scan::token(rest, colon + 1);
        let key = json::string_of(&rest[..key_end])?;
        match (self.path[matched..].strip_prefix(&*key), first) {
            (Some(""), b'[') => {
                self.has_records = true;
                Some(Step::Entered(start + 1))
            }
            (Some(deeper), b'{') if deeper.starts_with('.') => {
                self.open.push(matched + key.len() + 1);
                Some(Step::Passed(start + 1))
            }
            // A number at the end of the input may have more digits.
            _ => scan::value(rest, start).ok().filter(|&end| end < rest.len()).map(Step::Passed),
        }
    }
}
