//! How far each source has been loaded. A checkpoint is a row, which moves in the load's own transaction.

use std::any::Any;
use std::time::Duration;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::DataType as Arrow;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, ErrorKind, Result};
use crate::names::{quote_text, quote_value};
use crate::results::{Batches, ResultSink};
use crate::warning::Warnings;

/// Where a split of a source goes on. A split is a partition, a file or a query.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    /// The number of the first record that is not loaded, or one of the constants below.
    pub offset: i64,
    /// What only the source's connector can read, such as a topic's id or the greatest value of a column.
    pub token: Option<String>,
    /// Whether a user gave the offset, and so means whichever source has the name now.
    pub is_given: bool,
    /// The offset from which on the history must account for every record.
    pub first: Option<i64>,
    /// What else its reader must know to go on, as JSON.
    pub state: Option<String>,
}

impl Position {
    /// The offset that stands for the first record which the source still has.
    pub const EARLIEST: i64 = -2;
    /// The offset that stands for the one which the source was last told of.
    pub const ACKNOWLEDGED: i64 = -3;
    /// The offset that stands for the source's end.
    pub const LATEST: i64 = -1;
    /// The offset that stands for the first record from its pipeline's starting time on.
    pub const AT_TIME: i64 = -4;

    /// The position of a load that has got as far as `offset`.
    pub fn at(offset: i64, token: Option<String>, state: &impl Serialize) -> Self {
        Self {
            offset,
            token,
            is_given: false,
            first: None,
            state: serde_json::to_string(state).ok(),
        }
    }

    /// Reads [`Self::state`], if there is one.
    pub fn state<State: DeserializeOwned>(&self) -> Result<Option<State>> {
        let state = self.state.as_deref().map(serde_json::from_str).transpose();
        state.map_err(|cause| {
            Error::of(ErrorKind::Database, format!("a checkpoint's state cannot be read: {cause}"))
        })
    }
}

impl Default for Position {
    fn default() -> Self {
        Self { offset: Self::EARLIEST, token: None, is_given: true, first: None, state: None }
    }
}

/// A split's position, with the version that its row had when it was read.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    /// The value of each of the table's key columns, as text.
    pub key: Vec<String>,
    pub position: Position,
    pub version: i64,
}

impl Checkpoint {
    /// That of a table's split which has no row yet.
    pub fn new(split: String) -> Self {
        Self { key: vec![split], position: Position::default(), version: 0 }
    }
}

/// A table of checkpoints. The catalog has one, and so has each scheduler, whose operators may write to it.
pub struct CheckpointTable {
    /// The table's name as SQL.
    pub name: String,
    /// The name and the type of each column that says whose checkpoint a row is. The first names its owner.
    pub key: &'static [(&'static str, &'static str)],
    /// The column of [`Position::token`].
    pub token: &'static str,
}

impl CheckpointTable {
    /// All the checkpoints of an owner. A value that cannot be read is an error.
    pub fn read(
        &self,
        owner: &str,
        query: impl FnOnce(&str, &mut dyn ResultSink) -> Result<()>,
    ) -> Result<Vec<Checkpoint>> {
        let Self { name, key, token } = self;
        let sql = format!(
            "SELECT next_offset, offset_version, first_offset, is_given, {token}, state, {} FROM {name} WHERE {} = {}",
            self.key_columns(),
            key[0].0,
            quote_text(owner)
        );
        let mut result = Batches::of(&[Arrow::Int64, Arrow::Int64, Arrow::Int64, Arrow::Boolean]);
        query(&sql, &mut result)?;
        let mut all = Vec::new();
        for batch in &result.batches {
            let [offsets, versions, firsts] =
                [0, 1, 2].map(|index| batch.column(index).as_primitive::<Int64Type>());
            if offsets.null_count() + versions.null_count() > 0 {
                return Err(Error::of(
                    ErrorKind::Database,
                    format!("a row of {name} has no offset"),
                ));
            }
            let [tokens, states] = [4, 5].map(|index| batch.column(index).as_string::<i32>());
            all.extend((0..batch.num_rows()).map(|row| {
                Checkpoint {
                    key: batch.columns()[6..]
                        .iter()
                        .map(|texts| texts.as_string::<i32>().value(row).to_owned())
                        .collect(),
                    position: Position {
                        offset: offsets.value(row),
                        token: tokens.is_valid(row).then(|| tokens.value(row).to_owned()),
                        is_given: batch.column(3).as_boolean().value(row),
                        first: firsts.is_valid(row).then(|| firsts.value(row)),
                        state: states.is_valid(row).then(|| states.value(row).to_owned()),
                    },
                    version: versions.value(row),
                }
            }));
        }
        Ok(all)
    }

    /// The statement that gives each of these keys a row at the default position and version 0, unless it has one.
    /// Every move is then an update, which conflicts with any other.
    pub fn insert_statement(&self, keys: &[Vec<String>]) -> String {
        let rows: Vec<_> = keys.iter().map(|key| format!("({})", self.key_values(key))).collect();
        format!(
            "INSERT INTO {} ({}) VALUES {} ON CONFLICT DO NOTHING",
            self.name,
            self.key_columns(),
            rows.join(", ")
        )
    }

    /// The compare-and-set behind [`Transaction::advance`](crate::Transaction::advance). `execute` runs a
    /// statement in the open transaction, and gives the number of rows that it changed.
    pub fn advance(
        &self,
        moves: &[Checkpoint],
        execute: impl FnOnce(&str) -> Result<u64>,
    ) -> Result<()> {
        if moves.is_empty() {
            return Ok(());
        }
        let row = |Checkpoint { key, position, version }: &Checkpoint| {
            let Position { offset, token, is_given, first, state } = position;
            let [token, state] = [token, state].map(|text| quote_value(text.as_deref()));
            let first = first.map_or("NULL::BIGINT".to_owned(), |first| first.to_string());
            format!(
                "({}, {version}, {offset}, {token}, {is_given}, {first}, {state})",
                self.key_values(key)
            )
        };
        let rows: Vec<_> = moves.iter().map(row).collect();
        let is_same: String = self
            .key
            .iter()
            .map(|(column, _)| format!(" AND kept.{column} = moved.{column}"))
            .collect();
        let changed = execute(&format!(
            "UPDATE {} AS kept SET next_offset = moved.next, offset_version = offset_version + 1, {} = moved.value, \
             is_given = moved.given, first_offset = moved.start, state = moved.more \
             FROM (VALUES {}) AS moved ({}, version, next, value, given, start, more) WHERE offset_version = moved.version{is_same}",
            self.name,
            self.token,
            rows.join(", "),
            self.key_columns()
        ))?;
        if changed != moves.len() as u64 {
            return Err(Error::of(
                ErrorKind::Conflict,
                "another transaction has moved the checkpoint",
            ));
        }
        Ok(())
    }

    fn key_columns(&self) -> String {
        self.key.iter().map(|(column, _)| *column).collect::<Vec<_>>().join(", ")
    }

    fn key_values(&self, key: &[String]) -> String {
        let typed = |(value, (_, type_name)): (&String, &(&str, &str))| {
            format!("{}::{type_name}", quote_text(value))
        };
        key.iter().zip(self.key).map(typed).collect::<Vec<_>>().join(", ")
    }
}

/// What a source is told once a load has committed, and never before. Dropping it tells nothing.
pub trait Acknowledgement: Any + Send {
    /// Takes over what a later load of the same transaction owes, if one message can say both.
    fn absorb(&mut self, _later: &dyn Acknowledgement) -> bool {
        false
    }

    /// Tells the source. The rows are committed whatever this gives.
    fn send(self: Box<Self>, warnings: &Warnings) -> Result<()>;
}

/// What a load has read of one partition, as `KafkaOffsets()` shows it.
#[derive(Clone, Debug)]
pub struct SplitReport {
    pub stream: String,
    pub partition: i32,
    pub start: i64,
    /// Where the next load should start.
    pub next: i64,
    pub messages: u64,
    pub bytes: u64,
    pub duration: Duration,
    /// Why reading ended, as a code and in words.
    pub ending: (&'static str, &'static str),
}
