//! Rejects in files, and more of them than one page of a replay holds.

use crate::common::scratch::{assert_has, numbered};
use crate::common::target::{Target, on_both_targets};

on_both_targets!(a_file_of_rejects_can_be_loaded_and_outlasts_a_failure);
fn a_file_of_rejects_can_be_loaded_and_outlasts_a_failure(target: Target) {
    let scratch = target.scratch();
    scratch.write("in", "s,n\r\na,1\r\n\"b\nc\",x\r\nd,y");
    let copy = "COPY t FROM 'in' PARSER FCSVPARSER(reject_on_materialized_type_error=true)";
    let (_, warning) = scratch.warned(&format!(
        "CREATE TABLE t (n INT, s VARCHAR); {copy} REJECTED DATA 'bad' ON n1 EXCEPTIONS '.'"
    ));
    assert_has(&warning, "2 rejected; see bad");
    assert_eq!(scratch.read("bad"), b"s,n\n\"b\nc\",x\nd,y\n");
    assert_has(
        &String::from_utf8(scratch.read("t-copy-from-exceptions")).unwrap(),
        "(NULL)\nin, line 5: column \"n\"",
    );
    assert_eq!(scratch.rows("CREATE TABLE u (n VARCHAR, s VARCHAR); COPY u FROM 'bad' PARSER FCSVPARSER(); SELECT list(n) FROM u"), "2\n[x, y]");

    assert_has(&scratch.error(&format!("{copy} REJECTED DATA 'bad' ABORT ON ERROR")), "line 3");
    assert_eq!(scratch.read("bad"), b"s,n\n\"b\nc\",x\n");
    assert_has(
        &scratch.error(&format!("{copy} REJECTED DATA './in'")),
        "this COPY reads or writes it already",
    );
    assert_has(
        &scratch.error(&format!("{copy} REJECTED DATA '/dev/full'")),
        "cannot write /dev/full",
    );
    assert_eq!((scratch.read("in").len(), &*scratch.rows("SELECT count(*) FROM t")), (22, "1"));
}

on_both_targets!(a_replay_loads_each_reject_once_and_keeps_the_rest);
fn a_replay_loads_each_reject_once_and_keeps_the_rest(target: Target) {
    let scratch = target.scratch();
    scratch.write(
        "in",
        numbered(6000, |n| if n % 100 == 0 { "never".into() } else { format!("{n}.5") }),
    );
    let rows = scratch.rows(
        "CREATE TABLE t (n INT); COPY t FROM 'in' REJECTED DATA AS TABLE r; ALTER TABLE t ALTER n TYPE FLOAT;
         COPY t FROM REJECTS r; COPY t FROM REJECTS r; SELECT count(DISTINCT n) FROM t; SELECT count(*), sum(row_number) FROM r",
    );
    assert_eq!(rows, "0\n5940\n0\n5940\n60|177060");
}
