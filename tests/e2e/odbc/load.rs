//! `penstock load odbc:…`.

use penstock_core::{Database, Driver};
use penstock_duckdb::Engine;
use penstock_postgres::PostgresDriver;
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
        assert_has(&load(&by_number, &remote, &["--incremental", "n"]).rows(), "0 loaded");

        // Neither an emptied table nor one with rows of unknown origin is loaded by guess.
        let after = ["--incremental", "n", "--incremental-after", "3"];
        for (change, refusal) in [
            ("DELETE FROM t", "the table is empty, but earlier loads have filled it up to 4"),
            (
                "CREATE TABLE u AS SELECT * FROM t; DROP TABLE t; ALTER TABLE u RENAME TO t",
                "no mark",
            ),
        ] {
            by_number.rows(change);
            assert_has(&load(&by_number, &remote, &after[..2]).err, refusal);
            for loaded in ["1 loaded", "0 loaded"] {
                assert_has(&load(&by_number, &remote, &after).rows(), loaded);
            }
        }
    }
}

on_both_targets!(the_mark_of_release_0_1_moves_out_of_its_comment);
fn the_mark_of_release_0_1_moves_out_of_its_comment(target: Target) {
    let remote = RemoteDatabase::start(PostgreSql);
    remote.run("CREATE TABLE r (n INT); INSERT INTO r VALUES (1), (2), (3)");
    let scratch = client(target, &remote, &remote.connect());
    load(&scratch, &remote, &["--incremental", "n"]).rows();
    let split =
        scratch.rows("SELECT split FROM penstock_catalog.checkpoints WHERE token IS NOT NULL");

    let scratch = client(target, &remote, &remote.connect());
    let mut as_released = |database: &dyn Database| {
        database.execute_script(database.dialect().catalog().first_release)?;
        database.execute_script(&format!(
            r#"CREATE TABLE public.t (n BIGINT); INSERT INTO public.t VALUES (1), (2);
               COMMENT ON TABLE public.t IS 'mine [penstock:marks {{"{split}":"2"}}]'"#
        ))
    };
    match &scratch.database {
        Some(url) => drop(PostgresDriver.open(url, &mut as_released).unwrap()),
        None => as_released(
            &Engine::open(scratch.path("penstock.duckdb").to_str().unwrap(), &[])
                .unwrap()
                .connect()
                .unwrap(),
        )
        .unwrap(),
    }
    assert_has(&load(&scratch, &remote, &["--incremental", "n"]).rows(), "1 loaded");
    let comment = match target {
        Target::Postgres => "SELECT obj_description('t'::regclass)",
        Target::DuckDb => "SELECT comment FROM duckdb_tables() WHERE table_name = 't'",
    };
    assert_eq!(scratch.rows(&format!("SELECT sum(n) FROM t; {comment}")), "6\nmine");
}
