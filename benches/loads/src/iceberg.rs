//! Loads into Iceberg tables in a folder, beside Iceberg's own Kafka Connect sink and kcat.

use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use penstock_test_support::servers::IcebergRest;
use penstock_test_support::{Broker, Daemon, Postgres, installed};

use crate::events::{self, Format};
use crate::kafka::kcat_seconds;
use crate::postgres::sides;
use crate::shell::{Shell, mebibytes, penstock, processor_seconds};
use crate::{MESSAGES, PARTITIONS, files, medians, seconds, speed};

const POLL: Duration = Duration::from_millis(100);

/// The same fields as [`events::COLUMNS`], but `user` is a struct, which the sink then need not flatten.
const COLUMNS: &str = "id INT, ts TIMESTAMP, url VARCHAR, \"user\" ROW(id INT, name VARCHAR), amount NUMERIC(10,2), ok BOOLEAN, agent VARCHAR";

fn sql(database: &str, sql: &str) {
    assert!(
        penstock()
            .args(["sql", "-q", "-d", database, "-c", sql])
            .stdout(Stdio::null())
            .status()
            .unwrap()
            .success()
    );
}

/// Fails unless PyIceberg reads every event from the table of a folder, or of a metadata file.
fn check(location: &str, messages: u64) {
    let code = "import sys, pyarrow.compute as pc; from pyiceberg.table import StaticTable\n\
        rows = StaticTable.from_metadata(sys.argv[1]).scan().to_arrow().flatten()\n\
        print(pc.sum(rows['id']), int(pc.sum(rows['amount']).as_py() * 100), len(rows), len(rows.drop_null()), sep='|')";
    let output = Command::new(installed("pyiceberg/bin/python"))
        .args(["-c", code, location])
        .output()
        .unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout).trim_end(),
        events::expected(messages),
        "{output:?}"
    );
}

/// One `COPY`, from the start of its process until its snapshot is published.
pub fn kafka(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("loading a topic into Iceberg");
    let load = || {
        let folder = tempfile::tempdir().unwrap();
        let (path, columns) = (folder.path().display(), events::COLUMNS.join(", "));
        let copy = Format::Json.copy(&broker.address, "stream='json', stop_on_eof=true");
        let script = format!(
            "CREATE CATALOG lake TYPE iceberg (warehouse='{path}'); CREATE TABLE lake.web.t ({columns}); COPY lake.web.t {copy}"
        );
        let time = seconds(|| sql(&format!("{path}/db"), &script));
        check(&format!("{path}/web/t"), MESSAGES);
        time
    };
    let [first, second, ours] =
        medians([&|| kcat_seconds(broker, 0), &|| kcat_seconds(broker, 1), &load]);
    table.push(speed(
        "Kafka JSON → Iceberg",
        "`kcat` to /dev/null",
        ours,
        first.min(second),
        "≥ 0.6×",
    ));
}

/// A pipeline and the sink are each told the format and the table. They use one REST catalog, and commit every ten seconds.
pub fn connect(table: &mut Vec<String>) {
    eprintln!("following a topic into Iceberg");
    let (broker, catalog) = (Broker::start(), IcebergRest::start());
    broker.fill_topic(
        Format::Json.topic(),
        PARTITIONS,
        (0..MESSAGES).map(|id| Format::Json.event(id)),
    );
    let run = |run: usize| {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("db").display().to_string();
        sql(
            &database,
            &format!(
                "CREATE CATALOG lake TYPE iceberg (uri='http://{}'); CREATE TABLE lake.web.ours{run} ({COLUMNS}); CREATE TABLE lake.web.theirs{run} ({COLUMNS})",
                catalog.address
            ),
        );
        let source = format!("KafkaSource(stream='json', brokers='{}')", broker.address);
        sql(
            &database,
            &format!(
                "CREATE PIPELINE ours AS COPY lake.web.ours{run} SOURCE {source} PARSER KafkaJSONParser()"
            ),
        );
        let ours = Daemon::start(penstock().args(["run", "-d", &database]));
        let ours = follow(ours, &catalog, &format!("ours{run}"), 0);
        // The sink counts only from its first snapshot on, when its code has been compiled.
        let sink = sink(&broker, &catalog, run, folder.path());
        [ours, follow(sink, &catalog, &format!("theirs{run}"), 1)]
    };
    let [[_, processor, peak], [_, their_processor, their_peak]] = sides(run);
    let rate = |seconds: f64| MESSAGES as f64 / seconds;
    table.extend([
        format!(
            "| Kafka JSON → Iceberg, rows for each second of processor time | Iceberg's Kafka Connect sink | {:.0} | {:.0} | {:.2}× | ≥ 3× |",
            rate(processor),
            rate(their_processor),
            their_processor / processor
        ),
        format!("| its peak memory | the same | {peak:.0} MiB | {their_peak:.0} MiB | {:.2}× | ≤ 0.25× |", peak / their_peak),
    ]);
}

/// Waits until a table has every message. Gives the seconds and those of the loader's processor time, both at the rate
/// since the table first had `counted_from` rows, and the loader's peak memory.
fn follow(mut loader: Daemon, catalog: &IcebergRest, name: &str, counted_from: u64) -> [f64; 3] {
    let latest = || {
        let files = std::fs::read_dir(catalog.folder(&format!("web/{name}/metadata")))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        files.filter(|path| path.extension().is_some_and(|ending| ending == "json")).max().unwrap()
    };
    let rows = || {
        let metadata = std::fs::read_to_string(latest()).unwrap();
        let totals = metadata.split(r#""total-records":""#).skip(1);
        totals.filter_map(|rest| rest.split('"').next()?.parse().ok()).max().unwrap_or(0)
    };
    let mut until = |count: u64| {
        let started = Instant::now();
        while rows() < count {
            assert!(
                loader.is_running() && started.elapsed() < Duration::from_secs(180),
                "{}",
                loader.log()
            );
            sleep(POLL);
        }
        (Instant::now(), processor_seconds(loader.id()).unwrap(), rows())
    };
    let (start, end) = (until(counted_from), until(MESSAGES));
    let share = (end.2 - start.2) as f64 / MESSAGES as f64;
    let peak = mebibytes(loader.id(), "VmHWM:").unwrap();
    drop(loader);
    check(&latest().display().to_string(), MESSAGES);
    [(end.0 - start.0).as_secs_f64() / share, (end.1 - start.1) / share, peak]
}

/// With a task for each core, large fetches, and the same level of Zstandard as ours. With no new messages it
/// commits only when Connect flushes offsets.
fn sink(broker: &Broker, catalog: &IcebergRest, run: usize, folder: &Path) -> Daemon {
    let worker = "key.converter=org.apache.kafka.connect.converters.ByteArrayConverter
         value.converter.schemas.enable=false
         offset.flush.interval.ms=1000
         consumer.max.poll.records=10000
         consumer.max.partition.fetch.bytes=8388608";
    broker.create_topic(&format!("control{run}"), 1, &[]);
    let sink = format!(
        "name=run{run}
         connector.class=org.apache.iceberg.connect.IcebergSinkConnector
         topics=json
         tasks.max={}
         iceberg.tables=web.theirs{run}
         iceberg.tables.write-props.write.parquet.compression-codec=zstd
         iceberg.tables.write-props.write.parquet.compression-level=1
         iceberg.catalog.type=rest
         iceberg.catalog.uri=http://{}
         iceberg.hadoop.fs.file.impl=org.apache.hadoop.fs.RawLocalFileSystem
         iceberg.control.topic=control{run}
         iceberg.control.commit.interval-ms=10000
         iceberg.kafka.auto.offset.reset=earliest
         iceberg.kafka.bootstrap.servers={}",
        std::thread::available_parallelism().unwrap(),
        catalog.address,
        broker.address
    );
    let jars = format!("{}:{}", installed("connect/*"), IcebergRest::jars());
    penstock_test_support::connect::start_with(broker, folder, worker, &[sink], &jars)
}

/// What PostgreSQL logs of one `COPY` with its publishing, at two sizes.
pub fn statements(table: &mut Vec<String>) {
    const ROWS: u64 = 3_000_000;
    eprintln!("counting the statements of a load into Iceberg");
    let (server, folder) = (Postgres::start(&["log_statement=all"]), tempfile::tempdir().unwrap());
    let (name, path) = (server.create_database(), folder.path().join("events"));
    let mut shell = Shell::start(&server.url(&name, &name), "auto");
    shell.ask(&format!(
        "CREATE CATALOG lake TYPE iceberg (warehouse='{}'); SELECT 1",
        folder.path().display()
    ));
    let [large, small] = [ROWS, ROWS / 10].map(|rows| {
        files::write_text(&path, Format::Csv, rows);
        shell.ask(&format!(
            "CREATE TABLE lake.web.t{rows} ({}) PARTITION BY day(ts); SELECT 1",
            events::COLUMNS.join(", ")
        ));
        let count = || server.log().matches("LOG:  ").count();
        let before = count();
        assert_eq!(
            shell.ask(&format!("COPY lake.web.t{rows} {}", files::clauses(&path, Format::Csv))),
            rows.to_string()
        );
        let statements = count() - before;
        check(&format!("{}/web/t{rows}", folder.path().display()), rows);
        statements
    });
    table.push(format!(
        "| statements on our database for a load into Iceberg | a tenth of the rows | {large} | {small} | {:.2}× | the same |",
        large as f64 / small as f64
    ));
}
