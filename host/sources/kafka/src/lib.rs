//! All that reaches Kafka: `KafkaSource` as the pipeline's source, exports, notifiers, questions to
//! a cluster, TLS, and the schema registry.

mod client;
mod cluster;
mod conf;
mod export;
mod fetch;
mod follow;
mod group;
mod notifier;
mod progress;
mod reader;
mod refusal;
mod registry;
mod reporter;
mod side;
mod source;
mod stores;
mod stream;
mod survey;
mod tls;
mod topic;
mod track;

pub use client::Partition;
pub use cluster::Cluster;
pub use conf::Conf;
pub use export::{Export, Failure, Message};
pub use follow::{Follower, Position};
pub use group::Member;
pub use notifier::{Counts, LAST_WAIT, Notifier};
pub use progress::{Ending, GroupReport, PartitionReport};
pub use registry::Registry;
pub use reporter::Reporter;
pub use side::side_columns;
pub use source::{KafkaSource, duration};
pub use stores::Store;
pub use stream::is_topic_name;
pub use survey::{Replicas, Survey};
pub use tls::{Certificates, Identity, Key};
pub use topic::Topic;
