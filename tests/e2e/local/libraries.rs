//! Users' libraries in SQL. `tests/sql/libraries.sql` has the statements and their errors.

use std::io;
use std::sync::Arc;

use penstock_core::{Fed, Rows};
use penstock_runtime::{Mode, Runtime};
use penstock_session::{Instance, Session};
use penstock_sql::Link;
use penstock_test_support::root;

use crate::common::scratch::{CACHE, Ran, Scratch, assert_has, signal};
use crate::common::target::{Target, on_both_targets};
use crate::common::toolchains::faulty;

/// A filter `Stamp()` and a function `Version(text)` that both give `version`.
fn build_version(scratch: &Scratch, version: &str) -> String {
    scratch.build_c(version, "filter", |_| {
        format!(
            r#"#include "penstock.h"
            static const char *stamp(penstock_call *call, penstock_bytes message) {{ penstock_printf(call, "{version}"); return 0; }}
            static const char *scalar(penstock_call *call, const penstock_value *values) {{ return stamp(call, values->bytes); }}
            const penstock_library penstock_plugin = {{"stamp", "{version}", (const penstock_function[]){{
                {{"Stamp", .filter = stamp}},
                {{"Versioned", .arguments = (const penstock_parameter[]){{{{"text"}}, {{0}}}}, .scalar = scalar}},
                {{0}}}}}};"#
        )
    });
    format!(
        "CREATE OR REPLACE LIBRARY stamp AS '{}'",
        scratch.path(&format!("{version}/{version}.wasm")).display()
    )
}

#[track_caller]
fn ask(session: &mut Session, sql: &str) -> String {
    let values =
        |rows: Rows| rows.rows.into_iter().flatten().flatten().collect::<Vec<_>>().join("|");
    session.query(sql).map_or_else(|error| error.message, values)
}

struct Pieces<F>(F);

impl<F: FnMut() -> Option<Vec<u8>> + Send> Fed for Pieces<F> {
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0())
    }
}

#[test]
fn a_running_load_keeps_its_version_and_the_next_takes_the_new_one() {
    let scratch = Scratch::new();
    let [old, new] = ["old", "new"].map(|version| build_version(&scratch, version));
    scratch.rows(&format!("{old}; CREATE TABLE t (a VARCHAR, b VARCHAR)"));
    let runtime = Arc::new(Runtime::new(Mode::Auto, Some(CACHE.into())));
    let database = Instance::open(
        scratch.path("penstock.duckdb").to_str().unwrap(),
        runtime,
        penstock_cli::registry(),
    )
    .unwrap();
    let [mut loader, mut owner, mut reader] = [(); 3].map(|()| Session::new(&database).unwrap());

    // Each round binds the column's expression anew, and the replacement comes before the last.
    let copy = "COPY t (a, b AS Versioned(a)) FROM STDIN FILTER Stamp()";
    let mut pieces = 0..3;
    let mut input = Pieces(|| {
        if pieces.next()? == 1 {
            assert_eq!(ask(&mut owner, &new), "");
            assert_eq!(ask(&mut owner, "SELECT Versioned('')"), "new");
        }
        Some(b"line\n".to_vec())
    });
    loader.execute(copy, &mut Rows::default(), Some(&mut input)).unwrap();
    let mut once = Some(b"line\n".to_vec());
    loader.execute(copy, &mut Rows::default(), Some(&mut Pieces(|| once.take()))).unwrap();
    assert_eq!(
        ask(&mut loader, "SELECT a, b, count(*) FROM t GROUP BY ALL ORDER BY 1"),
        "new|new|1|old|old|3"
    );

    // Others see a change when it commits, and never if it does not.
    for (statement, seen) in [
        ("BEGIN", "new"),
        (&*old, "new"),
        ("ROLLBACK", "new"),
        ("BEGIN", "new"),
        (&old, "new"),
        ("COMMIT", "old"),
    ] {
        assert_eq!(ask(&mut owner, statement), "");
        assert_eq!(ask(&mut reader, "SELECT Versioned('')"), seen, "after {statement}");
    }
    // The code of the version before is kept for a ROLLBACK.
    assert_eq!(ask(&mut reader, "SELECT count(*) FROM penstock_catalog.components"), "2");
}

#[test]
fn a_library_lasts_without_its_file_and_through_a_crash() {
    let scratch = Scratch::new();
    let create = build_version(&scratch, "kept");
    let mut shell = scratch.command(&["-Atq"]).spawn().unwrap();
    let script = format!(
        "{create}; CREATE VIEW v AS SELECT Versioned('') AS s;
         CREATE TABLE t (a VARCHAR DEFAULT JsonQuery('[7]', '0'), n INT, g AS (JsonQuery('[8]', '0')));
         ALTER TABLE t ADD COLUMN m INT; INSERT INTO t (n) VALUES (1);\n"
    );
    io::Write::write_all(shell.stdin.as_mut().unwrap(), script.as_bytes()).unwrap();
    io::Read::read_exact(shell.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    signal(&shell, "KILL");
    assert_eq!(Ran::of(shell).err, "");
    std::fs::remove_dir_all(scratch.path("kept")).unwrap();
    for count in ["2", "3"] {
        let rows = scratch.rows(
            "INSERT INTO t (n) VALUES (2); SELECT count(*), min(a), min(g), min(s) FROM t, v",
        );
        assert_eq!(rows, format!("1\n{count}|7|8|kept"));
    }
    // With any of these in its log, the file could not be opened after a crash.
    scratch
        .rows("CREATE MACRO hidden(x) AS Versioned(x); CREATE TABLE made AS SELECT Versioned('')");
    for statement in [
        "CREATE TABLE u (a VARCHAR DEFAULT Versioned(''))",
        "CREATE TABLE u (a VARCHAR CHECK (a = hidden(a)))",
        "CREATE TABLE u (a VARCHAR, g AS (Versioned(a)))",
        "ALTER TABLE t ALTER a SET DEFAULT Versioned('')",
        "CREATE INDEX i ON t (Versioned(a))",
    ] {
        assert_has(&scratch.error(statement), "Versioned belongs to a library");
    }
    assert_eq!(scratch.rows("DROP LIBRARY stamp CASCADE"), "");
    assert_eq!(scratch.rows("SELECT count(n) FROM t; DROP TABLE t"), "3");
}

#[test]
fn arguments_and_results_of_every_type_pass_unchanged() {
    let scratch = Scratch::new().with_faulty("");
    let columns = (1..=12).map(|number| format!("c{number}")).collect::<Vec<_>>().join(", ");
    let rows = scratch.rows(&format!(
        "CREATE TABLE t AS SELECT n % 3 = 0 AS c1, n * -987654321987 AS c2, n / 7 AS c3, (n / 8)::NUMERIC(12,3) AS c4,
             repeat('é', n % 700) AS c5, unhex('00ff') || encode(n::VARCHAR) AS c6, DATE '0001-01-01' + n::INT4 AS c7,
             TIME '23:00:00.5' + to_seconds(n) AS c8, TIMESTAMP '9999-12-31' - to_microseconds(n) AS c9,
             TIMESTAMPTZ '2026-03-01 12:00+05' + to_days(n::INT4) AS c10, to_months(n::INT4) + to_microseconds(-n) AS c11,
             md5(n::VARCHAR)::UUID AS c12 FROM range(5000) r(n);
         CREATE TABLE back AS SELECT Mirror({columns}) OVER () FROM t;
         SELECT count(*), (SELECT count(*) FROM (FROM t EXCEPT ALL FROM back)) FROM back;
         UPDATE t SET c7 = NULL WHERE c1;
         SELECT count(*) FROM (SELECT Mirror({columns}) OVER () FROM t)"
    ));
    assert_eq!(rows, "5000|0\n1667\n3333");
    let given = "true, %, 2, 3, 4, 'a', '2026-01-02', '03:04', '2026-01-02', '2026-01-02', '1 day', md5('')";
    let call = |second: &str| {
        format!(
            "SELECT c2, c3, c4, c5, c7 FROM (SELECT Mirror({}) OVER ())",
            given.replace('%', second)
        )
    };
    assert_eq!(scratch.rows(&call("1")), "1|2|3.000|4|2026-01-02");
    assert_has(
        &scratch.error(&call("1.5")),
        "Mirror: the argument c2 is INTEGER, not DECIMAL(2,1); round or cast it",
    );
}

#[test]
fn a_function_that_becomes_volatile_is_called_for_each_row() {
    let scratch = Scratch::new().with_faulty("");
    let distinct = "SELECT count(DISTINCT f('same')) FROM range(5)";
    let rows = scratch.rows(&format!(
        "CREATE FUNCTION f AS NAME 'FaultyFunction' LIBRARY faulty; {distinct};
         CREATE OR REPLACE FUNCTION f AS NAME 'Counter' LIBRARY faulty; {distinct}"
    ));
    assert_eq!(rows, "1\n5");
}

#[test]
fn a_secret_is_shown_nowhere_however_it_is_given() {
    let scratch = Scratch::new().with_faulty("");
    scratch.write("in", "a\n");
    scratch.write("token.txt", "hunter2\r\n");
    scratch.rows("CREATE TABLE t (s VARCHAR)");
    for value in ["'hunter2'", "ENV('TOKEN')", "FILE('token.txt')"] {
        scratch.write(
            "script",
            format!(
                "COPY t FROM 'in' FILTER Faulty(how='panic', token={value});
                 COPY t FROM 'in' FILTER Faulty(how='reject', token={value}) REJECTED DATA AS TABLE r;
                 COPY t FROM 'in' FILTER Faulty(tokn={value});
                 COPY t FROM 'in' FILTER Fualty(token={value});
                 SELECT FaultyFunction('a' USING PARAMETERS how='panic', token={value});
                 SELECT FaultyFunction('a' USING PARAMETERS token={value}) || 'b';
                 SELECT FaultyFunction(nothing USING PARAMETERS token={value});
                 SELECT rejected_reason FROM r;"
            ),
        );
        let ran = Ran::of(
            scratch.command(&["-e", "-f", "script"]).env("TOKEN", "hunter2").spawn().unwrap(),
        );
        let shown = ran.out + &ran.err;
        assert!(!shown.contains("hunter2"), "{shown}");
        assert_eq!(shown.matches("no luck with ***\n").count(), 2, "{shown}");
        assert_has(&shown, " no good with ***\n");
    }
    let view = |value: &str| {
        scratch.warned(&format!("CREATE OR REPLACE VIEW v AS SELECT FaultyFunction('a' USING PARAMETERS token={value}) AS s")).1
    };
    assert_has(&view("'hunter2'"), "a secret is now stored in the catalog");
    assert_eq!(view("FILE('token.txt')"), "");
    assert_eq!(scratch.rows("SELECT s, (SELECT sql LIKE '%hunter2%' FROM duckdb_views() WHERE view_name = 'v') FROM v"), "a|f");
}

on_both_targets!(a_library_keeps_what_a_load_spec_uses);
fn a_library_keeps_what_a_load_spec_uses(target: Target) {
    let keep = root().join("tests/fixtures/filter/filter.wasm").display().to_string();
    let scratch = target.scratch().with_faulty("");
    scratch.vk(r#"load-spec --create --load-spec spec --filters "Faulty(how='reject')""#);
    for change in [
        "DROP LIBRARY faulty CASCADE",
        "DROP FILTER Faulty",
        &format!("ALTER LIBRARY faulty AS '{keep}'"),
        &format!("CREATE OR REPLACE LIBRARY faulty AS '{keep}'"),
    ] {
        assert_has(&scratch.error(change), "load-spec spec of scheduler stream_config uses Faulty");
    }
    let other = format!(
        "CREATE LIBRARY keep AS '{keep}'; CREATE OR REPLACE FILTER Faulty AS NAME 'Keep' LIBRARY keep"
    );
    assert_has(&scratch.error(&other), "gives Faulty the parameter how");
    scratch.rows(&format!("ALTER LIBRARY faulty AS '{}'; DROP FUNCTION FaultyFunction", faulty()));
    scratch.vk("load-spec --delete --load-spec spec");
    scratch.rows("DROP LIBRARY faulty");
}

#[test]
fn a_library_keeps_what_a_view_or_an_external_table_uses() {
    let scratch = Scratch::new().with_faulty("");
    scratch.rows(
        "CREATE VIEW v AS SELECT FaultyFunction('a') AS s;
         CREATE EXTERNAL TABLE e (n INT) AS COPY FROM 'in' FILTER Faulty()",
    );
    assert_has(&scratch.error("DROP FUNCTION FaultyFunction"), "view v uses FaultyFunction");
    assert_has(&scratch.error("DROP FILTER Faulty"), "external table e uses Faulty");
    assert_has(&scratch.warned("DROP LIBRARY faulty CASCADE").1, "fails from now on");
}
