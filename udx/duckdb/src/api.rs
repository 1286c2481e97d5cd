//! Reaches DuckDB through the table of functions that it hands to an extension.
//!
//! `duckdb-neo` has a feature for that, but a feature spreads through a workspace, and this one
//! would break the embedded database. So the functions that it links against are defined here, each
//! as a jump through the table, and the linker drops libduckdb. `build.rs` writes the jumps.

use std::arch::global_asm;
use std::ffi::CStr;
use std::sync::atomic::{AtomicUsize, Ordering};

use duckdb_neo::ffi;

const FUNCTIONS: usize = include!(concat!(env!("OUT_DIR"), "/count"));

static TABLE: [AtomicUsize; FUNCTIONS] = [const { AtomicUsize::new(0) }; FUNCTIONS];

// SAFETY: a jump leaves the arguments as they are, and none is made before the table is filled.
global_asm!(include_str!(concat!(env!("OUT_DIR"), "/jumps.s")), table = sym TABLE);

/// Copies the table. If DuckDB refuses to give it, DuckDB reports why.
///
/// # Safety
/// The input must come from a DuckDB whose table begins as `api.txt` says.
pub(crate) unsafe fn adopt(input: &ffi::duckdb_v2_extension_input, version: &CStr) -> bool {
    // SAFETY: the handle is the one that goes with the function, and the table lasts through the load.
    let table = input.get_api.and_then(|get| unsafe {
        get(input.extension, version.as_ptr()).cast::<[usize; FUNCTIONS]>().as_ref()
    });
    for (slot, &function) in TABLE.iter().zip(table.into_iter().flatten()) {
        slot.store(function, Ordering::SeqCst);
    }
    table.is_some()
}
