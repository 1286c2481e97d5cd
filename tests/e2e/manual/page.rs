//! A folder in which one page's examples run, with the suite's servers in place of those they name.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use penstock_test_support::Broker;
use penstock_test_support::servers::S3;

use super::markdown::Example;
use crate::common::daemon::Daemon;
use crate::common::scratch::{Ran, Scratch};
use crate::common::toolchains::tool;

const LOOPBACK: &str = "127.0.0.1:";

pub struct Page {
    name: &'static str,
    /// The examples that have yet to run.
    pub left: Vec<Example>,
    pub scratch: Scratch,
    /// Texts of the page, and what takes their place.
    swaps: Vec<(String, String)>,
    has_s3: bool,
}

impl Page {
    pub fn new(name: &'static str, left: Vec<Example>) -> Self {
        Self { name, left, scratch: Scratch::new(), swaps: Vec::new(), has_s3: false }
    }

    pub fn swap(&mut self, text: &str, with: &str) {
        self.swaps.retain(|(other, _)| other != text);
        self.swaps.push((text.into(), with.into()));
    }

    pub fn variable(&mut self, name: &str, value: &str) {
        let wrapper = &mut self.scratch.wrapper;
        wrapper.extend(wrapper.is_empty().then(|| "env".into()));
        wrapper.push(format!("{name}={value}"));
    }

    /// Tests share the brokers, so the topic gets a name of its own, which this gives. From now on
    /// that replaces `name` everywhere, in the names of tables and files too.
    pub fn topic(
        &mut self,
        broker: &Broker,
        name: &str,
        partitions: i32,
        messages: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> String {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let own = format!("{name}_manual{}", COUNT.fetch_add(1, Ordering::Relaxed));
        broker.fill_topic(&own, partitions, messages);
        self.swap(name, &own);
        self.swap("localhost:9092", &broker.address);
        own
    }

    pub fn s3(&mut self) -> &'static S3 {
        let (s3, (id, secret)) = (S3::shared(), S3::KEY.split_once(':').unwrap());
        self.variable("AWS_ACCESS_KEY_ID", id);
        self.variable("AWS_SECRET_ACCESS_KEY", secret);
        self.variable("AWS_ENDPOINT_URL", &format!("http://{}", s3.address));
        self.has_s3 = true;
        s3
    }

    pub fn swapped(&self, text: &str) -> String {
        self.swaps.iter().fold(text.into(), |text, (old, new)| text.replace(old, new))
    }

    /// The first example left that starts so, ready to run.
    #[track_caller]
    pub fn take(&mut self, start: &str) -> String {
        let found = self.left.iter().position(|example| example.text.starts_with(start));
        let Some(index) = found else { panic!("{} has no example {start:?}", self.name) };
        let text = self.left.remove(index).text;
        let text = self.swapped(&with_brokers(&text));
        self.assert_is_local(&text);
        text
    }

    /// No example may reach a server that the tests have not started.
    #[track_caller]
    fn assert_is_local(&self, text: &str) {
        let text = if self.has_s3 { text.replace("s3://", "") } else { text.into() };
        for mark in ["://", "brokers='", "--hosts ", "Endpoint = '"] {
            for rest in text.split(mark).skip(1) {
                let address = rest.split(['/', ' ', '\'', '\n']).next().unwrap();
                let is_own = address.rsplit('@').next().unwrap().starts_with(LOOPBACK);
                assert!(is_own, "{}: swap {address} for a server of the tests", self.name);
            }
        }
    }

    /// Runs an example of SQL between two scripts, in one session. Gives the rows of all three.
    #[track_caller]
    pub fn sql(&mut self, before: &str, start: &str, after: &str) -> String {
        let example = self.take(start);
        let script = format!("{}\n;\n{example}{}", self.swapped(before), self.swapped(after));
        self.scratch.run(&["-Atq", "-v", "ON_ERROR_STOP=on"], &script).rows()
    }

    #[track_caller]
    pub fn rows(&self, sql: &str) -> String {
        self.scratch.rows(&self.swapped(sql))
    }

    /// A shell that finds `penstock`, `vkconfig` and the toolchains.
    pub fn shell(&self, script: &str) -> Command {
        let (tools, mut shell) = (tool("sh", &self.scratch.path("")), self.scratch.program("sh"));
        shell.envs(tools.get_envs().filter_map(|(name, value)| Some((name, value?))));
        shell.args(["-ec", script]);
        shell
    }

    /// Runs an example of commands, and gives what they print.
    #[track_caller]
    pub fn sh(&mut self, start: &str) -> String {
        let script = self.take(start);
        Ran::fed(&mut self.shell(&script), b"").rows()
    }

    /// Runs commands of which the last is a scheduler, and waits for its launch.
    pub fn start(&self, script: &str) -> Daemon {
        let (setup, last) = script.trim_end().rsplit_once('\n').unwrap_or(("", script));
        Daemon::start(&mut self.shell(&format!("{setup}\nexec {last}"))).once_it_says("launched")
    }

    /// Runs an example whose last command is a scheduler, until a query gives these rows.
    #[track_caller]
    pub fn launch(&mut self, start: &str, sql: &str, rows: &str) {
        let script = self.take(start);
        let scheduler = self.start(&script);
        self.scratch.until(&self.swapped(sql), rows);
        scheduler.stop();
    }
}

/// Writes the default of `brokers` out, so that it can be swapped.
fn with_brokers(text: &str) -> String {
    const CALL: &str = "KafkaSource(";
    let mut pieces = text.split(CALL);
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |all, rest| {
        let has_brokers = rest.split(')').next().unwrap().contains("brokers=");
        all + CALL + if has_brokers { "" } else { "brokers='localhost:9092', " } + rest
    })
}
