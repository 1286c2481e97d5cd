//! The plugins as a loadable extension for a stock DuckDB.

mod api;
mod function;
mod libraries;
mod read;

use duckdb_neo::connection::Context;
use duckdb_neo::extension::{Extension, run_extension_entrypoint};
use duckdb_neo::log::{Log, LogLevel};
use duckdb_neo::{Result, ffi};
use penstock_duckdb_functions::{register_built_ins, register_chosen};
use penstock_runtime::Plugin;

const API_VERSION: &std::ffi::CStr = c"v2.0.0";

/// DuckDB finds it by the name of the file, which must therefore be `penstock.duckdb_extension`.
///
/// # Safety
/// Only DuckDB may call it, with its own input.
// SAFETY: nothing else has this name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn penstock_init_c_api_v2(input: &ffi::duckdb_v2_extension_input) {
    // SAFETY: the input is DuckDB's, whose version is the one that the file is stamped with.
    if unsafe { api::adopt(input, API_VERSION) } {
        // With the table in place, calls bind as if DuckDB were linked in.
        let linked = ffi::duckdb_v2_extension_input { get_api: None, ..*input };
        // SAFETY: all its handles are DuckDB's, and it outlives the call.
        unsafe { run_extension_entrypoint(&linked, "", |extension| Ok(register(extension)?)) }
    }
}

fn write_log(log: &penstock_udx::Log, context: &Context) -> Result<()> {
    log.take().iter().try_for_each(|line| Log::log_on_context(context, LogLevel::Warn, line, ""))
}

/// The other built-in functions have names that DuckDB's own have too.
fn register(extension: &Extension) -> Result<()> {
    let is_json = |plugin: &&Plugin| plugin.is_function() && plugin.library().name == "JsonLib";
    let json: Vec<Plugin> = penstock_udx::built_in().iter().filter(is_json).cloned().collect();
    register_built_ins(extension, &json)?;
    register_chosen(extension, function::NAME, &function::WasmFunction)?;
    read::register(extension)
}
