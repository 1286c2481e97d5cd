//! The options of one call of a tool. Reading one marks it, so that none is passed over in silence.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use penstock_core::{Error, Result, read_duration};
use penstock_sdk::convert;

/// The flags of one call. Names have no dashes before them. A flag that takes no value has an empty one.
#[derive(Default)]
pub struct Flags {
    values: BTreeMap<String, String>,
    unread: RefCell<BTreeSet<String>>,
}

impl Flags {
    pub fn set(&mut self, name: &str, value: &str) {
        self.set_default(name, value);
        self.values.insert(name.into(), value.into());
        self.unread.get_mut().insert(name.into());
    }

    /// For a value from a file, which serves many calls and so need not apply to this one.
    pub fn set_default(&mut self, name: &str, value: &str) {
        self.values.entry(name.into()).or_insert(value.into());
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.unread.borrow_mut().remove(name);
        self.values.get(name).map(String::as_str)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// This does not count as reading them.
    pub fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.values.contains_key(*name))
    }

    pub(crate) fn required(&self, name: &str) -> Result<&str> {
        self.get(name)
            .filter(|value| !value.trim().is_empty())
            .ok_or_else(|| Error::invalid(format!("--{name} is required")))
    }

    /// `parse` gives what the value should have been.
    fn parsed<T, E: std::fmt::Display>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        let wrong = |expected| Error::invalid(format!("--{name} must be {expected}"));
        self.get(name).map(|value| parse(value.trim()).map_err(wrong)).transpose()
    }

    pub(crate) fn boolean(&self, name: &str) -> Result<Option<bool>> {
        self.parsed(name, |value| convert::boolean(value.as_bytes()).or(Err("true or false")))
    }

    pub(crate) fn number(&self, name: &str, range: RangeInclusive<i64>) -> Result<Option<i64>> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.parsed(name, |value| {
            value.parse().ok().filter(|number| range.contains(number)).ok_or(&expected)
        })
    }

    pub(crate) fn numbers(&self, name: &str) -> Result<Option<Vec<i64>>> {
        self.parsed(name, |list| {
            list.split(',')
                .map(|each| each.trim().parse().or(Err("whole numbers, with commas between")))
                .collect()
        })
    }

    pub(crate) fn choice(
        &self,
        name: &str,
        choices: &[&'static str],
    ) -> Result<Option<&'static str>> {
        let find =
            |value: &str| choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(value));
        self.parsed(name, |value| find(value).ok_or(format!("one of {}", choices.join(", "))))
    }

    pub(crate) fn duration(&self, name: &str) -> Result<Option<Duration>> {
        self.parsed(name, |value| {
            parse_duration(value)
                .map_err(|cause| format!("a time such as 00:05:00 or 200ms, but {cause}"))
        })
    }

    /// Fails if a flag was given that nothing has read.
    pub fn finish(&self, action: &str) -> Result<()> {
        self.unread.borrow().first().map_or(Ok(()), |name| {
            Err(Error::invalid(format!("--{name} does not apply to {action}")))
        })
    }
}

/// Reads the value of a flag that is a time. The error is the end of a sentence.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    const RANGE: RangeInclusive<Duration> =
        Duration::from_millis(1)..=Duration::from_secs(100 * 365 * 86_400);
    Some(read_duration(text)?)
        .filter(|time| RANGE.contains(time))
        .ok_or("it is not from 1 ms to 100 years")
}
