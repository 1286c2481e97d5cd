//! Where a scheduler goes on: after resets, retention, gaps and a topic that is made anew.

use penstock_test_support::{Broker, Message, wait_for};

use crate::common::scheduling::{COLUMNS, ORIGINS, ids, produce, scheduled};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

const NEXT: &str = "SELECT next_offset FROM stream_config.partition_offsets";

fn list(table: &str) -> String {
    format!("SELECT list(id ORDER BY id) FROM {table}")
}

on_both_targets!(markers_aborted_messages_and_tombstones_are_passed_with_no_lag);
fn markers_aborted_messages_and_tombstones_are_passed_with_no_lag(target: Target) {
    let topic = &target.unique("s_marked");
    let (scratch, broker) = (scheduled(target, topic, 1, 0, ""), Broker::shared());
    let writer = broker.writer(&[("transactional.id", topic)]);
    writer.transaction(topic, &[r#"{"id":1}"#, r#"{"id":2}"#], Some(true));
    writer.transaction(topic, &[r#"{"id":3}"#], Some(false));
    let _scheduler = scratch.launch("");
    scratch.until(
        &format!("{}; {NEXT}; SELECT lag FROM microbatch_status", list("s_marked")),
        "[1, 2]\n5\n0",
    );

    let plain = broker.writer(&[]);
    plain.send(topic, Message::default());
    plain.send_all(topic, 1, ids(4..5));
    writer.transaction(topic, &[r#"{"id":5}"#], Some(false));
    writer.transaction(topic, &[r#"{"id":6}"#], None);
    scratch.until(&format!("{}; {NEXT}", list("s_marked")), "[1, 2, 4]\n9");
    assert_eq!(scratch.audit("", "loaded empty no_message"), "3|1|5");
}

on_both_targets!(it_resumes_inside_the_gaps_of_a_compacted_topic);
fn it_resumes_inside_the_gaps_of_a_compacted_topic(target: Target) {
    let topic = &target.unique("s_compacted");
    let (scratch, broker) =
        (target.scratch().with_scheduler(Broker::shared(), ""), Broker::shared());
    crate::kafka::ends::compacted(topic, |number| format!(r#"{{"id":{number}}}"#));
    scratch.schedule(topic, COLUMNS, &format!("--offset 1 --consumer-group-id {topic}"));
    scratch.launch("").stop();
    assert_eq!(scratch.rows(&format!("{}; {NEXT}", list("s_compacted"))), "[4, 9, 10]\n11");
    assert_eq!(scratch.audit("", "first_offset loaded no_message"), "1|3|7");
    assert_eq!(broker.group_offset(topic, topic), Some(11));
}

on_both_targets!(retention_that_has_passed_the_offset_is_told_and_follows_the_policy);
fn retention_that_has_passed_the_offset_is_told_and_follows_the_policy(target: Target) {
    let topic = &target.unique("s_retained");
    let (scratch, broker) =
        (scheduled(target, topic, 1, 3, "--lost-offsets-policy STOP"), Broker::shared());
    scratch.launch("").stop();
    produce(topic, 1, ids(3..10));
    broker.delete_before(topic, 6);

    let mut scheduler = scratch.launch("");
    assert_has(
        &scheduler.says("partition 0: offsets 3 to 5 are gone from the broker; to go on"),
        "--offset -2",
    );
    assert_eq!(scratch.rows(&format!("{}; {NEXT}", list("s_retained"))), "[0, 1, 2]\n3");
    scratch.vk("scheduler --update --lost-offsets-policy continue");
    scratch.until(&list("s_retained"), "[0, 1, 2, 6, 7, 8, 9]");
    scheduler.says("offsets 3 to 5 are gone from the broker; loading goes on from offset 6");
    scheduler.stop();
    scratch.rows("ALTER PIPELINE stream_config.s_retained ACKNOWLEDGE");
    assert_eq!(scratch.audit("", "first_offset last_offset loaded gone"), "0|9|7|3");
    assert_eq!(scratch.rows("SELECT start_offset, end_offset, end_reason FROM stream_config.stream_microbatch_history WHERE gone_offsets > 0"), "3|5|SOURCE_ISSUE");
}

on_both_targets!(a_topic_that_is_made_anew_is_loaded_from_its_start);
fn a_topic_that_is_made_anew_is_loaded_from_its_start(target: Target) {
    let topic = &target.unique("s_anew");
    let (scratch, broker) = (scheduled(target, topic, 1, 5, ""), Broker::shared());
    let anew = |range| {
        broker.delete_topic(topic);
        broker.fill_topic(topic, 1, ids(range));
    };
    let count = "SELECT count(*), count(DISTINCT id) FROM s_anew";
    scratch.launch("").stop();
    // The stored offset looks valid in this one.
    anew(10..18);
    let mut scheduler = scratch.launch("");
    scheduler.says(
        "the topic was made anew, so any messages that the old one had from offset 5 on are gone",
    );
    scratch.until(count, "13|13");

    // And these two it meets while it runs. It is frozen, so that it sees no moment without the topic.
    for (range, expected) in [(20..22, "15|15"), (30..38, "23|23")] {
        scheduler.signal("STOP");
        anew(range);
        scheduler.signal("CONT");
        scratch.until(count, expected);
    }
    broker.delete_topic(topic);
    scheduler.says("its source is disabled until it does");
    broker.fill_topic(topic, 1, ids(40..41));
    scratch.until(count, "24|24");
    scheduler.stop();
    scratch.rows("ALTER PIPELINE stream_config.s_anew ACKNOWLEDGE");
    assert_eq!(scratch.audit("", "loaded"), "5\n8\n2\n8\n1");
}

on_both_targets!(a_reset_moves_the_offset_and_the_audit_names_it);
fn a_reset_moves_the_offset_and_the_audit_names_it(target: Target) {
    let topic = &target.unique("s_reset");
    let scratch = scheduled(target, topic, 2, 20, &format!("--consumer-group-id {topic}"));
    let update = "microbatch --update --microbatch s_reset";
    for (flags, error) in [
        ("--offset 7", "one value for each of 2 partitions"),
        ("--offset 7,11", "partition 1: offset 11 is not from 0 to 10"),
        ("--offset 1 --partition 2", "has no partition 2"),
        ("--offset -1", "an offset is 0 or more"),
        ("--partition 1", "--partition does not apply to --update"),
    ] {
        assert_has(&scratch.vk_error(&format!("{update} {flags}")), error);
    }
    scratch.vk(&format!("{update} --offset 7,10"));
    let scheduler = scratch.launch("");
    let positions = "SELECT list(100 * part + pos ORDER BY part, pos) FROM s_reset";
    scratch.until(positions, "[7, 8, 9]");
    assert_eq!(scratch.audit("", "first_offset loaded"), "7|3\nnull|0");

    scratch.vk(&format!("{update} --offset 9 --partition 0 --source {topic} --cluster k"));
    scratch.until(positions, "[7, 8, 9, 9]");
    scheduler.stop();
    assert_has(
        &scratch.vk_error("statistics --audit"),
        "partition 0: an overlap at offsets 9 to 9 (its offset was reset at 2",
    );
    let since = scratch.rows("SELECT max(frame_start) FROM stream_config.stream_microbatch_history WHERE partition_messages > 0");
    assert_eq!(scratch.audit(&format!("--partition 0 --from-timestamp '{since}'"), "loaded"), "1");

    produce(topic, 2, ids(20..22));
    scratch.rows("CREATE TABLE heir (id INT)");
    scratch.vk(&format!("target --create --target-table heir
                microbatch --delete --microbatch s_reset
                microbatch --create --microbatch heir --target-table heir --load-spec json --add-source {topic} --offset -3"));
    scratch.launch("").stop();
    assert_eq!(scratch.rows(&list("heir")), "[20, 21]");
}

on_both_targets!(the_audit_fails_on_a_gap_and_lost_offsets_are_restored);
fn the_audit_fails_on_a_gap_and_lost_offsets_are_restored(target: Target) {
    let topic = &target.unique("s_audited");
    let scratch = scheduled(target, topic, 1, 2, "");
    for round in 1..4 {
        scratch.launch("").stop();
        produce(topic, 1, ids(round * 2..round * 2 + 2));
    }
    scratch.rows("DROP TABLE stream_config.partition_offsets");
    assert_has(&scratch.vk_error("launch"), "its table partition_offsets is gone");
    scratch.vk("scheduler --update --fix-config");
    scratch.launch("").stop();
    assert_eq!(scratch.rows(&list("s_audited")), "[0, 1, 2, 3, 4, 5, 6, 7]");
    assert_eq!(scratch.audit("", "loaded"), "8");

    scratch.rows("DELETE FROM stream_config.stream_microbatch_history WHERE start_offset = 2");
    let ran = scratch.try_vk("statistics --audit");
    assert_eq!(ran.status, Some(1));
    assert_has(
        &ran.err,
        &format!("microbatch s_audited, topic {topic}, partition 0: a gap at offsets 2 to 3"),
    );
    assert_has(&ran.out, r#""gaps":[[2,3]]"#);
}

on_both_targets!(a_loader_whose_offset_has_been_taken_over_cannot_commit);
fn a_loader_whose_offset_has_been_taken_over_cannot_commit(target: Target) {
    let topic = &target.unique("s_taken");
    let scratch = scheduled(target, topic, 1, 500, "");
    let _scheduler = scratch.launch("");
    scratch.until(NEXT, "500");
    // Another loader commits the next 500, and no tool tells the scheduler.
    let theirs = "BEGIN; INSERT INTO s_taken SELECT n, 0, n FROM generate_series(500, 999) AS numbers (n);
                  UPDATE stream_config.partition_offsets SET next_offset = 1000, offset_version = offset_version + 1; COMMIT";
    wait_for("a turn at the offset", || {
        (scratch.run(&["-c", theirs], "").status == Some(0)).then_some(())
    });
    produce(topic, 1, ids(500..1001));
    scratch.until(NEXT, "1001");
    assert_eq!(scratch.rows("SELECT count(*), count(DISTINCT pos) FROM s_taken"), "1001|1001");
}

#[test]
fn settings_for_librdkafka_follow_their_order() {
    let (scratch, broker) = (Scratch::new().with_scheduler(Broker::shared(), ""), Broker::shared());
    broker.create_topic("s_conf", 1, &[]);
    let writer = broker.writer(&[("transactional.id", "s_conf")]);
    writer.transaction("s_conf", &[r#"{"id":1}"#], Some(false));
    writer.transaction("s_conf", &[r#"{"id":2}"#], Some(true));
    wait_for("the commit", || broker.kcat("s_conf", "%s").pop());
    scratch.schedule("s_conf", COLUMNS, ORIGINS);
    scratch.vk("load-spec --update --load-spec json --uds-kv-parameters \"kafka_conf='isolation.level=read_uncommitted'\"");
    // Each is given in turn, and undoes the one before.
    let [all, committed] = ["read_uncommitted", "read_committed"]
        .map(|level| format!(r#"{{"isolation.level":"{level}"}}"#));
    for (given, expected) in ["[1, 2]", "[2]", "[1, 2]", "[2]"].into_iter().enumerate() {
        scratch.rows("DELETE FROM s_conf");
        scratch.vk("microbatch --update --microbatch s_conf --offset -2");
        let flag = if given > 2 { format!("--kafka_conf '{committed}'") } else { String::new() };
        let variables = [("VERTICA_RDKAFKA_CONF", &committed), ("VERTICA_RDKAFKA_CONF_K", &all)];
        let mut launch = scratch.vkconfig(&format!("launch {flag}"));
        launch.envs(variables.into_iter().take(given)).env("VERTICA_RDKAFKA_CONF_OTHER", &all);
        let _scheduler = crate::common::daemon::Daemon::start(&mut launch).once_it_says("launched");
        scratch.until(&format!("{NEXT}; {}", list("s_conf")), &format!("4\n{expected}"));
    }
}
