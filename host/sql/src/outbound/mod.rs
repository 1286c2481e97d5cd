//! What goes out to Kafka: exports, notifiers with their TLS and their events, and questions to a
//! cluster.

mod call;
mod definition;
mod events;
mod export;
mod inspect;
mod notifiers;
mod notify;
mod objects;

pub(crate) use call::parameters;
pub use events::Event;
pub(crate) use events::Pending;
pub(crate) use notifiers::Notifiers;
