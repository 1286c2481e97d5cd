//! Pipelines of all three connectors are killed again and again while their sources are written to.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use penstock_test_support::Broker;
use penstock_test_support::databases::Engine::PostgreSql;
use penstock_test_support::databases::RemoteDatabase;

use super::from_topic;
use crate::common::random::{Random, setting};
use crate::common::scheduling::{ids, produce};
use crate::common::scratch::Scratch;
use crate::common::target::{Target, on_both_targets};
use crate::odbc::copy::{client, source};

/// Adds the ten ids from `first` on to each source: as a new file, as lines of a log, as rows and as messages.
fn write(scratch: &Scratch, remote: &RemoteDatabase, topic: &str, first: u32) {
    let lines: String = (first..first + 10).map(|id| format!("{id}\n")).collect();
    scratch.write("in/.new", &lines);
    fs::rename(scratch.path("in/.new"), scratch.path(&format!("in/{}.csv", u32::MAX - first)))
        .unwrap();
    lines.split_inclusive('\n').for_each(|line| scratch.append("app.log", line));
    // The later rows commit first, and all ten share the value that is polled by.
    for range in [first + 5..first + 10, first..first + 5] {
        remote.run(&format!(
            "INSERT INTO r SELECT generate_series({}, {}), {first}",
            range.start,
            range.end - 1
        ));
    }
    produce(topic, 3, ids(first..first + 10));
}

on_both_targets!(no_fault_loads_a_file_a_row_or_a_message_twice_or_never);
fn no_fault_loads_a_file_a_row_or_a_message_twice_or_never(target: Target) {
    let (broker, topic, remote) =
        (Broker::shared(), &target.unique("killed_pipelines"), RemoteDatabase::start(PostgreSql));
    let scratch = client(target, &remote, &remote.connect());
    scratch.sh("mkdir in; touch app.log");
    broker.create_topic(topic, 3, &[]);
    remote.run("CREATE TABLE r (id INT, n INT)");
    let sources = [
        ("files", "FROM 'in'".to_owned()),
        ("lines", "FROM 'app.log'".to_owned()),
        (
            "queried",
            format!(
                "(id, n FILLER INT) {}",
                source("SELECT * FROM r", ", incremental='n', incremental_overlap=25")
            ),
        ),
        ("messages", from_topic(broker, topic, "")),
    ];
    for (name, source) in &sources {
        scratch.rows(&format!("CREATE TABLE {name} (id INT); CREATE PIPELINE {name} EVERY '100 ms' AS COPY {name} {source}"));
    }
    // On PostgreSQL two workers run at once.
    let survivors = usize::from(target == Target::Postgres);
    let start = || scratch.run_with_faults(target);
    let is_killing = AtomicBool::new(true);
    let written = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let firsts = (0..).step_by(10).take_while(|_| is_killing.load(Ordering::Relaxed));
            firsts.inspect(|&first| write(&scratch, &remote, topic, first)).count() * 10
        });
        let killer = scope.spawn(|| {
            let (mut random, mut running) = (Random(setting("PENSTOCK_SEED", 18)), Vec::new());
            for _ in 0..setting("PENSTOCK_KILLS", 24) / 2 {
                running.push(start());
                thread::sleep(Duration::from_millis(200 + random.below(900)));
                running.drain(..running.len() - survivors);
            }
        });
        let killed = killer.join();
        is_killing.store(false, Ordering::Relaxed);
        killed.map(|()| writer.join().unwrap()).unwrap()
    });
    for name in ["files", "lines", "queried"] {
        assert_ne!(
            scratch.rows(&format!("SELECT count(*) FROM {name}")),
            "0",
            "{name} loaded nothing between the kills"
        );
    }
    let _last = scratch.run_pipelines(&[]);
    assert_eq!(remote.run("SELECT count(*) FROM r"), written.to_string());
    for (name, _) in sources {
        scratch.until(
            &format!("SELECT count(*), count(DISTINCT id), max(id) + 1 FROM {name}"),
            &[written; 3].map(|count| count.to_string()).join("|"),
        );
    }
    let loaded = scratch
        .objects("status --audit")
        .iter()
        .map(|line| line["loaded"].as_u64().unwrap())
        .sum::<u64>();
    assert_eq!(loaded, 4 * written as u64);
}
