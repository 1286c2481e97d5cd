//! Loads of a topic, beside kcat.

use std::process::{Command, Stdio};
use std::time::Instant;

use penstock_test_support::Broker;

use crate::events::{self, Format};
use crate::shell::Shell;
use crate::{MESSAGES, PARTITIONS, growth, medians, peak_mib, seconds, speed};

/// kcat is timed with each of these, and its best counts. With its defaults, a full queue stops
/// fetching for a second.
const KCAT_SETTINGS: [&[&str]; 2] = [
    &["fetch.wait.max.ms=10", "queued.min.messages=10000000", "queued.max.messages.kbytes=2097151"],
    &["fetch.wait.max.ms=10", "queued.min.messages=1000000", "queued.max.messages.kbytes=262144"],
];

/// From the start of the process until the load has committed.
pub fn load(broker: &Broker, format: Format, mode: &str, is_on_disk: bool) -> f64 {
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

/// The seconds of kcat to /dev/null with each of its settings.
pub fn kcat_seconds(broker: &Broker, settings: usize) -> f64 {
    seconds(|| drop(kcat(broker, KCAT_SETTINGS[settings], Stdio::null())))
}

pub fn loads(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("loading");
    let lines = kcat(broker, KCAT_SETTINGS[0], Stdio::piped())
        .iter()
        .filter(|&&byte| byte == b'\n')
        .count();
    assert_eq!(lines as u64, MESSAGES);
    let peer = |index: usize| kcat_seconds(broker, index);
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
        "≥ 0.7×",
    ));
    table.push(speed(
        "Kafka JSON → table in a file",
        "`kcat` to /dev/null",
        json_on_disk,
        first.min(second),
        "",
    ));
    table.push(speed("Kafka JSON, parser as a component", "native", json_wasm, json, "≥ 0.85×"));
    table.push(speed(
        "Kafka CSV, filter and parser as components",
        "native",
        csv_wasm,
        csv,
        "≥ 0.85×",
    ));
}

pub fn memory(broker: &Broker, table: &mut Vec<String>) {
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
