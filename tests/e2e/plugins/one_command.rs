//! `penstock load --library … --filter … --parser …`.

use penstock_test_support::{Broker, Message};

use super::tools;
use crate::common::scratch::{Scratch, assert_has, numbered};
use crate::common::target::{Target, on_both_targets};
use crate::common::toolchains::succeed;
use crate::streams::address;

impl Scratch {
    #[track_caller]
    fn through(&self, input: &str, flags: &str) -> String {
        self.loads(&format!("{input} --library {} {flags} --into t", tools(1)))
    }
}

on_both_targets!(a_table_is_made_of_what_a_parser_reports_and_then_grows);
fn a_table_is_made_of_what_a_parser_reports_and_then_grows(target: Target) {
    let scratch = target.scratch();
    scratch.write("1", "id=1 day=2024-03-01 zip=01234\nnonsense\n");
    scratch.write("2", "id=2 price=1.25;id=3\n");
    scratch.through("1", "--parser 'Pairs()'");
    assert_has(&scratch.through("2", "--parser 'Pairs()'"), r#"a new column: "price""#);
    assert_eq!(scratch.shape(), "id BIGINT, day DATE, zip VARCHAR, price DECIMAL(18,2)");
    assert_eq!(
        scratch.rows("SELECT * FROM t ORDER BY id; SELECT rejected_data FROM t_rejected"),
        "1|2024-03-01|01234|\n2|||1.25\n3|||\nnonsense"
    );
}

on_both_targets!(a_parser_declares_its_columns_and_one_bad_row_of_a_message_is_replayed_alone);
fn a_parser_declares_its_columns_and_one_bad_row_of_a_message_is_replayed_alone(target: Target) {
    let scratch = target.scratch();
    scratch.write("in", "id=1 zip=12 tags=[7];id=2 zip=123456;id=3\nzip=1\n");
    scratch.through("in", "--parser 'Declared()'");
    let rows = "SELECT id, zip, tags[1] FROM t ORDER BY id; SELECT rejected_data FROM t_rejected ORDER BY row_number";
    assert_eq!(
        scratch.rows(rows),
        "1|12|7\n3||\n{\"$row\":{\"id\":\"2\",\"zip\":\"123456\"}}\nzip=1"
    );
    scratch.rows("ALTER TABLE t ALTER COLUMN zip SET DATA TYPE VARCHAR(9)");
    scratch.line("rejects t --replay");
    assert_eq!(scratch.rows(rows), "1|12|7\n2|123456|\n3||\nzip=1");
}

#[test]
fn a_project_is_built_and_a_header_goes_round_its_filter() {
    let scratch = Scratch::new();
    succeed(&mut scratch.plugin(&["new", "keep", "--lang", "c"]));
    scratch.write("in/a.csv", "id,level\n1,error\n2,info\n");
    scratch.write("in/b.csv", "level,id\r\nerror,3\r\n");
    let line = "load in --library keep --filter \"Keep(text='error')\" --into t";
    let shown = scratch.line(&format!("{line} --dry-run")).rows();
    assert!(shown.starts_with("CREATE OR REPLACE LIBRARY \"keep\" AS '/"), "{shown}");
    assert_has(&shown, "header_line=1");
    let first = scratch.line(line);
    let dropped: Vec<_> = first.err.lines().filter(|line| line.contains("dropped")).collect();
    assert_eq!(dropped, ["WARNING:  1 message dropped: Keep gave neither output nor a reject"]);
    assert_has(&first.rows(), "2 loaded into new table t");
    assert_eq!(scratch.rows("SELECT id, level FROM t ORDER BY id"), "1|error\n3|error");
    let again = scratch.line(line);
    assert_eq!((again.err.lines().count(), &again.out[..8]), (1, "0 loaded"));
    assert_has(&again.err, "read as CSV");
}

#[test]
fn a_dry_run_stores_no_library_and_a_mistake_is_named() {
    let scratch = Scratch::new();
    scratch.rows("SELECT 1");
    scratch.write("in", "1\n2\n");
    let load = |flags: &str| format!("load in --into t --library {} {flags}", tools(1));
    assert_has(&scratch.line(&load("--filter 'Once()' --dry-run")).rows(), r#""version" INTEGER"#);
    assert_eq!(scratch.rows("SELECT count(*) FROM user_libraries"), "0");
    for (flags, cause) in [
        ("--filter 'Onse()'", "did you mean Once?"),
        ("--filter 'Once('", "--filter: "),
        ("--parser 'Once()'", "Once is a filter, not a parser"),
        ("--parser 'Delimited()'", "neither declares its columns nor reports them"),
        ("--parser 'Pairs()' --delimiter ';'", "--delimiter does not apply"),
        ("--parser 'Pairs()'", "a pair has no ="),
    ] {
        assert_has(&scratch.refused(&load(flags)), cause);
    }
}

#[test]
fn a_binary_file_is_cut_at_its_lengths_or_taken_whole() {
    let scratch = Scratch::new();
    scratch.write("in", b"\x00\x03a\n\xFF\x00\x02\r\n\x00\x09cut");
    scratch.through("in", "--parser 'Prefixed()'");
    let rows =
        "SELECT hex(data) FROM t; SELECT row_number, rejected_reason FROM t_rejected; DROP TABLE t";
    assert_eq!(scratch.rows(rows), "610AFF\n0D0A\n3|the input ends inside a record");
    scratch.write("zipped", b"\x1F\x8B\n\xFF");
    scratch.through("zipped", "--parser 'WholeFile()'");
    assert_eq!(scratch.rows("SELECT hex(data) FROM t"), "1F8B0AFF");
}

#[test]
fn threads_share_a_file_of_lines_and_a_log_goes_on() {
    let scratch = Scratch::new();
    let lines = numbered(400_000, |n| {
        if n % 100_000 == 99_999 { "bad".into() } else { format!("id={n} name=something") }
    });
    scratch.write("app.log", &lines);
    scratch.through("app.log", "--parser 'Pairs()'");
    scratch.write("app.log", lines + "id=400000\nbad\n");
    scratch.through("app.log", "--parser 'Pairs()'");
    let rows = scratch.rows("SELECT count(*), count(DISTINCT id) FROM t; SELECT list(row_number ORDER BY row_number) FROM t_rejected");
    assert_eq!(rows, "399997|399997\n[100000, 200000, 300000, 400000, 400002]");
}

on_both_targets!(a_topic_is_followed_through_plugins_whose_parser_reads_the_keys_of_tombstones);
fn a_topic_is_followed_through_plugins_whose_parser_reads_the_keys_of_tombstones(target: Target) {
    let (scratch, broker, topic) =
        (target.scratch(), Broker::shared(), &target.unique("own-format"));
    broker.fill_topic(topic, 1, ["1=a region=eu id=1", "# note", "1=b region=us id=1"]);
    let flags = [
        "--library",
        tools(1),
        "--filter",
        "Digits()",
        "--parser",
        "Pairs()",
        "--key",
        "region,id",
    ];
    let follower = scratch.follows(topic, "t", &flags).once_it_says("launched");
    scratch.until("SELECT count(*) FROM t", "2");
    drop(follower);
    let writer = broker.writer(&[]);
    writer.send(
        topic,
        Message {
            partition: 0,
            key: Some(b"id=1 region=eu"),
            value: None,
            headers: &[],
            timestamp: None,
        },
    );
    writer.flush();
    let follower = scratch.follows(topic, "t", &flags).once_it_says("goes on where it stopped");
    scratch.until("SELECT region FROM t", "us");
    follower.stop();
    let other = format!("load {} --into t --follow --filter 'Once()'", address(topic));
    assert_has(&scratch.refused(&other), "is followed with --filter Digits()");
}

#[test]
fn a_splitter_that_cuts_outside_its_input_fails_the_load() {
    let scratch = Scratch::new().with_faulty("");
    scratch.rows("CREATE TABLE t (text VARCHAR)");
    scratch.write("app.log", "one\ntwo\n");
    let refused = scratch.refused("load app.log --parser 'Overrunning()' --into t");
    assert_has(&refused, "its splitter cuts outside its input");
}
