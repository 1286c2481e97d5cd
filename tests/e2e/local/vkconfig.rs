//! The tools that set a scheduler up, where they ask no broker.

use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};

on_both_targets!(the_tables_start_with_verticas_columns);
fn the_tables_start_with_verticas_columns(target: Target) {
    let scratch = target.scratch();
    scratch.vk("scheduler --create");
    for (table, columns) in [
        ("clusters", "id cluster hosts"),
        ("events", "event_time log_level frame_start frame_end microbatch message exception"),
        (
            "load_specs",
            "id load_spec filters parser parser_parameters load_method message_max_bytes uds_kv_parameters",
        ),
        ("lock", "scheduler_id update_time process_info"),
        (
            "microbatch_history",
            "source_name source_cluster source_partition start_offset end_offset end_reason end_reason_message partition_bytes \
          partition_messages microbatch_id microbatch target_schema target_table timeslice batch_start batch_end last_batch_duration \
          last_batch_parallelism microbatch_sub_id consecutive_error_count transaction_id frame_start frame_end",
        ),
        ("microbatch_source_map", "microbatch source"),
        (
            "microbatches",
            "id microbatch target load_spec target_columns rejection_schema rejection_table max_parallelism enabled consumer_group_id",
        ),
        (
            "scheduler",
            "version frame_duration resource_pool config_refresh new_source_policy pushback_policy pushback_max_count auto_sync consumer_group_id",
        ),
        ("scheduler_history", "elected_leader_time host launcher scheduler_id version"),
        ("sources", "id source cluster partitions enabled"),
        ("targets", "id target_schema target_table"),
    ] {
        let shown = scratch
            .run(
                &["-A", "-F", " ", "-c", &format!("SELECT * FROM stream_config.stream_{table}")],
                "",
            )
            .rows();
        assert!(shown.starts_with(columns), "{shown}");
    }
    assert_has(
        &scratch.try_vk("scheduler --upgrade").err,
        "has the format v2, which is the latest",
    );
    scratch.rows("UPDATE stream_config.stream_scheduler SET version = 'v99'");
    for line in ["launch", "scheduler --upgrade", "cluster --read"] {
        assert_has(&scratch.vk_error(line), "has the format v99, and this Penstock knows v2");
    }
}

on_both_targets!(read_selects_with_patterns_and_names_stay_text);
fn read_selects_with_patterns_and_names_stay_text(target: Target) {
    let scratch = target.scratch();
    scratch.vk(r#"cluster --create --cluster "it's; DROP" --hosts 'kafka1.invalid:9092, kafka2.invalid:9092' --skip-validation
                  cluster --create --cluster web --hosts web.invalid:9092 --skip-validation
                  source --create --source Hits --cluster web --partitions 3 --skip-validation
                  source --create --source hits --cluster web --partitions 1 --enabled false --skip-validation
                  source --update --source Hits --new-source Hats --new-cluster "IT'S; drop" --skip-validation
                  cluster --update --cluster WEB --new-cluster www --skip-validation"#);
    let read = |line: &str, member: &str| {
        scratch
            .vk_json(line)
            .iter()
            .map(|row| row[member].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(read("cluster --read --host kafka%", "cluster"), ["it's; DROP"]);
    assert_eq!(
        read("cluster --read --hosts kafka2.invalid,nothing", "hosts"),
        ["kafka1.invalid:9092,kafka2.invalid:9092"]
    );
    assert_eq!(read("cluster --read --cluster 'W__,IT%'", "cluster").len(), 2);
    assert_eq!(read("source --read --source 'H%'", "cluster"), ["it's; DROP"]);
    assert_eq!(read("source --read --enabled false --partitions 1", "cluster"), ["www"]);
    assert_eq!(
        scratch.rows(&scratch.vk("source --read --dump --cluster www")),
        "hits|1|f|www|web.invalid:9092"
    );
    assert_eq!(scratch.vk("source --delete --source hits\n cluster --delete --cluster www\n cluster --read --cluster w%"), "");
}

on_both_targets!(a_read_or_a_dump_changes_nothing_and_a_drop_spares_the_users_tables);
fn a_read_or_a_dump_changes_nothing_and_a_drop_spares_the_users_tables(target: Target) {
    let scratch = target.scratch();
    scratch.rows("CREATE TABLE stream_events (n INT)");
    for tool in ["scheduler", "microbatch"] {
        let ran = scratch.try_vk(&format!("{tool} --read"));
        assert_has(&ran.err, "has no scheduler stream_config");
        assert_eq!(ran.rows(), "");
    }
    assert_has(
        &scratch.vk_error("scheduler --drop --config-schema public"),
        "has no scheduler public",
    );
    assert_eq!(scratch.rows(crate::common::scratch::TABLES), "stream_events");

    scratch.vk("load-spec --create --load-spec kept");
    for change in [
        "load-spec --delete --load-spec kept",
        "scheduler --drop",
        "load-spec --create --load-spec new",
    ] {
        assert_has(&scratch.vk_error(&format!("{change} --dump")), "nothing is changed");
    }
    assert_eq!(scratch.rows("SELECT load_spec FROM stream_config.stream_load_specs"), "kept");
}
