//! Tables that grow, change events, and the registry's formats. They need the broker, a schema registry, PostgreSQL, and
//! Kafka Connect.

mod changes;
pub mod debezium;
mod followed;
mod growth;
mod protobuf;
mod registry;

use std::process::Command;

use penstock_test_support::{Broker, root};

use crate::common::daemon::Daemon;
use crate::common::scratch::Scratch;

pub fn address(topic: &str) -> String {
    format!("kafka://{}/{topic}", Broker::shared().address)
}

impl Scratch {
    /// Runs a line of `penstock load` that must succeed. Gives its warnings and notices.
    #[track_caller]
    pub fn loads(&self, line: &str) -> String {
        let ran = self.line(&format!("load {line}"));
        assert_eq!(ran.status, Some(0), "{line}\n{ran:?}");
        ran.err
    }

    /// Loads a new file of JSON Lines into the table `t`.
    #[track_caller]
    fn load_json(&self, lines: &str, flags: &str) -> String {
        let name = format!("{}.json", std::fs::read_dir(self.path("")).unwrap().count());
        self.write(&name, lines);
        self.loads(&format!("{name} --into t {flags}"))
    }

    pub fn follows(&self, topic: &str, into: &str, flags: &[&str]) -> Daemon {
        Daemon::start(
            self.penstock("load")
                .args([&address(topic), "--into", into, "--follow", "--every", "200ms"])
                .args(flags),
        )
    }

    /// Runs a script of `tests/e2e/streams` with the Python that has confluent-kafka.
    #[track_caller]
    fn python(&self, script: &str, arguments: &[&str]) {
        let mut python = Command::new(root().join(".deps/python/bin/python"));
        let output = python
            .arg(root().join("tests/e2e/streams").join(script))
            .args(arguments)
            .current_dir(self.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
