//! Look-ups in the tables that a load grants.

use crate::common::scratch::{assert_has, numbered};
use crate::common::target::{Target, on_both_targets};

fn copy(arguments: &str) -> String {
    format!(
        "COPY t FROM 'keys' FILTER JoinRow({arguments}) PARSER FJSONPARSER() ON NEW FIELD IGNORE"
    )
}

on_both_targets!(a_filter_finds_rows_as_the_loads_transaction_sees_them);
fn a_filter_finds_rows_as_the_loads_transaction_sees_them(target: Target) {
    let scratch = target.scratch().with_tools();
    scratch.write("keys", "2\n01\nx'); --\n1\n2\n");
    let rows = scratch.rows(&format!(
        r#"BEGIN; CREATE TABLE people (id INT, name VARCHAR, price NUMERIC(30,2), ok BOOLEAN, day DATE, tags ARRAY[INT]);
           INSERT INTO people VALUES (1, 'a "b"', 1234567890123456789012.34, true, '2024-03-01', ARRAY[1, 2]), (2, '7', NULL, false, NULL, NULL);
           CREATE TABLE t (id INT, name VARCHAR, price NUMERIC(30,2), ok BOOLEAN, day DATE, tags ARRAY[INT]);
           {}; COMMIT; SELECT id, name, price, ok, day, tags[1] IS NULL FROM t ORDER BY id; SELECT count(*) FROM t_rejected"#,
        copy("table=TABLE('people')")
    ));
    assert_eq!(
        rows,
        "2\n3\n1|a \"b\"|1234567890123456789012.34|t|2024-03-01|f\n2|7||f||t\n2|7||f||t\n2"
    );
    scratch.write("keys", "7\n");
    assert_eq!(scratch.rows(&copy("table=TABLE('public.people'), column='name'")), "1");
    scratch.loads("keys --filter \"JoinRow(table=TABLE('people'), column='name')\" --into made");
    assert_eq!(scratch.rows("SELECT id, name FROM made"), "2|7");
}

on_both_targets!(a_table_that_is_not_granted_or_has_a_key_twice_fails_the_load);
fn a_table_that_is_not_granted_or_has_a_key_twice_fails_the_load(target: Target) {
    let scratch = target.scratch().with_tools();
    scratch.write("keys", "1\n");
    scratch.rows(
        "CREATE TABLE t (id INT); CREATE TABLE twice (id INT); INSERT INTO twice VALUES (1), (1)",
    );
    for (sql, cause) in [
        (copy("table='twice'"), "the load does not grant the table twice"),
        (copy("table=TABLE('twice')"), "table twice has several rows whose id is '1'"),
        (copy("table=TABLE('twice'), column='none'"), "table twice has no column \"none\""),
        (copy("table=TABLE('absent')"), "absent"),
        (
            "COPY t SOURCE KafkaSource(stream=TABLE('twice')) PARSER KafkaJSONParser()".into(),
            "TABLE applies only to the filters and the parser",
        ),
    ] {
        assert_has(&scratch.error(&sql), cause);
    }
}

on_both_targets!(one_key_at_a_time_gets_the_same_rows_from_a_small_table_and_a_large_one);
fn one_key_at_a_time_gets_the_same_rows_from_a_small_table_and_a_large_one(target: Target) {
    let scratch = target.scratch().with_tools();
    scratch.write("keys", numbered(300, |n| (n % 100 * 20).to_string()));
    for (size, expected) in [(999, "150\n147000"), (100_001, "300\n594000")] {
        let rows = scratch.rows(&format!(
            "CREATE TABLE t (twice INT); CREATE TABLE d AS SELECT id, 2 * id AS twice FROM generate_series(0, {size}) AS ids (id);
             {}; SELECT sum(twice) FROM t; DROP TABLE t; DROP TABLE d",
            copy("table=TABLE('d')")
        ));
        assert_eq!(rows, expected);
    }
}
