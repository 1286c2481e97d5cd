//! `ODBCLoader` in `COPY`, through the real drivers of PostgreSQL, MariaDB, MySQL and SQLite.

use std::io::{self, Read};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::thread;

use penstock_core::quote_text;
use penstock_test_support::databases::Engine::{self, MariaDb, MySql, PostgreSql, Sqlite};
use penstock_test_support::databases::{PASSWORD, RemoteDatabase};
use penstock_test_support::namespaces::with_own_mounts;
use penstock_test_support::{Daemon, root, wait_for};

use crate::common::scratch::{Ran, Scratch, assert_has, signal};
use crate::common::target::Target;

pub const ENGINES: [Engine; 4] = [PostgreSql, MariaDb, MySql, Sqlite];

pub fn start(engine: Engine) -> (RemoteDatabase, Scratch) {
    let remote = RemoteDatabase::start(engine);
    let scratch = client(Target::DuckDb, &remote, &remote.connect());
    (remote, scratch)
}

/// Its SQL can say `connect=:'c'`.
pub fn client(target: Target, remote: &RemoteDatabase, connect: &str) -> Scratch {
    let mut scratch = target.scratch().with(&["-v", &format!("c={connect}")]);
    scratch.wrapper = remote.wrapper();
    scratch
}

/// `more` is further parameters, each after a comma.
pub fn source(query: &str, more: &str) -> String {
    format!(
        "WITH SOURCE ODBCSource() PARSER ODBCLoader(connect=:'c', query={}{more})",
        quote_text(query)
    )
}

/// A query whose column `n` counts from 1.
pub fn numbers(engine: Engine, count: u64) -> String {
    match engine {
        PostgreSql => format!("SELECT generate_series(1, {count}) AS n"),
        MariaDb => format!("SELECT CAST(seq AS SIGNED) AS n FROM seq_1_to_{count}"),
        Sqlite | MySql => format!(
            "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {count}) SELECT n FROM s"
        ),
    }
}

/// Each case is a remote type, a value for it, the local type, and the value there as text.
fn arrive(engine: Engine, cases: &[(&str, &str, &str, &str)]) {
    let (remote, scratch) = start(engine);
    let (mut setup, mut sql, mut expected) = (String::new(), String::new(), Vec::new());
    for (index, (remote_type, value, local_type, text)) in cases.iter().enumerate() {
        setup += &format!(
            "CREATE TABLE r{index} (v {remote_type}); INSERT INTO r{index} VALUES ({value}), (NULL);\n"
        );
        for more in ["", ", rowset=1, oracle_quirk=true"] {
            sql += &format!(
                "CREATE OR REPLACE TEMP TABLE t (v {local_type}); COPY t {} ABORT ON ERROR; SELECT {index}, max(v)::VARCHAR, count(v) FROM t;",
                source(&format!("SELECT * FROM r{index}"), more)
            );
            expected.push(format!("2\n{index}|{text}|1"));
        }
    }
    remote.run(&setup);
    assert_eq!(scratch.rows(&sql), expected.join("\n"));
}

const DIGITS: &str = "-12345678901234567890123456789012345.678";
const LAST_MOMENT: &str = "9999-12-31 23:59:59.999999";

const EVERYWHERE: [(&str, &str, &str, &str); 9] = [
    ("BIGINT", "-9223372036854775807", "INT", "-9223372036854775807"),
    ("NUMERIC(4,4)", "-0.9999", "NUMERIC(4,4)", "-.9999"),
    ("DECIMAL(12,3)", "75", "NUMERIC(12,3)", "75.000"),
    ("DECIMAL(12,3)", ".5", "NUMERIC(12,3)", "0.500"),
    ("DOUBLE PRECISION", "0.30000000000000004", "FLOAT", "0.30000000000000004"),
    ("VARCHAR(3)", "'日本語'", "VARCHAR(9)", "日本語"),
    ("VARCHAR(2)", "'😀😀'", "VARCHAR", "😀😀"),
    ("TEXT", "''", "VARCHAR", ""),
    ("DATE", "'2024-03-01'", "DATE", "2024-03-01"),
];

const ON_SERVERS: [(&str, &str, &str, &str); 4] = [
    ("NUMERIC(38,3)", DIGITS, "NUMERIC(38,3)", DIGITS),
    ("NUMERIC(20,0)", "-99999999999999999999", "NUMERIC(20,0)", "-99999999999999999999"),
    ("TIME(6)", "'23:59:59.000001'", "TIME", "23:59:59.000001"),
    ("BOOLEAN", "TRUE", "BOOLEAN", "true"),
];

#[test]
fn values_of_postgresql_arrive_exact() {
    let own = [
        ("TIMESTAMP", "'9999-12-31 23:59:59.999999'", "TIMESTAMP", LAST_MOMENT),
        (
            "TIMESTAMPTZ",
            "'2024-10-27 02:30:00.000001+02'",
            "TIMESTAMPTZ",
            "2024-10-27 00:30:00.000001+00",
        ),
        ("TIMESTAMPTZ", "'1800-01-01 00:00Z'", "TIMESTAMPTZ", "1800-01-01 00:00:00+00"),
        ("TIMETZ", "'01:02:03.5+05:30'", "TIMETZ", "01:02:03.5+05:30"),
        ("DATE", "'infinity'", "DATE", "infinity"),
        ("TIMESTAMP", "'-infinity'", "TIMESTAMP", "-infinity"),
        (
            "INTERVAL",
            "'14 mon -3 days 0.000007 s'",
            "INTERVAL",
            "1 year 2 months -3 days 00:00:00.000007",
        ),
        ("NUMERIC", DIGITS, "NUMERIC(38,3)", DIGITS),
        ("REAL", "16777216", "FLOAT", "16777216.0"),
        ("FLOAT8", "'-Infinity'", "FLOAT", "-inf"),
        ("MONEY", "1234.5", "NUMERIC(9,2)", "1234.50"),
        ("BYTEA", r"'\x00ff00'", "VARBINARY", r"\x00\xFF\x00"),
        ("BYTEA", "''", "VARBINARY", ""),
        ("JSONB", r#"'{"a": 1}'"#, "JSON", r#"{"a": 1}"#),
        (
            "UUID",
            "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'",
            "UUID",
            "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
        ),
    ];
    arrive(PostgreSql, &[&EVERYWHERE[..], &ON_SERVERS, &own].concat());
}

#[test]
fn values_of_mariadb_and_mysql_arrive_exact() {
    let own = [
        ("BIGINT UNSIGNED", "18446744073709551615", "NUMERIC(20,0)", "18446744073709551615"),
        ("INT UNSIGNED", "4294967295", "INT", "4294967295"),
        ("DATETIME(6)", "'9999-12-31 23:59:59.999999'", "TIMESTAMP", LAST_MOMENT),
        (
            "TIMESTAMP(6) NULL",
            "'2024-03-01 02:00:00.000001'",
            "TIMESTAMPTZ",
            "2024-03-01 00:00:00.000001+00",
        ),
        ("TIME(1)", "'-100:00:00.5'", "INTERVAL", "-100:00:00.5"),
        ("FLOAT", "16777216", "FLOAT", "16777216.0"),
        ("BIT(9)", "257", "INT", "257"),
        ("BIT(1)", "0", "BOOLEAN", "false"),
        ("LONGBLOB", "X'00ff00'", "VARBINARY", r"\x00\xFF\x00"),
        ("VARBINARY(3)", "X'00ff00'", "VARBINARY", r"\x00\xFF\x00"),
        ("VARBINARY(3)", "''", "VARBINARY", ""),
        ("VARCHAR(3)", "''", "VARCHAR", ""),
        ("VARCHAR(1) CHARSET latin1", "'é'", "VARCHAR", "é"),
        ("TEXT", r"'a\0b'", "VARBINARY", r"a\x00b"),
    ];
    for engine in [MariaDb, MySql] {
        arrive(engine, &[&EVERYWHERE[..], &ON_SERVERS, &own].concat());
    }
}

#[test]
fn values_of_sqlite_arrive_exact() {
    let own = [
        ("TIMESTAMP", "'9999-12-31 23:59:59.999999'", "TIMESTAMP", LAST_MOMENT),
        ("BLOB", "X'00ff00'", "VARBINARY", r"\x00\xFF\x00"),
        ("BLOB", "X''", "VARBINARY", ""),
        ("TEXT", "'X''41'''", "VARCHAR", "X'41'"),
        ("TEXT", "'a' || char(0) || 'b'", "VARBINARY", r"a\x00b"),
        ("INTEGER", "'word'", "VARCHAR", "word"),
    ];
    arrive(Sqlite, &[&EVERYWHERE[..], &own].concat());
}

#[test]
fn long_values_arrive_whole_among_short_ones() {
    for engine in ENGINES {
        let (remote, scratch) = start(engine);
        let length = "CASE WHEN n % 997 = 0 THEN 100000 + n ELSE n % 300 END";
        let (text, huge) = match engine {
            Sqlite => (format!("replace(hex(zeroblob({length})), '00', 'é😀')"), "TEXT"),
            PostgreSql => (format!("repeat('é😀', {length})"), "VARCHAR(10000000)"),
            MariaDb | MySql => (format!("repeat('é😀', {length})"), "LONGTEXT"),
        };
        remote.run(&format!(
            "CREATE TABLE r (n INT, s {huge}); INSERT INTO r SELECT n, {text} FROM ({}) q",
            numbers(engine, 6000)
        ));
        for more in ["", ", rowset=7", ", rowset=10000"] {
            let rows = scratch.rows(&format!(
                "CREATE TEMP TABLE t (n INT, s LONG VARCHAR); COPY t {}; SELECT count(DISTINCT n) FROM t WHERE s = repeat('é😀', {length})",
                source("SELECT * FROM r", more)
            ));
            assert_eq!(rows, "6000\n6000", "{engine:?}{more}");
        }
        let (_, warnings) = scratch.warned(&format!(
            "CREATE TABLE t (n INT, s VARCHAR(2000)); COPY t {} ALLOW (CUT)",
            source("SELECT * FROM r", "")
        ));
        assert_has(&warnings, "6 values cut to fit");
        assert_eq!(warnings.contains("holds a whole result in memory"), engine == MariaDb);
    }
}

#[test]
fn what_cannot_be_held_is_rejected_and_can_be_read_again() {
    let (remote, scratch) = start(MariaDb);
    remote.run(
        "CREATE TABLE r (n BIGINT UNSIGNED, d DATE, s TIMESTAMP NULL);
         INSERT INTO r VALUES (1, '2024-03-01', NULL), (2, '0000-00-00', NULL), (3, NULL, '0000-00-00'), (1 << 63, NULL, NULL)",
    );
    let (rows, warnings) = scratch.warned(&format!(
        "CREATE TABLE t (n INT, d DATE, s TIMESTAMPTZ, twice INT);
         COPY t (n, d, s, twice AS n * 2) {} REJECTED DATA AS TABLE r; SELECT twice FROM t;
         CREATE TABLE u (n NUMERIC(20,0), d VARCHAR, s VARCHAR); COPY u FROM REJECTS r PARSER ODBCLoader();
         SELECT * FROM u ORDER BY n; SELECT count(*) FROM r",
        source("SELECT * FROM r", "")
    ));
    assert_eq!(rows, "1\n2\n3\n2|0000-00-00|\n3||0000-00-00 00:00:00\n9223372036854775808||\n0");
    assert_has(
        &warnings,
        "the ODBC query, record 2: column \"d\": cannot read '0000-00-00' as DATE",
    );

    let (_remote, scratch) = start(PostgreSql);
    let copy = format!("COPY t {}", source("VALUES (1::numeric), ('Infinity'), ('NaN')", ""));
    assert_has(
        &scratch.warned(&format!("CREATE TABLE t (n NUMERIC(9,2)); {copy}")).1,
        "1 row loaded, 2 rejected",
    );
    assert_has(&scratch.error(&format!("{copy} ABORT ON ERROR")), "record 2");
}

/// A port that passes connections on, and cuts each after so many bytes from the server.
fn cutting_proxy(port: u16, bytes: u64) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let own = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
            let (mut from, mut to) = (client.try_clone().unwrap(), server.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
            thread::spawn(move || {
                _ = io::copy(&mut (&server).take(bytes), &mut client);
                _ = (client.shutdown(Shutdown::Both), server.shutdown(Shutdown::Both));
            });
        }
    });
    own
}

#[test]
fn a_failure_half_way_leaves_the_table_as_it_was() {
    for engine in ENGINES {
        let remote = RemoteDatabase::start(engine);
        let port = |port: u16| format!("Port={port}");
        let (connect, value) = match engine {
            Sqlite => (remote.connect(), "abs(-9223372036854775608 - n / 1000)"),
            _ => (
                remote
                    .connect()
                    .replace(&port(remote.port), &port(cutting_proxy(remote.port, 2_000_000))),
                "n",
            ),
        };
        let scratch = client(Target::DuckDb, &remote, &connect);
        let query = format!("SELECT {value} AS v FROM ({}) q", numbers(engine, 500_000));
        let error = scratch.error(&format!(
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (7); COPY t {}",
            source(&query, "")
        ));
        assert_has(&error, "ODBCLoader: [");
        assert_eq!(scratch.rows("FROM t"), "7");
    }
}

#[test]
fn slices_give_each_row_once() {
    for engine in ENGINES {
        let (remote, scratch) = start(engine);
        remote.run(&format!(
            "CREATE TABLE r (n INT, k BIGINT, s VARCHAR(9));
             INSERT INTO r SELECT n, CASE WHEN n % 10 > 0 THEN n - 9000 END, 'x' FROM ({}) q;
             INSERT INTO r VALUES (0, -9223372036854775807, 'x'), (-1, 9223372036854775807, 'x')",
            numbers(engine, 20_000)
        ));
        for more in [
            "thread_count=4, split_column='N'",
            "thread_count=3, split_column='k'",
            "thread_count=3, split_column='k', split_method='modulo'",
            "slice_count=9, split_column='k', rowset=333",
            "thread_count=2, split_column='s'",
        ] {
            let (rows, warnings) = scratch.warned(&format!(
                "CREATE TEMP TABLE t (n INT, k INT, s VARCHAR); COPY t {}; SELECT count(DISTINCT n), count(k) FROM t",
                source("SELECT * FROM r; -- all", &format!(", {more}, allow_inconsistent_slices=true"))
            ));
            assert_eq!(rows, "20002\n20002|18002", "{engine:?}: {more}");
            assert_eq!(warnings.contains("one connection reads all rows"), more.ends_with("'s'"));
        }
    }
}

#[test]
fn slices_are_read_at_once_and_a_cancel_stops_them() {
    for (engine, query, sleepers) in [
        (
            PostgreSql,
            "SELECT n FROM generate_series(1, 9) n, pg_sleep(600)",
            "pg_stat_activity WHERE wait_event = 'PgSleep'",
        ),
        (
            MySql,
            "SELECT n FROM JSON_TABLE('[1, 2, 3]', '$[*]' COLUMNS (n INT PATH '$')) j WHERE SLEEP(600 + n) = 0",
            "information_schema.processlist WHERE state = 'User sleep'",
        ),
        (
            MariaDb,
            "SELECT seq AS n FROM seq_1_to_9 WHERE SLEEP(600) = 0",
            "information_schema.processlist WHERE state = 'User sleep'",
        ),
    ] {
        let (remote, scratch) = start(engine);
        let copy = source(
            query,
            ", thread_count=3, split_column='n', split_method='modulo', allow_inconsistent_slices=true",
        );
        let child = scratch.start(&format!("CREATE TABLE t (n INT); COPY t {copy}"));
        let sleeping = |count: &str| {
            (remote.run(&format!("SELECT count(*) FROM {sleepers}")) == count).then_some(())
        };
        wait_for("three queries", || sleeping("3"));
        signal(&child, "INT");
        assert_has(&Ran::of(child).err, "cancelled");
        wait_for("the queries to end", || sleeping("0"));
    }
}

#[test]
fn rows_that_a_statement_deletes_are_gone_only_once_they_are_loaded() {
    for engine in [PostgreSql, MariaDb] {
        let (remote, scratch) = start(engine);
        remote.run(
            "CREATE TABLE r (n INT, d DATE); INSERT INTO r VALUES (1, '2024-03-01'), (2, NULL)",
        );
        let taking = source("DELETE FROM r RETURNING *", "");
        scratch.rows("CREATE TABLE t (n INT, d DATE); CREATE TABLE u (n INT CHECK (n < 2), d DATE); CREATE TABLE v (n INT)");
        for (sql, cause) in [
            (
                format!("BEGIN; COPY t {taking}; ROLLBACK"),
                "runs only in a COPY that commits by itself",
            ),
            (
                format!("COPY t {taking} NO COMMIT; ROLLBACK"),
                "runs only in a COPY that commits by itself",
            ),
            (format!("COPY u {taking}"), "CHECK"),
            (format!("COPY v {taking}"), "gives 2 columns, but 1 are read"),
        ] {
            assert_has(&scratch.error(&sql), cause);
            assert_eq!(remote.run("SELECT count(*) FROM r"), "2", "{engine:?}: {sql}");
        }
        assert_eq!(
            scratch.rows(&format!("COPY t {taking}; SELECT max(d) FROM t")),
            "2\n2024-03-01"
        );
        assert_eq!(remote.run("SELECT count(*) FROM r"), "0");
    }
}

#[test]
fn a_function_that_deletes_is_held_to_the_same() {
    let (remote, scratch) = start(PostgreSql);
    remote.run(
        "CREATE TABLE r AS SELECT 1 AS n;
         CREATE FUNCTION take() RETURNS SETOF INT LANGUAGE sql AS 'DELETE FROM r RETURNING n'",
    );
    let taking = source("SELECT * FROM take()", "");
    scratch
        .rows(&format!("CREATE TABLE t (n INT); CREATE EXTERNAL TABLE e (n INT) AS COPY {taking}"));
    for sql in [format!("BEGIN; COPY t {taking}; ROLLBACK"), "FROM e".into()] {
        assert_has(&scratch.error(&sql), "may change the remote database");
    }
    let reading = source("SELECT * FROM r", "");
    assert_eq!(scratch.rows(&format!("BEGIN; COPY t {reading}; COMMIT; COPY t {taking}")), "1\n1");
    assert_eq!(remote.run("SELECT count(*) FROM r"), "0");
}

#[test]
fn a_statement_that_is_no_subquery_changes_no_value() {
    let (remote, scratch) = start(PostgreSql);
    remote.run("CREATE TABLE r AS SELECT TIMESTAMPTZ '2024-03-01 10:00+05' AS z, DATE '0044-03-15 BC' AS d");
    scratch.rows("CREATE TABLE t (z TIMESTAMPTZ, d VARCHAR)");
    let nested = source("WITH gone AS (DELETE FROM r RETURNING *) SELECT * FROM gone", "");
    assert_has(
        &scratch.error(&format!("COPY t {nested}")),
        "may change the values of column \"z\"",
    );
    let rows = scratch.rows(&format!("COPY t {}; FROM t", source("DELETE FROM r RETURNING *", "")));
    assert_eq!(rows, "1\n2024-03-01 05:00:00+00|0044-03-15 BC");

    let (remote, scratch) = start(MySql);
    remote.run(
        "CREATE TABLE r (f FLOAT, d DATETIME(6)); INSERT INTO r VALUES (16777216, '2024-03-01 00:00:00.000001');
         CREATE PROCEDURE floats() SELECT f FROM r; CREATE PROCEDURE times() SELECT d FROM r",
    );
    let copy = |call: &str| {
        format!("CREATE TEMP TABLE t (v VARCHAR); COPY t {}; FROM t", source(call, ""))
    };
    assert_has(&scratch.error(&copy("CALL floats()")), "may change the values of column \"f\"");
    assert_eq!(scratch.rows(&copy("CALL times()")), "1\n2024-03-01 00:00:00.000001");

    let (remote, scratch) = start(Sqlite);
    remote.run("CREATE TABLE r AS SELECT 1 AS n");
    assert_has(&scratch.error(&copy("DELETE FROM r RETURNING n")), "can be a subquery");
    assert_eq!(remote.run("SELECT count(*) FROM r"), "1");
}

/// The table `r` has the column `größe`, with `Köln`, `Bonn` and `other`.
#[track_caller]
fn assert_accents_are_whole(remote: &RemoteDatabase, connect: &str, other: &str) {
    let scratch = client(Target::DuckDb, remote, connect);
    let query = format!("SELECT größe FROM r WHERE größe IN ('Köln', 'Bonn', '{other}')");
    scratch.load(&[&format!("odbc:{connect}"), "--query", &query, "--into", "t"], "").rows();
    let rows = scratch.rows(&format!(
        "SELECT größe FROM t ORDER BY 1; CREATE EXTERNAL TABLE e (s VARCHAR) AS COPY {};
         SELECT count(*) FROM e WHERE s = 'Köln'; SELECT count(*) FROM e WHERE s = '{other}'",
        source("SELECT * FROM r", "")
    ));
    assert_eq!(rows, format!("Bonn\nKöln\n{other}\n1\n1"), "{connect}");
    assert_has(&scratch.error(&format!("COPY t {}", source("SELECT kölsch FROM r", ""))), "kölsch");
}

#[test]
fn accents_are_whole_in_queries_predicates_names_and_values() {
    let table = |other: &str| {
        format!(
            "CREATE TABLE r (größe VARCHAR(9)); INSERT INTO r VALUES ('Köln'), ('Bonn'), ('{other}')"
        )
    };
    for engine in ENGINES {
        let remote = RemoteDatabase::start(engine);
        remote.run(&table("東京€😀"));
        let connect = remote.connect();
        assert_accents_are_whole(&remote, &connect, "東京€😀");
        match engine {
            MySql => {
                assert_accents_are_whole(&remote, &connect.replace("9w.so", "9a.so"), "東京€😀")
            }
            MariaDb => {
                let latin = source("SELECT 1", "")
                    .replace(":'c'", &quote_text(&format!("{connect};CHARSET=latin1")));
                let error =
                    Scratch::new().error(&format!("CREATE TABLE t (n INT); COPY t {latin}"));
                assert_has(&error, "CHARSET must be utf8mb4");
            }
            PostgreSql => {
                remote.run("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0");
                remote.run_in(
                    "latin",
                    &format!("SET client_encoding = 'UTF8'; {}", table("Ålesund")),
                );
                let latin = connect.replace("Database=postgres", "Database=latin");
                assert_accents_are_whole(&remote, &latin, "Ålesund");
                assert_accents_are_whole(&remote, &latin.replace("Unicode", "ANSI"), "Ålesund");
            }
            Sqlite => {}
        }
    }
}

#[test]
fn freetds_passes_every_character_to_and_from_a_stand_in_for_sql_server() {
    let mut server =
        Daemon::start(Command::new("python3").arg(root().join("tests/e2e/odbc/serve_tds.py")));
    let port = server.says("port ");
    let connect = format!(
        "Driver=FreeTDS;Server=127.0.0.1;Port={port};TDS_Version=7.4;UID=me;PWD={PASSWORD}"
    );
    let mut scratch = Scratch::new().with(&["-v", &format!("c={connect}")]);
    scratch.wrapper = vec!["env".into(), "LC_ALL=C".into()];
    for text in ["ö東京€😀".to_owned(), "東😀".repeat(400)] {
        let copy = source(&format!("SELECT '{text}'"), "");
        let rows = scratch.rows(&format!("CREATE TEMP TABLE t (s VARCHAR); COPY t {copy}; FROM t"));
        assert_eq!(rows, format!("1\n{text}"));
    }
}

#[test]
fn a_value_that_its_column_would_change_is_a_reject() {
    for engine in ENGINES {
        let (remote, scratch) = start(engine);
        let moment = if matches!(engine, MariaDb | MySql) { "DATETIME" } else { "TIMESTAMP" };
        remote.run(&format!(
            "CREATE TABLE r (s VARCHAR(9), n DECIMAL(9,2), f DOUBLE PRECISION, t {moment}, k DECIMAL(8,0));
             INSERT INTO r VALUES ('abc', 1.5, 2, '2024-03-01 00:00:00', NULL), ('abcd', NULL, NULL, NULL, NULL),
             (NULL, 19.99, NULL, NULL, NULL), (NULL, NULL, 1.5, NULL, NULL), (NULL, NULL, NULL, '2024-03-01 23:30:00', NULL)"
        ));
        let copy = format!(
            "CREATE OR REPLACE TABLE t (s VARCHAR(3), n NUMERIC(3,1), f INT, t DATE, k DATE); COPY t {}",
            source("SELECT * FROM r", "")
        );
        let rows = scratch.rows(&format!(
            "{copy}; FROM t; SELECT count(*) FROM t_rejected; {copy} ALLOW (CUT, ROUND); SELECT max(s), max(n), min(f), count(t) FROM t"
        ));
        assert_eq!(rows, "1\nabc|1.5|2|2024-03-01|\n4\n5\nabc|20.0|2|2", "{engine:?}");
        // SQLite's driver calls a DECIMAL text.
        if engine != Sqlite {
            remote.run("UPDATE r SET k = 20240301");
            assert_has(
                &scratch.error(&format!("{copy} ALLOW (CUT, ROUND) ABORT ON ERROR")),
                "column \"k\"",
            );
        }
    }
}

#[test]
fn the_settings_of_a_data_source_change_no_value() {
    let (remote, mut scratch) = start(PostgreSql);
    let settings = format!(
        "[pmf];Driver=PostgreSQL Unicode;Servername=127.0.0.1;Port={};Database=postgres;UserName=me;Password={PASSWORD};\
         Protocol=7.4-1;Fetch=10;UseDeclareFetch=1;UseServerSidePrepare=0;ByteaAsLongVarBinary=0;MaxVarcharSize=8;\
         MaxLongVarcharSize=8;TrueIsMinus1=1;CommLog=0",
        cutting_proxy(remote.port, 2_000_000)
    );
    scratch.write("odbc.ini", settings.replace(';', "\n"));
    scratch.wrapper = vec!["env".into(), format!("ODBCINI={}", scratch.path("odbc.ini").display())];
    let copy = |count: u32| {
        let query = format!(
            "SELECT n, true, repeat('é', 99)::varchar, decode('00ff', 'hex') FROM generate_series(1, {count}) n"
        );
        format!("COPY t {}", source(&query, "").replace(":'c'", "'DSN=pmf'"))
    };
    let rows = scratch.rows(&format!(
        "CREATE TABLE t (n INT, b BOOLEAN, s VARCHAR, y VARBINARY); {}; SELECT DISTINCT b, length(s), hex(y) FROM t",
        copy(500)
    ));
    assert_eq!(rows, "500\nt|99|00FF");
    assert_has(&scratch.error(&copy(500_000)), "ODBCLoader: [08");
}

#[test]
fn errors_name_the_cause_and_never_the_password() {
    let (remote, scratch) = start(PostgreSql);
    scratch.rows("CREATE TABLE t (n INT)");
    let refused = remote.connect().replace(PASSWORD, &format!("{PASSWORD}-not"));
    let other = |connect: &str| source("SELECT 1", "").replace(":'c'", &quote_text(connect));
    for (clauses, cause) in [
        (other(&refused), "password authentication failed"),
        (other("DSN=none"), "[IM002]"),
        (source("SELECT nothing", ""), "[42703] ERROR: column \"nothing\" does not exist"),
        (source(&format!("SELECT ('s' || '{}')::int", &PASSWORD[1..]), ""), "***"),
        (source("SELECT 1; SELECT 2", ""), "more than one result"),
        (source("SET work_mem = '1MB'", ""), "gives no result"),
        (source("SELECT 1", ", rowset=0"), "rowset must be from 1 to 10000"),
        (source("SELECT 1", ", thread_count=2"), "need split_column"),
        (source("SELECT 1 AS a", ", split_column='b'"), "the query's columns are a"),
        (source("SELECT 1", ", rewriter='ODBCRewriter'"), "external tables only"),
        (source("SELECT 1", ", rowsets=1"), "rowset"),
        (source("SELECT 1", "") + " FILTER KafkaInsertLengths()", "takes no FILTER"),
        (source("SELECT 1", "") + " DELIMITER ','", "DELIMITER"),
        ("SOURCE ODBCSource()".into(), "needs PARSER ODBCLoader"),
        ("FROM 'file' PARSER ODBCLoader()".into(), "needs SOURCE ODBCSource()"),
    ] {
        let error = scratch.error(&format!("COPY t {clauses}"));
        assert_has(&error, cause);
        assert!(!error.contains(PASSWORD), "{error}");
    }
}

#[test]
fn all_else_runs_without_a_driver_manager() {
    let mut scratch = Scratch::new();
    let hide = r#"for file in /usr/lib/*/libodbc.so.2; do mount --bind /dev/null "$file"; done; exec "$@""#;
    scratch.wrapper = with_own_mounts(hide);
    assert_eq!(scratch.rows("CREATE TABLE t (n INT); SELECT 1"), "1");
    let copy = "COPY t SOURCE ODBCSource() PARSER ODBCLoader(connect='DSN=a', query='SELECT 1')";
    assert_has(&scratch.error(copy), "install unixODBC");
}

#[test]
fn mariadbs_own_error_is_all_that_a_wrong_statement_gives() {
    let (_remote, scratch) = start(MariaDb);
    scratch.rows("CREATE TABLE t (n INT)");
    for (query, cause) in [("hi!", "yntax"), ("SELECT n FROM missing", "doesn't exist")] {
        let said = scratch.error(&format!("COPY t {}", source(query, "")));
        assert_has(&said, cause);
        assert!(!said.contains("WARNING") && !said.contains("subquery"), "{said}");
    }
}
