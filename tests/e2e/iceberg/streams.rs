//! Topics and folders that are followed into Iceberg tables, through kills.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::thread::{scope, sleep};
use std::time::Duration;

use penstock_test_support::{Broker, wait_for};

use super::lake::{Home, Lake};
use crate::common::daemon::Daemon;
use crate::common::random::{Random, setting};
use crate::common::scheduling::{ids, produce};
use crate::common::scratch::assert_has;
use crate::common::target::Target;
use crate::kafka::scheduler_faults::{Stops, assert_audit_agrees, differences, write};

#[test]
fn no_fault_loses_or_doubles_a_message_in_a_folder() {
    kill_and_compare(Home::Folder(Target::DuckDb), Target::DuckDb, "killed-folder");
}

#[test]
fn no_fault_loses_or_doubles_a_message_in_seaweedfs() {
    kill_and_compare(Home::Seaweed(Target::Postgres), Target::Postgres, "killed-seaweed");
}

fn kill_and_compare(home: Home, target: Target, topic: &str) {
    let (kills, seed) = (setting("PENSTOCK_KILLS", 24) / 2, setting("PROPTEST_RNG_SEED", 1));
    let (broker, mut random) = (Broker::shared(), Random(seed));
    broker.create_topic(topic, 2, &[]);
    let lake = Lake::in_scratch(target.scratch().with_scheduler(broker, ""), home);
    lake.vk(&format!("source --create --source {topic} --cluster k"));
    lake.schedule(topic, "killed");
    let launch = || {
        Daemon::start(lake.vkconfig("launch").env("PENSTOCK_FAULTS", "linger,lost-reply"))
            .once_it_says("launched")
    };
    let published = || {
        lake.rows("SELECT max(batch - CASE WHEN is_published THEN 0 ELSE 1 END) FROM penstock_catalog.iceberg_publications")
    };

    let (partitions, stop) = (Mutex::new(2), AtomicBool::new(false));
    scope(|scope| {
        let _stops = Stops(&stop);
        scope.spawn(|| {
            write(broker, topic, &partitions, &stop, Duration::from_millis(150), Random(!seed))
        });
        for kill in 0..kills {
            let (before, mut scheduler) = (published(), launch());
            // The others come while a batch that an earlier process has claimed may still wait.
            if kill % 2 == 0 {
                wait_for("a batch", || (published() != before).then_some(()));
            }
            sleep(Duration::from_millis(random.below(700)));
            assert!(scheduler.is_running(), "{}", scheduler.log());
        }
    });

    let scheduler = launch();
    let messages = broker.kcat(topic, "\n").len().to_string();
    lake.until(
        "SELECT sum(partition_messages) FROM stream_config.stream_microbatch_history",
        &messages,
    );
    scheduler.stop();
    lake.fetch("killed");
    assert_eq!(differences(&lake, broker, topic, "killed"), [""; 0]);
    assert_audit_agrees(&lake, "killed");
}

#[test]
fn a_followed_topic_makes_its_table_which_grows_and_its_rejects_can_be_replayed() {
    let (lake, broker) = (Lake::new(Home::Rest(Target::DuckDb)), Broker::shared());
    broker.fill_topic("followed-lake", 2, ids(0..100));
    let line = lake.named(&format!("kafka://{}/followed-lake --into lake.NS.t", broker.address));
    let follow = Daemon::start(lake.penstock("load").args(line.split(' ')).args([
        "--follow",
        "--every",
        "200ms",
        "--with-metadata",
    ]));
    lake.until_python("count('NS.t')", "100|100");
    produce("followed-lake", 2, [r#"{"id":100,"more":"new"}"#, "no JSON"]);
    lake.until_python(
        "print(table('NS.t').scan(row_filter='id = 100').to_arrow()['more'][0])",
        "new",
    );
    follow.stop();

    produce("followed-lake", 2, ids(101..110));
    lake.penstock_line(&format!("load {line}"));
    assert_eq!(lake.python("count('NS.t')"), "110|110");
    assert_has(
        &lake.penstock_line("rejects lake.NS.t --replay"),
        "0 loaded into t, 1 rejected again",
    );
}

#[test]
fn pipelines_of_files_and_of_topics_by_a_pattern_are_applied_and_run() {
    let (lake, broker) = (Lake::new(Home::Folder(Target::Postgres)), Broker::shared());
    broker.fill_topic("piped.lake.one", 1, ids(0..3));
    broker.fill_topic("piped.lake.two", 1, ids(0..5));
    lake.write("in/1.csv", "1\n2\n");
    let script = format!(
        "CREATE PIPELINE files AS COPY lake.NS.t FROM '{}/*';
         CREATE PIPELINE topics AS COPY lake.NS.\"{{table}}\" SOURCE KafkaSource(stream='piped.lake.*', brokers='{}') PARSER KafkaJSONParser();
         CREATE TABLE lake.NS.t (id INT); CREATE CATALOG lake TYPE iceberg (warehouse='lake');",
        lake.path("in").display(),
        broker.address
    );
    lake.write("lake.sql", lake.named(&script));
    assert_has(&lake.penstock_line("apply lake.sql"), "created table lake.NS.t");
    assert_has(&lake.penstock_line("apply lake.sql"), "nothing to change");
    for _ in 0..2 {
        lake.penstock_line("run --once");
    }
    assert_eq!(
        lake.python("for name in ['t', 'one', 'two']: count(f'NS.{name}')"),
        "2|2\n3|3\n5|5"
    );
}

#[test]
fn a_pipeline_whose_rows_cannot_be_published_fails_until_they_are() {
    let (lake, broker) = (Lake::new(Home::Folder(Target::DuckDb)), Broker::shared());
    broker.fill_topic("blocked-lake", 1, ids(0..5));
    lake.sql(&format!(
        "CREATE TABLE lake.NS.t (id INT); CREATE PIPELINE p AS COPY lake.NS.t SOURCE KafkaSource(stream='blocked-lake', brokers='{}') PARSER KafkaJSONParser()",
        broker.address
    ));
    lake.copy(5..6);
    lake.sh(&lake.named("mkdir away; mv lake/NS/t/metadata/snap-* away"));
    assert_has(&lake.refused("run --once"), "its rows are committed, but cannot be published");
    let run = Daemon::start(&mut lake.penstock("run")).once_it_says("cannot be published");
    assert_has(&lake.rows("SELECT error FROM microbatch_status"), "there is no such file");
    lake.sh(&lake.named("mv away/* lake/NS/t/metadata"));
    run.once_it_says("its rows are published again").stop();
    assert_eq!(lake.python("count('NS.t')"), "6|6");
}

#[test]
fn change_events_are_kept_as_history_and_make_no_mirror() {
    let lake = Lake::new(Home::Folder(Target::DuckDb));
    let event = |op: &str, before: &str, after: &str| {
        format!(
            r#"{{"before":{before},"after":{after},"source":{{"connector":"postgresql","table":"t","lsn":1}},"op":"{op}","ts_ms":1}}"#
        )
    };
    let (broker, row) = (Broker::shared(), r#"{"id":1}"#);
    broker.create_topic("changes-lake", 1, &[]);
    let writer = broker.writer(&[]);
    for value in [event("c", "null", row), event("d", row, "null")] {
        let message = penstock_test_support::Message {
            key: Some(row.as_bytes()),
            value: Some(value.as_bytes()),
            ..Default::default()
        };
        writer.send("changes-lake", message);
    }
    writer.flush();
    let line =
        lake.named(&format!("load kafka://{}/changes-lake --into lake.NS.t", broker.address));
    assert_has(&lake.refused(&line), "keep change events with --history");
    lake.penstock_line(&format!("{line} --history"));
    assert_eq!(lake.python("count('NS.t')"), "2|1");
}
