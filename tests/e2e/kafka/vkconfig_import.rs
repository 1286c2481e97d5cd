//! Taking a Vertica scheduler over. The exports are written here, in the forms that vsql's manual gives.

use penstock_test_support::Broker;

use crate::common::scheduling::ids;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

pub fn exported(target: Target, topic: &str) -> Scratch {
    let scratch = target.scratch();
    scratch.rows("CREATE TABLE hits (id INT, part INT)");
    let history = [
        "0|-2|2|END_OF_STREAM|1|hits|2026-01-01 10:00:00.1",
        "0|5|4|NETWORK_ERROR|1|hits|2026-01-01 10:00:20",
        "0|3|4|END_OF_STREAM|1|old_name|2026-01-01 10:00:10.25",
        "1|-2|-2|DEADLINE|1|hits|2026-01-01 10:00:20",
        "2|0|6|END_OF_STREAM|1|old_name|2026-01-01 10:00:10.25",
        "2|0|0|END_OF_STREAM|77|deleted|2026-01-01 10:00:30",
    ];
    for (name, text) in [
        ("stream_scheduler.txt", "version|frame_duration|resource_pool|config_refresh|new_source_policy|auto_sync|consumer_group_id\nv9.2.1|00:00:10|site_pool|00:05|END|t|\n(1 row)\n".into()),
        ("stream_clusters.csv", format!("id,cluster,hosts\r\n2250001,site,\"{0},{0}\"\r\n", Broker::shared().address)),
        ("STREAM_SOURCES.tsv", format!("id\tsource\tcluster\tpartitions\tenabled\n250001\t{topic}\t2250001\t4\tt\n")),
        ("stream_targets", " id | target_schema | target_table\n----+---------------+--------------\n  1 | public        | hits\n(1 row)\n\n".into()),
        ("stream_load_specs.txt", "id|load_spec|filters|parser|parser_parameters|load_method\n1|json||KafkaJSONParser|flatten_arrays=true|TRICKLE\n".into()),
        ("stream_microbatches.txt", "id|microbatch|target|load_spec|target_columns|enabled\n1|hits|1|1|\"id\", part AS KafkaPartition()|t\n".into()),
        ("stream_microbatch_source_map.txt", "microbatch|source\n1|250001\n".into()),
        (
            "stream_microbatch_history.txt",
            "source_name|source_cluster|source_partition|start_offset|end_offset|end_reason|microbatch_id|microbatch|batch_start\n".to_owned()
                + &history.map(|row| format!("{topic}|site|{row}\n")).concat()
                + "(6 rows)\n",
        ),
    ] {
        scratch.write(&format!("old/{name}"), text);
    }
    scratch
}

on_both_targets!(a_move_reloads_nothing);
fn a_move_reloads_nothing(target: Target) {
    let topic = &target.unique("imported");
    Broker::shared().fill_topic(topic, 4, ids(0..32));
    let scratch = exported(target, topic);
    scratch.sh("gzip old/stream_microbatch_history.txt");
    let ran = scratch.try_vk("import --from old --config-schema moved");
    assert_eq!(ran.status, Some(0), "{ran:?}");
    assert_has(&ran.err, "resource pool site_pool does not exist");
    assert_has(&ran.err, &format!("no history for partitions [3] of {topic}"));
    scratch.launch("--config-schema moved").stop();
    assert_eq!(
        scratch.rows("SELECT part, count(*), floor(min(id) / 4) FROM hits GROUP BY 1 ORDER BY 1"),
        "0|3|5\n1|8|0\n2|1|7\n3|8|0"
    );
    assert_eq!(scratch.audit("--config-schema moved", "first_offset"), "5\n0\n7\n0");
    let settings = &scratch.vk_json("scheduler --read --config-schema moved")[0];
    assert_eq!(
        ["frame_duration", "config_refresh", "new_source_policy"].map(|name| &settings[name]),
        ["00:00:10", "00:05:00", "END"]
    );
    scratch.vk("load-spec --create --load-spec later --config-schema moved");
    assert_eq!(scratch.rows("SELECT max(id) > 2250001 FROM moved.stream_load_specs"), "t");
    assert_has(
        &scratch.vk_error("import --from old --config-schema moved"),
        "scheduler moved exists already",
    );
}

on_both_targets!(a_damaged_export_is_refused_with_its_place);
fn a_damaged_export_is_refused_with_its_place(target: Target) {
    for (damage, error) in [
        ("rm stream_microbatch_history.txt", "old has no export of stream_microbatch_history"),
        ("sed -i 3d stream_microbatch_history.txt", "it has 5 rows, but its last line says 6"),
        (
            "sed -i '2s/2026-01-01/01.01.2026/' stream_microbatch_history.txt",
            "history.txt: line 2: batch_start is '01.01.2026 10:00:00.1'",
        ),
        (
            "sed -i '2s/|2|/|2.0e3|/' stream_microbatch_history.txt",
            "line 2: end_offset is '2.0e3', and it is no whole number",
        ),
        ("sed -i 1d stream_load_specs.txt", "its first line names no column id"),
        ("sed -i 's/=true/=a|b/' stream_load_specs.txt", "line 2: it has 7 values for 6 columns"),
        (
            "sed -i 's/KafkaJSON/Custom/' stream_load_specs.txt",
            "load-spec json: there is no parser named CustomParser",
        ),
        (
            "sed -i 's/250001/9/' stream_microbatch_source_map.txt",
            "names the source 9, which the export of stream_sources lacks",
        ),
    ] {
        let scratch = exported(target, "unread");
        scratch.sh(&format!("cd old; {damage}"));
        assert_has(&scratch.vk_error("import --from old"), error);
        assert_eq!(
            scratch
                .rows("SELECT count(*) FROM information_schema.schemata WHERE schema_name = 'stream_config'"),
            "0"
        );
    }
}
