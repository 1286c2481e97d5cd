//! A plugin's state commits with its rows.

use std::thread::sleep;
use std::time::Duration;

use penstock_test_support::Broker;

use super::tools;
use crate::common::random::{Random, setting};
use crate::common::scratch::{Scratch, assert_has, numbered};
use crate::common::target::{Target, on_both_targets};
use crate::streams::address;

const ROWS: &str = "SELECT string_agg(id || ':' || n, ' ' ORDER BY n, id) FROM t";

on_both_targets!(no_fault_lets_a_duplicate_past_a_filter_with_state);
fn no_fault_lets_a_duplicate_past_a_filter_with_state(target: Target) {
    let (scratch, broker, topic) =
        (target.scratch().with_tools(), Broker::shared(), &target.unique("duplicated"));
    broker.create_topic(topic, 4, &[]);
    scratch.rows(&format!(
        "CREATE TABLE t (id INT, n INT, version INT, part INT);
         CREATE PIPELINE p EVERY '100 ms' AS COPY t (id, n, version, part AS KafkaPartition())
         SOURCE KafkaSource(stream='{topic}', brokers='{}') FILTER Once() PARSER KafkaJSONParser()",
        broker.address
    ));
    // On PostgreSQL two workers run at once, so partitions move between them.
    let survivors = usize::from(target == Target::Postgres);
    let start = || scratch.run_with_faults(target);
    let (mut random, mut running, steps) =
        (Random(setting("PENSTOCK_SEED", 20)), Vec::new(), setting("PENSTOCK_KILLS", 24) / 4);
    let (writer, mut ids) = (broker.writer(&[]), 0);
    for step in 0..=steps {
        running.push(start());
        if step == steps / 2 {
            scratch.until("SELECT count(*) > 0 FROM t", "t");
            scratch.rows(&format!("ALTER LIBRARY tools AS '{}'", tools(2)));
        }
        for _ in 0..4 {
            // Each id comes again in every later round, to the same partition.
            ids += 4;
            writer.send_all(topic, 4, (0..ids).map(|id| (1000 + id).to_string()));
            writer.flush();
            sleep(Duration::from_millis(50 + random.below(400)));
        }
        running.drain(..running.len() - survivors);
    }
    let _last = start();
    scratch.until("SELECT count(DISTINCT id) FROM t", &ids.to_string());
    let numbered = "SELECT count(*), count(*) FILTER (WHERE n = (id - 1000 - part) / 4 + 1), count(DISTINCT version) FROM t";
    assert_eq!(scratch.rows(numbered), format!("{ids}|{ids}|2"));
}

on_both_targets!(a_topics_state_goes_on_with_its_offsets_and_starts_anew_with_them);
fn a_topics_state_goes_on_with_its_offsets_and_starts_anew_with_them(target: Target) {
    let (scratch, broker, topic) =
        (target.scratch().with_tools(), Broker::shared(), &target.unique("remembered"));
    broker.fill_topic(topic, 1, ["1", "2", "1", "666", "3"]);
    let load = |flags: &str| {
        scratch.loads(&format!("{} --filter 'Once()' --into t {flags}", address(topic)))
    };
    load("");
    // What the trapped call had counted is undone.
    assert_eq!(
        scratch.rows(&format!("{ROWS}; SELECT rejected_data FROM t_rejected")),
        "1:1 2:2 3:3\n666"
    );
    let writer = broker.writer(&[]);
    writer.send_all(topic, 1, ["2", "4"]);
    writer.flush();
    let copy = |from: u32| {
        format!(
            "COPY t SOURCE KafkaSource(stream='{topic}|0|{from}', brokers='{}', stop_on_eof=true) FILTER Once() PARSER KafkaJSONParser()",
            broker.address
        )
    };
    assert_eq!(scratch.rows(&format!("BEGIN; {}; ROLLBACK", copy(5))), "1");
    scratch.rows("ALTER TABLE t RENAME TO other; ALTER TABLE other RENAME TO t");
    load("");
    assert_eq!(scratch.rows(ROWS), "1:1 2:2 3:3 4:4");
    assert_eq!(scratch.rows(&format!("DELETE FROM t; {}; {ROWS}", copy(4))), "4\n3\n3:1 2:2 4:3");
    assert_eq!(
        scratch.rows("DROP TABLE t; SELECT count(*) FROM penstock_catalog.plugin_states"),
        "0"
    );
}

on_both_targets!(all_the_files_of_a_table_share_one_state);
fn all_the_files_of_a_table_share_one_state(target: Target) {
    let scratch = target.scratch().with_tools();
    let load = |input: &str| scratch.loads(&format!("{input} --filter 'Once()' --into t"));
    scratch.write("in/a", "1\n2\n");
    scratch.write("in/b", "2\n3\n");
    load("in");
    scratch.write("later", "3\n4\n1\n");
    load("later");
    assert_eq!(scratch.rows(ROWS), "1:1 2:2 3:3 4:4");
    // COPY is literal, and leaves the state as it was.
    assert_eq!(
        scratch.rows("BEGIN; COPY t FROM 'later' FILTER Once() PARSER FJSONPARSER(); ROLLBACK"),
        "3"
    );
    load("later --replace");
    assert_eq!(scratch.rows(ROWS), "3:1 4:2 1:3");
}

#[test]
fn a_commit_stores_what_has_changed_and_the_size_has_a_cap() {
    let scratch = Scratch::new().with_tools();
    let load = |name: &str| format!("{name} --filter 'Once()' --into t");
    scratch.write("many", numbered(5000, |n| (1000 + n).to_string()));
    scratch.write("one", "7\n");
    scratch.write("more", numbered(5000, |n| (9000 + n).to_string()));
    scratch.loads(&load("many"));
    scratch.loads(&load("one"));
    assert_eq!(
        scratch.rows(
            "SELECT octet_length(changes) FROM penstock_catalog.plugin_states ORDER BY number"
        ),
        "60013\n22"
    );
    scratch.rows("ALTER LIBRARY tools LIMITS (state='500kB')");
    assert_has(
        &scratch.refused(&format!("load {}", load("more"))),
        "its state is larger than its cap of 500 KiB",
    );
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "5001");
    assert_has(
        &scratch.error("COPY t FROM 'one' FILTER Forgetful() PARSER FJSONPARSER()"),
        "only if its description says so",
    );
}
