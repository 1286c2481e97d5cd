//! A launched scheduler: its rate on a backlog, its latency, and whether it stays level.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use penstock_core::Cancel;
use penstock_server::Remote;
use penstock_sql::Link;
use penstock_test_support::{Broker, Daemon, Message, root};
use tempfile::TempDir;

use crate::events::{self, Format};
use crate::kafka::load;
use crate::shell::{Shell, mebibytes};
use crate::{MESSAGES, medians, speed};

/// The messages a second that a steady producer writes, over all topics.
const RATE: u64 = 4000;
const POLL: Duration = Duration::from_millis(10);

/// A scheduler with a microbatch for each topic, into the tables `t0`, `t1` and so on of a file.
struct Scheduler {
    folder: TempDir,
}

struct Launched {
    daemon: Daemon,
    link: Remote,
}

impl Scheduler {
    fn new(broker: &Broker, frame: &str, topics: &[String]) -> Self {
        let scheduler = Self { folder: tempfile::tempdir().unwrap() };
        let vkconfig =
            |line: String| assert!(scheduler.vkconfig(&line).status().unwrap().success(), "{line}");
        vkconfig(format!("scheduler --create --frame-duration {frame}"));
        vkconfig(format!("cluster --create --cluster k --hosts {}", broker.address));
        vkconfig("load-spec --create --load-spec json --parser KafkaJSONParser".into());
        for (index, topic) in topics.iter().enumerate() {
            Shell::start(&scheduler.path(), "auto")
                .ask(&format!("CREATE TABLE t{index} ({}); SELECT 1", events::COLUMNS.join(", ")));
            vkconfig(format!("source --create --cluster k --source {topic}"));
            vkconfig(format!("target --create --target-table t{index}"));
            vkconfig(format!(
                "microbatch --create --microbatch m{index} --target-table t{index} --load-spec json --add-source {topic}"
            ));
        }
        scheduler
    }

    fn path(&self) -> String {
        self.folder.path().join("db").display().to_string()
    }

    fn vkconfig(&self, line: &str) -> Command {
        let mut command = Command::new(root().join("target/release/vkconfig"));
        command
            .args(line.split_whitespace())
            .env("PENSTOCK_DB", self.path())
            .env("PENSTOCK_CACHE_DIR", root().join("target/tmp/cache"));
        command
    }

    fn launch(&self, flags: &str) -> Launched {
        let mut daemon = Daemon::start(&mut self.vkconfig(&format!("launch {flags}")));
        loop {
            assert!(daemon.is_running());
            match Remote::attach(&self.path(), "benchmark", &Cancel::default()).unwrap() {
                Some(link) => return Launched { daemon, link },
                None => sleep(POLL),
            }
        }
    }
}

impl Launched {
    fn numbers(&mut self, sql: &str) -> Vec<f64> {
        self.link
            .query(sql)
            .unwrap()
            .rows
            .into_iter()
            .flatten()
            .flatten()
            .map(|number| number.parse().unwrap())
            .collect()
    }

    fn wait_for(&mut self, sql: &str, least: u64, pause: Duration) {
        while self.numbers(sql).first().is_none_or(|&number| number < least as f64) {
            sleep(pause);
        }
    }

    fn wait_for_messages(&mut self, count: u64) {
        self.wait_for("SELECT sum(messages) FROM microbatch_status", count, 2 * POLL);
    }

    /// The tables must hold the first so many events between them, and no load may have failed.
    fn check(&mut self, tables: usize, count: u64) {
        self.wait_for_messages(count);
        let all: Vec<_> = (0..tables).map(|index| format!("FROM t{index}")).collect();
        let rows = self
            .link
            .query(&format!("WITH t AS ({}) {}", all.join(" UNION ALL "), events::CHECK))
            .unwrap()
            .rows;
        assert_eq!(
            rows.into_iter().flatten().flatten().collect::<Vec<_>>().join("|"),
            events::expected(count)
        );
        assert_eq!(self.numbers("SELECT sum(errors) FROM microbatch_status"), [0.0]);
    }
}

pub fn backlog(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("draining a backlog");
    let drain = |frame: &str| {
        let (scheduler, started) =
            (Scheduler::new(broker, frame, &[Format::Json.topic().into()]), Instant::now());
        let mut launched = scheduler.launch("");
        launched.wait_for_messages(MESSAGES);
        let elapsed = started.elapsed().as_secs_f64();
        launched.check(1, MESSAGES);
        elapsed
    };
    let [manual, long, short] =
        medians([&|| load(broker, Format::Json, "auto", true), &|| drain("10s"), &|| drain("1s")]);
    for (frame, time) in [("10 s", long), ("1 s", short)] {
        table.push(speed(
            &format!("a backlog, in frames of {frame}"),
            "one `COPY`",
            time,
            manual,
            "≥ 0.9×",
        ));
    }
}

/// Writes events to all partitions in turn while `work` runs. Gives the time at which each was sent.
fn producing(
    broker: &Broker,
    topics: &[String],
    partitions: i32,
    work: impl FnOnce(),
) -> Vec<Instant> {
    let (writer, stop) = (broker.writer(&[]), AtomicBool::new(false));
    let places: Vec<_> = topics
        .iter()
        .flat_map(|topic| (0..partitions).map(move |partition| (topic, partition)))
        .collect();
    let produce = || {
        let (started, mut sent) = (Instant::now(), Vec::new());
        while !stop.load(Ordering::Relaxed) {
            for id in sent.len() as u64..(started.elapsed().as_secs_f64() * RATE as f64) as u64 {
                let ((topic, partition), event) =
                    (places[id as usize % places.len()], Format::Json.event(id));
                sent.push(Instant::now());
                writer.send(
                    topic,
                    Message { partition, value: Some(event.as_bytes()), ..Message::default() },
                );
            }
            writer.flush();
            sleep(POLL);
        }
        sent
    };
    scope(|scope| {
        let producer = scope.spawn(produce);
        let done = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        stop.store(true, Ordering::Relaxed);
        done.and_then(|()| producer.join()).unwrap()
    })
}

fn new_topics(broker: &Broker, count: usize, partitions: i32) -> Vec<String> {
    let topics: Vec<_> = (0..count).map(|index| format!("of{count}-{index}")).collect();
    topics.iter().for_each(|topic| broker.create_topic(topic, partitions, &[]));
    topics
}

/// A message can be queried once its partition's stored offset has passed it, as they commit together.
pub fn latency(table: &mut Vec<String>) {
    const WARM_UP: Duration = Duration::from_secs(10);
    const MEASURED: Duration = Duration::from_secs(30);
    let broker = Broker::start();
    for (microbatches, partitions) in [(1, 4), (20, 10)] {
        eprintln!("measuring latency with {microbatches} microbatches");
        let topics = new_topics(&broker, microbatches, partitions);
        let (scheduler, places) =
            (Scheduler::new(&broker, "200ms", &topics), microbatches * partitions as usize);
        let (mut launched, mut seen) = (scheduler.launch(""), vec![Vec::new(); places]);
        let offsets = "SELECT next_offset FROM stream_config.partition_offsets ORDER BY microbatch_id, source_partition";
        let sent = producing(&broker, &topics, partitions, || {
            let started = Instant::now();
            while started.elapsed() < WARM_UP + MEASURED + WARM_UP / 2 {
                let (offsets, now) = (launched.numbers(offsets), Instant::now());
                seen.iter_mut()
                    .zip(&offsets)
                    .filter(|_| offsets.len() == places)
                    .for_each(|(times, &next)| times.resize(next as usize, now));
                sleep(POLL);
            }
        });
        launched.check(microbatches, sent.len() as u64);
        let wait = |id: usize| {
            seen[id % places].get(id / places).map_or(Duration::MAX, |seen| *seen - sent[id])
        };
        let mut waits: Vec<_> = (RATE * WARM_UP.as_secs()..RATE * (WARM_UP + MEASURED).as_secs())
            .map(|id| wait(id as usize))
            .collect();
        waits.sort();
        let (worst, memory) = (
            waits[waits.len() * 99 / 100].as_secs_f64(),
            mebibytes(launched.daemon.id(), "VmRSS:").unwrap(),
        );
        table.push(format!(
            "| 99th percentile of latency, {places} partitions over {microbatches}, in {memory:.0} MiB | a frame | {worst:.3} s | 0.200 s | {:.2}× | ≤ 2× |",
            worst / 0.2
        ));
    }
}

pub fn endurance(table: &mut Vec<String>) {
    eprintln!("running 10,000 frames");
    let broker = Broker::start();
    let topics = new_topics(&broker, 1, 4);
    let scheduler = Scheduler::new(&broker, "30ms", &topics);
    let (mut launched, mut stretches) = (scheduler.launch("--memory-limit 64MB"), Vec::new());
    let sent = producing(&broker, &topics, 4, || {
        for (first, last) in [(2000, 4000), (8000, 10_000)] {
            let state = "SELECT frames, total_frame_seconds FROM scheduler_status";
            launched.wait_for(state, first, 20 * POLL);
            let (before, mut after, mut memory) = (launched.numbers(state), vec![0.0], Vec::new());
            while after[0] < last as f64 {
                sleep(20 * POLL);
                memory.push(mebibytes(launched.daemon.id(), "VmRSS:").unwrap());
                after = launched.numbers(state);
            }
            stretches.push([
                memory.iter().sum::<f64>() / memory.len() as f64,
                1000.0 * (after[1] - before[1]) / (after[0] - before[0]),
            ]);
        }
    });
    launched.check(1, sent.len() as u64);
    for (index, (what, unit)) in
        [("resident memory", "MiB"), ("time of a frame's work", "ms")].into_iter().enumerate()
    {
        let (early, late) = (stretches[0][index], stretches[1][index]);
        table.push(format!("| {what}, frames 8,000 to 10,000 | frames 2,000 to 4,000 | {late:.1} {unit} | {early:.1} {unit} | {:.2}× | flat |", late / early));
    }
}
