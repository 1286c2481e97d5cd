//! What a load does with a field that has no column, and which of its columns may grow.

use std::sync::Arc;

use penstock_core::{Error, LoadSpec, NewFieldRule, Result, Table, TableColumn};
use penstock_dataflow::{Constant, Plan};
use penstock_sdk::NewFields;
use penstock_sdk::contract::{Properties, Property};

use super::Columns;
use crate::own_columns::{Origin, OwnColumns};
use crate::twins;

/// Unasked, only a table that Penstock has made grows. Any other has each new field named.
pub(super) fn choose(
    spec: &LoadSpec,
    table: &Table,
    own: &OwnColumns,
    plan: &mut Plan,
) -> Result<()> {
    let mute = plan
        .parser
        .as_ref()
        .map(|parser| &parser.plugin)
        .filter(|plugin| !plugin.reports_new_fields());
    (plan.new_fields, plan.new_depth) = match (spec.new_fields, mute) {
        (Some((NewFieldRule::Ignore, _)), _) => (NewFields::Ignore, None),
        (Some((_, at)), _) if table.is_flex() => {
            return Err(Error::invalid_at(
                at,
                "no field is new to a flex table, which keeps them all",
            ));
        }
        (Some((_, at)), Some(plugin)) => {
            return Err(Error::invalid_at(
                at,
                format!(
                    "ON NEW FIELD takes a parser that reports new fields, and {} does not",
                    plugin.name()
                ),
            ));
        }
        (Some((NewFieldRule::Add(_), at)), _) if !spec.fills_all() => {
            return Err(Error::invalid_at(
                at,
                "ON NEW FIELD ADD needs * in the list of columns, which stands for the new ones too",
            ));
        }
        (Some((NewFieldRule::Add(depth), _)), _) => (NewFields::Add, depth.or(own.depth)),
        (Some((NewFieldRule::Reject, _)), _) => (NewFields::Reject, None),
        (None, _) if own.is_own_table && spec.fills_all() => (NewFields::Add, own.depth),
        (None, _) => (NewFields::Name, None),
    };
    Ok(())
}

impl<'a> Columns<'a> {
    /// The field that fills a column, unless that has its name.
    pub(super) fn field_of<'b>(&self, name: &'b str) -> Option<&'b str>
    where
        'a: 'b,
    {
        self.known
            .own
            .columns
            .get(name)
            .and_then(|own| own.field.as_deref())
            .or_else(|| twins::field_of(name, self.table))
    }

    /// Whether a source whose fields are known has one for the column, or the load fills that itself.
    pub(super) fn has_field(&self, column: &TableColumn) -> bool {
        let is_own = |field: &String| is_field_of(field, &column.name, self.field_of(&column.name));
        self.known.fields.is_none_or(|fields| fields.iter().any(is_own))
            || self.known.own.is_filled_by_load(column)
    }

    /// Like [`Self::add_read`]. A column of odd values is NULL in every row that has none.
    pub(super) fn add_unlisted(&mut self, column: &TableColumn, at: usize) -> Result<()> {
        match column.loadable().filter(|_| self.known.own.is_filled_by_load(column)) {
            Some(column) => {
                self.plan.constants.push(Constant { column, value: Arc::new(|_| None) })
            }
            None => self.add_read(column, at)?,
        }
        Ok(())
    }

    /// Puts the columns in the order of the source's fields, if those are known. One that has no column is read into a filler.
    pub(super) fn match_fields(&mut self) -> Result<()> {
        let Some(fields) = self.known.fields else { return Ok(()) };
        let mut unmatched = std::mem::take(&mut self.plan.columns);
        for field in fields {
            match unmatched.iter().position(|wanted| {
                is_field_of(field, &wanted.column.name, wanted.options.value("field"))
            }) {
                Some(index) => self.plan.columns.push(unmatched.remove(index)),
                None => {
                    let mut filler = self.session.column_of_type(
                        &format!("penstock unread {}", self.plan.columns.len()),
                        "VARBINARY",
                    )?;
                    filler.length = None;
                    self.plan
                        .columns
                        .extend(filler.wanted().map(|wanted| wanted.with("unread", field)));
                    self.mapping.fillers.push(filler);
                }
            }
        }
        unmatched.first().map_or(Ok(()), |wanted| {
            Err(Error::invalid(format!("the source has no field \"{}\"", wanted.column.name)))
        })
    }

    /// Tells the parser which columns can grow, and which of the table's it need not report.
    pub(super) fn add_growth(&mut self) {
        if self.plan.columns.iter().any(|wanted| wanted.role() == Some("raw")) {
            self.plan.new_fields = NewFields::Ignore;
        }
        let is_other = |column: &&TableColumn| {
            !self.known.own.is_filled_by_load(column)
                && self.plan.columns.iter().all(|wanted| wanted.column.name != column.name)
        };
        self.plan.other_columns =
            self.table.columns.iter().filter(is_other).map(|column| column.name.clone()).collect();
        for wanted in &mut self.plan.columns {
            let Some((column, own)) = self
                .table
                .column(&wanted.column.name)
                .zip(self.known.own.columns.get(&wanted.column.name))
            else {
                continue;
            };
            let may_misfit = wanted.column.data_type.size().is_some()
                && self.plan.new_fields == NewFields::Add
                && !column.not_null;
            let grows = match self.known.own.origin(column).filter(|_| may_misfit) {
                Some(Origin::Values) => Some("guessed"),
                Some(Origin::Schema) => Some("typed"),
                _ => None,
            };
            wanted.options.extend(grows.map(|how| Property::new("grows", how)));
            wanted.options.extend(own.absent.as_ref().map(|text| Property::new("absent", text)));
        }
    }
}

fn is_field_of(field: &str, column: &str, recorded: Option<&str>) -> bool {
    field.eq_ignore_ascii_case(column) || recorded == Some(field)
}
