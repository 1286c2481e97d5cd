//! Whole queries and loads beside their peers, through the release binary and a real broker.
//! Every answer is checked. `docs/performance.md` has the method.

mod events;
mod files;
mod odbc;
mod plugins;
mod scheduler;
mod shell;

use std::cell::LazyCell;
use std::process::{Command, Stdio};
use std::time::Instant;

use events::Format;
use penstock_test_support::{Broker, real_data};
use shell::Shell;

const MESSAGES: u64 = 5_000_000;
const PARTITIONS: i32 = 4;
const QUERY_ROWS: u64 = 1_000_000;
const RUNS: usize = 5;

/// kcat is timed with each of these, and its best counts. With its defaults, a full queue stops
/// fetching for a second.
const KCAT_SETTINGS: [&[&str]; 2] = [
    &["fetch.wait.max.ms=10", "queued.min.messages=10000000", "queued.max.messages.kbytes=2097151"],
    &["fetch.wait.max.ms=10", "queued.min.messages=1000000", "queued.max.messages.kbytes=262144"],
];

/// Adds its rows to the table.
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
    let groups: [(&str, Group<'_>); 13] = [
        ("queries", &queries),
        ("function", &plugins::function),
        ("start", &plugins::start),
        ("files", &files::text),
        ("avro", &files::avro),
        ("file-memory", &files::memory),
        ("odbc", &odbc::run),
        ("kafka", &|table| loads(&broker, table)),
        ("filter", &|table| plugins::filter(&broker, table)),
        ("memory", &|table| memory(&broker, table)),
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

fn queries(table: &mut Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    let events = folder.path().join("events");
    std::fs::write(
        &events,
        (0..QUERY_ROWS).map(|id| Format::Json.event(id) + "\n").collect::<String>(),
    )
    .unwrap();
    let copy = format!("COPY t FROM '{}' DELIMITER E'\\001' NO ESCAPE", events.display());
    let mut cases = vec![("events", "user.name", copy)];
    if let Some(path) = real_data("json-real/earthquakes.json") {
        let features = format!(
            "SELECT JsonArrayUnnest(JsonQuery(content, 'features')) OVER () AS body FROM read_text('{}')",
            path.display()
        );
        cases.push((
            "earthquakes",
            "properties.title",
            format!("INSERT INTO t SELECT body FROM ({features}), range(600) LIMIT {QUERY_ROWS}"),
        ));
    }
    for (name, selector, fill) in cases {
        eprintln!("querying {name}");
        let shell = std::cell::RefCell::new(Shell::start(":memory:", "auto"));
        let ask = |sql: &str| shell.borrow_mut().ask(sql);
        assert_eq!(
            ask(&format!("CREATE TABLE t (body LONG VARCHAR); {fill}")),
            QUERY_ROWS.to_string()
        );
        let calls = [
            format!("JsonQueryString(body, '{selector}')"),
            format!("json_extract_string(body, '$.{selector}')"),
        ];
        assert_eq!(
            ask(&format!("SELECT bool_and(({} = {}) IS TRUE) FROM t", calls[0], calls[1])),
            "t"
        );
        let time =
            |call: &str| seconds(|| drop(ask(&format!("SELECT sum(strlen({call})) FROM t"))));
        let [ours, peer] = medians([&|| time(&calls[0]), &|| time(&calls[1])]);
        table.push(speed(
            &format!("`JsonQueryString`, a million {name}"),
            "`json_extract_string`",
            ours,
            peer,
            "≥ 2×",
        ));
    }
}

/// From the start of the process until the load has committed.
fn load(broker: &Broker, format: Format, mode: &str, is_on_disk: bool) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let database =
        if is_on_disk { folder.path().join("db").display().to_string() } else { ":memory:".into() };
    let started = Instant::now();
    let mut shell = Shell::start(&database, mode);
    let copy =
        format.copy(&broker.address, &format!("stream='{}', stop_on_eof=true", format.topic()));
    assert_eq!(
        shell.ask(&format!("CREATE TABLE t ({}); COPY t {copy}", events::COLUMNS.join(", "))),
        MESSAGES.to_string()
    );
    let elapsed = started.elapsed().as_secs_f64();
    assert_eq!(shell.ask(events::CHECK), events::expected(MESSAGES));
    elapsed
}

fn kcat(broker: &Broker, settings: &[&str], output: Stdio) -> Vec<u8> {
    let mut kcat = Command::new("kcat");
    kcat.args(["-C", "-e", "-q", "-b", &broker.address, "-t", Format::Json.topic()]);
    let output = kcat
        .args(settings.iter().flat_map(|setting| ["-X", setting]))
        .stdout(output)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn loads(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("loading");
    let lines = kcat(broker, KCAT_SETTINGS[0], Stdio::piped())
        .iter()
        .filter(|&&byte| byte == b'\n')
        .count();
    assert_eq!(lines as u64, MESSAGES);
    let peer = |index: usize| seconds(|| drop(kcat(broker, KCAT_SETTINGS[index], Stdio::null())));
    let [first, second, json, json_on_disk, json_wasm, csv, csv_wasm] = medians([
        &|| peer(0),
        &|| peer(1),
        &|| load(broker, Format::Json, "native", false),
        &|| load(broker, Format::Json, "native", true),
        &|| load(broker, Format::Json, "wasm", false),
        &|| load(broker, Format::Csv, "native", false),
        &|| load(broker, Format::Csv, "wasm", false),
    ]);
    table.push(speed(
        "Kafka JSON → table in memory",
        "`kcat` to /dev/null",
        json,
        first.min(second),
        "≥ 0.5×",
    ));
    table.push(speed(
        "Kafka JSON → table in a file",
        "`kcat` to /dev/null",
        json_on_disk,
        first.min(second),
        "",
    ));
    table.push(speed("Kafka JSON, parser as a component", "native", json_wasm, json, "≥ 0.7×"));
    table.push(speed(
        "Kafka CSV, filter and parser as components",
        "native",
        csv_wasm,
        csv,
        "≥ 0.7×",
    ));
}

fn memory(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("measuring memory");
    for (format, mode) in [(Format::Json, "native"), (Format::Csv, "wasm")] {
        let peak = |messages: u64| {
            let end = messages / PARTITIONS as u64;
            let stream: Vec<String> = (0..PARTITIONS)
                .map(|partition| format!("{}|{partition}|0|{end}", format.topic()))
                .collect();
            let copy = format.copy(&broker.address, &format!("stream='{}'", stream.join(",")));
            peak_mib(&copy, mode, messages)
        };
        table.push(growth(
            &format!("Kafka {format}, {mode}"),
            medians([&|| peak(MESSAGES), &|| peak(MESSAGES / 10)]),
        ));
    }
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
