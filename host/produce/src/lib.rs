//! What goes out to Kafka: exports, notifiers with their TLS and their events, and questions to a cluster.

mod call;
mod definition;
mod events;
mod export;
mod inspect;
mod notifiers;
mod notify;
mod objects;

use penstock_core::Result;
use penstock_session::Session;
use penstock_syntax::KafkaFunction;

pub use call::{Invocation, Row, RunQuery, columns, parameters};
pub use notifiers::Notifiers;
pub use objects::change_object;

/// Makes a call, and gives its rows.
pub fn run(session: &mut Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    match call.function() {
        KafkaFunction::Export => export::run(session, call),
        KafkaFunction::CheckBrokers => inspect::brokers(session, call),
        KafkaFunction::ListTopics => inspect::topics(session, call),
        KafkaFunction::ListManyTopics => inspect::many_topics(session, call),
        KafkaFunction::TopicDetails => inspect::partitions(session, call),
        KafkaFunction::Notify => notify::send(session, call),
        KafkaFunction::SetPolicy => {
            session.atomically(true, |session| notify::set_policy(session, call))
        }
        KafkaFunction::GetPolicy => notify::get_policy(session, call),
    }
}

/// Fails if the rows of a call tell of a message that was not sent. It is for a statement that keeps them nowhere.
pub fn check_all_sent(call: &Invocation<'_>, rows: &[Row]) -> Result<()> {
    match call.function() {
        KafkaFunction::Export => export::check_none_failed(call, rows),
        KafkaFunction::Notify => notify::check_none_dropped(call, rows),
        _ => Ok(()),
    }
}
