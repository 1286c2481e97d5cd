//! One load, from its [`LoadSpec`](penstock_core::LoadSpec) to its plan to its session's transaction.
//!
//! [`load`] runs one once, and a [`ContinuousLoad`] again and again. Both find the source among the session's
//! connectors and the table in its targets, and know no kind of either by name.

mod columns;
mod condition;
mod continuous;
mod destination;
mod extras;
mod growth;
mod host;
mod kept_rejects;
mod lookups;
mod mirror;
mod once;
mod output;
mod own_columns;
mod patch;
mod plan;
mod reject_files;
mod replay;
mod sample;
mod settings;
mod source_fields;
mod states;
mod steps;
mod summary;
pub mod twins;

pub use columns::{check_no_parameters, is_upsert, plan_columns, plugin_refusal};
pub use continuous::ContinuousLoad;
pub use host::SessionHost;

pub use once::{load, poll, read_into};
pub use own_columns::{Origin, OwnColumn, OwnColumns, fitting_name};
pub use plan::plan_stages;
pub use sample::{Sample, sample};
pub use settings::KAFKA_TIMESTAMP;
pub use source_fields::fields;
pub use steps::find_step;
pub use summary::{Loaded, explain_failure};
