//! Loads into PostgreSQL, beside psql's `\copy` and Kafka Connect with Debezium's JDBC sink.

use std::cell::RefCell;

use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::{Broker, Daemon, Postgres, root};

use crate::events::{self, Format};
use crate::shell::{Shell, mebibytes, penstock, processor_seconds};
use crate::{PARTITIONS, RUNS, files, medians, seconds, speed};

const ROWS: u64 = 2_000_000;
const MESSAGES: u64 = 1_000_000;
const POLL: Duration = Duration::from_millis(20);

/// A checkpoint in the middle of one run would count against it. All else is as it is installed.
pub const SETTINGS: [&str; 3] = ["max_wal_size=16GB", "checkpoint_timeout=1d", "ssl=off"];

/// The sink needs to be told what the messages hold.
pub const SCHEMA: &str = r#"{"type":"struct","fields":[{"field":"id","type":"int64"},{"field":"ts","type":"string"},
    {"field":"url","type":"string"},{"field":"user","type":"struct","fields":[{"field":"id","type":"int64"},
    {"field":"name","type":"string"}]},{"field":"amount","type":"double"},{"field":"ok","type":"boolean"},
    {"field":"agent","type":"string"}]}"#;

/// A database of a role that is no superuser, with the table `t`.
struct Target {
    server: Postgres,
    name: String,
    url: String,
    shell: RefCell<Shell>,
}

impl Target {
    fn start() -> Self {
        let server = Postgres::start(&SETTINGS);
        let name = server.create_database();
        let url = server.url(&name, &name);
        Self { shell: RefCell::new(Shell::start(&url, "auto")), server, name, url }
    }

    fn ask(&self, sql: &str) -> String {
        self.shell.borrow_mut().ask(sql)
    }

    /// Does `load` into a new table, and checks that.
    fn fill<T>(&self, rows: u64, load: impl FnOnce() -> T) -> T {
        let columns = events::COLUMNS.join(", ");
        self.ask(&format!(
            "CREATE TABLE t ({columns}) WITH (autovacuum_enabled = false); SELECT 1"
        ));
        self.server.run("me", &self.name, "CHECKPOINT");
        let done = load();
        assert_eq!(self.ask(events::CHECK), events::expected(rows));
        self.ask("DROP TABLE t; SELECT 1");
        done
    }

    fn size(&self) -> f64 {
        self.ask("SELECT pg_relation_size('t')").parse().unwrap()
    }

    /// Waits for all the messages, and ends the loader. Its clock starts now, or with `is_late` at its
    /// first row. Gives the seconds, the seconds of its processor time, and its peak memory.
    fn follow(&self, mut loader: Daemon, full_size: f64, is_late: bool) -> [f64; 3] {
        let mut until = |is_reached: &dyn Fn() -> bool| {
            while !is_reached() {
                assert!(loader.is_running());
                sleep(POLL);
            }
            (Instant::now(), processor_seconds(loader.id()).unwrap())
        };
        let start = until(&|| !is_late || self.size() > 0.0);
        // To count rows takes the server's time, so that waits until the table is nearly full.
        until(&|| self.size() > 0.995 * full_size);
        let end = until(&|| self.ask("SELECT count(*) FROM t") == MESSAGES.to_string());
        let peak = mebibytes(loader.id(), "VmHWM:").unwrap();
        [(end.0 - start.0).as_secs_f64(), end.1 - start.1, peak]
    }
}

/// Each from the start of its process to its end.
pub fn file(table: &mut Vec<String>) {
    eprintln!("loading a file into PostgreSQL");
    let (target, folder) = (Target::start(), tempfile::tempdir().unwrap());
    let path = folder.path().join("events");
    files::write_text(&path, Format::Csv, ROWS);
    let time = |command: &mut Command| {
        target.fill(ROWS, || {
            seconds(|| assert!(command.stdout(Stdio::null()).status().unwrap().success()))
        })
    };
    let copy = format!("COPY t {}", files::clauses(&path, Format::Csv));
    let theirs = format!("\\copy t FROM '{}' (FORMAT csv)", path.display());
    let [ours, peer] =
        medians([&|| time(penstock().args(["sql", "-d", &target.url, "-c", &copy])), &|| {
            time(Command::new("psql").args(["-X", &target.url, "-c", &theirs]))
        }]);
    table.push(speed("CSV file → PostgreSQL", "psql's `\\copy`", ours, peer, "≥ 1.0×"));
}

/// The median of each of three figures, for both sides of a run.
pub fn sides(run: impl FnMut(usize) -> [[f64; 3]; 2]) -> [[f64; 3]; 2] {
    let runs: Vec<_> = (0..RUNS).map(run).collect();
    [0, 1].map(|side| {
        [0, 1, 2].map(|figure| {
            let mut values: Vec<f64> = runs.iter().map(|run| run[side][figure]).collect();
            values.sort_by(f64::total_cmp);
            values[RUNS / 2]
        })
    })
}

/// A scheduler with its default frames, from its launch, beside Connect from its first row.
pub fn kafka(table: &mut Vec<String>) {
    eprintln!("loading a topic into PostgreSQL");
    let (target, broker, topic) = (Target::start(), Broker::start(), Format::Json.topic());
    broker.fill_topic(topic, PARTITIONS, (0..MESSAGES).map(|id| Format::Json.event(id)));
    let copy = Format::Json.copy(&broker.address, &format!("stream='{topic}', stop_on_eof=true"));
    let size = target.fill(MESSAGES, || (target.ask(&format!("COPY t {copy}")), target.size()).1);

    let folder = tempfile::tempdir().unwrap();
    let run = |run: usize| {
        let ours =
            target.fill(MESSAGES, || target.follow(schedule(&target, &broker, run), size, false));
        let connect = || connect(&target, &broker, run, folder.path());
        [ours, target.fill(MESSAGES, || target.follow(connect(), size, true))]
    };
    let [[time, processor, peak], [their_time, their_processor, their_peak]] = sides(run);
    let (beside, rate) =
        ("Kafka Connect, Debezium's JDBC sink", |seconds: f64| MESSAGES as f64 / seconds);
    table.extend([
        speed("Kafka JSON → PostgreSQL, a scheduler", beside, time, their_time, "≥ 3×"),
        format!(
            "| its rows for each second of its processor time | the same | {:.0} | {:.0} | {:.2}× | |",
            rate(processor),
            rate(their_processor),
            their_processor / processor
        ),
        format!("| its peak memory | the same | {peak:.0} MiB | {their_peak:.0} MiB | {:.2}× | |", peak / their_peak),
    ]);
}

fn schedule(target: &Target, broker: &Broker, run: usize) -> Daemon {
    let vkconfig = |line: &str| {
        let mut command = Command::new(root().join("target/release/vkconfig"));
        command.args(line.split(' ')).args([
            "-d",
            &target.url,
            "--config-schema",
            &format!("run{run}"),
        ]);
        command.env("PENSTOCK_CACHE_DIR", root().join("target/tmp/cache")).stderr(Stdio::null());
        command
    };
    for line in [
        "scheduler --create",
        &format!("cluster --create --cluster k --hosts {}", broker.address),
        "load-spec --create --load-spec json --parser KafkaJSONParser",
        "source --create --cluster k --source json",
        "target --create --target-table t",
        "microbatch --create --microbatch m --target-table t --load-spec json --add-source json",
    ] {
        assert!(vkconfig(line).status().unwrap().success(), "{line}");
    }
    Daemon::start(&mut vkconfig("launch"))
}

/// With a task for each partition, large batches, and the driver's rewriting of them.
fn connect(target: &Target, broker: &Broker, run: usize, folder: &std::path::Path) -> Daemon {
    let (Target { name, server, .. }, schema) = (target, SCHEMA.replace('\n', ""));
    let worker = format!(
        "key.converter=org.apache.kafka.connect.converters.ByteArrayConverter
         value.converter=org.apache.kafka.connect.json.JsonConverter
         value.converter.schema.content={schema}
         consumer.max.poll.records=10000
         consumer.max.partition.fetch.bytes=8388608"
    );
    let sink = format!(
        "name=run{run}
         connector.class=io.debezium.connector.jdbc.JdbcSinkConnector
         topics=json
         tasks.max={PARTITIONS}
         connection.url=jdbc:postgresql://127.0.0.1:{}/{name}?reWriteBatchedInserts=true&stringtype=unspecified
         connection.username={name}
         connection.password={PASSWORD}
         collection.name.format=t
         quote.identifiers=true
         batch.size=10000
         transforms=flatten
         transforms.flatten.type=org.apache.kafka.connect.transforms.Flatten$Value",
        server.port
    );
    penstock_test_support::connect::start(broker, folder, &worker, &[sink])
}
