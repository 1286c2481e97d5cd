//! Files that are remembered and followed.

use std::fs::File;
use std::io::Write;

use penstock_test_support::servers::S3;

use super::{COUNTS, IDS};
use crate::common::daemon::Daemon;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

fn following(target: Target, clauses: &str) -> Scratch {
    let scratch = target.scratch();
    scratch.sh("mkdir in");
    scratch.rows(&format!(
        "CREATE TABLE t (id INT, note VARCHAR); CREATE PIPELINE p AS COPY t FROM {clauses}"
    ));
    scratch
}

on_both_targets!(load_takes_each_file_once_unless_it_is_told_otherwise);
fn load_takes_each_file_once_unless_it_is_told_otherwise(target: Target) {
    let scratch = target.scratch();
    scratch.sh(
        "mkdir -p in/deep; ln -s in link; echo 'id\n1' > in/a.csv; echo 'id\n9' > in/b.csv.tmp",
    );
    scratch.line("load in/a.csv --into t").rows();
    scratch.write("in/deep/b.csv", "id\n2\n");
    assert_has(&scratch.line("load in --into t").rows(), "already loaded, and skipped: 1 file");
    scratch.sh("touch in/a.csv; mv in/deep/b.csv in/renamed.csv");
    assert_eq!(
        scratch.objects("load './link/*.csv' --into t --json")[0]["loaded_before"],
        "2 files"
    );
    assert_eq!(scratch.rows(IDS), "[1, 2]");

    scratch.write("in/a.csv", "id\n3\n");
    scratch.write("in/c.csv", "id\n4\n");
    for _ in 0..2 {
        assert_has(
            &scratch.refused("load in --into t"),
            "in/a.csv has changed since it was loaded",
        );
    }
    assert_eq!(scratch.rows(IDS), "[1, 2, 4]");
    scratch.line("load in/a.csv --into t --again").rows();
    assert_eq!(scratch.rows(IDS), "[1, 2, 3, 4]");
    scratch.line("load in --into t --replace").rows();
    scratch.write("bad.csv", "id\n\"x\n");
    assert_has(
        &scratch.refused("load bad.csv --into t --replace --header yes --quote '\"'"),
        "the table keeps its rows",
    );
    assert_eq!(scratch.rows(IDS), "[2, 3, 4]");

    // A dropped table forgets, and COPY is literal but for paths that overlap.
    scratch.rows("DROP TABLE t");
    scratch.line("load in --into t").rows();
    scratch.rows("COPY t FROM 'in/c.csv', 'link/c*' PARSER FCSVPARSER()");
    assert_eq!(scratch.rows(IDS), "[2, 3, 4, 4]");
}

#[test]
fn a_table_that_another_program_replaces_forgets_only_if_it_is_empty() {
    let scratch = Target::Postgres.scratch();
    let name = scratch.owned_database.clone().unwrap();
    let psql = |sql| penstock_test_support::Postgres::shared().run(&name, &name, sql);
    scratch.write("a.csv", "id\n1\n");
    for change in [
        "",
        "CREATE TABLE u AS TABLE t; DROP TABLE t; ALTER TABLE u RENAME TO t",
        "DROP TABLE t; CREATE TABLE t (id INT)",
    ] {
        psql(change);
        scratch.line("load a.csv --into t").rows();
        assert_eq!(scratch.rows(IDS), "[1]", "{change}");
    }
}

on_both_targets!(a_file_waits_until_it_is_whole_and_a_log_gives_whole_records);
fn a_file_waits_until_it_is_whole_and_a_log_gives_whole_records(target: Target) {
    let scratch = following(target, "'in' PARSER FCSVPARSER()");
    let [mut upload, mut log] =
        ["in/upload.csv", "in/app.log"].map(|name| File::create(scratch.path(name)).unwrap());
    upload.write_all(b"id,note\n1,a\n2,b").unwrap();
    log.write_all(b"id,note\n10,a\n11,\"two\nlin").unwrap();
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[10]");
    upload.write_all(b"b\n").unwrap();
    drop(upload);
    log.write_all(b"es\"\nx,bad\n1").unwrap();
    scratch.catch_up();
    assert_eq!(
        scratch.rows("SELECT id, note FROM t ORDER BY 1; SELECT row_number FROM t_rejected"),
        "1|a\n2|bb\n10|a\n11|two\nlines\n5"
    );

    // It is rotated out of the pattern, with a record that was not loaded yet.
    log.write_all(b"2,c\n").unwrap();
    drop(log);
    scratch.sh("mv in/app.log in/.app.log.1; echo 'id,note\n20,d' > in/app.log");
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[1, 2, 10, 11, 12, 20]");
    let audit = scratch.objects("status --audit").remove(0);
    assert_eq!([&audit["loaded"], &audit["rejected"]], [6, 1]);
}

#[test]
fn a_log_of_json_gives_each_object_once_wherever_it_is_cut() {
    let scratch = following(Target::DuckDb, "'in/*.log' PARSER FJSONPARSER()");
    let text = "{\"id\":1}\n{\"id\":2,\n\"more\":{\n}\n}\r\n{\"id\":3}\n";
    let mut log = File::create(scratch.path("in/a.log")).unwrap();
    for part in text.as_bytes().chunks(5) {
        log.write_all(part).unwrap();
        scratch.catch_up();
    }
    assert_eq!(scratch.rows(&format!("{IDS}; SELECT count(*) FROM t_rejected")), "[1, 2, 3]\n0");
}

on_both_targets!(a_changed_file_fails_the_audit_and_the_health_until_it_is_acknowledged);
fn a_changed_file_fails_the_audit_and_the_health_until_it_is_acknowledged(target: Target) {
    let scratch = following(target, "'in' PARSER FCSVPARSER()");
    let mut running = scratch.run_pipelines(&["--metrics", "0", "--json"]);
    let url = running.says("metrics are at ").split('"').next().unwrap().to_owned();
    let health = || crate::kafka::follow::get(&url.replace("metrics", "health"));
    scratch.write("in/b.csv", "id\n1\n");
    scratch.until(IDS, "[1]");
    scratch.sh("echo 'id\n2' > in/a.csv; touch -d 2001-01-01 in/a.csv; echo 'id\n3' > in/b.csv");
    scratch.until_status("state is_healthy rows", "running|false|2");
    assert_has(&scratch.refused("status --audit"), "in/b.csv has changed since it was loaded");
    assert_has(&health(), "503 microbatch p of penstock_pipelines has a loss");
    assert_has(
        &crate::kafka::follow::get(&url),
        "unacknowledged_loss{scheduler=\"penstock_pipelines\",microbatch=\"p\"} 1",
    );
    scratch.rows("ALTER PIPELINE p ACKNOWLEDGE");
    scratch.append("in/a.csv", "4\n");
    scratch.until(IDS, "[1, 2, 4]");
    scratch.line("status --audit").rows();
    assert_eq!(health(), "200 ok\n");
    assert!(
        running.stop().lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
    );
    scratch.until_status("state is_healthy", "stopped|true");
}

on_both_targets!(follow_waits_for_the_first_file_and_a_dropped_table_starts_afresh);
fn follow_waits_for_the_first_file_and_a_dropped_table_starts_afresh(target: Target) {
    let scratch = target.scratch();
    scratch.sh("mkdir in");
    let follow = || {
        Daemon::start(
            scratch.penstock("load").args(["in", "--into", "t", "--follow", "--where", "id <> 2"]),
        )
    };
    let loader = follow().once_it_says("waiting for the first record");
    scratch.write("in/a.csv", "id\n1\n2\n");
    scratch.until(IDS, "[1]");
    loader.stop();
    assert_has(&scratch.refused("load in --into t --follow --key id"), "is followed with no --key");
    scratch.rows("DROP TABLE t");
    scratch.write("in/b.csv", "id\n3\n");
    let _loader = follow().once_it_says("loaded afresh");
    scratch.until(IDS, "[1, 3]");
}

on_both_targets!(a_bucket_is_followed);
fn a_bucket_is_followed(target: Target) {
    let (s3, folder) = (S3::shared(), format!("lake/{}", target.unique("followed")));
    let mut scratch = target.scratch();
    let (id, secret) = S3::KEY.split_once(':').unwrap();
    scratch.wrapper = [
        "env".into(),
        format!("AWS_ENDPOINT_URL=http://{}", s3.address),
        format!("AWS_ACCESS_KEY_ID={id}"),
        format!("AWS_SECRET_ACCESS_KEY={secret}"),
    ]
    .into();
    scratch.rows(&format!("CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t FROM 's3://{folder}/' PARSER FCSVPARSER()"));
    for (name, id) in [("b", 1), ("deep/a", 2)] {
        s3.put(&format!("{folder}/{name}.csv"), format!("id\n{id}\n").as_bytes());
        scratch.catch_up();
    }
    s3.put(&format!("{folder}/b.csv"), b"id\n3\n");
    assert_has(&scratch.catch_up(), "b.csv has changed");
    assert_eq!(scratch.rows(IDS), "[1, 2]");
}

#[test]
fn a_damaged_file_fails_its_pipeline_or_with_tolerance_is_a_loss() {
    let scratch = following(Target::DuckDb, "'in' PARSER FCSVPARSER()");
    scratch.sh(
        "echo 'id\n1' > in/a.csv; echo 'id\n2' | gzip > whole.gz; head -c 15 whole.gz > in/b.gz",
    );
    assert_has(&scratch.refused("run --once"), "cannot read in/b.gz");
    scratch.rows(
        "CREATE OR REPLACE PIPELINE p AS COPY t FROM 'in' PARSER FCSVPARSER() ERROR TOLERANCE",
    );
    scratch.catch_up();
    assert_has(&scratch.refused("status --audit"), "in/b.gz");
    scratch.sh("cp whole.gz in/b.gz");
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[1, 2]");
}

#[test]
fn more_files_than_one_load_takes_all_load_once() {
    let scratch = following(Target::DuckDb, "'in' DELIMITER ','");
    (0..13_000).for_each(|id| scratch.write(&format!("in/{id}"), format!("{id},\n")));
    scratch.catch_up();
    scratch.catch_up();
    assert_eq!(scratch.rows(COUNTS), "13000|13000");
}
