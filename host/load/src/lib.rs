//! One load, from its [`LoadSpec`](penstock_core::LoadSpec) to its plan to its session's transaction.
//!
//! [`load`] runs one once, and a [`ContinuousLoad`] again and again. Both find the source among the session's
//! connectors and the table in its targets, and know no kind of either by name.

mod columns;
mod condition;
mod continuous;
mod destination;
mod host;
mod once;
mod plan;
mod reject_files;
mod replay;
mod settings;
mod steps;
mod summary;
pub mod twins;

pub use columns::{check_no_parameters, plan_columns, plugin_refusal};
pub use continuous::ContinuousLoad;
pub use destination::REJECTED;
pub use host::SessionHost;
pub use once::{load, poll, read_into};
pub use plan::plan_stages;
pub use steps::find_step;
pub use summary::{Loaded, explain_failure};
