//! `KafkaSource`: partitions of Kafka topics as the pipeline's source. Also the schema registry.

mod client;
mod cluster;
mod conf;
mod fetch;
mod follow;
mod progress;
mod reader;
mod registry;
mod reporter;
mod side;
mod source;
mod stream;
mod topic;
mod track;

pub use client::Partition;
pub use cluster::Cluster;
pub use conf::Conf;
pub use follow::{Follower, Position};
pub use progress::{Ending, GroupReport, PartitionReport};
pub use registry::Registry;
pub use reporter::Reporter;
pub use side::side_columns;
pub use source::{KafkaSource, duration};
pub use stream::is_topic_name;
pub use topic::Topic;
