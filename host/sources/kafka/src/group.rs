//! A place in a consumer group, which hands out partitions and notices deaths.
//!
//! The member reads nothing. No offset is ever saved for its group, and librdkafka is told not to
//! guess one, so its partitions never start to fetch.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use penstock_dataflow::{LoadError, Member};
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaResult, RDKafkaErrorCode as Code};

use crate::Conf;
use crate::client::{Client, Partition};
use crate::progress::REPORT_WAIT;

/// Partitions stay where they are while others move, and a silent member loses its own in ten seconds.
const CLASSIC: &str = "partition.assignment.strategy=cooperative-sticky;session.timeout.ms=10000;\
                       heartbeat.interval.ms=1000";

/// New partitions are noticed this often.
const METADATA: &str = "topic.metadata.refresh.interval.ms=5000";

const POLL: Duration = Duration::from_millis(100);

/// A member whose partitions nobody has asked for in so long leaves the group until somebody does.
/// Otherwise a process that is stuck, as behind a broken link to its database, would keep them.
const TIMEOUT: Duration = Duration::from_secs(10);

/// A member of a consumer group, which is assigned partitions but reads nothing. Dropping it leaves
/// the group, and waits a bounded time for that.
pub(crate) struct GroupMember {
    heard: Arc<Mutex<Heard>>,
    stays: Option<mpsc::Sender<()>>,
    /// It is disconnected when the thread ends.
    ended: Receiver<()>,
}

struct Heard {
    asked: Instant,
    partitions: Arc<BTreeSet<Partition>>,
    error: Option<String>,
}

impl GroupMember {
    pub(crate) fn join(like: &Client, group: &str, topics: &[String]) -> Result<Self, LoadError> {
        let (given, mut conf) = (&like.conf, Conf::default());
        // With the newer protocol the brokers choose these.
        let classic = if given.get("group.protocol") == Some("consumer") { "" } else { CLASSIC };
        for defaults in [classic, METADATA] {
            conf.add("a worker's settings", defaults).map_err(LoadError::Plan)?;
        }
        conf.extend(given);
        let client = Client::for_questions(&like.brokers, Some(group), &Arc::new(conf))?;
        let subscribed = subscribe(&client, topics);
        subscribed.map_err(|error| client.error(&format!("cannot join group {group}: {error}")))?;

        let ((stays, is_wanted), (alive, ended)) = (mpsc::channel(), mpsc::channel());
        let heard = Heard { asked: Instant::now(), partitions: Arc::default(), error: None };
        let (heard, topics) = (Arc::new(Mutex::new(heard)), topics.to_vec());
        let told = heard.clone();
        let thread = std::thread::Builder::new().name("group-member".into()).spawn(move || {
            let mut is_in = true;
            while is_wanted.try_recv() == Err(TryRecvError::Empty) {
                let is_heeded = lock(&told).asked.elapsed() < TIMEOUT;
                if is_in && !is_heeded {
                    client.consumer.unsubscribe();
                }
                is_in = is_heeded && (is_in || subscribe(&client, &topics).is_ok());
                listen(&client, &told);
            }
            drop((client, alive));
        });
        thread.map_err(|error| LoadError::Source(format!("cannot start a thread: {error}")))?;
        Ok(Self { heard, stays: Some(stays), ended })
    }
}

impl Member for GroupMember {
    fn splits(&self) -> Arc<BTreeSet<Partition>> {
        let mut heard = lock(&self.heard);
        heard.asked = Instant::now();
        heard.partitions.clone()
    }

    fn take_error(&self) -> Option<String> {
        lock(&self.heard).error.take()
    }
}

impl Drop for GroupMember {
    fn drop(&mut self) {
        self.stays = None;
        _ = self.ended.recv_timeout(REPORT_WAIT);
    }
}

fn lock(heard: &Mutex<Heard>) -> MutexGuard<'_, Heard> {
    heard.lock()
}

fn subscribe(client: &Client, topics: &[String]) -> KafkaResult<()> {
    client.consumer.subscribe(&topics.iter().map(String::as_str).collect::<Vec<_>>())
}

/// A poll is also what takes and gives up partitions.
fn listen(client: &Client, heard: &Mutex<Heard>) {
    let error = match client.consumer.poll(POLL) {
        // Somebody has saved offsets for the group after all.
        Some(Ok(_)) => {
            client.consumer.assignment().and_then(|all| client.consumer.pause(&all)).err()
        }
        Some(Err(error)) => match error.rdkafka_error_code() {
            None | Some(Code::AutoOffsetReset) => return,
            Some(_) => Some(error),
        },
        None => None,
    };
    let assigned = client.consumer.assignment().map(|assigned| {
        let elements = assigned.elements();
        elements.iter().map(|each| (each.topic().to_owned(), each.partition())).collect()
    });
    let mut heard = lock(heard);
    if let Some(partitions) = assigned.ok().filter(|partitions| *partitions != *heard.partitions) {
        heard.partitions = Arc::new(partitions);
    }
    match error {
        Some(error) if error.rdkafka_error_code() == Some(Code::AllBrokersDown) => {
            heard.error = Some(client.unreachable(&error).to_string());
        }
        Some(error) if error.rdkafka_error_code() != Some(Code::BrokerTransportFailure) => {
            heard.error = Some(client.conf.mask(&error.to_string()));
        }
        _ => {}
    }
}
