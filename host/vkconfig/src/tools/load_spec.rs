//! `vkconfig load-spec`.

use penstock_catalog::scheduler::{Record, StoredSpec};
use penstock_core::{Error, Result};
use penstock_kafka::KafkaSource;

use super::{LOAD_SPECS, Store, ToolCall, delete_unused};

/// Each flag, and its column.
const TEXTS: [(&str, &str); 5] = [
    ("filters", "filters"),
    ("parser", "parser"),
    ("parser-parameters", "parser_parameters"),
    ("uds-kv-parameters", "uds_kv_parameters"),
    ("copy-options", "copy_options"),
];

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &ToolCall<'_>) -> Result<()> {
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

pub(super) fn check(store: &mut Store<'_>, call: &ToolCall<'_>, row: &Record) -> Result<()> {
    let (spec, name) = (StoredSpec::of(row), row.text("load_spec"));
    let named = |error| Error::invalid(format!("load-spec {name}: {error}"));
    call.validate(|| {
        spec.load_spec("", KafkaSource::NAME)
            .and_then(|spec| store.link.check_load(&spec, false))
            .map_err(named)
    })?;
    if spec.has_eof_timeout() {
        store
            .warnings
            .notice("eof_timeout does not apply: the end of a partition is known at once");
    }
    Ok(())
}
