//! `penstock load odbc:…`.

use penstock_test_support::databases::Engine::{MariaDb, MySql, PostgreSql};
use penstock_test_support::databases::{PASSWORD, RemoteDatabase};

use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};
use crate::odbc::copy::{ENGINES, client, source, start};

fn load(scratch: &Scratch, remote: &RemoteDatabase, flags: &[&str]) -> Ran {
    let input = format!("odbc:{}", remote.connect());
    scratch.load(&[&[&input, "--query", "SELECT * FROM r", "--into", "t"], flags].concat(), "")
}

#[test]
fn the_table_has_the_remote_types_and_no_guessed_widths() {
    let (remote, scratch) = start(PostgreSql);
    remote.run(
        r#"CREATE TABLE r ("a ""b" INT, n NUMERIC(30,2), u NUMERIC, huge NUMERIC, s VARCHAR, z TIMESTAMPTZ, j JSONB, i INTERVAL, y BYTEA, b BOOL);
           INSERT INTO r VALUES (1, 2, 0.123456789012345, 1e50, repeat('x', 9000), now(), '[]', '1 day', '', true)"#,
    );
    let planned = load(&scratch, &remote, &["--dry-run"]).rows();
    assert!(planned.contains("ODBCLoader") && !planned.contains(PASSWORD), "{planned}");
    assert_has(&load(&scratch, &remote, &[]).rows(), "1 loaded into new table t, 0 rejected");
    assert_eq!(
        scratch.rows("SELECT string_agg(column_type, ' ') FROM (DESCRIBE t); SELECT u, length(huge), length(s) FROM t"),
        "BIGINT DECIMAL(30,2) DECIMAL(38,15) VARCHAR VARCHAR TIMESTAMP WITH TIME ZONE JSON INTERVAL BLOB BOOLEAN\n0.123456789012345|51|9000"
    );
    assert_has(&load(&scratch, &remote, &["--skip", "1"]).err, "--skip does not apply to ODBC");
}

on_both_targets!(an_incremental_load_takes_each_row_once);
fn an_incremental_load_takes_each_row_once(target: Target) {
    for engine in ENGINES {
        let remote = RemoteDatabase::start(engine);
        let [by_number, by_time] = [(); 2].map(|()| client(target, &remote, &remote.connect()));
        let moment =
            if matches!(engine, MariaDb | MySql) { "TIMESTAMP(6) NULL" } else { "TIMESTAMP" };
        remote.run(&format!("CREATE TABLE r (n INT, at {moment})"));
        let mut total = 0;
        for new in [0, 2, 0, 1] {
            for _ in 0..new {
                total += 1;
                remote.run(&format!(
                    "INSERT INTO r VALUES ({total}, '2024-03-01 00:00:00.00000{total}')"
                ));
            }
            for (scratch, column) in [(&by_number, "n"), (&by_time, "at")] {
                assert_has(
                    &load(scratch, &remote, &["--incremental", column]).rows(),
                    &format!("{new} loaded"),
                );
                assert_eq!(
                    scratch.rows("SELECT count(*), count(DISTINCT n) FROM t"),
                    format!("{total}|{total}")
                );
            }
        }
        remote.run("INSERT INTO r VALUES (4, NULL)");
        assert_has(&load(&by_time, &remote, &["--incremental", "at"]).err, "is NULL in 1 rows");

        // The mark is rolled back with the rows, follows a rename, and goes with a drop.
        let copy = source("SELECT * FROM r", ", incremental='n'");
        let rows = by_number.rows(&format!("COPY t {copy} NO COMMIT; ROLLBACK; ALTER TABLE t RENAME TO u; COPY u {copy}; COPY u {copy}; DROP TABLE u"));
        assert_eq!(rows, "1\n1\n0");
        assert_has(&load(&by_number, &remote, &["--incremental", "n"]).rows(), "4 loaded");

        by_number.rows("COMMENT ON TABLE t IS 'mine'");
        assert_has(&load(&by_number, &remote, &["--incremental", "n"]).err, "no mark");
        for loaded in ["1 loaded", "0 loaded"] {
            assert_has(
                &load(&by_number, &remote, &["--incremental", "n", "--incremental-after", "3"])
                    .rows(),
                loaded,
            );
        }
        assert_has(
            &by_number.rows(match target {
                Target::Postgres => "SELECT obj_description('t'::regclass)",
                Target::DuckDb => "SELECT comment FROM duckdb_tables() WHERE table_name = 't'",
            }),
            "mine [",
        );
    }
}
