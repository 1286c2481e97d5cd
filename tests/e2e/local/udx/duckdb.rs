//! The extension, in the `duckdb` command and the Python package of DuckDB's makers.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use penstock_test_support::{installed, root};

use super::{DOCUMENTS, QUERIES, UNNESTS, as_table, pairs};
use crate::common::scratch::{Ran, Scratch, assert_has, numbered};
use crate::common::toolchains::{faulty, succeed, tool};
use crate::common::udx::{build_folder, probe};

static EXTENSION: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("duckdb");
    let library = build_folder().join("deps/libpenstock_duckdb_extension.so");
    succeed(tool("udx/duckdb/stamp", &root()).args([&library, &folder]));
    folder.join("penstock.duckdb_extension")
});

impl Scratch {
    /// It goes on after an error. Cargo's path to our own libduckdb is taken away.
    pub fn duckdb(&self, sql: &str) -> Ran {
        let mut command = self.program(&installed("python/bin/duckdb"));
        command.env_remove("LD_LIBRARY_PATH").env("HOME", self.path(""));
        command.args(["-unsigned", "-list", "-noheader", "-nullvalue", ""]);
        Ran::fed(&mut command, format!("LOAD '{}';\n{sql};\n", EXTENSION.display()).as_bytes())
    }
}

#[test]
fn the_json_functions_give_what_penstock_sql_gives() {
    let (scratch, pairs) = (Scratch::new(), as_table(&pairs()));
    let documents = as_table(&(DOCUMENTS.join("\n") + "\n"));
    let script = |unnest: &dyn Fn(&str) -> String| {
        let calls = QUERIES.map(|name| format!("coalesce({name}(c1, c2), '-')")).join(", ");
        let elements =
            UNNESTS.map(|name| format!("SELECT {} FROM {documents};", unnest(name))).concat();
        let all = format!("SELECT n, {calls} FROM {pairs} ORDER BY n; {elements}");
        format!("{all} SET json_decode_escapes = false; {all} SELECT 'end'")
    };
    let ours = scratch.duckdb(&script(&|name| format!("unnest({name}(c1))"))).rows();
    assert_eq!(ours, scratch.rows(&script(&|name| format!("{name}(c1) OVER ()"))));
    assert!(ours.contains("|café \"x\"|") && ours.contains(r#"|caf\u00e9 \"x\"|"#), "{ours}");
}

#[test]
fn a_users_function_runs_under_its_limits_and_a_trap_is_an_ordinary_error() {
    let scratch = Scratch::new();
    scratch.write("faulty.wasm", std::fs::read(faulty()).unwrap());
    scratch.write("faulty.limits", "memory='16MB'");
    scratch.write("token", "hunter2");
    let call =
        |call: &str| format!("WasmFunction(t, library := 'faulty.wasm', plugin := $${call}$$)");
    let of_one = |plugin: &str| format!("SELECT {} FROM (SELECT 'a' AS t);", call(plugin));
    let ran = scratch.duckdb(
        &[
            of_one("FaultyFunction(how='panic', token=FILE('token'))"),
            of_one("FaultyFunction(how='recurse')"),
            of_one("FaultyFunction(how='grow')"),
            of_one("FaultyFunctoin"),
            format!("CREATE MACRO same(t) AS {};", call("FaultyFunction")),
            "CREATE TABLE big AS SELECT nullif(range, 5)::VARCHAR AS t FROM range(300000);".into(),
            "SELECT sum(same(t)::BIGINT), count(same(t)) FROM big;".into(),
            of_one("FaultyRows"),
            "SET enable_external_access = false;".into(),
            "SELECT same('a');\nFROM penstock_read('token');\nSELECT JsonQuery('[1]', '0')".into(),
        ]
        .join("\n"),
    );
    assert_eq!(ran.out, "44999849995|299999\n[a]\n1\n", "{}", ran.err);
    for part in [
        "FaultyFunction of library faulty trapped: ",
        "no luck with ***",
        "stack",
        "16 MiB",
        "did you mean FaultyFunction?",
        "WasmFunction cannot be used, since enable_external_access is off",
        "penstock_read cannot be used, since enable_external_access is off",
    ] {
        assert_has(&ran.err, part);
    }
}

pub fn messages() -> String {
    numbered(5000, |id| match id {
        7 => "!loud".into(),
        9 => "{\"id\":".into(),
        _ => format!(
            "{{\"id\":{id},\"tags\":[{}],\"at\":\"2024-07-01T12:00\"}} {{\"id\":-1}}",
            id % 3
        ),
    })
}

pub const COLUMNS: &str = "columns := {id: 'INTEGER', tags: 'SMALLINT[]', \"at\": 'TIMESTAMPTZ'}";
pub const TOTALS: &str =
    "SELECT count(id), sum(id), sum(tags[1]), max(\"at\"), typeof(any_value(tags))";

#[test]
fn warnings_reach_duckdbs_log() {
    let scratch = Scratch::new();
    scratch.write("in", r#"{"id": "x"}"#);
    scratch.write("faulty.wasm", std::fs::read(faulty()).unwrap());
    scratch.write("faulty.limits", "time='1 second'");
    let logged = scratch.duckdb(
        "CALL enable_logging(level := 'warning', storage := 'memory');
         FROM penstock_read('in', parser := 'FJSONPARSER', columns := {id: 'INT'}, allow := 'null');
         SELECT WasmFunction('a', library := 'faulty.wasm', plugin := 'FaultyFunction(how=''log-flood'')');
         SELECT DISTINCT message FROM duckdb_logs ORDER BY ALL",
    );
    let null = "1 value stored as NULL, as in column \"id\": cannot read 'x' as INTEGER: it is not a number";
    let flood = "FaultyFunction: again  [2J\nFaultyFunction: further messages are dropped";
    assert_has(&logged.out, &format!("\n{null}\n{flood}\n"));

    let unasked =
        scratch.duckdb("FROM penstock_read('in', parser := 'FJSONPARSER', columns := {id: 'INT'})");
    assert_has(&unasked.err, "column \"id\": cannot read 'x' as INTEGER");
}

#[test]
fn a_wrong_argument_is_named() {
    let scratch = Scratch::new();
    scratch.write("in", "{}");
    let (json, id) = ("parser := 'FJSONPARSER'", "columns := {id: 'INT'}");
    let cases = [
        (format!("'in', {json}"), "give columns, such as"),
        (format!("'in', {id}"), "give a parser, such as"),
        (format!("NULL, {json}, {id}"), "source must not be NULL"),
        (format!("'none', {json}, {id}"), "cannot read none: "),
        (
            format!("'in', {id}, parser := 'FJSONPARSER(flatten=true)'"),
            "FJSONPARSER has no parameter flatten",
        ),
        (format!("'in', {json}, {id}, filters := [1]"), "filters must be text"),
        (format!("'in', {json}, {id}, library := 'in'"), "in cannot be loaded: "),
        (format!("'in', {json}, {id}, on_reject := 'skip'"), "on_reject must be 'fail' or 'keep'"),
        (
            format!("'in', {json}, {id}, side_columns := 'offset'"),
            "a file knows no offset of a message",
        ),
        (
            format!("'in', {json}, columns := {{m: 'MAP(INT, INT)'}}"),
            "column \"m\": no parser writes MAP",
        ),
        (
            format!("'KafkaSource(steam=1)', {json}, {id}"),
            "no parameter steam; did you mean stream?",
        ),
    ];
    let script: Vec<String> =
        cases.iter().map(|(given, _)| format!("FROM penstock_read({given})")).collect();
    let errors = scratch.duckdb(&script.join(";\n")).err;
    cases.iter().for_each(|(_, error)| assert_has(&errors, error));
}

#[test]
fn python_loads_it_into_two_databases() {
    let scratch = Scratch::new();
    scratch.write("in", "a b\nc\n");
    let mut python = scratch.program(&installed("python/bin/python"));
    python.env_remove("LD_LIBRARY_PATH").arg(root().join("tests/e2e/local/udx/use_duckdb.py"));
    python.args([&*EXTENSION, &probe()]);
    let once = "[('1', ['2'])]\n[('a',), ('b',), ('c',)]\nTrue\n";
    let ran = Ran::fed(&mut python, b"");
    assert_eq!((ran.status, ran.out, &*ran.err), (Some(0), once.repeat(2), ""));
}
