//! All that reaches Kafka: `KafkaSource` as a connector, exports, notifiers, questions to
//! a cluster, TLS, and the schema registry.

mod client;
mod cluster;
mod conf;
mod connector;
mod epochs;
mod export;
mod fetch;
mod follow;
mod group;
mod notifier;
mod oauth;
mod progress;
mod properties;
mod reader;
mod refusal;
mod registry;
mod reporter;
mod resume;
mod session;
mod side;
mod source;
mod stores;
mod stream;
mod survey;
mod tls;
mod topic;
mod topic_limits;
mod track;

pub use cluster::Cluster;
pub use conf::Conf;
pub use connector::{ClusterSettings, KafkaConnector};
pub use export::{Export, Failure, Message};
pub use notifier::{Counts, LAST_WAIT, Notifier};
pub use properties::ClientProperties;
pub use registry::Registry;
pub use session::{SESSION_PARAMETERS, session_certificates, session_conf};
pub use side::{headers_as_json, raw_headers, side_columns};
pub use source::KafkaSource;
pub use stores::Store;
pub use stream::{WILDCARDS, is_topic_name};
pub use survey::{Replicas, Survey};
pub use tls::{Certificates, Identity, Key};
