//! Kafka Connect in one process, with Debezium's connectors.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::server::{QUICK_JVM, installed};
use crate::{Broker, Daemon};

/// Starts a worker that keeps its offsets in `folder`. `worker` and each of `connectors` are the text of a properties file.
pub fn start(broker: &Broker, folder: &Path, worker: &str, connectors: &[String]) -> Daemon {
    start_with(broker, folder, worker, connectors, &installed("connect/*"))
}

/// Like [`start`], with a class path that includes Connect's own.
pub fn start_with(
    broker: &Broker,
    folder: &Path,
    worker: &str,
    connectors: &[String],
    jars: &str,
) -> Daemon {
    let worker = format!(
        "bootstrap.servers={}\nlisteners=http://127.0.0.1:0\nplugin.discovery=service_load\noffset.storage.file.filename=offsets\n\
         key.converter=org.apache.kafka.connect.json.JsonConverter\nvalue.converter=org.apache.kafka.connect.json.JsonConverter\n{worker}",
        broker.address
    );
    let mut java = Command::new("java");
    // A benchmark is a release build, and wants its peer at its fastest.
    java.args(if cfg!(debug_assertions) {
        &QUICK_JVM[..]
    } else {
        &["-Xmx2G", "-XX:+UseParallelGC"]
    });
    java.args([
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        "-cp",
        jars,
        "org.apache.kafka.connect.cli.ConnectStandalone",
    ]);
    for (number, text) in [&worker].into_iter().chain(connectors).enumerate() {
        let name = format!("{number}.properties");
        fs::write(folder.join(&name), text).unwrap();
        java.arg(name);
    }
    Daemon::start(java.current_dir(folder))
}

/// The properties of a connector that sends the changes of PostgreSQL's `database` to topics that start with `name`.
pub fn postgres_source(name: &str, port: u16, database: &str) -> String {
    format!(
        "name={name}\nconnector.class=io.debezium.connector.postgresql.PostgresConnector\ntopic.prefix={name}\nplugin.name=pgoutput\n\
         slot.name={name}\npublication.name={name}\ndatabase.hostname=127.0.0.1\ndatabase.port={port}\ndatabase.user=me\n\
         database.password={}\ndatabase.dbname={database}\nskipped.operations=none\npoll.interval.ms=100\n\
         value.converter=org.apache.kafka.connect.json.JsonConverter\nvalue.converter.replace.null.with.default=false\n",
        crate::postgres::PASSWORD
    )
}
