//! Tables that grow: a new field becomes a column, and a column widens to hold a new value.
//!
//! A parser keeps the columns that it was opened with, and hands over as extras what they cannot hold. Before a round is
//! written the table is altered, in the load's own transaction, and the round's rows are brought to its new shape. So the
//! change commits with the rows and checkpoints that needed it, or not at all.

mod alter;
mod fields;
mod named;

use std::collections::{BTreeMap, HashSet};

use penstock_core::{DELETED, Result};
use penstock_dataflow::{Plan, Report, text_at};
use penstock_infer::widened;
use penstock_sdk::contract::{Properties, Warning};
use penstock_sdk::{Column, DataType, Wanted, json};

pub(crate) use alter::Alterations;
use fields::Group;
pub(crate) use fields::{Sorter, spelling};
pub(crate) use named::name_once;

use crate::destination::TableSink;
use crate::extras::{Entry, Kind, text_of};
use crate::own_columns::{Origin, OwnColumn, fitting_name};
use crate::patch::{Cell, Patch, convert};

/// A table grows to so many columns. Further fields share one.
pub(crate) const MAX_COLUMNS: usize = 1000;
const OVERFLOW: &str = "__overflow";
/// Follows a column's name in that of the column for its odd values.
const BESIDE: &str = "__text";

/// The values that one column has yet to get.
#[derive(Default)]
struct Pending<'a> {
    /// Those that may fit it.
    cells: Vec<Cell<'a>>,
    /// Those that are known not to fit the type that it had when the rows were parsed.
    misfits: Vec<Cell<'a>>,
}

impl TableSink<'_> {
    /// Has the table hold all that the rows have, and brings them to its shape. Gives the column of each new field.
    pub(crate) fn grow(
        &mut self,
        entries: &[Entry<'_>],
        patch: &mut Patch,
    ) -> Result<BTreeMap<String, String>> {
        let (read, output) = (&self.destination.read, &self.destination.output);
        let groups =
            Sorter::new(read, Some(&output.table), &output.own, self.session.database().dialect())
                .sort(entries);
        self.add_columns(&groups)?;
        let mut pending: BTreeMap<String, Pending<'_>> = BTreeMap::new();
        for Entry { row, name, value, .. } in
            entries.iter().filter(|entry| entry.kind == Kind::Misfit)
        {
            pending.entry(name.clone()).or_default().misfits.push((*row, text_of(value)));
        }
        let mut overflow = Vec::new();
        for group in &groups {
            let Some(wanted) = column_of(&self.destination.output.plan, &group.column) else {
                overflow.push(group);
                continue;
            };
            let own = pending.entry(group.column.clone()).or_default();
            for value in &group.values {
                value
                    .cell(wanted.column.data_type)
                    .map_or_else(|misfit| own.misfits.push(misfit), |cell| own.cells.push(cell));
            }
        }
        self.put_overflow(&overflow, patch)?;
        self.widen(&pending)?;
        self.add_stale_values(patch, &mut pending);
        for (name, own) in pending {
            self.put(&name, own, patch)?;
        }
        Ok(groups.into_iter().map(|group| (group.field, group.column)).collect())
    }

    fn add_columns(&mut self, groups: &[Group<'_>]) -> Result<()> {
        let (output, mut alterations) = (&self.destination.output, Alterations::default());
        let room = MAX_COLUMNS.saturating_sub(output.table.columns.len());
        let new = groups.iter().filter(|group| output.table.column(&group.column).is_none());
        new.take(room).for_each(|group| {
            alterations.add(&group.column, group.own_column(spelling(&output.plan)))
        });
        self.alter(alterations)
    }

    /// Puts the fields that have no column into one object for each row.
    fn put_overflow(&mut self, groups: &[&Group<'_>], patch: &mut Patch) -> Result<()> {
        let mut objects: BTreeMap<usize, Vec<u8>> = BTreeMap::new();
        for (group, value) in
            groups.iter().flat_map(|group| group.values.iter().map(move |value| (group, value)))
        {
            let object = objects.entry(value.row).or_default();
            object.push(if object.is_empty() { b'{' } else { b',' });
            json::quote(group.field.as_bytes(), object);
            object.extend([b":", &value.as_json()[..]].concat());
        }
        let cells: Vec<_> = objects
            .into_iter()
            .map(|(row, object)| (row, Some([&object[..], b"}"].concat().into())))
            .collect();
        self.put_aside(OVERFLOW, Origin::Overflow, DataType::Json, &cells, patch)
    }

    /// Puts values into a column that the load fills itself, which is added if there is none.
    fn put_aside(
        &mut self,
        stem: &str,
        origin: Origin,
        data_type: DataType,
        cells: &[Cell<'_>],
        patch: &mut Patch,
    ) -> Result<()> {
        let Some((_, example)) = cells.first() else { return Ok(()) };
        let output = &self.destination.output;
        let name = match output.own.find(&output.table, &origin) {
            Some(name) => name.to_owned(),
            None => {
                let dialect = self.session.database().dialect();
                let mut names = [stem.to_owned()]
                    .into_iter()
                    .chain((2_u64..).map(|number| format!("{stem}{number}")))
                    .map(|name| fitting_name(&name, dialect));
                let (name, mut alterations) = (
                    names.find(|name| output.table.column(name).is_none()).unwrap_or_default(),
                    Alterations::default(),
                );
                alterations.add(&name, OwnColumn::new(&name, &name, data_type, origin.clone()));
                self.alter(alterations).map(|()| name)?
            }
        };
        let shown = String::from_utf8_lossy(example.as_deref().unwrap_or_default());
        let example = match origin {
            Origin::Beside(column) => format!(
                "column \"{name}\" has what does not fit \"{column}\", such as '{shown:.40}'"
            ),
            _ => format!(
                "column \"{name}\" has the fields for which a table of {MAX_COLUMNS} columns has no room"
            ),
        };
        let warnings = vec![Warning {
            kind: "kept-aside".into(),
            subject: name.clone(),
            count: cells.len() as u64,
            example,
        }];
        self.report.add(Report { warnings, ..Report::default() });
        patch.put_or_refuse(
            &Column::new(name, data_type).into(),
            &self.destination.output.plan,
            cells,
        )
    }

    fn widen(&mut self, pending: &BTreeMap<String, Pending<'_>>) -> Result<()> {
        let (plan, mut alterations) = (&self.destination.output.plan, Alterations::default());
        for (name, Pending { cells, misfits }) in pending {
            let Some(wanted) = column_of(plan, name).filter(|wanted| grows(wanted)) else {
                continue;
            };
            let unfit = convert(wanted, plan, cells)?.1.into_keys().map(|index| &cells[index]);
            let texts = unfit.chain(misfits).filter_map(|(_, text)| text.as_deref());
            let old = wanted.column.data_type;
            let new =
                texts.fold(old, |held, text| match (held, widened(old, text, spelling(plan))) {
                    (DataType::Timestamp, Some(DataType::TimestampTz)) => DataType::TimestampTz,
                    _ => widened(held, text, spelling(plan)).unwrap_or(held),
                });
            if new != old && self.can_widen(name, old, new)? {
                alterations.widen(name, new);
            }
        }
        self.alter(alterations)
    }

    /// Finds what the rows lack because the table has changed since their parser was opened: the values of a column that
    /// has been widened, and those that a new column has for old events.
    fn add_stale_values(&self, patch: &mut Patch, pending: &mut BTreeMap<String, Pending<'_>>) {
        for wanted in &self.destination.output.plan.columns {
            let name = &wanted.column.name;
            match (column_of(&self.destination.read, name), wanted.options.value("absent")) {
                (Some(old), _) if old.column.data_type != wanted.column.data_type => {
                    let Some(values) = patch.columns.remove(name) else { continue };
                    let cells = (0..patch.length)
                        .filter_map(|row| Some((row, Some(text_at(&values, row, old)?.into()))));
                    pending.entry(name.clone()).or_default().cells.extend(cells);
                }
                (None, Some(text)) => {
                    let own = pending.entry(name.clone()).or_default();
                    let given: HashSet<usize> =
                        own.cells.iter().chain(&own.misfits).map(|(row, _)| *row).collect();
                    let is_row = |row: usize| {
                        patch.columns.get(DELETED).is_none_or(|flags| flags.is_null(row))
                    };
                    own.cells.extend(
                        (0..patch.length)
                            .filter(|row| !given.contains(row) && is_row(*row))
                            .map(|row| (row, Some(text.as_bytes().to_vec().into()))),
                    );
                }
                _ => {}
            }
        }
    }

    /// Puts values into their column, or else beside it.
    fn put(
        &mut self,
        name: &str,
        Pending { mut cells, mut misfits }: Pending<'_>,
        patch: &mut Patch,
    ) -> Result<()> {
        let plan = &self.destination.output.plan;
        let Some(wanted) = column_of(plan, name) else { return Ok(()) };
        // Only a value that the column could have been widened for is tried again.
        let old = column_of(&self.destination.read, name)
            .map_or(DataType::Date, |old| old.column.data_type);
        let is_wider = |(_, text): &mut Cell<'_>| {
            old != wanted.column.data_type
                && widened(old, text.as_deref().unwrap_or_default(), spelling(plan)).is_some()
        };
        cells.extend(misfits.extract_if(.., is_wider));
        if !grows(wanted) {
            patch.refused.extend(
                misfits
                    .iter()
                    .map(|(row, _)| (*row, format!("column \"{name}\" cannot hold its value"))),
            );
            return patch.put_or_refuse(wanted, plan, &cells);
        }
        misfits
            .extend(patch.put(wanted, plan, &cells)?.into_keys().map(|index| cells[index].clone()));
        self.put_aside(
            &format!("{name}{BESIDE}"),
            Origin::Beside(name.to_owned()),
            DataType::Text,
            &misfits,
            patch,
        )
    }
}

fn column_of<'a>(plan: &'a Plan, name: &str) -> Option<&'a Wanted> {
    plan.columns.iter().find(|wanted| wanted.column.name == name)
}

fn grows(wanted: &Wanted) -> bool {
    wanted.options.value("grows").is_some()
}
