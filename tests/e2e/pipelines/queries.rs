//! Queries that are polled, and whole schemas.

use penstock_test_support::databases::Engine::{MariaDb, PostgreSql, Sqlite};
use penstock_test_support::databases::RemoteDatabase;
use penstock_test_support::wait_for;

use super::{COUNTS, IDS};
use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};
use crate::odbc::copy::{ENGINES, client, source};

#[test]
fn rows_at_the_mark_and_behind_it_arrive_once() {
    for engine in ENGINES {
        let remote = RemoteDatabase::start(engine);
        let scratch = client(Target::DuckDb, &remote, &remote.connect());
        remote.run("CREATE TABLE r (id INT, word VARCHAR(9)); INSERT INTO r VALUES (10, 'a'), (20, 'a'), (30, 'a'), (40, 'a'), (50, 'a'), (60, 'a')");
        let copy = |query| {
            format!(
                "COPY t {}",
                source(query, ", incremental='id', incremental_after='10', incremental_overlap=3")
            )
        };
        assert_eq!(
            scratch.rows(&format!(
                "CREATE TABLE t (id INT, word VARCHAR); {}",
                copy("SELECT * FROM r")
            )),
            "5"
        );
        // A twin of the last row, one that was in an open transaction, a change, and a blank in the query.
        remote.run("INSERT INTO r VALUES (60, 'a'), (45, 'a'), (70, 'a'); UPDATE r SET word = 'b' WHERE id = 50");
        let copy = copy("SELECT  *\nFROM r");
        let (rows, warning) = scratch.warned(&format!("{copy}; {copy}; {IDS}"));
        assert_eq!(rows, "3\n0\n[20, 30, 40, 45, 50, 60, 60, 70]", "{engine:?}");
        assert_has(&warning, "1 rows have changed since they were loaded");
        remote.run("INSERT INTO r VALUES (15, 'a')");
        assert_has(
            &scratch.warned(&copy).1,
            "1 rows of the query have come too far behind the mark",
        );
    }
}

on_both_targets!(a_row_of_a_transaction_that_was_open_arrives_once);
fn a_row_of_a_transaction_that_was_open_arrives_once(target: Target) {
    let remote = RemoteDatabase::start(PostgreSql);
    let scratch = client(target, &remote, &remote.connect());
    remote.run("CREATE TABLE r (id SERIAL); CREATE TABLE go ()");
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t {}",
        source("SELECT id FROM r", ", incremental='id'")
    ));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            remote.run("BEGIN; INSERT INTO r DEFAULT VALUES; DO $$ BEGIN FOR i IN 1..1000 LOOP EXIT WHEN EXISTS (TABLE go); PERFORM pg_sleep(0.1); END LOOP; END $$; COMMIT")
        });
        wait_for("the first id to be taken", || {
            (remote.run("SELECT is_called FROM r_id_seq") == "t").then_some(())
        });
        remote.run("INSERT INTO r DEFAULT VALUES");
        scratch.catch_up();
        assert_eq!(scratch.rows(IDS), "[2]");
        remote.run("INSERT INTO go DEFAULT VALUES");
    });
    scratch.catch_up();
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[1, 2]");
    assert_eq!(scratch.objects("status --audit")[0]["loaded"], 2);
}

#[test]
fn slices_share_a_snapshot_or_the_user_accepts_that_they_do_not() {
    let remote = RemoteDatabase::start(PostgreSql);
    let scratch = client(Target::DuckDb, &remote, &remote.connect());
    remote.run("CREATE TABLE r AS SELECT id, id AS k FROM generate_series(1, 20) AS id");
    let is_loading = std::sync::atomic::AtomicBool::new(true);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while is_loading.load(std::sync::atomic::Ordering::Relaxed) {
                remote.run("UPDATE r SET k = 21 - k");
            }
        });
        let copy = source(
            "SELECT id, k FROM r WHERE pg_sleep(0.01 + 0 * k) IS NOT NULL",
            ", split_column='k', thread_count=2, slice_count=10",
        );
        let ran = scratch.run(
            &["-Atq", "-c", &format!("CREATE TABLE t (id INT, k INT); COPY t {copy}; {COUNTS}")],
            "",
        );
        is_loading.store(false, std::sync::atomic::Ordering::Relaxed);
        assert_eq!(ran.rows(), "20\n20|20");
    });
    let remote = RemoteDatabase::start(Sqlite);
    let scratch = client(Target::DuckDb, &remote, &remote.connect());
    let copy = source("SELECT 1 AS id UNION SELECT 9", ", split_column='id', slice_count=2");
    assert_has(
        &scratch.error(&format!("CREATE TABLE t (id INT); COPY t {copy}")),
        "allow_inconsistent_slices=true accepts that",
    );
}

on_both_targets!(a_schema_is_loaded_with_its_keys_and_is_safe_to_load_again);
fn a_schema_is_loaded_with_its_keys_and_is_safe_to_load_again(target: Target) {
    for (engine, schema) in [(PostgreSql, "public"), (MariaDb, "test"), (Sqlite, "main")] {
        let remote = RemoteDatabase::start(engine);
        let scratch = client(target, &remote, &remote.connect());
        remote.run(
            "CREATE TABLE items (a INT, b INT, name VARCHAR(9) NOT NULL, PRIMARY KEY (b, a)); INSERT INTO items VALUES (1, 2, 'x');
             CREATE TABLE notes (id INT); INSERT INTO notes VALUES (1)",
        );
        let load = format!(
            "load 'odbc:{}' --tables '{schema}.*' --into 'mirror.{{table}}'",
            remote.connect()
        );
        scratch.line(&load).rows();
        assert_has(
            &scratch.error("INSERT INTO mirror.items VALUES (1, 2, 'y')").to_lowercase(),
            "duplicate key",
        );
        assert_has(
            &scratch.error("INSERT INTO mirror.items VALUES (5, 5, NULL)").to_lowercase(),
            "null",
        );
        remote.run("UPDATE items SET name = 'z'");
        assert_has(&scratch.refused(&load), "no key tells which of the source's are new");
        let rows = "SELECT name FROM mirror.items; SELECT id FROM mirror.notes";
        assert_eq!(scratch.rows(rows), "z\n1");
        scratch.line(&format!("{load} --replace")).rows();
        assert_eq!(scratch.rows(rows), "z\n1");
    }
}
