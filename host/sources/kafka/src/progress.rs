//! How far a load got in each partition, for the user and for the consumer group.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use penstock_core::{Acknowledgement, SplitReport, Warnings};

use crate::client::{Client, Partition};

pub(crate) const REPORT_WAIT: Duration = Duration::from_secs(10);

/// How far a load has read one partition, and why it stopped.
#[derive(Clone, Debug)]
pub(crate) struct PartitionReport {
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
pub(crate) enum Ending {
    EndOffset,
    EndOfStream,
    Deadline,
    NoLeader,
}

impl From<PartitionReport> for SplitReport {
    fn from(report: PartitionReport) -> Self {
        let PartitionReport { topic, partition, start, next, messages, bytes, duration, ending } =
            report;
        let ending = match ending {
            Ending::EndOffset => ("END_OFFSET", "Last message read"),
            Ending::EndOfStream => ("END_OF_STREAM", "No more messages"),
            Ending::NoLeader => ("NETWORK_ISSUE", "The partition has no leader"),
            Ending::Deadline => ("DEADLINE", "Duration elapsed"),
        };
        Self { stream: topic, partition, start, next, messages, bytes, duration, ending }
    }
}

/// The offsets that a load owes its consumer group. Send them only after its rows are committed;
/// dropping this sends nothing.
pub(crate) struct GroupReport {
    pub(crate) client: Arc<Client>,
    /// The brokers and the group's name.
    pub(crate) group: (String, String),
    pub(crate) offsets: HashMap<Partition, i64>,
}

impl Acknowledgement for GroupReport {
    /// A transaction then keeps one client for each group.
    fn absorb(&mut self, later: &dyn Acknowledgement) -> bool {
        let later =
            (later as &dyn Any).downcast_ref::<Self>().filter(|later| later.group == self.group);
        later.inspect(|later| self.offsets.extend(later.offsets.clone())).is_some()
    }

    /// The rows are safe whatever happens here, so a failure is only a warning.
    fn send(self: Box<Self>, warnings: &Warnings) -> penstock_core::Result<()> {
        let Self { client, group: (_, group), offsets } = *self;
        let (sender, answer) = mpsc::channel();
        // librdkafka's commit has no timeout of its own, so it is waited for from outside.
        let spawned = std::thread::Builder::new().name("group-report".into()).spawn(move || {
            let result = client.report(&offsets);
            drop(client);
            _ = sender.send(result);
        });
        let cause = match spawned.map(|_| answer.recv_timeout(REPORT_WAIT)) {
            Ok(Ok(Ok(()))) => return Ok(()),
            Ok(Ok(Err(error))) => error.to_string(),
            Ok(Err(_)) => format!("no answer in {REPORT_WAIT:?}"),
            Err(error) => error.to_string(),
        };
        warnings.warn(format!(
            "the rows are committed, but consumer group {group} was not told ({cause})"
        ));
        Ok(())
    }
}
