//! The table of a topic that a pipeline has found by a pattern.

use penstock_catalog::scheduler::{PIPELINES, Store};
use penstock_core::{LoadSpec, Result, quote_name};
use penstock_session::Session;

use crate::Link;

/// Makes the table of a pipeline's spec, and its schema, from the messages of one of its topics.
pub fn make_table(session: &mut Session, spec: &LoadSpec, topic: &str) -> Result<()> {
    let (table, schema) =
        (penstock_guess::propose_table(session, spec, topic)?, &spec.table.parts[0]);
    Store::new(session, PIPELINES).atomically(|store| {
        if store.link.external(&spec.table.parts)?.is_none() && !store.has_schema(schema)? {
            Link::change(store.link, &format!("CREATE SCHEMA {}", quote_name(schema)))?;
        }
        store.link.create_table(&table)
    })
}
