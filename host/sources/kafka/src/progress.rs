//! How far a load got in each partition, for the user and for the consumer group.

use std::collections::HashMap;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::client::{Client, Partition};

pub(crate) const REPORT_WAIT: Duration = Duration::from_secs(10);

/// How far a load has read one partition, and why it stopped.
#[derive(Clone, Debug)]
pub struct PartitionReport {
    pub topic: String,
    pub partition: i32,
    pub start: i64,
    /// Where the next load should start. It is past transaction markers and compacted gaps.
    pub next: i64,
    pub messages: u64,
    pub bytes: u64,
    pub duration: Duration,
    pub ending: Ending,
}

/// Why a load stopped reading a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    EndOffset,
    EndOfStream,
    Deadline,
}

impl Ending {
    /// The reason's name, as in the column `end_reason`.
    pub fn name(self) -> &'static str {
        match self {
            Self::EndOffset => "END_OFFSET",
            Self::EndOfStream => "END_OF_STREAM",
            Self::Deadline => "DEADLINE",
        }
    }

    /// The reason in words, as in the column `end_reason_message`.
    pub fn message(self) -> &'static str {
        match self {
            Self::EndOffset => "Last message read",
            Self::EndOfStream => "No more messages",
            Self::Deadline => "Duration elapsed",
        }
    }
}

/// The offsets that a load owes its consumer group. Send them only after its rows are committed;
/// dropping this sends nothing.
pub struct GroupReport {
    pub(crate) client: Arc<Client>,
    /// The brokers and the group's name.
    pub(crate) group: (String, String),
    pub(crate) offsets: HashMap<Partition, i64>,
}

impl GroupReport {
    /// Adds the report to those of one transaction, which then keeps one client for each group.
    pub fn add_to(self, reports: &mut Vec<Self>) {
        match reports.iter_mut().find(|other| other.group == self.group) {
            Some(other) => other.offsets.extend(self.offsets),
            None => reports.push(self),
        }
    }

    /// Commits the offsets to the group. The rows are safe whatever happens, so a failure is only a
    /// warning.
    pub fn send(self) {
        let Self { client, group: (_, group), offsets } = self;
        let (sender, answer) = mpsc::channel();
        // librdkafka's commit has no timeout of its own, so it is waited for from outside.
        let spawned = std::thread::Builder::new().name("group-report".into()).spawn(move || {
            let result = client.report(&offsets);
            drop(client);
            _ = sender.send(result);
        });
        let cause = match spawned.map(|_| answer.recv_timeout(REPORT_WAIT)) {
            Ok(Ok(Ok(()))) => return,
            Ok(Ok(Err(error))) => error.to_string(),
            Ok(Err(_)) => format!("no answer in {REPORT_WAIT:?}"),
            Err(error) => error.to_string(),
        };
        tracing::warn!(
            "the rows are committed, but consumer group {group} was not told ({cause}); a load from \
             offset -3 would load them again, so go on from KafkaOffsets()"
        );
    }
}
