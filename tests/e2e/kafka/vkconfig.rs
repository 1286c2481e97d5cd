//! The tools that set a scheduler up.

use penstock_test_support::Broker;

use crate::common::scheduling::{ids, scheduled};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

on_both_targets!(a_script_and_a_conf_file_written_for_vertica_work);
fn a_script_and_a_conf_file_written_for_vertica_work(target: Target) {
    let topic = &target.unique("v_visits");
    let (scratch, broker) = (target.scratch(), Broker::shared());
    broker.fill_topic(
        topic,
        2,
        [r#"{"ip":"10.0.0.1","url":"/a"}"#, r#"{"ip":"10.0.0.2","url":"/b"}"#],
    );
    scratch.write(
        "site.conf",
        "\u{FEFF}# The site's scheduler.\r\nusername=dbadmin\r\npassword = hunter2\r\ndbhost: db01.example.com\r\ndbport=5433\r\n\
         jdbc-opt=ConnectionLoadBalance=1\r\nconfig-schema=site_8.1\r\nframe-duration=00:00:01\r\ndatabase=site.duckdb\r\n",
    );
    // The conf file's database wins over the target that `PENSTOCK_DB` names.
    let scratch = scratch.with(&["-d", "site.duckdb"]);
    scratch.rows("CREATE RESOURCE POOL site_pool MEMORYSIZE '10%' PLANNEDCONCURRENCY 1; CREATE TABLE visits (ip VARCHAR(16), url VARCHAR(256))");
    let created = scratch.try_vk("scheduler --create --operator kafka_user --resource-pool site_pool --config-refresh 00:05 --conf site.conf");
    assert_eq!(
        created.err,
        "NOTICE:  --dbhost, --dbport, --username, --password, --jdbc-opt do not apply: the database is a file, which --database names (site.duckdb)\n\
         NOTICE:  --operator does not apply: the database has no users; whoever can open its file can operate its schedulers\n"
    );
    let vk = |line: &str| scratch.vk(&format!("{line} --conf site.conf"));
    vk(&format!("cluster --create --cluster Site --hosts {}", broker.address));
    vk(&format!("source --create --cluster site --source {topic} --num-partitions 2"));
    vk("target --create --target-schema public --target_table visits");
    vk(
        "load-spec --create --parser KafkaJSONParser --load-spec visit_load --message_max_bytes 2000000",
    );
    vk(&format!(
        "microbatch --create --microbatch visit --target-schema public --target-table VISITS --add-source {topic} --add-source-cluster SITE --load-spec visit_load"
    ));

    assert_eq!(
        vk("scheduler --read"),
        r#"{"version":"v2", "frame_duration":"00:00:01", "resource_pool":"site_pool", "config_refresh":"00:05:00", "new_source_policy":"FAIR", "pushback_policy":"LINEAR", "pushback_max_count":5, "auto_sync":true, "consumer_group_id":null, "message_max_bytes":null, "lost_offsets_policy":"CONTINUE", "history_retention":"168:00:00"}"#
    );
    assert_eq!(vk("target --list"), r#"{"target_schema":"public", "target_table":"visits"}"#);
    assert_eq!(
        vk("microbatch --read").replace(&broker.address, "…").replace(topic, "…"),
        r#"{"microbatch":"visit", "target_columns":null, "rejection_schema":null, "rejection_table":null, "enabled":true, "consumer_group_id":null, "load_spec":"visit_load", "filters":null, "parser":"KafkaJSONParser", "parser_parameters":null, "load_method":"TRICKLE", "message_max_bytes":2000000, "uds_kv_parameters":null, "target_schema":"public", "target_table":"visits", "source":"…", "partitions":2, "src_enabled":true, "cluster":"Site", "hosts":"…", "max_parallelism":1}"#
    );

    let scheduler = scratch.launch(
        "--conf site.conf --instance-name Primary --enable-SSL false --refresh-interval 12",
    );
    scratch.until("SELECT list(url ORDER BY ip) FROM visits", "[/a, /b]");
    let history = "SELECT microbatch, start_offset, end_offset, end_reason FROM \"site_8.1\".stream_microbatch_history ORDER BY batch_start LIMIT 1";
    assert_eq!(scratch.rows(history), "visit|0|0|END_OF_STREAM");
    assert_eq!(
        scratch.rows(
            "SELECT DISTINCT client_label FROM V_MONITOR.SESSIONS WHERE client_label LIKE '%leader'"
        ),
        "vkstream_site_8.1_leader"
    );
    vk("shutdown");
    assert!(!scheduler.ends().contains("hunter2"));
    assert_eq!(broker.group_offset("vertica_site", topic), Some(1));

    vk("scheduler --upgrade --upgrade-to-schema site_9.0");
    vk("scheduler --drop");
    assert_eq!(
        scratch.rows(
            "SELECT DISTINCT schema_name FROM duckdb_schemas() WHERE schema_name LIKE 'site%'"
        ),
        "site_9.0"
    );
    scratch.launch("--conf site.conf --config-schema site_9.0").stop();
    assert_eq!(scratch.rows("SELECT count(*) FROM visits"), "2");
}

on_both_targets!(what_is_wrong_is_refused_by_name_and_changes_nothing);
fn what_is_wrong_is_refused_by_name_and_changes_nothing(target: Target) {
    let topic = &target.unique("v_wrong");
    let (scratch, address) = (scheduled(target, topic, 2, 0, ""), &Broker::shared().address);
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    scratch.rows("CREATE VIEW seen AS SELECT 1; CREATE TABLE strict (id INT, other INT NOT NULL)");
    scratch.vk("target --create --target-table strict");
    scratch.write("typo.conf", "config-shema=x\n");
    let everything = || {
        ["scheduler", "cluster", "source", "target", "load-spec", "microbatch"]
            .map(|tool| scratch.vk(&format!("{tool} --read")))
    };
    let before = everything();
    let spec = "load-spec --create --load-spec new";
    let update = "microbatch --update --microbatch v_wrong";
    for (line, error) in [
        ("scheduler --create", "scheduler stream_config exists already"),
        ("scheduler --create --read", "--create cannot be used with --read"),
        ("scheduler", "give --create, --read, --update or --drop"),
        (
            "scheduler --update --frame-duration 10",
            "--frame-duration must be a time such as 00:05:00 or 200ms, but it has no unit",
        ),
        ("scheduler --update --auto-sync maybe", "--auto-sync must be true or false"),
        ("scheduler --update --new-source-policy LAST", "must be one of FAIR, START, END"),
        ("scheduler --update --resource-pool none", "resource pool none does not exist"),
        (
            "scheduler --read --conf typo.conf",
            "no tool has an option config-shema; did you mean config-schema?",
        ),
        ("cluster --read --config-schema none", " has no scheduler none"),
        ("cluster --read --database none.duckdb", "there is no database none.duckdb"),
        ("cluster --create --cluster K --hosts a:1", "has a cluster K already"),
        ("cluster --create --cluster new", "--hosts is required"),
        (&format!("cluster --create --cluster new --hosts {closed}"), "cannot reach Kafka at"),
        (
            &format!("cluster --create --cluster new --hosts {address}"),
            "belongs to cluster k already",
        ),
        ("cluster --update --cluster k --enable-ssl", "cannot reach Kafka at"),
        (
            "cluster --update --cluster k --kafka_conf '{\"no.such\":1}'",
            "--kafka_conf has the unknown setting no.such",
        ),
        ("cluster --delete --cluster k", &format!("source {topic} uses it")),
        ("source --create --source absent --cluster k", "topic absent does not exist in cluster k"),
        ("source --create --source 'a|b' --cluster k", "is no valid topic name"),
        (
            &format!("source --update --source {topic} --partitions 3"),
            &format!("topic {topic} has 2 partitions, not 3"),
        ),
        (&format!("source --delete --source {topic}"), "microbatch v_wrong uses it"),
        ("target --create --target-table absent", "table public.absent does not exist"),
        ("target --create --target-table seen", "public.seen is a view"),
        (
            "target --create --target-table strict --target-schema main --skip-validation --new-target-table x",
            "--new-target-table does not apply to --create",
        ),
        (&format!("{spec} --parser KafkaJsonParsre"), "did you mean KafkaJSONParser?"),
        (
            &format!("{spec} --parser KafkaJSONParser --parser-parameters 'flaten_maps=true'"),
            "did you mean flatten_maps?",
        ),
        (
            &format!(
                "{spec} --parser KafkaAvroParser --parser-parameters \"external_schema='{{'\""
            ),
            "external_schema",
        ),
        (&format!("{spec} --parser FCSVPARSER"), "add FILTER KafkaInsertDelimiters"),
        (
            &format!("{spec} --filters 'KafkaInsertLengths() Absent()'"),
            "there is no filter named Absent",
        ),
        (
            &format!("{spec} --filters 'KafkaInsertLengths(); DROP TABLE strict'"),
            "--filters: syntax error",
        ),
        (
            &format!("{spec} --uds-kv-parameters \"brokers='x'\""),
            "a scheduler does not take brokers",
        ),
        (
            &format!("{spec} --copy-options 'ABORT ON ERROR'"),
            "ABORT ON ERROR does not apply to a scheduler's loads",
        ),
        ("load-spec --delete --load-spec jsno", "has no load-spec jsno; did you mean json?"),
        (&format!("{update} --target-columns 'idd'"), "has no column \"idd\""),
        (
            &format!("{update} --target-columns id --target-table strict"),
            "column \"other\" is NOT NULL, and the load gives it no value",
        ),
        (&format!("{update} --rejection-table strict"), "is not a table of rejects"),
        (&format!("{update} --rejection-schema absent"), "schema absent does not exist"),
        (&format!("{update} --add-source {topic}"), &format!("has the source {topic} already")),
        (&format!("{update} --add-source-cluster k"), "--add-source-cluster needs --add-source"),
        (
            "statistics --last 1 --from-timestamp '2026-01-01 00:00:00'",
            "--last cannot be used with",
        ),
        ("statistics --to-timestamp soon", "--to-timestamp must be a time"),
        ("sync --source absent", "has no source absent"),
    ] {
        assert_has(&scratch.vk_error(line), error);
    }
    assert_eq!(everything(), before);

    let warned = scratch.try_vk("target --create --target-table absent --validation-type WARN");
    assert_eq!(
        (warned.status, &*warned.err),
        (Some(0), "WARNING:  table public.absent does not exist\n")
    );
    assert_eq!(
        scratch.try_vk("target --create --target-table also_absent --validation-type skip").err,
        ""
    );
}

#[test]
fn a_secret_in_a_load_spec_is_warned_of_and_never_shown() {
    let (scratch, broker) =
        (Scratch::new().with_scheduler(Broker::shared(), "").with_faulty(""), Broker::shared());
    broker.fill_topic("v_secret", 1, ids(0..2));
    let saved = scratch.try_vk(
        r#"load-spec --update --load-spec json --filters "Faulty(how='reject', token='opensesame')" --uds-kv-parameters "kafka_conf_secret='client.id=opensesame'""#,
    );
    assert_has(&saved.err, "a secret is now stored in the catalog");
    scratch.schedule("v_secret", "(id INT)", "");
    let scheduler = scratch.launch("--kafka_conf_secret '{\"client.rack\":\"opensesame\"}'");
    scratch.until("SELECT count(*) > 0 FROM v_secret_rejected", "t");
    let tables = [
        "sessions",
        "v_secret_rejected",
        "stream_config.stream_events",
        "stream_config.stream_microbatch_history",
        "stream_config.stream_load_specs",
    ];
    let shown = scratch.vk("load-spec --read")
        + &scratch.vk("microbatch --read")
        + &tables.map(|table| scratch.rows(&format!("FROM {table}"))).concat();
    assert_has(&shown, "Faulty(how='reject', token=SECRET('");
    assert!(!(shown + &scheduler.stop() + &saved.err).contains("opensesame"));

    // The variable is that of the process that launches, even where another runs the scheduler.
    let _server = scratch.serve(&[]);
    let mut update = scratch.vkconfig(r#"load-spec --update --load-spec json --filters "Faulty(how=ENV('HOW'))" --uds-kv-parameters ''"#);
    assert_eq!(crate::common::scratch::Ran::fed(update.env("HOW", ""), b"").err, "");
    let _scheduler =
        crate::common::daemon::Daemon::start(scratch.vkconfig("launch").env("HOW", "panic"))
            .once_it_says("launched");
    crate::common::scheduling::produce("v_secret", 1, ids(2..3));
    scratch.until("SELECT error LIKE '%no luck%' FROM microbatch_status", "t");
}
