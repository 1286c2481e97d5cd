//! A flex table changes and drops only what Penstock made for it.

use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

pub fn names(scratch: &Scratch) -> String {
    let sql =
        "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1";
    scratch.rows(sql).replace('\n', " ")
}

on_both_targets!(a_users_table_with_the_name_of_a_table_of_keys_is_left_alone);
fn a_users_table_with_the_name_of_a_table_of_keys_is_left_alone(target: Target) {
    let scratch = target.scratch();
    scratch.write("in", "{\"a\":1}\n");
    scratch.rows(
        "CREATE TABLE api_keys (key_name VARCHAR, frequency INT, data_type_guess VARCHAR);
         INSERT INTO api_keys VALUES ('mine', 1, 'INT'); CREATE VIEW api_view AS SELECT 'mine' AS s;
         CREATE FLEX TABLE t(); COPY t FROM 'in' PARSER FJSONPARSER()",
    );
    for create in ["CREATE FLEX TABLE api()", "CREATE FLEX TABLE IF NOT EXISTS api()"] {
        assert_has(&scratch.error(create), "needs the name api_keys");
    }
    scratch.error("CREATE OR REPLACE FLEX TABLE api()");
    scratch.rows("ALTER TABLE t RENAME TO api; ALTER TABLE t_keys RENAME TO found");
    assert_eq!(
        scratch.rows("SELECT COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW('api'); SELECT a FROM t_view"),
        "Please see public.found for updated keys\nThe view public.t_view is ready for querying\n1"
    );
    scratch.rows("DROP TABLE api");
    assert_eq!(names(&scratch), "api_keys api_view");
    assert_eq!(scratch.rows("SELECT key_name, s FROM api_keys, api_view"), "mine|mine");

    // Nor is one that has taken the place of Penstock's.
    scratch.rows(
        "CREATE FLEX TABLE u(); DROP TABLE u_keys; CREATE TABLE u_keys AS SELECT * FROM api_keys",
    );
    assert_has(&scratch.error("SELECT COMPUTE_FLEXTABLE_KEYS('u')"), "needs the name u_keys");
    scratch.rows("DROP TABLE u; CREATE FLEX TEMP TABLE v(); SELECT COMPUTE_FLEXTABLE_KEYS('v'); DROP TABLE v");
    assert_eq!(names(&scratch), "api_keys api_view u_keys");
}

#[test]
fn a_replaced_flex_table_gets_new_ones() {
    let scratch = Scratch::new();
    scratch.rows("CREATE FLEX TABLE t(); INSERT INTO t_keys VALUES ('a', 1, 'INT'); CREATE OR REPLACE FLEX TABLE t(n INT)");
    assert_eq!(scratch.rows("SELECT count(*) FROM t_keys; DROP TABLE t"), "0");
    assert_eq!(names(&scratch), "");
}

on_both_targets!(many_keys_in_one_query_are_told_from_columns_and_keywords);
fn many_keys_in_one_query_are_told_from_columns_and_keywords(target: Target) {
    let scratch = target.scratch();
    let list = |item: fn(u32) -> String, between: &str| {
        (0..40).map(item).collect::<Vec<_>>().join(between)
    };
    scratch.write(
        "in",
        format!(r#"{{"id":7,"null":1,"twice":2,{}}}"#, list(|n| format!(r#""k{n}":{n}"#), ",")),
    );
    scratch.rows("CREATE FLEX TABLE t (id INT, own INT DEFAULT 5); COPY t (__raw__, id) FROM 'in' PARSER FJSONPARSER()");
    let query = format!(
        "SELECT {}, own, null, true, twice::INT * 2 AS last, gone FROM t",
        list(|n| format!("k{n}"), ", ")
    );
    assert_eq!(scratch.rows(&query), list(|n| n.to_string(), "|") + "|5||t|4|");
}
