//! The account of a load.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use penstock_core::{Changes, Place, Reject};
use penstock_sdk::contract::Warning;
use penstock_sdk::convert::Change;

/// How many rejects a report quotes.
const QUOTED_REJECTS: usize = 3;

/// A plugin's own kinds of warning past this many are counted under one.
const MAX_WARNINGS: usize = 1000;

/// How far a running load has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub rows: u64,
    pub rejects: u64,
    /// How much of the source has been read, out of `total`.
    pub done: u64,
    pub total: Option<u64>,
}

/// What became of a finished load's input: its rows, rejects, skipped messages and warnings.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub rows: u64,
    pub rejects: u64,
    /// The place and reason of the first few.
    pub first_rejects: Vec<String>,
    /// Whether any of those few is not UTF-8.
    pub has_other_text: bool,
    /// Messages that were empty or null, and so were given to no plugin.
    pub empty: u64,
    /// Rows that `WHERE` has left out.
    pub filtered: u64,
    /// For each stage, the messages for which it gave neither output nor a reject.
    pub dropped: BTreeMap<String, u64>,
    pub warnings: Vec<Warning>,
    pub changes: Changes,
    /// What is told once, and commits with the rows: above all, how the table has grown.
    pub events: Vec<String>,
    /// The totals of each input that gave anything. Only a reused [`Pipeline`](crate::Pipeline) keeps them.
    pub accounts: HashMap<Arc<Place>, Account>,
}

/// What became of one input's messages, counting only those that may be committed.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub messages: u64,
    pub bytes: u64,
    pub rows: u64,
    pub rejects: u64,
    /// The offsets that have a reject.
    pub rejected: HashSet<i64>,
    pub dropped: u64,
    pub filtered: u64,
    pub empty: u64,
    pub changes: Changes,
    /// The first message that must be read again after a restart, if the stages are inside a record.
    pub held_from: Option<i64>,
}

impl Report {
    /// Adds the totals of another part of the same load.
    pub fn add(&mut self, other: Self) {
        (self.rows, self.rejects) = (self.rows + other.rows, self.rejects + other.rejects);
        self.empty += other.empty;
        self.filtered += other.filtered;
        self.has_other_text |= other.has_other_text;
        self.changes.add(other.changes);
        self.events.extend(other.events);
        self.first_rejects.extend(other.first_rejects);
        self.first_rejects.truncate(QUOTED_REJECTS);
        other.dropped.iter().for_each(|(stage, &count)| self.count_dropped(stage, count));
        other.warnings.into_iter().for_each(|warning| self.add_warning(warning));
    }

    /// Whether there were records, and all of them are rejects.
    pub fn has_only_rejects(&self) -> bool {
        self.rejects > 0 && self.rows == 0 && self.filtered == 0 && self.dropped.is_empty()
    }

    pub(crate) fn count_reject(&mut self, reject: &Reject) {
        if let Some(account) = self.accounts.get_mut(&reject.place) {
            account.rejects += 1;
            account.rejected.insert(reject.origin.first);
        }
        self.rejects += 1;
        if self.first_rejects.len() < QUOTED_REJECTS {
            self.first_rejects.push(reject.to_string());
            self.has_other_text |= str::from_utf8(&reject.data).is_err();
        }
    }

    /// Counts a change to the value of an expression in the row that `record` gave.
    pub(crate) fn count_change(&mut self, record: &Reject, column: &str, change: Change) {
        let kind = match change {
            Change::Cut => "cut",
            Change::Round => "rounded",
            Change::Null => "null-stored",
        };
        let example =
            format!("the expression for column \"{column}\" at {}", record.place.at(record.origin));
        let warning = Warning { kind: kind.into(), subject: column.into(), count: 1, example };
        let changes = Changes::of(std::slice::from_ref(&warning));
        self.changes.add(changes);
        if let Some(account) = self.accounts.get_mut(&record.place) {
            account.changes.add(changes);
        }
        self.add_warning(warning);
    }

    pub(crate) fn count_dropped(&mut self, stage: &str, count: u64) {
        if count > 0 {
            *self.dropped.entry(stage.to_owned()).or_default() += count;
        }
    }

    pub(crate) fn add_warning(&mut self, mut warning: Warning) {
        let is_same =
            |other: &Warning| other.kind == warning.kind && other.subject == warning.subject;
        if self.warnings.len() >= MAX_WARNINGS && !self.warnings.iter().any(is_same) {
            (warning.kind, warning.subject) = ("other".into(), String::new());
        }
        warning.add_to(&mut self.warnings);
    }
}
