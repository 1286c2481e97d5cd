//! Every built-in plugin as a component beside its native build, on one thread, with the host's
//! checks on what it returns.

mod chart;
mod work;

use std::time::{Duration, Instant};

use penstock_runtime::{Mode, Runtime};
use penstock_test_support::root;
use work::Work;

const SIZES: [usize; 5] = [50, 500, 10_000, 100_000, 1_000_000];

/// The size of a load's batches, and the most rows that DuckDB gives a function.
const BATCH_BYTES: usize = 256 << 10;
const MAX_BATCH: usize = 2048;

/// Batches are varied, and the time cap is taken off, at this size of message.
const USUAL_SIZE: usize = 250;
const BATCHES: [usize; 4] = [1, 16, 128, 1024];

/// The builds take short turns, and the best turn of each counts.
const TURNS: usize = 9;
const TURN: Duration = Duration::from_millis(10);

/// A size of message, and the megabytes a second natively and as a component.
type Point = (usize, [f64; 2]);

pub fn run() {
    let [native, component] = [Mode::Native, Mode::Wasm].map(|mode| Runtime::new(mode, None));
    let uncapped = Runtime::without_time_cap(Mode::Wasm);
    let (mut rows, mut curves) = (Vec::new(), Vec::new());
    for name in native.built_ins().iter().map(|plugin| plugin.name()) {
        eprintln!("timing both builds of {name}");
        let pair = |builds: [&Runtime; 2], work: Option<Work>| Some(rates(builds, name, &work?));
        let at_size = |size: usize| {
            let work = Work::new(name, size, (BATCH_BYTES / size).clamp(1, MAX_BATCH));
            Some((size, pair([&native, &component], work)?))
        };
        let by_size = SIZES.map(at_size);
        let usual = if by_size[1].is_some() { USUAL_SIZE } else { SIZES[0] };
        let by_batch =
            BATCHES.map(|batch| pair([&native, &component], Work::new(name, usual, batch)));
        let cap = [BATCHES[3], 1]
            .into_iter()
            .find_map(|batch| pair([&uncapped, &component], Work::new(name, usual, batch)));
        let ratios =
            by_size.iter().map(|point| point.map(|(_, rates)| rates)).chain(by_batch).chain([cap]);
        let ratios = ratios
            .map(|rates| rates.map_or(String::new(), |[peer, ours]| format!("{:.2}", ours / peer)));
        rows.push(format!("| `{name}` | {} |", ratios.collect::<Vec<_>>().join(" | ")));
        curves.push((name, by_size.into_iter().flatten().collect::<Vec<Point>>()));
    }
    let headings = SIZES
        .map(chart::show_size)
        .into_iter()
        .chain(BATCHES.map(|batch| format!("batch of {batch}")));
    println!(
        "\nThe speed of each component over that of its native build\n\n| plugin | {} | time cap |\n|---|{}\n{}",
        headings.collect::<Vec<_>>().join(" | "),
        "--:|".repeat(SIZES.len() + BATCHES.len() + 1),
        rows.join("\n")
    );
    let path = root().join("docs/native-and-wasm.svg");
    chart::draw(&path, &curves).unwrap();
    println!("\nThe chart is {}", path.display());
}

/// Megabytes a second. The builds must give the same first.
fn rates(builds: [&Runtime; 2], name: &str, work: &Work) -> [f64; 2] {
    let mut calls = builds.map(|runtime| work.open(runtime.find(name).unwrap()));
    let [one, other] = calls.each_mut().map(|call| call());
    assert!(one == other, "the builds of {name} differ");
    let mut best = [0.0_f64; 2];
    for turn in 0..2 * TURNS {
        let (started, mut done) = (Instant::now(), 0);
        // The clock is read seldom enough to cost nothing.
        let between = (20_000 / work.bytes()).max(1);
        while started.elapsed() < TURN {
            (0..between).for_each(|_| drop(calls[turn % 2]()));
            done += between * work.bytes();
        }
        best[turn % 2] = best[turn % 2].max(done as f64 / 1e6 / started.elapsed().as_secs_f64());
    }
    best
}
