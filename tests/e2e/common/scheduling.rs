//! Ways to set a scheduler up and run it.

use std::process::Command;

use penstock_test_support::Broker;
use serde_json::Value;

use crate::common::daemon::Daemon;
use crate::common::scratch::{Ran, Scratch};
use crate::common::target::Target;

pub const VKCONFIG: &str = env!("CARGO_BIN_EXE_vkconfig");

/// The columns of a target, and how a microbatch fills them.
pub const COLUMNS: &str = "(id INT, part INT, pos INT)";
pub const ORIGINS: &str = "--target-columns 'id, part AS KafkaPartition(), pos AS KafkaOffset()'";

pub fn ids(range: std::ops::Range<u32>) -> impl Iterator<Item = String> {
    range.map(|id| format!(r#"{{"id":{id}}}"#))
}

impl Scratch {
    /// The line is split as a shell would split it.
    pub fn vkconfig(&self, line: &str) -> Command {
        let mut command = self.program("sh");
        command.args(["-c", &format!("exec \"$0\" {line}"), VKCONFIG]);
        command
    }

    pub fn try_vk(&self, line: &str) -> Ran {
        Ran::fed(&mut self.vkconfig(line), b"")
    }

    /// Runs a line for each of `lines`, which must succeed. Gives what the last printed.
    #[track_caller]
    pub fn vk(&self, lines: &str) -> String {
        let mut printed = String::new();
        for line in lines.lines().filter(|line| !line.trim().is_empty()) {
            let ran = self.try_vk(line);
            assert_eq!(ran.status, Some(0), "{line}\n{ran:?}");
            printed = ran.rows();
        }
        printed
    }

    #[track_caller]
    pub fn vk_error(&self, line: &str) -> String {
        let ran = self.try_vk(line);
        assert!(matches!(ran.status, Some(1 | 2)), "{line}\n{ran:?}");
        ran.err
    }

    #[track_caller]
    pub fn vk_json(&self, line: &str) -> Vec<Value> {
        self.vk(line).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Makes the scheduler `stream_config` with short frames, the cluster `k` and the load-spec `json`.
    pub fn with_scheduler(self, broker: &Broker, flags: &str) -> Self {
        self.vk(&format!(
            "scheduler --create --frame-duration 200ms {flags}
             cluster --create --cluster k --hosts {}
             load-spec --create --load-spec json --parser KafkaJSONParser",
            broker.address
        ));
        self
    }

    /// Has a microbatch load a topic into a new table. Both have the topic's name, without the ending
    /// that [`Target::unique`] adds.
    pub fn schedule(&self, topic: &str, columns: &str, flags: &str) {
        let name = topic.split('-').next().unwrap();
        self.rows(&format!("CREATE TABLE {name} {columns}"));
        self.vk(&format!(
            "source --create --source {topic} --cluster k
             target --create --target-table {name}
             microbatch --create --microbatch {name} --target-table {name} --load-spec json --add-source {topic} {flags}"
        ));
    }

    pub fn launch(&self, flags: &str) -> Daemon {
        Daemon::start(&mut self.vkconfig(&format!("launch {flags}"))).once_it_says("launched")
    }

    /// These members of each line of an audit that passes, with `|` between.
    #[track_caller]
    pub fn audit(&self, flags: &str, members: &str) -> String {
        let line = |line: &Value| {
            members.split(' ').map(|name| line[name].to_string()).collect::<Vec<_>>().join("|")
        };
        self.vk_json(&format!("statistics --audit {flags}"))
            .iter()
            .map(line)
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// The `CREATE LIBRARY` of a filter `Mark()`, which adds `"version"` to a JSON object.
    pub fn build_mark(&self, version: &str) -> String {
        self.build_c(version, "filter", |_| {
            format!(
                r#"#include "penstock.h"
                static const char *mark(penstock_call *call, penstock_bytes message) {{
                    if (message.data[0] == '#') return 0;
                    penstock_printf(call, "{{\"version\":\"{version}\",");
                    penstock_write(call, message.data + 1, message.size - 1);
                    return 0;
                }}
                const penstock_library penstock_plugin = {{"mark", "1", (const penstock_function[]){{{{"Mark", .filter = mark}}, {{0}}}}}};"#
            )
        });
        format!("CREATE OR REPLACE LIBRARY mark AS '{version}/{version}.wasm'")
    }
}

/// A scheduler that loads a new topic of the shared broker, with `count` messages in it so far.
pub fn scheduled(target: Target, topic: &str, partitions: i32, count: u32, flags: &str) -> Scratch {
    Broker::shared().fill_topic(topic, partitions, ids(0..count));
    let scratch = target.scratch().with_scheduler(Broker::shared(), flags);
    scratch.schedule(topic, COLUMNS, ORIGINS);
    scratch
}

pub fn produce(topic: &str, partitions: i32, values: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    Broker::shared().writer(&[]).send_all(topic, partitions, values);
}
