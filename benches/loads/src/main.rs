//! Whole queries and loads beside their peers, through the release binary and a real broker.
//! Every answer is checked. `docs/performance.md` has the method.

mod events;
mod export;
mod files;
mod fleet;
mod guessed;
mod iceberg;
mod kafka;
mod odbc;
mod pipelines;
mod plugins;
mod postgres;
mod queries;
mod records;
mod scheduler;
mod shell;
mod streams;
mod text;
mod twins;
mod udx;

use std::cell::LazyCell;
use std::time::Instant;

use events::Format;
use penstock_test_support::Broker;
use shell::Shell;

const MESSAGES: u64 = 5_000_000;
const PARTITIONS: i32 = 4;
const QUERY_ROWS: u64 = 1_000_000;
const RUNS: usize = 5;

/// Adds its rows to the last table, or prints one of its own.
type Group<'a> = &'a dyn Fn(&mut Vec<String>);

/// Arguments choose among the groups; with none, all run.
fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    let broker = LazyCell::new(|| {
        let broker = Broker::start();
        for format in [Format::Json, Format::Csv] {
            eprintln!("writing {MESSAGES} {format} messages");
            broker.fill_topic(format.topic(), PARTITIONS, (0..MESSAGES).map(|id| format.event(id)));
        }
        broker
    });
    let groups: [(&str, Group<'_>); 29] = [
        ("queries", &|_| queries::run()),
        ("twins", &|_| twins::run()),
        ("function", &plugins::function),
        ("languages", &|_| plugins::languages()),
        ("udx", &udx::run),
        ("start", &plugins::start),
        ("files", &|_| text::run()),
        ("load-files", &guessed::files),
        ("avro", &files::avro),
        ("file-memory", &files::memory),
        ("pipeline", &pipelines::files),
        ("odbc", &odbc::run),
        ("export", &export::run),
        ("postgres-file", &postgres::file),
        ("postgres-kafka", &postgres::kafka),
        ("change-events", &streams::change_events),
        ("protobuf", &streams::protobuf),
        ("growth", &streams::growth),
        ("iceberg-connect", &iceberg::connect),
        ("iceberg-statements", &iceberg::statements),
        ("fleet", &|_| fleet::run()),
        ("iceberg-kafka", &|table| iceberg::kafka(&broker, table)),
        ("load-topic", &|table| guessed::topic(&broker, table)),
        ("kafka", &|table| kafka::loads(&broker, table)),
        ("filter", &|table| plugins::filter(&broker, table)),
        ("memory", &|table| kafka::memory(&broker, table)),
        ("backlog", &|table| scheduler::backlog(&broker, table)),
        ("latency", &scheduler::latency),
        ("endurance", &scheduler::endurance),
    ];
    let names = groups.map(|(name, _)| name);
    assert!(chosen.iter().all(|name| names.contains(&&**name)), "the groups are {names:?}");
    let mut table = Vec::new();
    for (_, run) in groups
        .iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|each| each == name))
    {
        run(&mut table);
    }
    if table.is_empty() {
        return;
    }
    println!(
        "\n| work | beside | ours | peer | ratio | to reach |\n|---|---|--:|--:|--:|--:|\n{}",
        table.join("\n")
    );
}

/// The median of each measure. They take turns, after one run that warms the caches.
fn medians<const COUNT: usize>(measures: [&dyn Fn() -> f64; COUNT]) -> [f64; COUNT] {
    let runs: Vec<[f64; COUNT]> = (0..=RUNS).map(|_| measures.map(|measure| measure())).collect();
    std::array::from_fn(|index| {
        let mut values: Vec<f64> = runs[1..].iter().map(|run| run[index]).collect();
        values.sort_by(f64::total_cmp);
        values[RUNS / 2]
    })
}

fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

fn speed(work: &str, beside: &str, ours: f64, peer: f64, reach: &str) -> String {
    format!("| {work} | {beside} | {ours:.3} s | {peer:.3} s | {:.2}× | {reach} |", peer / ours)
}

/// Every field is parsed and handed to the database, which keeps one constant for each row.
fn peak_mib(clauses: &str, mode: &str, rows: u64) -> f64 {
    let fillers = events::COLUMNS.map(|column| column.replacen(' ', " FILLER ", 1)).join(", ");
    let mut shell = Shell::start(":memory:", mode);
    let sql = format!("CREATE TABLE t (seen BOOLEAN); COPY t ({fillers}, seen AS true) {clauses}");
    assert_eq!(shell.ask(&sql), rows.to_string());
    shell.peak_mib()
}

fn growth(work: &str, [large, small]: [f64; 2]) -> String {
    format!(
        "| peak memory, {work} | a tenth of the input | {large:.0} MiB | {small:.0} MiB | {:.2}× | ≤ 1.2× |",
        large / small
    )
}
