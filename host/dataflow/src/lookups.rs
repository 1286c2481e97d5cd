//! Plugins' questions about the tables that their load grants.
//!
//! The thread that writes answers them, so they see what the load's own transaction sees, with its role. An answer is kept
//! until the run ends.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_runtime::Tables;
use penstock_sdk::Error;

use crate::queue::Queue;
use crate::sink::Question;

/// The most that one run keeps of answers, and what each counts for beside its text.
const MAX_BYTES: usize = 32 << 20;
const ANSWER_BYTES: usize = 64;
/// A plugin that asks for one key at a time gets all of a small table, after so many queries.
const QUERIES_BEFORE_ALL: usize = 32;
const MAX_ROWS_OF_ALL: usize = 100_000;
const KEYS_AT_ONCE: usize = 10_000;

pub(crate) struct Lookups {
    granted: Vec<String>,
    run: Mutex<Option<Run>>,
}

struct Run {
    queue: Arc<Queue>,
    /// By the table's name and the column's.
    known: HashMap<(String, String), Known>,
}

#[derive(Default)]
struct Known {
    answers: HashMap<String, Answer>,
    bytes: usize,
    queries: usize,
    /// Whether the table has no other keys.
    is_all: bool,
}

enum Answer {
    None,
    One(String),
    Several,
}

impl Lookups {
    pub(crate) fn new(granted: Vec<String>) -> Self {
        Self { granted, run: Mutex::default() }
    }

    /// Starts a run with this queue, or ends one.
    pub(crate) fn serve(&self, queue: Option<Arc<Queue>>) {
        *self.run.lock() = queue.map(|queue| Run { queue, known: HashMap::new() });
    }
}

impl Tables for Lookups {
    fn find(&self, table: &str, column: &str, keys: &[&str]) -> Result<Vec<Option<String>>, Error> {
        if !self.granted.iter().any(|granted| granted == table) {
            return Err(Error::parameter(format!(
                "the load does not grant the table {table}; a parameter with the value TABLE('{table}') would"
            )));
        }
        let mut run = self.run.lock();
        let Run { queue, known } =
            run.as_mut().ok_or_else(|| Error::parameter("it looks rows up while it is opened"))?;
        if known.values().map(|known| known.bytes).sum::<usize>() > MAX_BYTES {
            known
                .values_mut()
                .for_each(|known| *known = Known { queries: known.queries, ..Known::default() });
        }
        let known = known.entry((table.to_owned(), column.to_owned())).or_default();
        let ask = |keys: Option<Vec<String>>| {
            let most = keys.is_none().then_some((MAX_ROWS_OF_ALL, MAX_BYTES / 2));
            queue
                .ask(Question { table: table.to_owned(), column: column.to_owned(), keys, most })
                .map_err(|error| Error::unavailable(error.to_string()))
        };
        let mut missing: Vec<_> = keys
            .iter()
            .filter(|key| !known.is_all && !known.answers.contains_key(**key))
            .map(|&key| key.to_owned())
            .collect();
        missing.sort();
        missing.dedup();
        for keys in missing.chunks(KEYS_AT_ONCE) {
            known.queries += 1;
            if known.queries == QUERIES_BEFORE_ALL
                && let Some(rows) = ask(None)?
            {
                *known = Known { is_all: true, queries: known.queries, ..Known::default() };
                known.add(&[], rows);
                break;
            }
            known.add(keys, ask(Some(keys.to_vec()))?.unwrap_or_default());
        }
        let row = |key: &&str| match known.answers.get(*key) {
            Some(Answer::One(row)) => Ok(Some(row.clone())),
            Some(Answer::Several) => Err(Error::internal(format!(
                "table {table} has several rows whose {column} is '{key}'"
            ))),
            Some(Answer::None) | None => Ok(None),
        };
        keys.iter().map(row).collect()
    }
}

impl Known {
    fn add(&mut self, asked: &[String], rows: Vec<(String, String)>) {
        self.bytes += asked.iter().map(|key| ANSWER_BYTES + key.len()).sum::<usize>();
        self.answers.extend(asked.iter().map(|key| (key.clone(), Answer::None)));
        // A database may find a row by a key that is not its text.
        for (key, row) in
            rows.into_iter().filter(|(key, _)| self.is_all || asked.binary_search(key).is_ok())
        {
            self.bytes += ANSWER_BYTES + row.len();
            let answer = self.answers.entry(key).or_insert(Answer::None);
            *answer =
                if matches!(answer, Answer::None) { Answer::One(row) } else { Answer::Several };
        }
    }
}
