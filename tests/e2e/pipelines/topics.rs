//! Pipelines of topics, and `penstock load` of them.

use penstock_test_support::{Broker, Message};

use super::{COUNTS, IDS, from_topic};
use crate::common::daemon::Daemon;
use crate::common::scheduling::{ids, produce};
use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};

on_both_targets!(load_follow_and_a_pipeline_go_on_from_one_another);
fn load_follow_and_a_pipeline_go_on_from_one_another(target: Target) {
    let (broker, topic, scratch) = (Broker::shared(), &target.unique("relay"), target.scratch());
    broker.fill_topic(topic, 2, ids(0..4));
    let load = format!("load kafka://{}/{topic} --into t", broker.address);
    scratch.line(&load).rows();
    produce(topic, 2, ids(4..6));
    assert_has(&scratch.line(&load).rows(), "already loaded, and skipped: 4 offsets");
    for next in [8, 10] {
        produce(topic, 2, ids(next - 2..next));
        scratch.rows(&format!("CREATE PIPELINE p AS COPY t {}", from_topic(broker, topic, "")));
        scratch.catch_up();
        assert_has(
            &scratch.refused(&load),
            "pipeline p of scheduler penstock_pipelines loads topic",
        );
        scratch.rows("DROP PIPELINE p");
    }
    produce(topic, 2, ids(10..12));
    let follow = || {
        Daemon::start(scratch.penstock("load").args(load.split(' ').skip(1)).arg("--follow"))
            .once_it_says("launched")
    };
    let loader = follow();
    scratch.until(COUNTS, "12|12");
    loader.stop();
    produce(topic, 2, ids(12..14));
    scratch.line(&load).rows();
    assert_eq!(scratch.rows(COUNTS), "14|14");
    assert_has(&scratch.refused(&format!("{load} --follow --key id")), "is followed with no --key");

    // A new table starts afresh, whoever makes it.
    for make in ["", "CREATE TABLE t (id INT)"] {
        scratch.rows(&format!("DROP TABLE t; {make}"));
        let _loader = follow().once_it_says("loaded afresh");
        scratch.until(COUNTS, "14|14");
        scratch.line("status --audit").rows();
    }
}

on_both_targets!(each_topic_of_a_pattern_gets_its_table_with_its_first_message);
fn each_topic_of_a_pattern_gets_its_table_with_its_first_message(target: Target) {
    let (broker, shop, scratch) = (Broker::shared(), target.unique("shop"), target.scratch());
    broker.fill_topic(&format!("{shop}.orders"), 2, ids(0..3));
    broker.create_topic(&format!("{shop}.empty"), 1, &[]);
    let input = format!("kafka://{}/{shop}.*", broker.address);
    scratch.line(&format!("load '{input}' --into 'once.{{table}}'")).rows();
    assert_eq!(scratch.rows("SELECT count(*) FROM once.orders"), "3");
    let _loader = Daemon::start(scratch.penstock("load").args([
        &input,
        "--into",
        "mirror.{topic}",
        "--follow",
    ]));
    let count =
        |topic: &str| format!("SELECT count(*) FROM mirror.{}_{topic}", shop.replace('-', "_"));
    scratch.until(&count("orders"), "3");
    scratch.error(&count("empty"));
    produce(&format!("{shop}.empty"), 1, [r#"{"name":"x"}"#]);
    broker.fill_topic(&format!("{shop}.late"), 1, ids(0..2));
    scratch.until(&format!("{} WHERE name = 'x'; {}", count("empty"), count("late")), "1\n2");
}

#[test]
fn follow_waits_for_an_empty_topic_and_two_first_ones_take_turns() {
    let (broker, scratch) = (Broker::shared(), Target::Postgres.scratch());
    broker.create_topic("empty_at_first", 1, &[]);
    let follow = || {
        Daemon::start(scratch.penstock("load").args([
            &format!("kafka://{}/empty_at_first", broker.address),
            "--into",
            "t",
            "--follow",
        ]))
    };
    let loaders =
        [follow(), follow()].map(|loader| loader.once_it_says("waiting for the first record"));
    produce("empty_at_first", 1, ids(0..2));
    scratch.until(IDS, "[0, 1]");
    let logs = || loaders.each_ref().map(Daemon::log).concat();
    penstock_test_support::wait_for("one to stand by", || {
        logs().contains("stands by").then_some(())
    });
    assert!(!logs().contains("ERROR"), "{}", logs());
}

on_both_targets!(a_pipeline_starts_and_ends_at_a_time_and_can_be_reset);
fn a_pipeline_starts_and_ends_at_a_time_and_can_be_reset(target: Target) {
    let (broker, topic, mut scratch) =
        (Broker::shared(), &target.unique("timed"), target.scratch());
    broker.create_topic(topic, 1, &[]);
    let send = |days: std::ops::Range<u32>| {
        let writer = broker.writer(&[]);
        for (day, value) in days.clone().zip(ids(days)) {
            writer.send(
                topic,
                Message {
                    value: Some(value.as_bytes()),
                    timestamp: Some(i64::from(day - 1) * 86_400_000 + 1),
                    ..Message::default()
                },
            );
        }
        writer.flush();
    };
    send(1..5);
    let copy = format!(
        "COPY t SOURCE KafkaSource(stream='{topic}', brokers=ENV('BROKERS'), end_at='1970-01-06') PARSER KafkaJSONParser()"
    );
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); CREATE PIPELINE p START AT '1970-01-03' AS {copy}"
    ));
    assert_has(&scratch.refused("run --once"), "BROKERS is not set");
    scratch.wrapper = vec!["env".into(), format!("BROKERS={}", broker.address)];
    let running = scratch.run_pipelines(&[]);
    scratch.until(IDS, "[3, 4]");
    send(5..8);
    scratch.until(IDS, "[3, 4, 5]");
    scratch.rows("ALTER PIPELINE p RESET TO '1970-01-05'");
    scratch.until(IDS, "[3, 4, 5, 5]");
    running.stop();
    scratch.line("status --audit").rows();

    let load = format!("load kafka://{}/{topic}", broker.address);
    scratch.line(&format!("{load} --into u --from 1970-01-02 --until 1970-01-04")).rows();
    scratch.line(&format!("{load} --into v --from latest")).rows();
    send(8..9);
    scratch.line(&format!("{load} --into v --from latest")).rows();
    assert_eq!(
        scratch.rows("SELECT list(id ORDER BY id) FROM u; SELECT list(id) FROM v"),
        "[2, 3]\n[8]"
    );
}

on_both_targets!(a_paused_dead_or_rejecting_pipeline_is_shown_with_its_lag);
fn a_paused_dead_or_rejecting_pipeline_is_shown_with_its_lag(target: Target) {
    let (broker, topic, scratch) = (Broker::shared(), &target.unique("shown"), target.scratch());
    broker.fill_topic(topic, 20, ids(0..1));
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); CREATE PIPELINE p EVERY '100 ms' AS COPY t {}",
        from_topic(broker, topic, "")
    ));
    let mut running = scratch.run_pipelines(&["--metrics", "0"]);
    let url = running.says("metrics are at ");
    let health = || crate::kafka::follow::get(&url.replace("metrics", "health"));
    scratch.until_status("state lag rows", "running|0|1");
    produce(topic, 1, ["{", "{", "{"]);
    scratch.until_status("state rejects", "rejecting|3");
    assert_has(&health(), "503 microbatch p of penstock_pipelines is rejecting");
    // Idle partitions have their first row of history, and no other.
    assert_eq!(scratch.rows("SELECT count(*) FROM penstock_pipelines.stream_microbatch_history WHERE source_partition > 0"), "19");

    scratch.rows("ALTER PIPELINE p PAUSE");
    scratch.until("SELECT count(*) FROM microbatch_status", "0");
    produce(topic, 1, ids(1..6));
    scratch.until_status("state lag", "paused|5");
    assert_has(&health(), "503 microbatch p of penstock_pipelines is paused");
    assert_has(
        &crate::kafka::follow::get(&url),
        "microbatch_lag{scheduler=\"penstock_pipelines\",microbatch=\"p\"} 5",
    );
    scratch.rows("ALTER PIPELINE p RESUME");
    scratch.until_status("state lag", "running|0");
    drop(running);
    produce(topic, 1, ids(6..8));
    scratch.until_status("state lag is_healthy", "dead|2|false");
    assert_has(&scratch.line("top").rows(), "p is dead");
}

mod slow {
    use super::*;

    #[test]
    fn a_pipeline_whose_load_does_not_end_is_stuck_after_a_minute() {
        let (broker, scratch) = (Broker::shared(), Target::Postgres.scratch());
        broker.fill_topic("stuck", 1, ids(0..1));
        scratch.rows(&format!(
            "CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t {}",
            from_topic(broker, "stuck", "")
        ));
        let _running = scratch.run_pipelines(&[]);
        scratch.until_status("state rows", "running|1");
        let name = scratch.owned_database.clone().unwrap();
        let psql = |sql| penstock_test_support::Postgres::shared().run(&name, &name, sql);
        psql("CREATE TABLE gate AS SELECT 1; CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql AS
              'BEGIN WHILE EXISTS (SELECT FROM public.gate) LOOP PERFORM pg_sleep(0.2); END LOOP; RETURN NEW; END';
              CREATE TRIGGER waits BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION wait()");
        produce("stuck", 1, ids(1..3));
        scratch.until_status("state lag is_healthy", "stuck|2|false");
        psql("DELETE FROM gate");
        scratch.until_status("state rows", "running|3");
    }
}
