//! `UPSERT KEY`: which columns are the key, and how a tombstone gives them.

use super::Columns;
use std::sync::Arc;

use penstock_core::{Call, DELETED, Error, LoadSpec, Result, Table};
use penstock_dataflow::{Constant, Plan, Upsert};
use penstock_runtime::{Kind, Plugin};
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, DataType, Wanted};
use penstock_session::Session;

use crate::steps::find_step;

/// Reads the keys that are JSON, where a load's own parser does not.
const DEFAULT_FOR_KEYS: &str = "KafkaJSONParser";

/// Whether a load may be an upsert, so that the messages of each partition must be written in their order.
pub fn is_upsert(session: &Session, spec: &LoadSpec) -> bool {
    let parser = spec.parser.as_ref().and_then(|call| session.plugins().find(call.name.last()));
    !spec.keys.is_empty() || parser.is_some_and(Plugin::gives_changes)
}

/// A load of change events that names no key has the table's primary key.
pub(super) fn with_implied_key(
    spec: &LoadSpec,
    plan: &Plan,
    primary_key: impl FnOnce() -> Result<Vec<String>>,
) -> Result<LoadSpec> {
    let mut spec = spec.clone();
    if spec.keys.is_empty()
        && plan.parser.as_ref().is_some_and(|parser| parser.plugin.gives_changes())
    {
        spec.keys = primary_key()?.into_iter().map(|name| (name, spec.table.span.start)).collect();
    }
    Ok(spec)
}

/// The table as the load sees it: a row with no key is a reject, since nothing could replace it.
pub(super) fn keyed(table: &Table, spec: &LoadSpec) -> Table {
    let mut table = table.clone();
    for (key, _) in &spec.keys {
        let name = table.column(key).map(|column| column.name.clone());
        let column = table.columns.iter_mut().find(|column| Some(&column.name) == name.as_ref());
        column.into_iter().for_each(|column| column.not_null = true);
    }
    table
}

impl Columns<'_> {
    pub(super) fn add_keys(&mut self) -> Result<()> {
        for (key, at) in &self.spec.keys {
            let name = &self.find(key, *at)?.name;
            if self.mapping.keys.contains(name) {
                return Err(Error::invalid_at(*at, format!("column \"{key}\" is listed twice")));
            } else if self.mapping.assignments.iter().all(|each| each.column != *name) {
                return Err(Error::invalid_at(
                    *at,
                    format!("the load gives the key \"{key}\" no value"),
                ));
            }
            self.mapping.keys.push(name.clone());
        }
        if self.mapping.keys.is_empty() {
            return Ok(());
        }
        let columns = self.plan.columns.iter().enumerate();
        let fields = columns.filter(|(_, wanted)| self.mapping.keys.contains(&wanted.column.name));
        let fields: Vec<_> = fields.map(|(index, _)| index).collect();
        fields
            .iter()
            .for_each(|&index| self.plan.columns[index].options.push(Property::new("key", true)));

        // The load's own parser goes first, since its `start_point` may be that of keys too.
        let own =
            self.plan.parser.clone().filter(|step| step.plugin.key_formats().next().is_some());
        let plain =
            find_step(self.session, &Call::new(DEFAULT_FOR_KEYS, Vec::new()), Kind::Parser)?;
        let key_parsers = own.into_iter().chain([plain]).collect();
        self.plan.upsert = Some(Upsert { fields, key_parsers });
        let column = Column::new(DELETED, DataType::Boolean);
        if self.fills("deleted") {
            self.plan.columns.push(Wanted::from(column).with("role", "deleted"));
        } else {
            self.plan.constants.push(Constant { column, value: Arc::new(|_| None) });
        }
        Ok(())
    }
}
