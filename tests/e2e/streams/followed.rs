//! Tables that grow while a topic is followed.

use std::thread::sleep;
use std::time::Duration;

use penstock_test_support::Broker;

use super::address;
use crate::common::random::{Random, setting};
use crate::common::scheduling::produce;
use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};

on_both_targets!(a_field_that_comes_later_gets_a_column_and_an_event);
fn a_field_that_comes_later_gets_a_column_and_an_event(target: Target) {
    let (scratch, topic) = (target.scratch(), &target.unique("grows"));
    Broker::shared().fill_topic(topic, 1, [r#"{"id":1,"name":"a"}"#]);
    let follower = scratch.follows(topic, "t", &["--with-metadata"]).once_it_says("launched");
    scratch.until("SELECT id FROM t", "1");
    produce(topic, 1, [r#"{"id":2,"title":"b"}"#]);
    scratch.until(
        "SELECT id, name, title, kafka_offset, kafka_timestamp IS NULL FROM t ORDER BY id",
        "1|a||0|f\n2||b|1|f",
    );
    assert_has(&follower.stop(), r#"has a new column: "title" VARCHAR"#);
    assert_eq!(
        scratch
            .rows("SELECT count(*) FROM follow_t.stream_events WHERE message LIKE '%new column%'"),
        "1"
    );
}

on_both_targets!(a_declared_table_has_each_new_field_named_once_over_all_runs);
fn a_declared_table_has_each_new_field_named_once_over_all_runs(target: Target) {
    let (scratch, topic) = (target.scratch(), &target.unique("named"));
    Broker::shared().create_topic(topic, 2, &[]);
    let source = format!("KafkaSource(stream='{topic}', brokers='{}')", Broker::shared().address);
    scratch.rows(&format!("CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t SOURCE {source} PARSER KafkaJSONParser()"));
    let run = |message: &str| {
        produce(topic, 2, [message; 4]);
        let said = scratch.line("run --once").err;
        said.split_once("which are not loaded: ")
            .map(|(_, rest)| rest.split(';').next().unwrap().to_owned())
    };
    assert_eq!(run(r#"{"id":1,"a":1}"#).as_deref(), Some("a"));
    assert_eq!(run(r#"{"id":2,"a":1}"#), None);
    assert_eq!(run(r#"{"id":3,"a":1,"b":1}"#).as_deref(), Some("b"));
    assert_eq!(
        (scratch.columns(), scratch.rows("SELECT count(*) FROM t")),
        ("id BIGINT".into(), "12".into())
    );
}

on_both_targets!(no_fault_parts_a_new_column_from_its_rows);
fn no_fault_parts_a_new_column_from_its_rows(target: Target) {
    let (scratch, topic) = (target.scratch(), &target.unique("killed_growth"));
    Broker::shared().fill_topic(topic, 4, [r#"{"id":0,"n":0}"#]);
    scratch.loads(&format!("{} --into t --from latest", address(topic)));
    let source = format!("KafkaSource(stream='{topic}', brokers='{}')", Broker::shared().address);
    scratch.rows(&format!(
        "CREATE PIPELINE p EVERY '100 ms' AS COPY t SOURCE {source} PARSER KafkaJSONParser()"
    ));
    // On PostgreSQL two workers run at once, and each new field reaches both.
    let survivors = usize::from(target == Target::Postgres);
    let start = || scratch.run_with_faults(target);
    let (mut random, mut running, steps) =
        (Random(setting("PENSTOCK_SEED", 19)), Vec::new(), setting("PENSTOCK_KILLS", 24) / 3);
    for step in 1..=steps {
        running.push(start());
        for part in 0..4 {
            let places = "0".repeat(step.min(15) as usize);
            produce(
                topic,
                4,
                (0..8).map(|n| {
                    format!(
                        r#"{{"id":{},"n":1.{places}1,"f{}_{part}":{n}}}"#,
                        step * 100 + part * 10 + n,
                        step % 100
                    )
                }),
            );
            sleep(Duration::from_millis(50 + random.below(400)));
        }
        running.drain(..running.len() - survivors);
    }
    let _last = start();
    scratch.until(
        "SELECT count(*), count(DISTINCT id), count(n) FROM t WHERE n > 1",
        &[steps * 32; 3].map(|count| count.to_string()).join("|"),
    );
    let sums: Vec<_> = (1..=steps.min(99))
        .flat_map(|step| (0..4).map(move |part| format!("sum(f{step}_{part})")))
        .collect();
    assert_eq!(
        scratch.rows(&format!(
            "SELECT ({}) > 0, count(*) FILTER (WHERE id > 0 AND n <= 1) FROM t",
            sums.join(" + ")
        )),
        "t|0"
    );
    assert_eq!(scratch.rows("SELECT sum(f1_0) + sum(f2_3) >= 56 FROM t"), "t");
}
