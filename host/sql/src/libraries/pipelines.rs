//! Tries a library's new version in each pipeline that uses it, with that pipeline's own arguments and table.

use penstock_catalog::scheduler::{Microbatch, Store, current_schedulers};
use penstock_core::{Error, LoadSpec, Result};
use penstock_kafka::KafkaSource;
use penstock_load::ContinuousLoad;
use penstock_session::Session;
use penstock_syntax::{calls_in, show_load};

/// A pipeline or a microbatch that can start now.
pub(super) struct Working {
    name: String,
    spec: LoadSpec,
}

/// Those that call a library's functions. One that fails already, as for want of a secret here, says nothing of a new version.
pub(super) fn working(session: &mut Session, library: &str) -> Result<Vec<Working>> {
    let functions = session
        .libraries()
        .functions
        .iter()
        .filter(|plugin| plugin.library().name.eq_ignore_ascii_case(library));
    let functions: Vec<String> = functions.map(|plugin| plugin.name().to_lowercase()).collect();
    let mut all = Vec::new();
    for scheduler in
        if functions.is_empty() { Vec::new() } else { current_schedulers(session.catalog())? }
    {
        for microbatch in Microbatch::read(&mut Store::new(session, &scheduler), "true")? {
            let Ok(spec) = microbatch.load_spec(session.instance().name(), KafkaSource::NAME)
            else {
                continue;
            };
            let kind = if microbatch.pipeline.is_some() { "pipeline" } else { "microbatch" };
            let is_user = calls_in(&show_load(&spec))
                .iter()
                .any(|(function, _)| functions.contains(&function.to_lowercase()));
            if is_user && start(session, &spec).is_ok() {
                all.push(Working {
                    name: format!("{kind} {} of scheduler {scheduler}", microbatch.name),
                    spec,
                });
            }
        }
    }
    Ok(all)
}

/// Fails unless each can still start.
pub(super) fn check(session: &mut Session, all: &[Working]) -> Result<()> {
    all.iter().try_for_each(|Working { name, spec }| {
        start(session, spec).map_err(|error| {
            Error::invalid(format!("{name} would fail with this version: {error}"))
        })
    })
}

fn start(session: &mut Session, spec: &LoadSpec) -> Result<()> {
    let has_table = session.table(&spec.table).is_ok();
    ContinuousLoad::check(session, spec, has_table)
}
