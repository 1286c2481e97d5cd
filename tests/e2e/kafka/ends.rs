//! How a load from Kafka ends: on gaps, on time, on Ctrl-C, and when the broker dies.

use std::io::{BufRead, BufReader};
use std::process::Child;
use std::sync::atomic::{AtomicBool, Ordering};

use penstock_test_support::{Broker, Message, wait_for};

use crate::common::scratch::{Ran, Scratch, assert_has, signal};
use crate::common::target::Target;
use crate::kafka::source::{OFFSETS, copy, numbers};

#[test]
fn a_transactional_topic_ends_past_its_markers() {
    let (scratch, broker) = (numbers(Target::DuckDb, "marked", 1, 0), Broker::shared());
    let writer = broker.writer(&[("transactional.id", "marked")]);
    writer.transaction("marked", &["1", "2"], Some(true));
    writer.transaction("marked", &["3"], Some(false));
    // Offsets 2 and 4 are markers, 3 is aborted, and 5 is in a transaction that stays open.
    writer.transaction("marked", &["4"], None);

    let load = copy("stream='marked', stop_on_eof=true, group_id='marked'");
    assert_eq!(
        scratch.rows(&format!("{load}; SELECT list(m) FROM t; {OFFSETS}")),
        "2\n[1, 2]\n0|0|4|2|END_OF_STREAM"
    );
    assert_eq!(broker.group_offset("marked", "marked"), Some(5));
    for (range, expected) in [("0|3", "2\n0|0|2|2|END_OFFSET"), ("2|5", "0\n0|2|4|0|END_OFFSET")] {
        assert_eq!(
            scratch.rows(&format!("{}; {OFFSETS}", copy(&format!("stream='marked|0|{range}'")))),
            expected
        );
    }
}

/// Makes a topic that has the offsets 0, 4, 9 and 10.
pub fn compacted(topic: &str, value: fn(i64) -> String) {
    let broker = Broker::shared();
    broker.create_topic(
        topic,
        1,
        &[
            ("cleanup.policy", "compact"),
            ("min.cleanable.dirty.ratio", "0"),
            ("segment.ms", "1000"),
        ],
    );
    let writer = broker.writer(&[]);
    // The last is a day later, which closes the segment before it so that it can be cleaned.
    for (number, key) in (0..).zip("abbbbccccc!".bytes()) {
        let timestamp = Some(1_700_000_000_000 + number / 10 * 86_400_000);
        writer.send(
            topic,
            Message {
                key: Some(&[key]),
                value: Some(value(number).as_bytes()),
                timestamp,
                ..Message::default()
            },
        );
        writer.flush();
    }
    wait_for("compaction", || (broker.kcat(topic, "%o ") == b"0 4 9 10 ").then_some(()));
}

#[test]
fn the_gaps_of_a_compacted_topic_are_no_error() {
    let scratch = Scratch::with_broker(Broker::shared());
    compacted("compacted", |number| number.to_string());
    let load = |stream: &str| {
        scratch.rows(&format!(
            "CREATE OR REPLACE TABLE t (m INT); {}; SELECT list(m) FROM t; {OFFSETS}",
            copy(stream)
        ))
    };
    assert_eq!(
        load("stream='compacted|0|1', stop_on_eof=true"),
        "3\n[4, 9, 10]\n0|1|10|3|END_OF_STREAM"
    );
    assert_eq!(load("stream='compacted|0|1|8'"), "1\n[4]\n0|1|7|1|END_OFFSET");
}

#[test]
fn tombstones_and_empty_messages_are_counted_and_passed() {
    let (scratch, broker) = (numbers(Target::DuckDb, "hollow", 1, 1), Broker::shared());
    let writer = broker.writer(&[]);
    for value in [None, Some(&b"2"[..]), Some(b""), None] {
        writer.send("hollow", Message { value, ..Message::default() });
    }
    writer.flush();
    let (rows, warning) =
        scratch.warned(&format!("{}; {OFFSETS}", copy("stream='hollow', stop_on_eof=true")));
    assert_eq!(
        (&*rows, &*warning),
        ("2\n0|0|4|5|END_OF_STREAM", "WARNING:  3 messages skipped, as empty or null\n")
    );
}

/// Starts a load, and returns when it is about to run.
fn start(scratch: &Scratch, sql: &str) -> Child {
    let mut load = scratch.start(&format!("SELECT 'ready'; {sql}"));
    // One byte at a time, so that nothing after the line is taken.
    let ready = BufReader::with_capacity(1, load.stdout.as_mut().unwrap()).lines().next();
    assert_eq!(ready.unwrap().unwrap(), "ready");
    load
}

#[test]
fn without_stop_on_eof_a_load_waits_for_its_end_offset_or_its_duration() {
    let scratch = numbers(Target::DuckDb, "awaited", 1, 2);
    let load = start(&scratch, &format!("{}; {OFFSETS}", copy("stream='awaited|0|0|3'")));
    std::thread::sleep(std::time::Duration::from_secs(1));
    Broker::shared().writer(&[]).send_all("awaited", 1, ["2", "3"]);
    assert_eq!(Ran::of(load).out, "3\n0|0|2|3|END_OFFSET\n");

    // On a busy machine the time can be over before the messages have come.
    let load = copy("stream='awaited', duration=INTERVAL '1000 milliseconds'");
    let rows = wait_for("a load that has all", || {
        let rows = scratch.rows(&format!("{load}; {OFFSETS} WHERE duration >= INTERVAL 1 SECOND"));
        assert_has(&rows, "|DEADLINE");
        rows.starts_with('4').then_some(rows)
    });
    assert_eq!(rows, "4\n0|0|3|4|DEADLINE");
}

#[test]
fn loads_beside_a_busy_producer_end_and_together_have_each_message_once() {
    let (scratch, is_done) = (numbers(Target::DuckDb, "busy", 3, 0), AtomicBool::new(false));
    let load = copy("stream='busy|0|-3,busy|1|-3,busy|2|-3', group_id='busy', stop_on_eof=true");
    let timed = load.replace("stop_on_eof=true", "duration=INTERVAL '150 ms'");
    let produced = std::thread::scope(|scope| {
        let producer = scope.spawn(|| {
            let (writer, mut count) = (Broker::shared().writer(&[]), 0);
            while !is_done.load(Ordering::SeqCst) && count < 3_000_000 {
                writer.send_all("busy", 3, (count..count + 3000).map(|number| number.to_string()));
                count += 3000;
            }
            count
        });
        let ran = Ran::of(scratch.start(&format!("{timed}; {load}; {timed}; {timed}; {load}")));
        is_done.store(true, Ordering::SeqCst);
        // A load that could not tell its group only warns, and the next one reads the same again.
        assert_eq!((ran.status, &*ran.err), (Some(0), ""));
        producer.join().unwrap()
    });
    scratch.rows(&load);
    assert_eq!(
        scratch.rows("SELECT count(*), count(DISTINCT m) FROM t"),
        format!("{produced}|{produced}")
    );
}

#[test]
fn ctrl_c_rolls_the_load_back_and_tells_the_group_nothing() {
    let scratch = numbers(Target::DuckDb, "interrupted", 1, 1000);
    let load = start(
        &scratch,
        &copy("stream='interrupted', group_id='interrupted', duration=INTERVAL '10 minutes'"),
    );
    std::thread::sleep(std::time::Duration::from_secs(2));
    signal(&load, "INT");
    let ran = Ran::of(load);
    assert_eq!(
        (ran.status, &*ran.err),
        (Some(130), "ERROR:  the statement was cancelled, and has changed nothing\n")
    );
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
    assert_eq!(Broker::shared().group_offset("interrupted", "interrupted"), None);
}

#[test]
fn a_broker_that_dies_fails_the_load_and_leaves_the_table_as_it_was() {
    let broker = Broker::start();
    broker.fill_topic("doomed", 1, ["1", "2"]);
    let scratch = Scratch::with_broker(&broker);
    let load =
        start(&scratch, &format!("CREATE TABLE t (m INT); {}", copy("stream='doomed|0|0|3'")));
    std::thread::sleep(std::time::Duration::from_secs(2));
    drop(broker);
    assert_has(&Ran::of(load).err, "ERROR:  cannot reach Kafka at 127.0.0.1:");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
}
