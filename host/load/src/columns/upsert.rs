//! `UPSERT KEY`: which columns are the key, and how a tombstone gives them.

use super::Columns;
use std::sync::Arc;

use penstock_core::{Call, DELETED, Error, LoadSpec, Result, Table};
use penstock_dataflow::{Constant, Upsert};
use penstock_runtime::Kind;
use penstock_sdk::{Column, DataType};

use crate::steps::find_step;

const JSON: &str = "KafkaJSONParser";
const AVRO: &str = "KafkaAvroParser";

/// The first byte of a message that names its schema in a registry.
const REGISTRY_MARK: u8 = 0;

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
        let fields = fields.map(|(index, _)| index).collect();

        // The load's own parser goes first, since its `start_point` may be that of keys too.
        let own = self.plan.parser.clone().filter(|step| step.plugin.is_built_in());
        let own = own.and_then(|step| match step.plugin.name() {
            JSON => Some((b'{', step)),
            AVRO => Some((REGISTRY_MARK, step)),
            _ => None,
        });
        let plain = find_step(self.session, &Call::new(JSON, Vec::new()), Kind::Parser)?;
        let key_parsers = own.into_iter().chain([(b'{', plain)]).collect();
        self.plan.upsert = Some(Upsert { fields, key_parsers });
        let column = Column::new(DELETED, DataType::Boolean);
        self.plan.constants.push(Constant { column, value: Arc::new(|_| None) });
        Ok(())
    }
}
