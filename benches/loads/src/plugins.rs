//! What a user's plugin costs.

use std::cell::RefCell;
use std::sync::Arc;

use penstock_runtime::{Mode, Runtime};
use penstock_session::{Instance, Session};
use penstock_sql::Link;
use penstock_test_support::{Broker, root};

use crate::events::{self, Format};
use crate::shell::{Shell, penstock};
use crate::{MESSAGES, medians, seconds};

const FUNCTION_ROWS: u64 = 10_000_000;

/// Gives the statement that stores a project's component.
fn build(folder: &str) -> String {
    let (name, folder) = (folder.rsplit('/').next().unwrap(), root().join(folder));
    assert!(penstock().args(["plugin", "build"]).arg(&folder).output().unwrap().status.success());
    format!("CREATE LIBRARY {name} AS '{}/{name}.wasm'", folder.display())
}

/// The two medians, and the median of the ratios of neighbouring runs. A small difference would
/// otherwise be lost in the machine's drift.
pub fn paired(runs: usize, ours: &dyn Fn() -> f64, peer: &dyn Fn() -> f64) -> [f64; 3] {
    let pair = |run: usize| match run % 2 {
        0 => (ours(), peer()),
        _ => {
            let first = peer();
            (ours(), first)
        }
    };
    let pairs: Vec<[f64; 3]> =
        (0..=runs).map(pair).skip(1).map(|(ours, peer)| [ours, peer, ours / peer]).collect();
    std::array::from_fn(|index| {
        let mut values: Vec<f64> = pairs.iter().map(|pair| pair[index]).collect();
        values.sort_by(f64::total_cmp);
        values[runs / 2]
    })
}

fn cost(work: &str, beside: &str, [ours, peer, ratio]: [f64; 3], reach: &str) -> String {
    format!("| {work} | {beside} | {ours:.3} s | {peer:.3} s | {ratio:.2}× the time | ≤ {reach} |")
}

pub fn filter(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("loading through a filter");
    let library = build("benches/pass");
    let load = |filter: &str| {
        let mut shell = Shell::start(":memory:", "auto");
        assert_eq!(
            shell.ask(&format!(
                "{library}; CREATE TABLE t ({}); SELECT 1",
                events::COLUMNS.join(", ")
            )),
            "1"
        );
        let copy = format!(
            "COPY t {} {filter}",
            Format::Json.copy(&broker.address, "stream='json', stop_on_eof=true")
        );
        let time = seconds(|| assert_eq!(shell.ask(&copy), MESSAGES.to_string()));
        assert_eq!(shell.ask(events::CHECK), events::expected(MESSAGES));
        time
    };
    let times = paired(15, &|| load("FILTER Pass()"), &|| load(""));
    table.push(cost("Kafka JSON through a pass-through component", "no filter", times, "1.03×"));
}

pub fn start(table: &mut Vec<String>) {
    eprintln!("starting");
    let folder = tempfile::tempdir().unwrap();
    let run = |database: &str, sql: &str, expected: &str| {
        let mut command = penstock();
        command.args(["sql", "-Atq", "-d", database, "-c", sql]).current_dir(&folder);
        seconds(|| assert_eq!(command.output().unwrap().stdout, expected.as_bytes()))
    };
    run("with", &build("plugins/examples/geohash"), "");
    let ours = || run("with", "SELECT Geohash(42.6, -5.6 USING PARAMETERS length=5)", "ezs42\n");
    let times = paired(41, &ours, &|| run("without", "SELECT 'ezs42'", "ezs42\n"));
    table.push(cost("`penstock sql -c` calling one cached component", "no library", times, "1.5×"));
}

/// The binary links no user's plugin, so this one runs in the benchmark's own process.
pub fn function(table: &mut Vec<String>) {
    eprintln!("calling a function");
    let runtime = || Runtime::new(Mode::Auto, None);
    let builds = [
        (runtime(), build("plugins/examples/geohash")),
        (runtime().with_native(geohash::library()), String::new()),
    ];
    let [component, native] = builds.map(|(runtime, library)| {
        let session = RefCell::new(
            Session::new(
                &Instance::open(":memory:", Arc::new(runtime), penstock_sql::registry()).unwrap(),
            )
            .unwrap(),
        );
        let ask = move |sql: &str| {
            let rows = session.borrow_mut().query(sql).unwrap().rows;
            rows.iter().flatten().flatten().map(|value| format!("{value} ")).collect::<String>()
        };
        ask(&library);
        ask(&format!(
            "CREATE TABLE t AS SELECT hash(range) % 180000000 / 1e6 - 90 AS lat, \
             hash(-range) % 360000000 / 1e6 - 180 AS lon FROM range({FUNCTION_ROWS})"
        ));
        ask
    });
    let check = "SELECT count(cell), sum(hash(cell, lat)) FROM (SELECT lat, Geohash(lat, lon) AS cell FROM t)";
    assert!(
        component(check) == native(check)
            && native(check).starts_with(&format!("{FUNCTION_ROWS} "))
    );
    let query = "SELECT sum(strlen(Geohash(lat, lon))) FROM t";
    let [ours, peer] =
        medians([&|| seconds(|| drop(component(query))), &|| seconds(|| drop(native(query)))]);
    table.push(cost(
        "`Geohash` as a component, ten million rows",
        "linked natively",
        [ours, peer, ours / peer],
        "2×",
    ));
}

/// The filter that `plugin new` writes, in each language, on the same events.
pub fn languages() {
    const EVENTS: u64 = 20_000;
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str]| {
        let mut command = penstock();
        command
            .current_dir(&folder)
            .env("PENSTOCK_CACHE_DIR", folder.path().join("cache"))
            .arg("plugin")
            .args(arguments);
        let output = command.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let lines: Vec<_> = (0..EVENTS).map(|id| Format::Json.event(id) + "\n").collect();
    let kept: Vec<_> =
        lines[..100].iter().filter(|line| line.contains("Firefox")).cloned().collect();
    for (name, text) in [
        ("events", lines.concat()),
        ("first", lines[..100].concat()),
        ("kept", format!("{}dropped: {}", kept.concat(), 100 - kept.len())),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    println!(
        "\n| language | component | first compile | messages a second | beside Rust |\n|---|--:|--:|--:|--:|"
    );
    let mut of_rust = None;
    for (language, flag) in
        [("Rust", "rust"), ("C", "c"), ("Go", "go"), ("Python", "python"), ("TypeScript", "ts")]
    {
        let (project, component) = (format!("{flag}/keep"), format!("{flag}/keep/keep.wasm"));
        run(&["new", &project, "--lang", flag]);
        run(&["build", &project]);
        std::fs::remove_dir_all(folder.path().join("cache")).unwrap();
        let compile = seconds(|| drop(run(&["inspect", &component])));
        let call = "Keep(text='Firefox')";
        run(&["test", &component, "--call", call, "--input", "first", "--expect", "kept"]);
        let timed = run(&["bench", &component, "--call", call, "--input", "events"]);
        let rate: f64 = timed.split_whitespace().nth_back(1).unwrap().parse().unwrap();
        let megabytes =
            std::fs::metadata(folder.path().join(&component)).unwrap().len() as f64 / 1e6;
        println!(
            "| {language} | {megabytes:.1} MB | {compile:.1} s | {rate:.0} | {:.3}× |",
            rate / *of_rust.get_or_insert(rate)
        );
    }
}
