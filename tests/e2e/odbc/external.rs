//! External tables, of files and of ODBC.

use penstock_test_support::databases::Engine::{MySql, PostgreSql, Sqlite};
use penstock_test_support::databases::PASSWORD;
use penstock_test_support::root;

use crate::common::scratch::{Scratch, assert_has};
use crate::odbc::copy::{ENGINES, numbers, source, start};

/// The SQL that `EXPLAIN` says is sent.
pub fn remote_sql(output: &str) -> Vec<&str> {
    output.lines().filter_map(|line| line.strip_prefix("remote_sql|")).collect()
}

#[test]
fn files_are_read_at_each_query() {
    let scratch = Scratch::new();
    scratch.rows(
        "CREATE EXTERNAL TABLE e (id INT, name VARCHAR(3), loud VARCHAR, day DATE, other INT) AS
             COPY (id, name, loud AS upper(name)) FROM 'in/*/*' PARTITION COLUMNS day DELIMITER ',' ALLOW (CUT) REJECTMAX 2;
         CREATE EXTERNAL TABLE IF NOT EXISTS e (a INT) AS COPY FROM 'none';
         CREATE EXTERNAL TABLE strict (id INT, name VARCHAR) AS COPY FROM 'in/*/*' DELIMITER ',' ABORT ON ERROR;
         CREATE TABLE t AS SELECT 2 AS id, 'local' AS s; CREATE VIEW v AS FROM e JOIN t USING (id)",
    );
    scratch.write("in/day=2024-03-01/a", "1,ann\n2,bobby\nx,y\n");
    let (rows, warnings) = scratch.warned("FROM v; SELECT count(*) FROM e");
    assert_eq!(rows, "2|bob|BOB|2024-03-01||local\n2");
    assert_has(&warnings, "leaves out 1 of its records\n  in/day=2024-03-01/a, line 3");
    assert_has(&scratch.error("FROM strict"), "ABORT ON ERROR");
    scratch.write("in/day=2024-03-02/a", "3,cy\n");
    let rows = scratch.rows(
        "BEGIN; DROP TABLE e; ROLLBACK; ALTER TABLE e RENAME TO f; SELECT name FROM f WHERE day > '2024-03-01';
         COPY (FROM f) TO 'p.parquet' (FORMAT parquet);
         CREATE EXTERNAL TABLE p (name VARCHAR, id INT) AS COPY FROM 'p.parquet' PARQUET; SELECT sum(id) FROM p",
    );
    assert_eq!(rows, "cy\n3\n6");
    assert_has(&scratch.error("DROP TABLE public.f; FROM f"), "does not exist");
    assert_has(&scratch.error("DROP TABLE v"), "View");
    for (rest, cause) in [
        ("(a INT) AS COPY FROM STDIN", "reads paths"),
        ("(a INT) AS COPY FROM 'a' REJECTED DATA AS TABLE r", "takes no REJECTED DATA"),
        ("(a INT NOT NULL) AS COPY FROM 'a'", "cannot have NOT NULL"),
        ("(a INT, A INT) AS COPY FROM 'a'", "listed twice"),
        ("(a INT) AS COPY FROM 'a' PARSER None()", "no parser named None"),
        ("(a INT) AS COPY SOURCE ODBCSource() PARSER ODBCLoader(connect='a')", "query"),
        (
            "(a INT) AS COPY SOURCE ODBCSource() PARSER ODBCLoader(connect='a', query='b', rewriter='c')",
            "no rewriter named c",
        ),
    ] {
        assert_has(&scratch.error(&format!("CREATE EXTERNAL TABLE x {rest}")), cause);
    }
}

#[test]
fn what_does_not_fit_fails_the_query_unless_the_table_says_otherwise() {
    let (remote, scratch) = start(PostgreSql);
    remote.run("CREATE TABLE r (n TEXT, s TEXT); INSERT INTO r VALUES ('1', 'a'), ('x', 'b'), ('3', 'long')");
    scratch.write("r", "1|a\nx|b\n3|long\n");
    for input in ["FROM 'r'".into(), source("SELECT * FROM r", "")] {
        let query = |options: &str| {
            format!(
                "DROP TABLE IF EXISTS e; CREATE EXTERNAL TABLE e (n INT, s VARCHAR(3)) AS COPY {input} {options};
                 FROM e ORDER BY s"
            )
        };
        for (options, cause) in [
            ("", "column \"n\": cannot read 'x'"),
            ("ALLOW (NULL)", "column \"s\""),
            ("REJECTMAX 2", "REJECTMAX 2"),
        ] {
            assert_has(&scratch.error(&query(options)), cause);
        }
        assert_eq!(scratch.rows(&query("REJECTMAX 3")), "1|a");
        assert_eq!(scratch.rows("SELECT count(*) FROM e"), "1");
        let (rows, warnings) = scratch.warned(&query("ALLOW (CUT, NULL)"));
        assert_eq!(rows, "1|a\n|b\n3|lon");
        assert_has(&warnings, "1 value cut to fit");
    }
}

#[test]
fn explain_shows_what_is_pushed_and_the_session_can_change_it() {
    let (remote, scratch) = start(PostgreSql);
    remote.run(
        "CREATE TABLE people AS SELECT n AS id, 'a::b' || n AS who FROM generate_series(1, 200) n",
    );
    let create = format!(
        "CREATE EXTERNAL TABLE e (id INT, name VARCHAR) AS COPY {}",
        source("SELECT * FROM people", "")
    );
    let (_, warnings) = scratch.warned(&create);
    assert_has(&warnings, "a secret is now stored");
    assert!(!scratch.error(&create).contains(PASSWORD));
    let set = "ALTER SESSION SET UDPARAMETER FOR ODBCLoaderLib";
    let query = "SELECT id FROM e WHERE id > 100";
    for (sql, list, condition) in [
        (format!("EXPLAIN {query}"), r#""id""#, r#" WHERE "id" > 100"#),
        (format!("EXPLAIN ANALYZE {query}"), r#""id""#, r#" WHERE "id" > 100"#),
        (
            "EXPLAIN SELECT id FROM e WHERE id = ANY(ARRAY[1, 2, 3])".into(),
            r#""id""#,
            r#" WHERE "id" IN (1, 2, 3)"#,
        ),
        ("EXPLAIN SELECT 1 FROM e WHERE id = '3'::INT".into(), r#""id""#, r#" WHERE "id" = 3"#),
        (
            "EXPLAIN SELECT 1 FROM e WHERE name ~~ 'a::b_~~%'".into(),
            r#""who""#,
            r#" WHERE "who" COLLATE "C" LIKE 'a::b_~~%' ESCAPE '!'"#,
        ),
        ("EXPLAIN SELECT 1 FROM e WHERE name ~~* 'A_%'".into(), r#""who""#, ""),
        (format!("{set} src_rfilter = false; EXPLAIN {query}"), r#""id""#, ""),
        (
            format!("{set} src_cfilter = 'f'; EXPLAIN {query}"),
            r#""id", "who""#,
            r#" WHERE "id" > 100"#,
        ),
    ] {
        assert_eq!(
            remote_sql(&scratch.rows(&sql)),
            [format!("SELECT {list} FROM (SELECT * FROM people) q{condition}")]
        );
    }
    let long = format!("SELECT * FROM people WHERE id % 2 = 0 /* {} */", "x".repeat(3000));
    assert_has(
        &scratch.error(&format!("{set} override_query = '{long}'")),
        "MaxSessionUDParameterSize is 2048",
    );
    assert_has(&scratch.error(&format!("{set} rowset = 1")), "no parameter rowset");
    let count = "SELECT count(*) FROM e WHERE id > 100";
    let rows = scratch.rows(&format!(
        "ALTER SESSION SET MaxSessionUDParameterSize = 16384; {set} override_query = '{long}', src_rfilter = 1; {count};
         ALTER SESSION CLEAR UDPARAMETER FOR ODBCLoaderLib override_query; {count}; SHOW SESSION UDPARAMETER ALL;
         ALTER SESSION CLEAR UDPARAMETER ALL; SHOW SESSION UDPARAMETER ALL"
    ));
    assert_eq!(rows, "50\n100\npublic|ODBCLoaderLib|src_rfilter|true");
}

#[test]
fn the_users_query_keeps_its_meaning() {
    for engine in ENGINES {
        let (remote, scratch) = start(engine);
        remote.run(&format!("CREATE TABLE r (n INT); INSERT INTO r {}", numbers(engine, 9)));
        for (query, more, expected) in [
            ("SELECT n AS m, 2 * r.n FROM r WHERE n < 3", "", "2"),
            ("SELECT n, n FROM r WHERE n < 3 OR n > 7;", "", "2,8,9"),
            ("SELECT n, n + 1 FROM r ORDER BY n LIMIT 3 -- top; three", "", "2,3"),
            (
                "SELECT n AS b, 0 AS a FROM r WHERE n < 3 /* ' */ UNION SELECT 20, 0 ; /* end */",
                "",
                "2,20",
            ),
            ("WITH q AS (SELECT n AS q FROM r) SELECT q, q AS Q FROM q WHERE q < 4", "", "2,3"),
            (
                "SELECT n AS m, n FROM r WHERE n < 5",
                ", thread_count=2, split_column='n', allow_inconsistent_slices=true",
                "2,3,4",
            ),
        ] {
            let rows = scratch.rows(&format!(
                "DROP TABLE IF EXISTS e; CREATE EXTERNAL TABLE e (a INT, b INT) AS COPY {};
                 SELECT string_agg(a, ',' ORDER BY a) FROM e WHERE a > 1",
                source(query, more)
            ));
            assert_eq!(rows, expected, "{engine:?}: {query}");
        }
    }
}

#[test]
fn a_scan_streams() {
    for engine in [PostgreSql, MySql, Sqlite] {
        let (remote, mut scratch) = start(engine);
        scratch.wrapper.extend(["prlimit".into(), format!("--data={}", 1 << 30)]);
        let mut endless = source(&numbers(engine, 1 << 50), "");
        // The server would make all rows of a recursive query or a hash join before it sent the first.
        if engine == MySql {
            remote.run(&format!("CREATE TABLE r {}", numbers(engine, 1000)));
            endless = source("SELECT /*+ NO_BNL() */ a.n FROM r a, r b, r c, r d", "");
        }
        let sql = format!(
            "CREATE EXTERNAL TABLE e (n INT) AS COPY {endless}; SELECT n > 5 FROM e WHERE n > 5 LIMIT 2"
        );
        assert_eq!(scratch.rows(&sql), "t\nt");
    }
}

#[test]
fn a_users_rewriter_takes_the_place_of_ours() {
    let (remote, scratch) = start(Sqlite);
    remote.run("CREATE TABLE r AS SELECT 1 AS a, 'x' AS b UNION SELECT 2, 'y'");
    let library = root().join("tests/fixtures/rewriter/rewriter.wasm");
    let name = scratch.rows(&format!(
        "CREATE LIBRARY mine AS '{}'; SELECT function_name FROM user_functions",
        library.display()
    ));
    let output = scratch.rows(&format!(
        "CREATE EXTERNAL TABLE e (a INT, b VARCHAR) AS COPY {}; SELECT b FROM e WHERE b > 'x'; EXPLAIN SELECT b FROM e WHERE b > 'x'",
        source("SELECT * FROM r", &format!(", rewriter='{name}'"))
    ));
    assert!(output.starts_with("y\n"), "{output}");
    assert_has(remote_sql(&output)[0], r#"SELECT "b" FROM (SELECT * FROM r) AS q)"#);
}
