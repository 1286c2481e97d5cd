//! What change events ask of an upsert beyond replacing and deleting rows: to empty the table, and to keep a value that
//! an event leaves out because it has not changed.

mod moves;
mod stored;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use arrow_array::cast::AsArray;
use moves::{Key, Moves, Row, Value};
use penstock_core::{DELETED, Result, quote_name};
use penstock_dataflow::Plan;
use penstock_sdk::Nesting;
use penstock_session::Session;
use stored::{Plain, Stored};

use crate::extras::{Entry, Kind};
use crate::output::Output;
use crate::own_columns::Origin;
use crate::patch::{Cell, Patch};

/// Applies the change events of one round.
pub(crate) struct Mirror {
    moves: Moves,
    /// The values that are set once the round is written, as [`Moves::settle`] gives them.
    late: Vec<(Key, String, Option<Option<String>>)>,
}

/// What the extras of one row ask for.
#[derive(Default)]
struct Asked {
    unchanged: Vec<String>,
    move_in: Option<String>,
    move_out: Option<String>,
}

impl Mirror {
    pub(crate) fn new(session: &Session, output: &Output) -> Result<Self> {
        Ok(Self { moves: Moves::read(session, &output.table)?, late: Vec::new() })
    }

    /// Whether any row may concern it, even one with no extras.
    pub(crate) fn is_waiting(&self) -> bool {
        !self.moves.waiting.is_empty()
    }

    /// Comes before the rows are written. `columns` has the column of each new field. Gives what the user is to be told.
    pub(crate) fn prepare(
        &mut self,
        session: &Session,
        output: &Output,
        entries: &[Entry<'_>],
        columns: &BTreeMap<String, String>,
        patch: &mut Patch,
    ) -> Result<Option<String>> {
        let before = self.moves.clone();
        let start = entries
            .iter()
            .rfind(|entry| entry.kind == Kind::Truncate)
            .map_or(0, |entry| entry.row + 1);
        if start > 0 {
            session.database().execute(&format!("DELETE FROM {}", output.table.sql_name), &[])?;
            patch.is_undone[..start].fill(true);
            self.moves.clear();
        }
        let mut asked: BTreeMap<usize, Asked> = BTreeMap::new();
        for Entry { row, name, kind, value, .. } in
            entries.iter().filter(|entry| entry.row >= start)
        {
            let id = || Some(String::from_utf8_lossy(value).into_owned());
            match kind {
                Kind::Unchanged => {
                    let name = columns.get(name).unwrap_or(name);
                    let beside = output.own.find(&output.table, &Origin::Beside(name.clone()));
                    let is_known =
                        output.plan.columns.iter().any(|wanted| wanted.column.name == *name);
                    asked.entry(*row).or_default().unchanged.extend(
                        is_known.then_some(&**name).into_iter().chain(beside).map(str::to_owned),
                    );
                }
                Kind::MoveIn => asked.entry(*row).or_default().move_in = id(),
                Kind::MoveOut => asked.entry(*row).or_default().move_out = id(),
                _ => {}
            }
        }
        let has_waited = (!asked.is_empty() || self.is_waiting())
            && self.keep_values(session, output, &asked, patch)?;
        self.late = self.moves.settle();
        // Another worker must not give a row its value while this one writes the row without.
        if has_waited || self.moves != before {
            self.moves.store(session, &output.table)?;
        }
        Ok((start > 0).then(|| {
            format!(
                "table {} is emptied, as its source was",
                output.table.parts.last().map_or("", String::as_str)
            )
        }))
    }

    /// Gives each unchanged column its value. Says whether any of the rows has been waiting for one.
    fn keep_values(
        &mut self,
        session: &Session,
        output: &Output,
        asked: &BTreeMap<usize, Asked>,
        patch: &mut Patch,
    ) -> Result<bool> {
        let Some(stored) = stored(session, output) else {
            let lacking = asked.iter().filter(|(_, asked)| !asked.unchanged.is_empty());
            patch.refused.extend(lacking.map(|(row, _)| {
                (
                    *row,
                    "it leaves out a value, and its key is computed, so its row cannot be found"
                        .into(),
                )
            }));
            return Ok(false);
        };
        let key_of = |row: usize| {
            stored
                .key
                .iter()
                .map(|key| key.show(patch.columns.get(&key.column.name)?, row))
                .collect::<Option<Key>>()
        };
        let rows = (0..patch.length)
            .filter(|row| !patch.is_undone[*row] && !patch.refused.contains_key(row));
        let mut rows: Vec<(usize, Key)> =
            rows.filter_map(|row| Some((row, key_of(row)?))).collect();
        let waiting: HashSet<&Key> = self.moves.waiting.iter().map(|(key, _)| key).collect();
        let has_waited = rows.iter().any(|(_, key)| waiting.contains(key));
        let needed: HashSet<Key> = rows
            .iter()
            .filter(|(row, key)| asked.contains_key(row) || waiting.contains(key))
            .map(|(_, key)| key.clone())
            .collect();
        rows.retain(|(_, key)| needed.contains(key));

        // A deletion does not say which values its row will need under the new key.
        let needs_all = asked.values().any(|asked| asked.move_out.is_some());
        let awaited = self.moves.waiting.iter().flat_map(|(_, row)| row.keys());
        let names: BTreeSet<&String> =
            asked.values().flat_map(|asked| &asked.unchanged).chain(awaited).collect();
        let columns = output.plain_columns.iter().filter(|name| needs_all || names.contains(name));
        let columns: Vec<_> =
            columns.filter_map(|name| Plain::new(output.table.column(name)?)).collect();
        let mut replay = Replay {
            live: stored.rows(&needed.iter().collect::<Vec<_>>(), &columns)?,
            ..Replay::default()
        };
        for (key, awaited) in self.moves.waiting.extract_if(.., |(key, _)| needed.contains(key)) {
            replay.live.entry(key).or_default().extend(awaited);
        }
        let nothing = Asked::default();
        for (row, key) in rows {
            replay.apply(
                (row, key),
                asked.get(&row).unwrap_or(&nothing),
                &columns,
                &mut self.moves,
                patch,
            );
        }
        for (key, mut row) in replay.live {
            row.retain(|_, value| matches!(value, Value::Awaited(_)));
            self.moves.waiting.extend((!row.is_empty()).then_some((key, row)));
        }
        // The values are as the database shows them, whatever the input's style.
        let style = output
            .plan
            .style
            .iter()
            .filter(|property| property.name == "time-zone")
            .cloned()
            .collect();
        let plan = Plan { style, context: output.plan.context.clone(), ..Plan::default() };
        for (index, cells) in replay.cells {
            patch.put_or_refuse(&columns[index].wanted, &plan, &cells)?;
        }
        Ok(has_waited)
    }

    /// Comes after the rows are written. Gives what the user is to be told.
    pub(crate) fn finish(self, session: &Session, output: &Output) -> Result<Vec<String>> {
        let (Some(stored), mut losses) = (stored(session, output), Vec::new()) else {
            return Ok(Vec::new());
        };
        for (key, name, value) in self.late {
            let column = output
                .table
                .column(&name)
                .filter(|column| column.nesting == Nesting::Flat)
                .and_then(Plain::new);
            match (value, column) {
                (Some(None), _) => {}
                (Some(Some(shown)), Some(column)) => stored.set(&key, &column, &shown)?,
                _ => losses.push(format!("the row with the key ({}) has NULL in column {}: its key has changed, and its old value is not known", key.join(", "), quote_name(&name))),
            }
        }
        Ok(losses)
    }
}

/// There is none if an expression computes part of the key.
fn stored<'a>(session: &'a Session, output: &'a Output) -> Option<Stored<'a>> {
    let key = |name: &String| {
        Plain::new(output.table.column(name).filter(|_| output.plain_columns.contains(name))?)
    };
    Some(Stored {
        database: session.database(),
        table: &output.table,
        key: output.keys.iter().map(key).collect::<Option<_>>()?,
    })
}

/// Follows some keys through the rows of a round.
#[derive(Default)]
struct Replay {
    /// What each key's row has by now.
    live: HashMap<Key, Row>,
    /// What the rows had that this round has deleted.
    deleted: HashMap<Key, Row>,
    /// For each key, its last row if that is refused for want of a value.
    lacking: HashMap<Key, usize>,
    /// By the index of its column, each value that is kept.
    cells: BTreeMap<usize, Vec<Cell<'static>>>,
}

impl Replay {
    fn apply(
        &mut self,
        (row, key): (usize, Key),
        asked: &Asked,
        columns: &[Plain<'_>],
        moves: &mut Moves,
        patch: &mut Patch,
    ) {
        // A source that has crashed sends old events again, whose rows may be gone. Later ones then undo them.
        if let Some(earlier) = self.lacking.remove(&key) {
            patch.refused.remove(&earlier);
            patch.is_undone[earlier] = true;
        }
        let before = self.live.remove(&key).unwrap_or_default();
        if patch
            .columns
            .get(DELETED)
            .is_some_and(|flags| flags.is_valid(row) && flags.as_boolean().value(row))
        {
            asked.move_out.iter().for_each(|id| moves.keep_old_row(id, &before));
            self.deleted.entry(key).or_default().extend(before);
            return;
        }
        let moved = |name: &String| {
            let id = asked.move_in.as_ref()?;
            let Some(old) = moves.old_rows.get(id) else { return Some(Value::Awaited(id.clone())) };
            old.get(name).or_else(|| self.deleted.get(&key)?.get(name)).cloned()
        };
        let mut now = Row::new();
        for (index, plain) in columns.iter().enumerate() {
            let name = &plain.column.name;
            let value = if asked.unchanged.contains(name) {
                let kept = before.get(name).cloned().or_else(|| moved(name));
                let text = if let Some(Value::Known(Some(shown))) = &kept {
                    Some(plain.bytes(shown).into())
                } else {
                    None
                };
                self.cells.entry(index).or_default().extend(kept.is_some().then_some((row, text)));
                kept
            } else {
                Some(Value::Known(
                    patch.columns.get(name).and_then(|values| plain.show(values, row)),
                ))
            };
            now.extend(value.map(|value| (name.clone(), value)));
        }
        if let Some(name) = asked.unchanged.iter().find(|name| !now.contains_key(*name)) {
            patch.refused.insert(row, format!("it leaves out the value of \"{name}\", which has not changed, and the table does not have that"));
            self.lacking.insert(key.clone(), row);
        }
        moves.arrived.extend(asked.move_in.clone());
        self.live.insert(key, now);
    }
}
