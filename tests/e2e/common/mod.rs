//! What the tests share: scratch folders, programs that run beside a test, and plugins built for one.

pub mod avro;
pub mod daemon;
pub mod orc;
pub mod random;
pub mod relay;
pub mod scheduling;
pub mod scratch;
pub mod target;
pub mod toolchains;
pub mod udx;
pub mod web;
