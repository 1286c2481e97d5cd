//! Runs schedulers: when each load runs, and what follows its failure. It knows no kind of source or database,
//! and takes its clock as a value.
//!
//! A *leader* thread follows the configuration, and keeps a *job* for each part of each microbatch.
//! A job has a thread, a session, readers and plugin instances, and takes turns on the lanes of a
//! *board*. One more thread does the *upkeep* that asks the source, finds the topics of pipelines, or deletes history.
//!
//! The leader holds a *lease*. Where that can be shared, each *worker* has jobs for only some partitions.

mod board;
mod discovery;
mod faults;
mod followed;
mod job;
mod launch;
mod leader;
mod part;
mod publisher;
mod reconnecting;
mod retry;
mod schedulers;
mod shared;
mod status;
mod upkeep;
mod worker;

pub use followed::hand_back;
pub use launch::{Ending, Launch, MakeTable, Surroundings};
pub use schedulers::Schedulers;
