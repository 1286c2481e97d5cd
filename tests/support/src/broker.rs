//! A real Apache Kafka broker on loopback, from the jars that `scripts/setup` fetches.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::pin::pin;
use std::process::Command;
use std::sync::LazyLock;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use crate::network::Host;
use crate::server::{QUICK_JVM, Server, free_ports, installed, run, shared};
use crate::{signal, wait_for};

const STARTED: &str = "Kafka Server started";
const WAIT: Duration = Duration::from_secs(60);

pub struct Broker {
    pub address: String,
    pub(crate) server: Server,
    controller_port: u16,
    admin: AdminClient<DefaultClientContext>,
}

impl Broker {
    /// The broker that all tests of a process share.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Broker> = LazyLock::new(Broker::start);
        shared(&SHARED)
    }

    pub fn start() -> Self {
        Self::start_in(Server::new(), free_ports(), "", "", &[])
    }

    /// The broker 2 of this one's cluster, in which this is 1. It is killed when it is dropped.
    pub fn start_second(&self) -> Self {
        let [port] = free_ports();
        let more = format!(
            "process.roles=broker\nnode.id=2\nlisteners=PLAINTEXT://127.0.0.1:{port}\ncontrolled.shutdown.enable=false\n"
        );
        Self::start_in(Server::new(), [port, self.controller_port], "", &more, &[])
    }

    /// A broker on each host, numbered from 1. Each is a controller too, and what Kafka keeps for itself is on all.
    pub fn start_cluster(hosts: &[Host]) -> Vec<Self> {
        const PORTS: [u16; 2] = [9092, 9093];
        let voter = |(host, id): (&Host, usize)| format!("{id}@{}:{}", host.address, PORTS[1]);
        let (voters, count) =
            (hosts.iter().zip(1..).map(voter).collect::<Vec<_>>().join(","), hosts.len());
        // None starts until most have.
        std::thread::scope(|scope| {
            let start = |(host, id): (&Host, usize)| {
                let server = Server::on(host);
                let more = format!(
                    "node.id={id}\ncontroller.quorum.voters={voters}\nmin.insync.replicas=2\noffsets.topic.replication.factor={count}\n\
                     offsets.topic.num.partitions={count}\ntransaction.state.log.replication.factor={count}\n"
                );
                scope.spawn(move || Self::start_in(server, PORTS, "", &more, &[]))
            };
            let starting: Vec<_> = hosts.iter().zip(1..).map(start).collect();
            starting.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }

    /// The broker that leads each of a topic's partitions, and how many replicas of it are in step.
    pub fn leaders(&self, topic: &str) -> Vec<(i32, usize)> {
        let metadata = self.admin.inner().fetch_metadata(Some(topic), WAIT).unwrap();
        metadata.topics()[0]
            .partitions()
            .iter()
            .map(|partition| (partition.leader(), partition.isr().len()))
            .collect()
    }

    /// `listeners` and `more` are added to its settings, and `formats` to the flags of its storage. Its folder's file `jvm` may hold
    /// flags for Java.
    pub(crate) fn start_in(
        mut server: Server,
        ports: [u16; 2],
        listeners: &str,
        more: &str,
        formats: &[&str],
    ) -> Self {
        let jars = installed("kafka/*");
        let [address, controller] = ports.map(|port| format!("{}:{port}", server.host));
        let settings = format!(
            "process.roles=broker,controller\nnode.id=1\ncontroller.quorum.voters=1@{controller}\n\
             listeners=PLAINTEXT://{address},CONTROLLER://{controller}{listeners}\ncontroller.listener.names=CONTROLLER\n\
             log.dirs={}/data\noffsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\n\
             transaction.state.log.replication.factor=1\ntransaction.state.log.min.isr=1\n\
             transaction.state.log.num.partitions=1\nlog.cleaner.backoff.ms=100\n\
             log.cleaner.dedupe.buffer.size=8388608\nlog.retention.ms=-1\n\
             group.initial.rebalance.delay.ms=0\n{more}",
            server.folder.display()
        );
        server.write("settings", settings);
        // Each controller has a cluster of its own.
        let id = format!("cGVuc3RvY2stdGV{:05}MQ", ports[1]);
        let format =
            ["kafka.tools.StorageTool", "format", "--cluster-id", &id, "--config", "settings"];
        run(&[&["java", "-cp", &jars], &QUICK_JVM[..], &format, formats].concat(), &server.folder);
        // A benchmark is a release build, and wants the broker at its fastest.
        let flags = if cfg!(debug_assertions) { &QUICK_JVM[..] } else { &[] };
        let java =
            r#"echo $$ >pid; touch jvm; exec java -Xmx1g @jvm -cp "$0" "$@" kafka.Kafka settings"#;
        server.start(&[&["sh", "-c", java, &jars], flags].concat(), |log| {
            assert!(!log.contains("Exiting Kafka"), "Kafka did not start:\n{log}");
            log.contains(STARTED)
        });
        Self {
            admin: config(&address).create().unwrap(),
            address,
            server,
            controller_port: ports[1],
        }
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
        self.wait_for_leaders(name, partitions);
    }

    /// Each partition is on the brokers of its list, of which the first leads.
    pub fn create_placed_topic(&self, name: &str, brokers: &[&[i32]]) {
        let partitions = brokers.len() as i32;
        let topic = NewTopic::new(name, partitions, TopicReplication::Variable(brokers));
        finish(self.admin.create_topics([&topic], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        self.wait_for_leaders(name, partitions);
    }

    /// Gives every client a quota.
    pub fn limit_fetches(&self, bytes_per_second: u32) {
        let flags = format!(
            "kafka.admin.ConfigCommand --bootstrap-server {} --alter --entity-type clients --entity-default \
         --add-config consumer_byte_rate={bytes_per_second}",
            self.address
        );
        let (jars, flags) = (installed("kafka/*"), flags.split(' ').collect::<Vec<_>>());
        run(&[&["java", "-cp", &jars], &QUICK_JVM[..], &flags].concat(), &self.server.folder);
    }

    /// As after a crash.
    pub fn restart(&self) {
        self.server.restart(STARTED);
    }

    /// The bytes on disk of a topic's first partition.
    pub fn log_size(&self, topic: &str) -> u64 {
        fs::metadata(self.segment(topic)).unwrap().len()
    }

    /// Crashes, and comes back with only so many bytes of a topic's first partition, as a replica that was behind would.
    pub fn cut_back(&self, topic: &str, size: u64) {
        File::options().write(true).open(self.segment(topic)).unwrap().set_len(size).unwrap();
        self.restart();
        self.wait_for_leaders(topic, 1);
    }

    fn segment(&self, topic: &str) -> PathBuf {
        self.server.folder.join(format!("data/{topic}-0/{:020}.log", 0))
    }

    /// Its process is stopped while `work` runs.
    pub fn while_frozen(&self, work: impl FnOnce()) {
        let pid = fs::read_to_string(self.server.folder.join("pid")).unwrap();
        let pid = pid.trim().parse().unwrap();
        signal(pid, "STOP");
        work();
        signal(pid, "CONT");
    }

    pub fn grow_topic(&self, name: &str, partitions: i32) {
        let more = NewPartitions::new(name, partitions as usize);
        finish(self.admin.create_partitions([&more], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        self.wait_for_leaders(name, partitions);
    }

    pub fn delete_topic(&self, name: &str) {
        finish(self.admin.delete_topics(&[name], &AdminOptions::new())).unwrap().remove(0).unwrap();
        wait_for("the topic to go", || {
            self.topics().iter().all(|topic| topic != name).then_some(())
        });
    }

    fn wait_for_leaders(&self, name: &str, partitions: i32) {
        for partition in 0..partitions {
            wait_for("a partition's leader", || {
                // The client would otherwise go by what it has heard before.
                self.admin.inner().fetch_metadata(Some(name), WAIT).ok()?;
                self.admin.inner().fetch_watermarks(name, partition, Duration::from_secs(2)).ok()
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

    /// What tells a topic from another of the same name.
    pub fn topic_id(&self, topic: &str) -> String {
        let path = self.server.folder.join(format!("data/{topic}-0/partition.metadata"));
        let id = |text: String| Some(text.split_once("topic_id: ")?.1.trim().to_owned());
        wait_for("the topic's id", || fs::read_to_string(&path).ok().and_then(id))
    }

    /// Deletes the first partition's messages before `offset`, as retention would.
    pub fn delete_before(&self, topic: &str, offset: i64) {
        let mut list = TopicPartitionList::new();
        list.add_partition(topic, 0).set_offset(Offset::Offset(offset)).unwrap();
        finish(self.admin.delete_records(&list, &AdminOptions::new())).unwrap();
    }

    /// Changes the first byte of `text` where the first partition lies on disk, as a bad disk would.
    pub fn damage(&self, topic: &str, text: &str) {
        let path = self.segment(topic);
        let at =
            fs::read(&path).unwrap().windows(text.len()).position(|bytes| bytes == text.as_bytes());
        File::options()
            .write(true)
            .open(path)
            .unwrap()
            .write_all_at(b"0", at.unwrap() as u64)
            .unwrap();
    }

    /// Each message of a topic as kcat prints it in this `format`.
    pub fn kcat(&self, topic: &str, format: &str) -> Vec<u8> {
        let mut kcat = Command::new("kcat");
        kcat.args(["-C", "-e", "-q", "-Z", "-X", "fetch.wait.max.ms=10", "-b", &self.address]);
        // With its own limits, a full queue would stop fetching for a second.
        kcat.args([
            "-X",
            "queued.min.messages=10000000",
            "-X",
            "queued.max.messages.kbytes=2097151",
        ]);
        let output = kcat.args(["-t", topic, "-f", format]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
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
        self.transaction_over(topic, 1, values, commit);
    }

    pub fn transaction_over(
        &self,
        topic: &str,
        partitions: i32,
        values: &[impl AsRef<[u8]>],
        commit: Option<bool>,
    ) {
        self.0.begin_transaction().unwrap();
        self.send_all(topic, partitions, values);
        match commit {
            Some(true) => self.0.commit_transaction(WAIT).unwrap(),
            Some(false) => self.0.abort_transaction(WAIT).unwrap(),
            None => {}
        }
    }
}
