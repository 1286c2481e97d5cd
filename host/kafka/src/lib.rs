//! `KafkaSource`: partitions of Kafka topics as the pipeline's source. Also the schema registry.

mod client;
mod conf;
mod fetch;
mod progress;
mod reader;
mod registry;
mod side;
mod source;
mod stream;

pub use progress::{Ending, GroupReport, PartitionReport};
pub use registry::Registry;
pub use side::side_columns;
pub use source::KafkaSource;
