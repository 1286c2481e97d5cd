//! `KafkaSource`: partitions of Kafka topics as the pipeline's source.

mod client;
mod conf;
mod fetch;
mod progress;
mod reader;
mod side;
mod source;
mod stream;

pub use progress::{Ending, GroupReport, PartitionReport};
pub use side::side_columns;
pub use source::KafkaSource;
