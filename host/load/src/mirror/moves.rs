//! Rows whose key changes while a long value does not.
//!
//! Such a change comes as a deletion and an insertion, which lacks the value. The two have different keys, so they may
//! be in different partitions and come in either order. The half that comes first waits here, among the table's checkpoints.

use std::collections::{BTreeMap, BTreeSet};

use penstock_core::{Checkpoint, Position, Result, Table};
use penstock_session::Session;
use serde::{Deserialize, Serialize};

const MOVES: &str = "moves:";

/// The text of each column of a row's key.
pub(super) type Key = Vec<String>;
/// Some columns of a row, by name. One whose value is not known is left out.
pub(super) type Row = BTreeMap<String, Value>;

#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub(super) enum Value {
    /// As the database shows it.
    Known(Option<String>),
    /// It is that of the row which the move with this id deletes. Meanwhile the table has NULL.
    Awaited(String),
}

#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
pub(super) struct Moves {
    /// By the id of its move, each row that has been deleted.
    pub old_rows: BTreeMap<String, Row>,
    /// The ids of the moves whose new rows have come.
    pub arrived: BTreeSet<String>,
    /// The table's rows that await values.
    pub waiting: Vec<(Key, Row)>,
    #[serde(skip)]
    version: i64,
}

impl Moves {
    pub(super) fn read(session: &Session, table: &Table) -> Result<Self> {
        let stored =
            session.checkpoints(table)?.map(|checkpoints| checkpoints.all(MOVES)).transpose()?;
        let Some(Checkpoint { position, version, .. }) = stored.and_then(|mut all| all.pop())
        else {
            return Ok(Self::default());
        };
        Ok(Self { version, ..position.state()?.unwrap_or_default() })
    }

    /// Of two workers that store them at once, one starts again.
    pub(super) fn store(&self, session: &Session, table: &Table) -> Result<()> {
        let Some(checkpoints) = session.checkpoints(table)? else { return Ok(()) };
        let moved = Checkpoint {
            position: Position::at(0, None, self),
            version: self.version,
            ..Checkpoint::new(MOVES.into())
        };
        checkpoints.advance(session.transaction()?, vec![moved])
    }

    /// Keeps the row that a move deletes. A deletion that comes again finds less than the first did, and takes nothing away.
    pub(super) fn keep_old_row(&mut self, id: &str, row: &Row) {
        let kept = self.old_rows.entry(id.to_owned()).or_default();
        for (name, value) in row {
            kept.entry(name.clone()).or_insert_with(|| value.clone());
        }
    }

    /// Forgets all of them, for a table that is emptied.
    pub(super) fn clear(&mut self) {
        *self = Self { version: self.version, ..Self::default() };
    }

    /// Ends the moves of which both halves have come. Gives each value that a row has waited for: its key, its column,
    /// and the value, unless the old row was not in the table.
    pub(super) fn settle(&mut self) -> Vec<(Key, String, Option<Option<String>>)> {
        let mut found = Vec::new();
        let complete: Vec<_> =
            self.arrived.extract_if(.., |id| self.old_rows.contains_key(id)).collect();
        for id in complete {
            let (old, awaited) =
                (self.old_rows.remove(&id).unwrap_or_default(), Value::Awaited(id));
            let waiting = self.waiting.iter_mut().map(|(key, row)| (Some(&*key), row));
            for (key, row) in waiting.chain(self.old_rows.values_mut().map(|row| (None, row))) {
                for (column, _) in
                    row.extract_if(.., |_, value| *value == awaited).collect::<Vec<_>>()
                {
                    match (key, old.get(&column)) {
                        (Some(key), Some(Value::Known(text))) => {
                            found.push((key.clone(), column, Some(text.clone())))
                        }
                        (Some(key), None) => found.push((key.clone(), column, None)),
                        (_, value) => row.extend(value.map(|value| (column, value.clone()))),
                    }
                }
            }
        }
        self.waiting.retain(|(_, row)| !row.is_empty());
        found
    }
}
