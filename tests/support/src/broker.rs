//! A real Apache Kafka broker on loopback, from the jars that `scripts/setup` fetches.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::pin::pin;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use crate::{root, wait_for};

const WAIT: Duration = Duration::from_secs(60);

/// Runs the broker until its own standard input closes, which happens however the test ends.
const KEEPER: &str = r#"
    java -Xmx1g -cp "$1" kafka.Kafka "$2/server.properties" </dev/null &
    read -r _
    kill -9 $!
    wait
    rm -rf "$2"
"#;

pub struct Broker {
    pub address: String,
    folder: PathBuf,
    keeper: Child,
    admin: AdminClient<DefaultClientContext>,
}

impl Broker {
    /// The broker that all tests of a process share.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Broker> = LazyLock::new(Broker::start);
        &SHARED
    }

    pub fn start() -> Self {
        let jars = root().join(".deps/kafka");
        assert!(jars.join("version").exists(), "Kafka is not installed; run `scripts/setup test`");
        let folder = tempfile::tempdir().unwrap().keep();
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [address, controller] =
            listeners.map(|listener| listener.local_addr().unwrap().to_string());
        let settings = format!(
            "process.roles=broker,controller\nnode.id=1\ncontroller.quorum.voters=1@{controller}\n\
             listeners=PLAINTEXT://{address},CONTROLLER://{controller}\ncontroller.listener.names=CONTROLLER\n\
             log.dirs={}/data\noffsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\n\
             transaction.state.log.replication.factor=1\ntransaction.state.log.min.isr=1\n\
             transaction.state.log.num.partitions=1\nlog.cleaner.backoff.ms=100\n\
             log.cleaner.dedupe.buffer.size=8388608\nlog.retention.ms=-1\n",
            folder.display()
        );
        fs::write(folder.join("server.properties"), settings).unwrap();

        let format = Command::new("java")
            .args(["-XX:TieredStopAtLevel=1", "-cp"])
            .arg(jars.join("*"))
            .args([
                "kafka.tools.StorageTool",
                "format",
                "--cluster-id",
                "cGVuc3RvY2stdGVzdHMtMQ",
                "--config",
            ])
            .arg(folder.join("server.properties"))
            .output()
            .expect("cannot run java; run `scripts/setup test`");
        assert!(format.status.success(), "cannot format Kafka's storage: {format:?}");
        let log = File::create(folder.join("log")).unwrap();
        let keeper = Command::new("sh")
            .args(["-c", KEEPER, "keeper"])
            .args([jars.join("*"), folder.clone()])
            .stdin(Stdio::piped())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        wait_for("Kafka to start", || {
            let log = fs::read_to_string(folder.join("log")).unwrap();
            assert!(!log.contains("Exiting Kafka"), "Kafka did not start:\n{log}");
            log.contains("Kafka Server started").then_some(())
        });
        Self { admin: config(&address).create().unwrap(), address, folder, keeper }
    }

    pub fn create_topic(&self, name: &str, partitions: i32, settings: &[(&str, &str)]) {
        let topic = NewTopic {
            config: settings.to_vec(),
            ..NewTopic::new(name, partitions, TopicReplication::Fixed(1))
        };
        finish(self.admin.create_topics([&topic], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        for partition in 0..partitions {
            wait_for("a partition's leader", || {
                self.admin.inner().fetch_watermarks(name, partition, WAIT).ok()
            });
        }
    }

    /// Creates a topic, and deals the messages out to its partitions in turn.
    pub fn fill_topic(
        &self,
        name: &str,
        partitions: i32,
        values: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        self.create_topic(name, partitions, &[]);
        self.writer(&[]).send_all(name, partitions, values);
    }

    pub fn topics(&self) -> Vec<String> {
        let metadata = self.admin.inner().fetch_metadata(None, WAIT).unwrap();
        metadata.topics().iter().map(|topic| topic.name().to_owned()).collect()
    }

    /// Deletes the first partition's messages before `offset`, as retention would.
    pub fn delete_before(&self, topic: &str, offset: i64) {
        let mut list = TopicPartitionList::new();
        list.add_partition(topic, 0).set_offset(Offset::Offset(offset)).unwrap();
        finish(self.admin.delete_records(&list, &AdminOptions::new())).unwrap();
    }

    /// Changes the first byte of `text` where the first partition lies on disk, as a bad disk would.
    pub fn damage(&self, topic: &str, text: &str) {
        let path = self.folder.join(format!("data/{topic}-0/{:020}.log", 0));
        let at =
            fs::read(&path).unwrap().windows(text.len()).position(|bytes| bytes == text.as_bytes());
        File::options()
            .write(true)
            .open(path)
            .unwrap()
            .write_all_at(b"0", at.unwrap() as u64)
            .unwrap();
    }

    /// The offset that a consumer group has saved for a topic's first partition.
    pub fn group_offset(&self, group: &str, topic: &str) -> Option<i64> {
        let consumer: BaseConsumer = config(&self.address).set("group.id", group).create().unwrap();
        let mut list = TopicPartitionList::new();
        list.add_partition(topic, 0);
        let saved =
            wait_for("the group's offsets", || consumer.committed_offsets(list.clone(), WAIT).ok());
        saved.elements()[0].offset().to_raw().filter(|&offset| offset >= 0)
    }

    pub fn writer(&self, settings: &[(&str, &str)]) -> Writer {
        let mut config = config(&self.address);
        config
            .set("enable.idempotence", "true")
            .extend(settings.iter().map(|(name, value)| (name.to_string(), value.to_string())));
        let producer: BaseProducer = config.create().unwrap();
        if config.get("transactional.id").is_some() {
            producer.init_transactions(WAIT).unwrap();
        }
        Writer(producer)
    }
}

impl Drop for Broker {
    /// Kills the broker, with no chance to say goodbye.
    fn drop(&mut self) {
        self.keeper.wait().unwrap();
    }
}

fn config(address: &str) -> ClientConfig {
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", address).set("allow.auto.create.topics", "false");
    config
}

/// The admin client's own thread does the work, so its futures need only be looked at.
fn finish<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    wait_for("Kafka's answer", || {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(answer) => Some(answer),
            Poll::Pending => None,
        }
    })
}

#[derive(Clone, Copy, Default)]
pub struct Message<'a> {
    pub partition: i32,
    pub key: Option<&'a [u8]>,
    /// `None` is a tombstone.
    pub value: Option<&'a [u8]>,
    pub timestamp: Option<i64>,
    pub headers: &'a [(&'a str, Option<&'a [u8]>)],
}

pub struct Writer(BaseProducer);

impl Writer {
    pub fn send(&self, topic: &str, message: Message<'_>) {
        let Message { partition, key, value: payload, timestamp, headers } = message;
        let add = |all: OwnedHeaders, &(key, value): &(&str, Option<&[u8]>)| {
            all.insert(Header { key, value })
        };
        let headers = (!headers.is_empty()).then(|| headers.iter().fold(OwnedHeaders::new(), add));
        let mut record = BaseRecord {
            key,
            payload,
            timestamp,
            headers,
            ..BaseRecord::to(topic).partition(partition)
        };
        while let Err((error, returned)) = self.0.send(record) {
            assert_eq!(error, KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull));
            self.flush();
            record = returned;
        }
    }

    pub fn send_all(
        &self,
        topic: &str,
        partitions: i32,
        values: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        for (partition, value) in (0..partitions).cycle().zip(values) {
            self.send(
                topic,
                Message { partition, value: Some(value.as_ref()), ..Message::default() },
            );
        }
        self.flush();
    }

    pub fn flush(&self) {
        self.0.flush(WAIT).unwrap();
    }

    /// Writes to the first partition in a transaction. With no `commit`, that is left open.
    pub fn transaction(&self, topic: &str, values: &[&str], commit: Option<bool>) {
        self.0.begin_transaction().unwrap();
        self.send_all(topic, 1, values);
        match commit {
            Some(true) => self.0.commit_transaction(WAIT).unwrap(),
            Some(false) => self.0.abort_transaction(WAIT).unwrap(),
            None => {}
        }
    }
}
