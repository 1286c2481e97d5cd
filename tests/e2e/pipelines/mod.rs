//! Pipelines and loads that remember, on both targets. They need the broker, S3 and the remote databases.

mod definitions;
mod files;
mod kills;
mod offsets;
mod queries;
mod rejects;
mod rows;
mod topics;

use std::fs::File;
use std::io::Write;

use penstock_test_support::{Broker, wait_for};
use serde_json::Value;

use crate::common::daemon::Daemon;
use crate::common::scratch::Scratch;

const IDS: &str = "SELECT list(id ORDER BY id) FROM t";
const COUNTS: &str = "SELECT count(*), count(DISTINCT id) FROM t";

impl Scratch {
    /// Gives the log.
    #[track_caller]
    fn catch_up(&self) -> String {
        let ran = self.line("run --once");
        assert_eq!(ran.status, Some(0), "{}", ran.err);
        ran.err
    }

    fn run_pipelines(&self, flags: &[&str]) -> Daemon {
        Daemon::start(self.penstock("run").args(flags)).once_it_says("launched")
    }

    #[track_caller]
    fn objects(&self, line: &str) -> Vec<Value> {
        self.line(line).rows().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Waits until these members of the first pipeline's status, with `|` between, are as expected.
    #[track_caller]
    fn until_status(&self, members: &str, expected: &str) {
        wait_for(&format!("{members} to be {expected}"), || {
            let status = self.objects("status --json").remove(0);
            let found: Vec<_> =
                members.split(' ').map(|name| status[name].to_string().replace('"', "")).collect();
            (found.join("|") == expected).then_some(())
        });
    }

    fn append(&self, name: &str, text: &str) {
        File::options()
            .append(true)
            .create(true)
            .open(self.path(name))
            .unwrap()
            .write_all(text.as_bytes())
            .unwrap();
    }
}

/// The end of a `COPY` from topics of JSON. `more` is further parameters, each after a comma.
fn from_topic(broker: &Broker, stream: &str, more: &str) -> String {
    format!(
        "SOURCE KafkaSource(stream='{stream}', brokers='{}'{more}) PARSER KafkaJSONParser()",
        broker.address
    )
}
