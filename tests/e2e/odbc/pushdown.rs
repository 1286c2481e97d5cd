//! Random predicates over awkward data give the same rows with pushdown as without.

use penstock_test_support::databases::Engine::{self, MariaDb, MySql, PostgreSql, Sqlite};

use crate::common::random::{Random, setting};
use crate::odbc::copy::{source, start};
use crate::odbc::external::remote_sql;

struct Column {
    name: &'static str,
    local: &'static str,
    /// For PostgreSQL, for MariaDB and MySQL, and for SQLite.
    remote: [&'static str; 3],
    /// They are stored, and compared with.
    values: &'static [&'static str],
    /// What each of those databases also stores.
    odd: [&'static [&'static str]; 3],
}

const TEXTS: &[&str] = &[
    "''", "' '", "'a'", "'A'", "'a '", "'ab'", "'aB'", "'abc'", "'abcd'", "'abc  d'", "'b'", "'é'",
    "'e'", "'É'", "'ß'", "'ss'", r"'a\b'", r"'\'", "'it''s'", "'a%'", "'a_'", "'5'", "'05'",
    "'a::b'", "'~~'", "'?'", "'{d}'", "'[a]*'", "'!'",
];
const WIDE_TEXTS: &[&str] = &["'😀'", "'😁'", "'日本'", "'aa😀'"];
const PATTERNS: &[&str] = &[
    "'a%'", "'A%'", "'%b'", "'%b%'", "'_'", "'a_'", "'a_%'", r"'a\%'", r"'%\'", r"'_\_'", "'%'",
    "'_b_'", "'%é%'", "'%!%'", "'_!'", "'[a]%'", "'%*'", "'?%'", "'% '", "'__😀'",
];
const INTEGERS: &[&str] = &[
    "0",
    "1",
    "-1",
    "2",
    "5",
    "100",
    "9007199254740993",
    "9007199254740992",
    "-9223372036854775807",
];
const DECIMALS: &[&str] = &[
    "0", "1", "0.04", "0.05", "0.1", "0.95", "1.04", "1.05", "1.5", "-0.05", "-1.5", "99.94",
    "99.96", "100",
];
const FLOATS: &[&str] =
    &["0e0", "0.1e0", "0.30000000000000004e0", "0.3e0", "-1.5e0", "1e20", "16777217e0", "1e-30"];
const DATES: &[&str] =
    &["'2024-02-29'", "'2024-03-01'", "'1999-12-31'", "'9999-12-31'", "'1000-01-01'"];
const MOMENTS: &[&str] = &[
    "'2024-03-01 00:00:00'",
    "'2024-03-01 00:00:00.000001'",
    "'2024-03-01 01:00:00'",
    "'2024-10-27 02:30:00'",
];
const NONE: [&[&str]; 3] = [&[], &[], &[]];

#[rustfmt::skip]
const COLUMNS: [Column; 17] = [
    Column { name: "i", local: "INT", remote: ["BIGINT", "BIGINT", "INTEGER"], values: INTEGERS, odd: [&[], &[], &["'x'", "1.5", "X'35'"]] },
    Column { name: "small", local: "NUMERIC(2,0)", remote: ["BIGINT", "BIGINT", ""], values: INTEGERS, odd: [&[], &[], &["'5'", "2.0"]] },
    Column { name: "n", local: "NUMERIC(9,2)", remote: ["NUMERIC(9,2)", "DECIMAL(9,2)", "DECIMAL(9,2)"], values: DECIMALS, odd: [&["'NaN'"], &[], &["'x'"]] },
    Column { name: "rounded", local: "NUMERIC(3,1)", remote: ["NUMERIC", "DECIMAL(9,2)", "TEXT"], values: DECIMALS, odd: [&["'Infinity'"], &[], &[]] },
    Column { name: "whole", local: "INT", remote: ["NUMERIC(9,2)", "DECIMAL(9,2)", "REAL"], values: DECIMALS, odd: NONE },
    Column { name: "f", local: "FLOAT", remote: ["FLOAT8", "DOUBLE", "REAL"], values: FLOATS, odd: [&["'NaN'", "'-Infinity'"], &[], &["9e999", "'nan'"]] },
    Column { name: "single", local: "FLOAT", remote: ["REAL", "FLOAT", ""], values: FLOATS, odd: [&[], &[], &["9007199254740993"]] },
    Column { name: "s", local: "VARCHAR", remote: ["TEXT COLLATE blind", "VARCHAR(20) COLLATE utf8mb4_general_ci", "TEXT COLLATE NOCASE"], values: TEXTS, odd: [WIDE_TEXTS, WIDE_TEXTS, &["'😀'", "X'61'", "'a' || char(0) || 'b'", "CAST(X'ff' AS TEXT)"]] },
    Column { name: "cut", local: "VARCHAR(3)", remote: ["VARCHAR COLLATE \"en-x-icu\"", "TEXT", "TEXT COLLATE RTRIM"], values: TEXTS, odd: [WIDE_TEXTS, WIDE_TEXTS, WIDE_TEXTS] },
    Column { name: "padded", local: "CHAR(5)", remote: ["CHAR(8)", "VARCHAR(8) CHARSET latin1", "CHAR(8)"], values: TEXTS, odd: NONE },
    Column { name: "loose", local: "VARCHAR(20)", remote: ["CHAR(8)", "CHAR(8) CHARSET latin1", "INTEGER"], values: TEXTS, odd: NONE },
    Column { name: "digits", local: "VARCHAR", remote: ["INT", "INT", "INTEGER"], values: &["'5'", "'05'", "'10'", "'-1'"], odd: NONE },
    Column { name: "d", local: "DATE", remote: ["DATE", "DATE", "DATE"], values: DATES, odd: [&["'infinity'", "'20000-01-01'", "'0044-03-15 BC'"], &["'0000-00-00'", "'2024-00-10'"], &["'03/01/2024'", "'2024-03-01 10:00'", "'x'"]] },
    Column { name: "ts", local: "TIMESTAMP", remote: ["TIMESTAMP", "DATETIME(6)", "TIMESTAMP"], values: MOMENTS, odd: [&["'-infinity'"], &["'0000-00-00'"], &["'2024-03-01T00:00'"]] },
    Column { name: "tz", local: "TIMESTAMPTZ", remote: ["TIMESTAMPTZ", "TIMESTAMP(6) NULL", "TEXT"], values: MOMENTS, odd: NONE },
    Column { name: "day", local: "DATE", remote: ["TIMESTAMPTZ", "DATETIME(6)", "TIMESTAMP"], values: MOMENTS, odd: NONE },
    Column { name: "b", local: "BOOLEAN", remote: ["BOOL", "BOOL", "BOOLEAN"], values: &["TRUE", "FALSE"], odd: [&[], &["5"], &["5", "'t'"]] },
];

const ORDINARY: [&str; 12] = [
    "i > 1",
    "i IN (1, 2, 5, 100, 7, 8)",
    "i NOT IN (1, 2)",
    "i BETWEEN 1 AND 5",
    "i IS NULL",
    "n <= 1.5",
    "f < 0.3",
    "s = 'a'",
    "s NOT LIKE 'a_%'",
    "cut >= 'b'",
    "d < '2024-03-01'",
    "NOT (i = 1 OR s <> 'a') OR b",
];

fn remote_table(engine: Engine, random: &mut Random) -> String {
    let setup = match engine {
        PostgreSql => {
            "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false);"
        }
        MariaDb | MySql => "SET sql_mode = 'NO_BACKSLASH_ESCAPES';",
        Sqlite => "",
    };
    let engine = if engine == MySql { MariaDb } else { engine } as usize;
    let columns = COLUMNS.map(|column| format!("r_{} {}", column.name, column.remote[engine]));
    let mut row = |id: usize| {
        let values =
            COLUMNS.map(|it| random.pick(&[it.values, it.odd[engine], &["NULL"]].concat()));
        format!("({id}, {})", values.join(", "))
    };
    let rows: Vec<String> = (0..200).map(&mut row).collect();
    format!(
        "{setup} CREATE TABLE r (id INT, {}); INSERT INTO r VALUES {};",
        columns.join(", "),
        rows.join(", ")
    )
}

fn test(random: &mut Random, table: &str) -> String {
    let column = &COLUMNS[random.below(COLUMNS.len() as u64) as usize];
    let (name, is_text) = (format!("{table}.{}", column.name), column.local.contains("CHAR"));
    let more = match column.name {
        _ if is_text => WIDE_TEXTS,
        "i" => &["1.5", "2.0"],
        _ => &[],
    };
    let [a, b, c] = [(); 3].map(|()| random.pick(&[column.values, more].concat()));
    let (not, how) = (random.pick(&["", "NOT "]), random.pick(&["=", "<>", "<", "<=", ">", ">="]));
    match random.below(10) {
        0 => format!("{name} IS {not}NULL"),
        1 => format!("{name} {not}IN ({a}, {b}, {})", random.pick(&[c, c, "NULL"])),
        2 => format!("{name} {not}BETWEEN {a} AND {b}"),
        3 | 4 if is_text => format!(
            "{name} {not}{} {}",
            random.pick(&["LIKE", "LIKE", "ILIKE"]),
            random.pick(PATTERNS)
        ),
        3 if column.values == DECIMALS => format!(
            "{name}::{} {how} {a}",
            random.pick(&["INT", "FLOAT", "NUMERIC(20,4)", "NUMERIC(20,1)"])
        ),
        4 if column.values == DECIMALS => {
            format!("{name} {how} {table}.{}", random.pick(&["n", "small", "rounded"]))
        }
        5 => format!("{a} {how} {name}"),
        _ => format!("{name} {how} {a}"),
    }
}

fn predicate(random: &mut Random, table: &str, depth: u64) -> String {
    match if depth == 0 { 0 } else { random.below(6) } {
        0..=2 => test(random, table),
        3 => format!("NOT ({})", predicate(random, table, depth - 1)),
        kind => {
            let [left, right] = [(); 2].map(|()| predicate(random, table, depth - 1));
            format!("({left} {} {right})", if kind == 4 { "AND" } else { "OR" })
        }
    }
}

fn query(random: &mut Random) -> String {
    let [a, b] = ["a", "b"].map(|table| predicate(random, table, 3));
    let rows = match random.below(12) {
        0 => format!("SELECT a.id FROM e a JOIN e b ON a.id = b.id WHERE {a} AND {b}"),
        1 => format!(
            "SELECT a.id + coalesce(b.id, 0.5) FROM e a LEFT JOIN e b ON a.i = b.i AND {b} WHERE {a}"
        ),
        2 => format!(
            "SELECT id FROM e a WHERE {a} UNION ALL SELECT id FROM e b WHERE {b} UNION ALL SELECT id FROM e"
        ),
        3 => format!(
            "WITH c AS {}MATERIALIZED (FROM e) SELECT id FROM c a WHERE {a} UNION ALL SELECT id FROM c b WHERE {b}",
            random.pick(&["", "NOT "])
        ),
        _ => format!("SELECT id FROM e a WHERE {a}"),
    };
    format!("SELECT coalesce(list(id ORDER BY id)::VARCHAR, 'none') FROM ({rows}) q (id);")
}

fn holds(engine: Engine) {
    let (remote, scratch) = start(engine);
    let mut random = Random(setting("PROPTEST_RNG_SEED", 1));
    remote.run(&remote_table(engine, &mut random));
    let columns = COLUMNS.map(|column| format!("{} {}", column.name, column.local)).join(", ");
    scratch.rows(&format!(
        "CREATE EXTERNAL TABLE e (id INT, {columns}) AS COPY {0} DATE ORDER 'MDY' ALLOW (CUT, ROUND, NULL);
         CREATE EXTERNAL TABLE fewer (id INT, {columns}) AS COPY {0} DATE ORDER 'MDY' ALLOW (CUT, NULL) REJECTMAX 201",
        source("SELECT * FROM r", "")
    ));

    let plans =
        scratch.rows(&ORDINARY.map(|it| format!("EXPLAIN SELECT id FROM e WHERE {it};")).concat());
    assert_eq!(remote_sql(&plans).len(), ORDINARY.len());
    for (sql, ordinary) in remote_sql(&plans).iter().zip(ORDINARY) {
        assert!(
            sql.contains(" WHERE ") && !sql.contains("r_tz") && !sql.contains("typeof(c16)"),
            "{ordinary} gave {sql}"
        );
    }

    // Some of the queries read a table that leaves out each row which it would have to round.
    let of_either = |number: u64| match (number % 8, query(&mut random)) {
        (0, query) => query.replace("FROM e", "FROM fewer").replace("JOIN e", "JOIN fewer"),
        (_, query) => query,
    };
    let queries: Vec<String> = (0..setting("PROPTEST_CASES", 200)).map(of_either).collect();
    let answers = |setup: &str| {
        scratch.write(
            "script",
            format!("SET TimeZone = 'Asia/Kolkata'; {setup}\n{}", queries.join("\n")),
        );
        scratch.run(&["-Atq", "-v", "ON_ERROR_STOP=on", "-f", "script"], "").rows()
    };
    let pushed = answers("");
    let plain = answers(
        "ALTER SESSION SET UDPARAMETER FOR ODBCLoaderLib src_rfilter = false, src_cfilter = false;",
    );
    assert_eq!([&pushed, &plain].map(|it| it.lines().count()), [queries.len(); 2]);
    assert!(plain.lines().filter(|line| line.starts_with('[')).count() > queries.len() / 2);
    for ((query, pushed), plain) in queries.iter().zip(pushed.lines()).zip(plain.lines()) {
        assert_eq!(pushed, plain, "{query}");
    }
}

#[test]
fn on_postgresql() {
    holds(PostgreSql);
}

#[test]
fn on_mariadb() {
    holds(MariaDb);
}

#[test]
fn on_mysql() {
    holds(MySql);
}

#[test]
fn on_sqlite() {
    holds(Sqlite);
}
