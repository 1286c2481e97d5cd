//! A launched scheduler: frames, lanes, changes while it runs, failures, and its end.

use penstock_test_support::{Broker, wait_for};

use crate::common::daemon::Daemon;
use crate::common::scheduling::{COLUMNS, ids, produce, scheduled};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

const HISTORY: &str = "stream_config.stream_microbatch_history";
const EVENTS: &str = "stream_config.stream_events";

fn sessions(target: Target) -> &'static str {
    match target {
        Target::Postgres => {
            "(SELECT application_name AS client_label, pid AS session_id FROM pg_stat_activity WHERE usename = user) AS own"
        }
        Target::DuckDb => "sessions",
    }
}

on_both_targets!(it_loads_a_backlog_then_what_comes_and_resumes_after_a_shutdown);
fn it_loads_a_backlog_then_what_comes_and_resumes_after_a_shutdown(target: Target) {
    let topic = &target.unique("steady");
    let (scratch, broker) = (
        scheduled(target, topic, 3, 300, &format!("--consumer-group-id {topic}")),
        Broker::shared(),
    );
    let all = "SELECT count(*), count(DISTINCT id), count(DISTINCT (part, pos)) FROM steady";
    let scheduler = scratch.launch("--instance-name first");
    scratch.until(all, "300|300|300");
    let labels = &format!(
        "SELECT list(client_label || ' ' || session_id) FROM {} WHERE client_label LIKE '%steady%'",
        sessions(target)
    );
    let session = scratch.rows(labels);
    assert_has(&session, "vkstream_stream_config_steady_0");
    produce(topic, 3, ids(300..330));
    scratch.until(all, "330|330|330");
    assert_eq!(scratch.rows(labels), session, "the job stays warm");
    scratch.vk("shutdown");
    scheduler.ends();
    assert_eq!(broker.group_offset(topic, topic), Some(110));
    assert!(!scratch.path("penstock.duckdb.socket").exists());

    produce(topic, 3, ids(330..360));
    // Even a scheduler that is stopped at once finishes its frame.
    scratch.launch("").stop();
    assert_eq!(scratch.rows(all), "360|360|360");
    assert_eq!(
        scratch.audit("", "source_partition first_offset last_offset loaded"),
        "0|0|119|120\n1|0|119|120\n2|0|119|120"
    );
    assert_eq!(
        scratch.rows("SELECT launcher, scheduler_id, version FROM stream_config.stream_scheduler_history; SELECT scheduler_id FROM stream_config.stream_lock"),
        "first|0|v2\n|1|v2\n1"
    );
    let last = scratch.vk_json("statistics --last 1 --partition 2 --microbatch '%DY'");
    assert_eq!(
        ["start_offset", "end_offset", "partition_messages", "partition_bytes"]
            .map(|name| last[0][name].as_i64().unwrap()),
        [110, 119, 10, 100]
    );
    assert_eq!((last.len(), last[0]["end_reason"].as_str()), (1, Some("END_OF_STREAM")));
    let dumped = scratch
        .vk(&format!("statistics --dump --from-timestamp '2020-1-2 03:04:05' --source {topic}"));
    assert_eq!(scratch.rows(&dumped).lines().count(), scratch.vk("statistics").lines().count());
    assert_eq!(scratch.vk("statistics --to-timestamp '2020-01-02 03:04:05'"), "");
}

on_both_targets!(changes_take_effect_while_it_runs);
fn changes_take_effect_while_it_runs(target: Target) {
    let topic = &target.unique("changing");
    let added = &target.unique("added");
    let (scratch, broker) =
        (scheduled(target, topic, 1, 3, "--config-refresh 1s"), Broker::shared());
    let _scheduler = scratch.launch("");
    scratch.until("SELECT count(*) FROM changing", "3");

    broker.grow_topic(topic, 2);
    produce(topic, 2, ids(3..7));
    scratch.until("SELECT count(*), max(part) FROM changing", "7|1");
    assert_eq!(scratch.vk_json("source --read")[0]["partitions"], 2);

    broker.fill_topic(added, 1, [r#"{"id":1,"late":"a"}"#]);
    scratch.schedule(added, "(id INT)", "");
    scratch.until("SELECT * FROM added", "1");
    scratch.rows("ALTER TABLE added ADD COLUMN late VARCHAR");
    produce(added, 1, [r#"{"id":2,"late":"b"}"#]);
    scratch.until("SELECT * FROM added ORDER BY 1", "1|\n2|b");

    scratch.vk("microbatch --update --microbatch added --enabled false");
    scratch.until(
        &format!("SELECT count(*) FROM {} WHERE client_label LIKE '%added%'", sessions(target)),
        "0",
    );
    produce(added, 1, ids(3..4));
    produce(topic, 1, ids(7..8));
    scratch.until("SELECT count(*), (SELECT count(*) FROM added) FROM changing", "8|2");
    scratch.vk("microbatch --update --microbatch added --enabled true --new-microbatch renamed");
    scratch.until("SELECT list(id ORDER BY id) FROM added", "[1, 2, 3]");
}

on_both_targets!(without_auto_sync_new_partitions_wait_for_a_sync);
fn without_auto_sync_new_partitions_wait_for_a_sync(target: Target) {
    let topic = &target.unique("unsynced");
    let scratch = scheduled(target, topic, 1, 1, "--auto-sync false --config-refresh 100ms");
    Broker::shared().grow_topic(topic, 2);
    produce(topic, 2, ids(1..3));
    let _scheduler = scratch.launch("");
    scratch.until("SELECT frames > 10 FROM scheduler_status", "t");
    scratch.until("SELECT list(id ORDER BY id) FROM unsynced", "[0, 1]");
    assert_has(
        &scratch.try_vk(&format!("sync --source {topic} --cluster k")).err,
        "now has 2 partitions",
    );
    scratch.until("SELECT list(id ORDER BY id) FROM unsynced", "[0, 1, 2]");
}

on_both_targets!(a_replaced_library_loads_the_next_frame_and_the_history_says_which);
fn a_replaced_library_loads_the_next_frame_and_the_history_says_which(target: Target) {
    let topic = &target.unique("marks");
    let scratch = scheduled(target, topic, 1, 2, "");
    let (old, new) = (scratch.build_mark("old"), scratch.build_mark("new"));
    scratch.rows(&format!("{old}; ALTER TABLE marks ADD COLUMN version VARCHAR"));
    scratch.vk("load-spec --update --load-spec json --filters 'Mark()'\n microbatch --update --microbatch marks --target-columns ''");
    let digest = || scratch.rows("SELECT 'mark=' || sha256 FROM user_libraries");
    let (_scheduler, first) = (scratch.launch(""), digest());
    scratch.until("SELECT count(*) FROM marks", "2");
    scratch.rows(&new);
    produce(topic, 1, ids(2..3).chain(["#dropped".into()]));
    scratch.until(
        &format!("SELECT libraries, sum(partition_messages) FROM {HISTORY} GROUP BY 1 ORDER BY min(offset_version)"),
        &format!("{first}|2\n{}|2", digest()),
    );
    assert_eq!(scratch.rows("SELECT list(version ORDER BY id) FROM marks"), "[old, old, new]");
    assert_eq!(scratch.audit("", "loaded dropped"), "3|1");
}

on_both_targets!(a_pool_gives_the_lanes_and_a_split_microbatch_shares_its_partitions);
fn a_pool_gives_the_lanes_and_a_split_microbatch_shares_its_partitions(target: Target) {
    let topic = &target.unique("split");
    let scratch = scheduled(target, topic, 5, 500, "");
    scratch.rows("CREATE RESOURCE POOL narrow MEMORYSIZE '10%' PLANNEDCONCURRENCY 1 EXECUTIONPARALLELISM 1 QUEUETIMEOUT 0");
    scratch.vk("scheduler --update --resource-pool narrow --config-refresh 1s\n microbatch --update --microbatch split --max-parallelism 3");
    let _scheduler = scratch.launch("");
    scratch.until("SELECT count(DISTINCT id), count(*) FROM split", "500|500");
    assert_eq!(
        scratch.rows(&format!("SELECT microbatch_sub_id, last_batch_parallelism, list(DISTINCT source_partition ORDER BY source_partition) FROM {HISTORY} GROUP BY 1, 2 ORDER BY 1")),
        "0|3|[0, 3]\n1|3|[1, 4]\n2|3|[2]"
    );
    let at_once = format!(
        "FROM {HISTORY} a JOIN {HISTORY} b ON a.microbatch_sub_id < b.microbatch_sub_id AND a.batch_start < b.batch_end AND b.batch_start < a.batch_end"
    );
    assert_eq!(scratch.rows(&format!("SELECT count(*) {at_once}")), "0");
    scratch.rows("ALTER RESOURCE POOL narrow PLANNEDCONCURRENCY 4 MAXCONCURRENCY 3");
    scratch.until("SELECT lanes FROM scheduler_status", "3");
}

#[test]
fn a_backlog_is_loaded_in_slices_beside_a_quiet_microbatch() {
    let scratch = scheduled(Target::DuckDb, "hungry", 2, 300_000, "");
    Broker::shared().fill_topic("quiet", 1, ids(0..1));
    scratch.rows("CREATE RESOURCE POOL one PLANNEDCONCURRENCY 1");
    scratch.vk("scheduler --update --resource-pool one --frame-duration 50ms");
    scratch.schedule("quiet", COLUMNS, "");
    let _scheduler = scratch.launch("");
    scratch.until(
        "SELECT count(*), count(DISTINCT id), (SELECT count(*) FROM quiet) FROM hungry",
        "300000|300000|1",
    );
    assert_eq!(
        scratch.rows(&format!("SELECT bool_or(end_reason = 'DEADLINE'), max(timeslice) <= INTERVAL '50 ms' FROM {HISTORY} WHERE microbatch = 'hungry'")),
        "t|t"
    );
    assert_eq!(scratch.audit("--microbatch hungry", "loaded"), "150000\n150000");
}

on_both_targets!(a_failing_microbatch_backs_off_and_holds_up_no_other);
fn a_failing_microbatch_backs_off_and_holds_up_no_other(target: Target) {
    let topic = &target.unique("healthy");
    let refused = &target.unique("refused");
    let (scratch, broker) = (scheduled(target, topic, 1, 1, ""), Broker::shared());
    broker.fill_topic(refused, 1, ids(0..3));
    scratch.schedule(refused, "(id INT)", "");
    // A port that this test holds, and on which nothing answers.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    scratch
        .rows("CREATE RESOURCE POOL one PLANNEDCONCURRENCY 1; ALTER TABLE refused RENAME TO away");
    scratch.vk(&format!(
        "scheduler --update --resource-pool one
         cluster --create --cluster dead --hosts {} --validation-type SKIP
         source --create --source lost --cluster dead --partitions 1 --validation-type SKIP
         microbatch --create --microbatch lost --target-table healthy --load-spec json --add-source lost",
        silent.local_addr().unwrap()
    ));
    let mut scheduler = scratch.launch("");
    scheduler.says("it is tried again in 2s");
    produce(topic, 1, ids(1..2));
    scratch.until("SELECT count(*) FROM healthy", "2");
    scratch.until(&format!("SELECT DISTINCT microbatch, end_reason FROM {HISTORY} WHERE consecutive_error_count = 1 ORDER BY 1"), "lost|NETWORK_ERROR\nrefused|UNKNOWN");
    assert_has(
        &scratch.rows(&format!("SELECT message FROM {EVENTS} WHERE log_level = 'ERROR'")),
        "cannot reach Kafka at 127.0.0.1",
    );

    scratch.rows("ALTER TABLE away RENAME TO refused");
    scratch.until("SELECT list(id ORDER BY id) FROM refused", "[0, 1, 2]");
    scratch
        .until("SELECT list(microbatch) FROM microbatch_status WHERE error IS NOT NULL", "[lost]");
    scheduler.stop();
}

/// Makes the scheduler `other`, which loads `topic` into a table of that name.
fn add_other(scratch: &Scratch, topic: &str) {
    scratch.rows(&format!("CREATE TABLE {topic} (id INT)"));
    scratch.write("other.conf", "config-schema=other\n");
    let lines = [
        "scheduler --create --frame-duration 200ms".into(),
        format!("cluster --create --cluster k --hosts {}", Broker::shared().address),
        "load-spec --create --load-spec json --parser KafkaJSONParser".into(),
        format!("source --create --source {topic} --cluster k"),
        format!("target --create --target-table {topic}"),
        format!(
            "microbatch --create --microbatch m --target-table {topic} --load-spec json --add-source {topic}"
        ),
    ];
    scratch.vk(&lines.map(|line| line + " --conf other.conf\n").concat());
}

#[test]
fn two_schedulers_share_a_file_and_each_outlives_the_other() {
    let scratch = scheduled(Target::DuckDb, "one", 1, 1, "");
    Broker::shared().fill_topic("two", 1, ids(0..1));
    add_other(&scratch, "two");
    let counts = "SELECT count(*), (SELECT count(*) FROM two) FROM one";
    let more = |id: u32| ["one", "two"].map(|topic| produce(topic, 1, ids(id..id + 1)));
    let (first, mut second) = (scratch.launch(""), scratch.launch("--conf other.conf"));
    scratch.until(counts, "1|1");
    assert_has(&scratch.vk_error("launch --conf other.conf --listen 0"), "--listen cannot apply");
    assert_has(
        &scratch.vk_error("scheduler --drop --conf other.conf"),
        "scheduler other is running",
    );

    // The first had the file open.
    scratch.vk("shutdown --config-schema stream_config");
    first.ends();
    more(1);
    scratch.until(counts, "1|2");
    let first = scratch.launch("");
    scratch.until(counts, "2|2");
    first.stop();
    more(2);
    scratch.until(counts, "2|3");
    assert!(second.is_running());

    let first = scratch.launch("");
    drop(second);
    more(3);
    scratch.until(counts, "4|3");
    drop(scratch.launch("--conf other.conf"));
    scratch.until("SELECT list(scheduler) FROM scheduler_status", "[stream_config]");
    let second = scratch.launch("--conf other.conf");
    scratch.until(counts, "4|4");
    scratch.vk("shutdown");
    first.ends();
    second.ends();
}

on_both_targets!(a_second_launch_of_one_scheduler_stands_by);
fn a_second_launch_of_one_scheduler_stands_by(target: Target) {
    let topic = &target.unique("standby");
    let scratch = scheduled(target, topic, 1, 1, "");
    let first = scratch.launch("");
    let mut second = Daemon::start(&mut scratch.vkconfig("launch")).once_it_says("stands by");
    drop(first);
    second.says("launched");
    produce(topic, 1, ids(1..2));
    scratch.until("SELECT list(id ORDER BY id) FROM standby", "[0, 1]");
    // Its sessions are opened again.
    scratch.rows(&match target {
        Target::Postgres => format!(
            "SELECT pg_terminate_backend(session_id) FROM {} WHERE client_label LIKE 'vk%'",
            sessions(target)
        ),
        Target::DuckDb => "SELECT CLOSE_ALL_SESSIONS()".into(),
    });
    produce(topic, 1, ids(2..3));
    scratch.until("SELECT list(id ORDER BY id) FROM standby", "[0, 1, 2]");
    second.stop();
}

on_both_targets!(old_history_goes_and_the_audit_still_accounts_for_it);
fn old_history_goes_and_the_audit_still_accounts_for_it(target: Target) {
    let topic = &target.unique("expiring");
    let scratch = scheduled(target, topic, 1, 5, "--history-retention 1s");
    let scheduler = scratch.launch("");
    for round in 1..3 {
        scratch.until(&format!("SELECT (SELECT count(*) FROM expiring), count(*) FROM {HISTORY} WHERE partition_messages > 0"), &format!("{}|0", round * 5));
        produce(topic, 1, ids(round * 5..round * 5 + 5));
    }
    wait_for("the last rows", || {
        (scratch.audit("", "first_offset last_offset loaded") == "0|14|15").then_some(())
    });
    scheduler.stop();
    assert_eq!(scratch.rows(&format!("SELECT count(*) FROM stream_config.expired_history; SELECT count(*) FROM {EVENTS} WHERE message LIKE 'launched%'")), "1\n0");
}
