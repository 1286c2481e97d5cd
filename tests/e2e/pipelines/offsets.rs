//! Ways in which offsets could load a message twice, or never.

use penstock_test_support::Broker;

use super::{COUNTS, from_topic};
use crate::common::scheduling::{ids, produce, scheduled};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

fn from_group(broker: &Broker, topic: &str) -> String {
    from_topic(broker, &format!("{topic}|0|-3"), ", stop_on_eof=true")
}

on_both_targets!(a_copy_from_the_group_goes_by_its_table_and_not_by_what_the_group_was_told);
fn a_copy_from_the_group_goes_by_its_table_and_not_by_what_the_group_was_told(target: Target) {
    let (broker, topic, scratch) = (Broker::shared(), &target.unique("untold"), target.scratch());
    broker.fill_topic(topic, 1, ids(0..5));
    let source = from_group(broker, topic);
    assert_eq!(
        scratch.rows(&format!("CREATE TABLE t (id INT); CREATE TABLE u (id INT); COPY t {source}")),
        "5"
    );
    assert_has(&scratch.error(&format!("COPY u {source}")), "the default consumer group vertica_");
    // This leaves the group where a broker that died before it was told would have it.
    scratch.rows(&format!("COPY u {}", from_topic(broker, &format!("{topic}|0|0|1"), "")));
    produce(topic, 1, ids(5..10));
    assert_eq!(scratch.rows(&format!("COPY t {source}; {COUNTS}")), "5\n10|10");
}

#[test]
fn a_rollback_to_a_savepoint_moves_no_group() {
    let (broker, scratch) = (Broker::shared(), Target::Postgres.scratch());
    broker.fill_topic("savepoint", 1, ids(0..10));
    let copy = format!("COPY t {}", from_group(broker, "savepoint"));
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); BEGIN; SAVEPOINT s; {copy}; ROLLBACK TO s; COMMIT"
    ));
    assert_eq!(scratch.rows(&format!("{copy}; {COUNTS}")), "10\n10|10");
}

on_both_targets!(a_second_microbatch_for_a_topic_and_a_table_must_say_where_to_start);
fn a_second_microbatch_for_a_topic_and_a_table_must_say_where_to_start(target: Target) {
    let topic = &target.unique("twice");
    let scratch = scheduled(target, topic, 1, 3, "");
    let again = format!(
        "microbatch --create --microbatch again --target-table twice --load-spec json --add-source {topic}"
    );
    assert_has(&scratch.vk_error(&again), "--offset says where this one starts");
    let scheduler = scratch.launch("");
    scratch.until("SELECT count(*) FROM twice", "3");
    scheduler.stop();
    scratch.vk("microbatch --delete --microbatch twice");
    assert_has(&scratch.vk_error(&again), "--offset says where this one starts");
    scratch.vk(&format!("{again} --offset 3"));

    scratch.rows(&format!(
        "CREATE PIPELINE p AS COPY twice (id) {}",
        from_topic(Broker::shared(), topic, "")
    ));
    assert_has(
        &scratch.refused("run --once"),
        "microbatch twice of scheduler stream_config has loaded topic",
    );
    scratch.rows("ALTER PIPELINE p RESET TO LATEST");
    scratch.catch_up();
    assert_eq!(scratch.rows("SELECT count(*) FROM twice"), "3");
}

fn following(target: Target, broker: &Broker, topic: &str) -> Scratch {
    let mut scratch = target.scratch();
    scratch.wrapper = vec!["env".into(), format!("BROKERS={}", broker.address)];
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t SOURCE KafkaSource(stream='{topic}', brokers=ENV('BROKERS')) PARSER KafkaJSONParser()"
    ));
    scratch
}

on_both_targets!(retention_fails_the_audit_until_it_is_acknowledged);
fn retention_fails_the_audit_until_it_is_acknowledged(target: Target) {
    let (broker, topic) = (Broker::shared(), &target.unique("outrun"));
    broker.fill_topic(topic, 1, ids(0..2));
    let scratch = following(target, broker, topic);
    scratch.catch_up();
    produce(topic, 1, ids(2..6));
    broker.delete_before(topic, 4);
    scratch.catch_up();
    assert_has(
        &scratch.refused("status --audit"),
        "offsets 2 to 3 are gone from the broker; once you have seen to it, run ALTER PIPELINE p ACKNOWLEDGE",
    );
    scratch.until_status("is_healthy rows", "false|4");
    scratch.rows("ALTER PIPELINE p ACKNOWLEDGE");
    assert_eq!(scratch.objects("status --audit")[0]["gone"], 2);
}

/// It has a broker of its own, which it crashes.
#[test]
fn a_log_that_is_cut_back_loads_what_replaces_it_and_another_cluster_stops_the_load() {
    let broker = Broker::start();
    broker.fill_topic("cut", 1, ids(0..100));
    let size = broker.log_size("cut");
    broker.writer(&[]).send_all("cut", 1, ids(100..200));
    let [stopped, running, blind, loaded] =
        [Target::DuckDb, Target::Postgres, Target::DuckDb, Target::DuckDb]
            .map(|target| following(target, &broker, "cut"));
    let load = |broker: &Broker| format!("load kafka://{}/cut --into t", broker.address);
    loaded.line(&load(&broker)).rows();
    stopped.catch_up();
    blind.catch_up();
    // As the checkpoint of a release that kept no epoch.
    blind.rows("UPDATE penstock_pipelines.partition_offsets SET state = NULL");
    let _scheduler = running.run_pipelines(&[]);
    running.until(COUNTS, "200|200");

    broker.cut_back("cut", size);
    assert_has(&blind.refused("run --once"), "has been past the partition's end");
    broker.writer(&[]).send_all("cut", 1, ids(200..350));
    assert_has(&stopped.catch_up(), "the broker has lost offsets 100 to 199");
    assert_has(&loaded.refused(&load(&broker)), "the broker has lost offsets 100 to 199");
    for scratch in [&stopped, &running, &loaded] {
        scratch.until(COUNTS, "350|350");
    }
    for scratch in [&stopped, &running] {
        scratch.refused("status --audit");
        scratch.rows("ALTER PIPELINE p ACKNOWLEDGE");
        scratch.line("status --audit").rows();
    }
    assert_has(&blind.refused("run --once"), "has been past the partition's end");
    assert_eq!(blind.rows(COUNTS), "200|200");

    let (copy, mut stopped) = (Broker::shared(), stopped);
    copy.fill_topic("cut", 1, ids(0..400));
    stopped.wrapper = vec!["env".into(), format!("BROKERS={}", copy.address)];
    assert_has(&stopped.refused("run --once"), "was loaded from the cluster with the id");
    assert_has(&loaded.refused(&load(copy)), "loaded from another cluster");
    stopped.rows("ALTER PIPELINE p RESET TO LATEST");
    stopped.catch_up();
    assert_eq!(stopped.rows(COUNTS), "350|350");
}

#[test]
fn a_checkpoint_that_cannot_be_read_is_an_error() {
    let scratch = Target::Postgres.scratch();
    Broker::shared().fill_topic("unreadable", 1, ids(0..5));
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t {}",
        from_topic(Broker::shared(), "unreadable", "")
    ));
    scratch.catch_up();
    scratch.rows("ALTER TABLE penstock_pipelines.partition_offsets ALTER next_offset TYPE VARCHAR USING 'five'");
    assert_has(&scratch.refused("run --once"), "five");
    assert_eq!(scratch.rows(COUNTS), "5|5");
}
