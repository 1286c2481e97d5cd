//! `penstock demo`: the main job, with nothing else installed.

use std::process::ExitCode;
use std::time::Duration;

use penstock_core::{Error, Result};
use rdkafka::ClientConfig;
use rdkafka::error::KafkaResult;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::shell::{self, Options};

const MESSAGES: i32 = 3000;
const USERS: [&str; 5] = ["alpha", "bravo", "charlie", "alpha", "delta"];

pub(crate) fn run() -> Result<ExitCode, Error> {
    let failed = |error| Error::invalid(format!("cannot start the in-process broker: {error}"));
    let cluster = MockCluster::new(1).map_err(failed)?;
    cluster
        .create_topic("hits", 2, 1)
        .and_then(|()| cluster.create_topic("events", 1, 1))
        .map_err(failed)?;
    produce(&cluster.bootstrap_servers()).map_err(failed)?;
    shell::run(&Options::demo(include_str!("demo.sql"), &cluster.bootstrap_servers()))
}

/// Writes made-up page views, as CSV and as JSON. Two of the CSV messages are bad on purpose.
fn produce(brokers: &str) -> KafkaResult<()> {
    let producer: BaseProducer = ClientConfig::new().set("bootstrap.servers", brokers).create()?;
    let send = |topic: &str, partition: i32, message: String| {
        let record = BaseRecord::<(), str>::to(topic).partition(partition).payload(&message);
        producer.send(record).map_err(|(error, _)| error)
    };
    for id in 0..MESSAGES {
        let user = USERS[id as usize % USERS.len()];
        let time = format!("2026-01-{:02} {:02}:{:02}:00", id % 28 + 1, id % 24, id % 60);
        let body = format!(r#"{{"user":{{"name":"{user}"}},"millis":{}}}"#, id * 37 % 900);
        let hit = match id {
            1000 => format!("{id},not a time,/,{{}}"),
            2001 => format!("{id},{time},/,\"never closed"),
            _ => format!("{id},{time},/page/{},\"{}\"", id % 40, body.replace('"', "\"\"")),
        };
        send("hits", id % 2, hit)?;
        send(
            "events",
            0,
            format!(
                r#"{{"id":{id},"time":"{time}Z","user":{{"name":"{user}"}},"amount":{}.25}}"#,
                id % 100
            ),
        )?;
    }
    producer.flush(Duration::from_secs(10))
}
