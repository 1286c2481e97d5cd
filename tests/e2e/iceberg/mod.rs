//! Iceberg tables as a target. PyIceberg reads all that Penstock writes.

mod faults;
mod gateway;
pub mod lake;
mod streams;
pub mod tables;
mod upkeep;
