//! `WasmFunction`. An extension can register functions only while it is loaded, so this one runs them all.

use arrow_array::ArrayRef;
use duckdb_neo::Result;
use duckdb_neo::connection::Context;
use penstock_dataflow::Step;
use penstock_duckdb_functions::{Chooser, failed};
use penstock_runtime::{Kind, Plugin, check_arguments};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Parameter};
use penstock_udx::{Choice, Log};

use crate::libraries::{self, fetch};

pub(crate) const NAME: &str = "WasmFunction";

pub(crate) struct WasmFunction;

impl Chooser for WasmFunction {
    fn choose(&self, context: &Context, given: Vec<Argument>) -> Result<(Plugin, Vec<Argument>)> {
        libraries::check_access(context, NAME)?;
        let parameters = [
            Parameter::text("library", "The path of a component."),
            Parameter::text("plugin", "A call of one of its functions, or of a built-in one."),
        ];
        let given = check_arguments(NAME, &parameters, &given).map_err(failed)?;
        let text = |name: &str| given.optional::<String>(name).map_err(failed);
        let (path, call) = (text("library")?, text("plugin")?);
        let step = libraries::load(path.as_slice()).and_then(|libraries| {
            let choice = Choice { libraries: &libraries, fetch: &fetch, settings: &[] };
            choice.step(call.as_deref(), &[Kind::Scalar, Kind::Table])
        });
        let Step { plugin, arguments } =
            step.map_err(|cause| failed(format!("{NAME}: {cause}")))?;
        Ok((plugin, arguments))
    }

    fn watch(
        &self,
        context: &Context,
        work: &mut dyn FnMut() -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        thread_local!(static LOG: Log = Log::default());
        LOG.with(|log| {
            let results = log.during(work);
            crate::write_log(log, context).and(results)
        })
    }
}
