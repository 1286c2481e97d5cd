//! Rejects are kept with no option, and the changes that were allowed are counted everywhere.

use crate::common::scratch::{Scratch, TABLES, assert_has};
use crate::common::target::{Target, on_both_targets};

pub fn tables(scratch: &Scratch) -> String {
    scratch.rows(&format!(
        "SELECT list(table_name::VARCHAR ORDER BY table_name) FROM ({TABLES}) AS tables"
    ))
}

on_both_targets!(the_table_of_rejects_is_made_at_the_first_and_beside_its_table);
fn the_table_of_rejects_is_made_at_the_first_and_beside_its_table(target: Target) {
    let scratch = target.scratch();
    scratch.write("clean", "1\n");
    scratch.write("mixed", "2\nx\n");
    scratch.rows("CREATE SCHEMA s; CREATE TABLE s.t (id INT); COPY s.t FROM 'clean'");
    assert_eq!(tables(&scratch), "[t]");
    let (rows, warning) =
        scratch.warned("COPY s.t FROM 'mixed'; SELECT row_number, rejected_data FROM s.t_rejected");
    assert_eq!(rows, "1\n2|x");
    assert_has(&warning, "1 row loaded, 1 rejected; see table s.t_rejected");

    // The reasons alone are no place for the records, but a file of them is.
    scratch
        .rows("COPY s.t FROM 'mixed' EXCEPTIONS 'why'; COPY s.t FROM 'mixed' REJECTED DATA 'what'");
    assert_eq!(scratch.rows("SELECT count(*) FROM s.t_rejected"), "2");
    scratch.rows("CREATE TEMP TABLE stage (id INT); COPY stage FROM 'mixed'");
    assert_eq!(scratch.rows("SELECT rejected_data FROM stage_rejected"), "x");
}

on_both_targets!(a_reject_that_cannot_be_kept_fails_the_load);
fn a_reject_that_cannot_be_kept_fails_the_load(target: Target) {
    let scratch = target.scratch();
    scratch.write("clean", "1\n");
    scratch.write("mixed", "2\nx\n");
    scratch
        .rows("CREATE TABLE t (id INT); CREATE TABLE t_rejected (mine INT); COPY t FROM 'clean'");
    let error = scratch.error("COPY t FROM 'mixed'");
    assert_has(&error, "cannot keep a reject in table t_rejected");
    assert_has(&error, "mixed, line 2: column \"id\"");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "1");
}

on_both_targets!(load_never_rounds_and_fails_where_all_or_too_many_are_rejects);
fn load_never_rounds_and_fails_where_all_or_too_many_are_rejects(target: Target) {
    let scratch = target.scratch();
    let load =
        |flags: &[&str], input: &str| scratch.load(&[&["-", "--into", "t"], flags].concat(), input);
    let counts = "SELECT (SELECT count(*) FROM t), (SELECT count(*) FROM t_rejected)";
    scratch.rows("CREATE TABLE t (price NUMERIC(18, 1))");
    load(&[], "price\n1.5\n").rows();
    assert_eq!(tables(&scratch), "[t]");

    let all = load(&[], "price\n19.99\n0.04\n");
    assert_eq!(all.status, Some(1));
    assert_has(&all.err, "every record was rejected; see table t_rejected");
    assert_eq!(scratch.rows(counts), "1|2");

    let half = "price\n19.99\n0.04\n1\n2\n";
    for (limit, error) in
        [("1", "REJECTMAX 2"), ("49%", "2 of 4 records were rejected"), ("101%", "a share")]
    {
        let ran = load(&["--max-rejects", limit], half);
        assert_ne!(ran.status, Some(0), "{ran:?}");
        assert_has(&ran.err, error);
    }
    assert_eq!(scratch.rows(counts), "1|2");
    for limit in ["2", "50%"] {
        assert_has(&load(&["--max-rejects", limit], half).rows(), "2 rejected into t_rejected");
    }
    assert_has(&load(&["--allow", "round"], half).err, "2 values rounded");
    assert_eq!(scratch.rows(&format!("{counts}; SELECT max(price) FROM t")), "9|6\n20.0");
}
