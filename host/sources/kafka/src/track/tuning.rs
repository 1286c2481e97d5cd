//! How a consumer fetches. librdkafka cannot change that while it runs, so another consumer takes over.

use std::time::Duration;

use penstock_dataflow::Piece;

/// After so many messages that are smaller than this on average, whole megabytes are fetched at once.
const TRIED_MESSAGES: usize = 500;
const LARGE_BYTES: usize = 64 << 10;
const IN_BULK: (&str, &str) = ("max.partition.fetch.bytes", "1048576");

/// Kafka 3.6 and 3.7 cancel a read from tiered storage when a fetch's wait is over. So after so long with nothing of a
/// partition that has more, the wait is made longer.
const STARVED: Duration = Duration::from_secs(3);
const PATIENT: (&str, &str) = ("fetch.wait.max.ms", "2000");

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Tuning {
    is_in_bulk: bool,
    is_patient: bool,
}

impl Tuning {
    pub(super) fn settings(self) -> Vec<(&'static str, &'static str)> {
        [self.is_in_bulk.then_some(IN_BULK), self.is_patient.then_some(PATIENT)]
            .into_iter()
            .flatten()
            .collect()
    }
}

/// What has been seen of a consumer's messages, and the tuning that suits it.
#[derive(Default)]
pub(super) struct Tuner {
    pub wanted: Tuning,
    messages: usize,
    bytes: usize,
    waited: Duration,
}

impl Tuner {
    pub(super) fn note_piece(&mut self, piece: &Piece) {
        self.messages += piece.ends.len();
        self.bytes += piece.data.len();
        self.waited = Duration::ZERO;
        let are_large = self.bytes >= TRIED_MESSAGES * LARGE_BYTES;
        if are_large || self.messages >= TRIED_MESSAGES {
            self.wanted.is_in_bulk = !are_large;
            (self.messages, self.bytes) = (0, 0);
        }
    }

    pub(super) fn note_wait(&mut self, wait: Duration) {
        self.waited += wait;
        self.wanted.is_patient |= self.waited > STARVED;
    }
}
