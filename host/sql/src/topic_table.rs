//! The table of a topic that a pipeline has found by a pattern.

use penstock_catalog::scheduler::{PIPELINES, Store};
use penstock_core::{LoadSpec, Result, Rows, quote_name};
use penstock_session::Session;

use crate::dispatch;

/// Makes the table of a pipeline's spec, and its schema, from the messages of one of its topics.
pub fn make_table(session: &mut Session, spec: &LoadSpec, topic: &str) -> Result<()> {
    let create = penstock_guess::propose_table(session, spec, topic)?;
    let schema = &spec.table.parts[0];
    let has_schema = Store::new(session, PIPELINES).has_schema(schema)?;
    let mut statements = (!has_schema)
        .then(|| format!("CREATE SCHEMA {}", quote_name(schema)))
        .into_iter()
        .chain([create]);
    statements.try_for_each(|sql| {
        dispatch::execute(session, &sql, &[], &mut Rows::default(), None).map(drop)
    })
}
