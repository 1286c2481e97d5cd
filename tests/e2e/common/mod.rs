//! What the tests share: scratch folders, programs that run beside a test, and plugins built for one.

pub mod daemon;
pub mod random;
pub mod relay;
pub mod scheduling;
pub mod scratch;
pub mod toolchains;
