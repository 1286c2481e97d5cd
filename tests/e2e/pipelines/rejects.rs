//! `penstock rejects`, and the settings with which rejects are loaded again.

use super::IDS;
use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};

on_both_targets!(each_reject_is_replayed_with_the_settings_of_its_own_load);
fn each_reject_is_replayed_with_the_settings_of_its_own_load(target: Target) {
    let scratch = target.scratch();
    scratch
        .write("a.json", r#"{"n":1,"word":"long"} {"n":2,"word":"longer"} {"n":"x","word":"a"}"#);
    scratch.write("b.txt", "3;lengthy\n");
    scratch.rows(
        "CREATE TABLE t (id INT, word VARCHAR(2));
         COPY t (n FILLER INT, id AS n * 10, word) FROM 'a.json' PARSER FJSONPARSER() REJECTED DATA AS TABLE DEFAULT;
         COPY t FROM 'b.txt' DELIMITER ';' REJECTED DATA AS TABLE DEFAULT",
    );
    let groups = scratch.line("rejects t").rows();
    let counts: Vec<_> =
        groups.lines().skip(2).map(|line| line.split('|').next().unwrap().trim()).collect();
    assert_eq!(counts, ["2", "1", "1"], "{groups}");
    scratch.rows("ALTER TABLE t ALTER word SET DATA TYPE VARCHAR(4)");
    assert_eq!(
        scratch.line("rejects t --replay --dry-run").rows(),
        "1 would be loaded into t, 3 would be rejected again"
    );
    assert_eq!(scratch.line("rejects t --replay").rows(), "1 loaded into t, 3 rejected again");
    scratch.rows("ALTER TABLE t ALTER word SET DATA TYPE VARCHAR(6); COPY t FROM REJECTS t_rejected PARSER FJSONPARSER()");
    assert_eq!(scratch.rows(IDS), "[10, 20]");
    assert_has(&scratch.refused("rejects nosuch"), "no pipeline and no table nosuch");
}

on_both_targets!(a_pipeline_replays_as_it_is_defined_now_and_an_upsert_only_if_asked);
fn a_pipeline_replays_as_it_is_defined_now_and_an_upsert_only_if_asked(target: Target) {
    let scratch = target.scratch();
    scratch.write("1.csv", "1,old one\n");
    scratch.write("2.csv", "1,new\n");
    let define =
        "CREATE OR REPLACE PIPELINE p AS COPY t FROM '*.csv' DELIMITER ',' UPSERT KEY (id)";
    scratch.rows(&format!("CREATE TABLE t (id INT PRIMARY KEY, word VARCHAR(3)); {define}"));
    scratch.catch_up();
    scratch.rows(&format!("{define} ALLOW (CUT)"));
    assert_has(&scratch.refused("rejects p --replay"), "may be older than its key's row");
    assert_has(
        &scratch.error("COPY t FROM REJECTS t_rejected DELIMITER ',' UPSERT KEY (id) ALLOW (CUT)"),
        "write OVERWRITE",
    );
    assert_eq!(scratch.rows("SELECT word FROM t"), "new");
    scratch.line("rejects p --replay --overwrite").rows();
    assert_eq!(scratch.rows("SELECT word FROM t"), "old");
    assert_eq!(scratch.line("rejects p").rows(), "p has no rejects");
}
