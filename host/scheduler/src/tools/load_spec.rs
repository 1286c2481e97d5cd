//! `vkconfig load-spec`.

use penstock_sql::Error;

use super::{Call, LOAD_SPECS, delete_unused};
use crate::Result;
use crate::spec::Spec;
use crate::store::{Record, Store};

/// Each flag, and its column.
const TEXTS: [(&str, &str); 5] = [
    ("filters", "filters"),
    ("parser", "parser"),
    ("parser-parameters", "parser_parameters"),
    ("uds-kv-parameters", "uds_kv_parameters"),
    ("copy-options", "copy_options"),
];

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &Call<'_>) -> Result<()> {
    if action == "delete" {
        let id = LOAD_SPECS.find(store, call.flags.required("load-spec")?)?.number("id");
        let users =
            format!("SELECT microbatch FROM :schema.stream_microbatches WHERE load_spec = {id}");
        return delete_unused(store, LOAD_SPECS.table, id, "microbatch", &users);
    }
    let values = call.texts(&TEXTS).into_iter().chain(call.message_max_bytes()?).collect();
    let id = LOAD_SPECS.save(store, action, call.flags, values)?;
    let row = store.find(LOAD_SPECS.table, &format!("id = {id}"))?.unwrap_or_default();
    check(store, call, &row)?;
    call.validate_microbatches(store, &format!("specs.id = {id}"))
}

pub(super) fn check(store: &mut Store<'_>, call: &Call<'_>, row: &Record) -> Result<()> {
    let (spec, name) = (Spec::of(row), row.text("load_spec"));
    let named = |error| Error::new(format!("load-spec {name}: {error}"));
    call.validate(|| {
        spec.copy("COPY t", "").and_then(|copy| store.link.check_load(&copy, false)).map_err(named)
    })?;
    if spec.has_eof_timeout() {
        tracing::info!("eof_timeout does not apply: the end of a partition is known at once");
    }
    Ok(())
}
