//! The Vertica library as a whole: its symbols, its scripts and its memory.

use std::collections::BTreeSet;
use std::fs;

use penstock_test_support::databases::{Engine, RemoteDatabase};
use penstock_test_support::root;

use super::driver::{BUILT, NULL, words};
use super::odbc;
use crate::common::scratch::{PENSTOCK, Ran, Scratch, assert_has};
use crate::common::toolchains::{succeed, tool};

fn script(name: &str) -> String {
    fs::read_to_string(root().join("ddl").join(name)).unwrap()
}

#[test]
fn the_scripts_register_each_factory_and_nothing_else_is_visible() {
    let listed = Ran::fed(Scratch::new().driver().arg("list"), b"").rows();
    let listed: BTreeSet<String> = listed.lines().map(String::from).collect();
    let (install, grant) = (script("install.sql"), script("grant.sql"));
    let registered = install.lines().filter_map(|line| {
        let (function, rest) =
            line.strip_prefix("CREATE OR REPLACE ")?.split_once(" AS LANGUAGE 'C++' NAME '")?;
        assert_eq!(
            grant.contains(&format!("ON {function}(")),
            !function.contains("ODBC"),
            "{line}"
        );
        assert_has(
            &script("uninstall.sql"),
            &format!("IF EXISTS {} CASCADE", rest.split(' ').nth(2)?),
        );
        Some(format!("{} {}", function.rsplit_once(' ')?.0, rest.split_once('\'')?.0))
    });
    assert_eq!((registered.collect::<BTreeSet<_>>(), 20), (listed.clone(), listed.len()));

    let symbols =
        succeed(tool("nm", &BUILT).args(["-D", "--defined-only", "-j", "libpenstock.so"]));
    let of_sdk = ["get_", "setup_global_function_pointers", "vt_", "VERTICA_"];
    let own = symbols.lines().filter(|name| !of_sdk.iter().any(|start| name.starts_with(start)));
    let factories = listed.iter().map(|line| format!("get{}", line.rsplit_once(' ').unwrap().1));
    assert_eq!(own.map(String::from).collect::<BTreeSet<_>>(), factories.collect());
}

#[test]
fn the_json_examples_expect_what_penstock_sql_gives() {
    let check = root().join("udx/vertica/examples/check");
    let mut check = Scratch::new().program(check.to_str().unwrap());
    check.current_dir(root()).args(["json", "--", PENSTOCK, "sql", "-d", ":memory:"]);
    assert_eq!(succeed(&mut check), "json: as expected\n");
}

/// `make memtest` runs this.
#[test]
fn it_is_clean_under_valgrind() {
    let (mut scratch, remote) = (Scratch::new(), RemoteDatabase::start(Engine::Sqlite));
    scratch.build_c("keep", "filter", |source| {
        source.replace("    bool found", "    if (message.data[0] == '!') return (char *)*(volatile size_t *)-8;\n    bool found")
    });
    scratch.sh("mkdir plugins; cp keep/keep.wasm plugins");
    scratch.write("pairs", format!("{{\"a\": \"\\u00e9\"}}\ta\n{NULL}\ta\n[1]\t0\n"));
    scratch.write("arrays", format!("[\"\\u0041\", 2]\n{NULL}\n"));
    let messages =
        scratch.messages("in", &[r#"{"id": 1, "n": -1.5}"#, "dropped", "!", r#"{"id": "#]);
    let filter = messages.clone().plugin("WasmFilter", "keep", "Keep(text='id')");
    let parsed = filter.clone().set("on_reject", "log").plugin("WasmParser", "", "KafkaJSONParser");
    let pairs = "input=pairs column=j:varchar:20 column=s:varchar:1 buffer=2 threads=2";
    let arrays = "input=arrays column=j:varchar:20 buffer=1";
    // The component is compiled first, for the processor that valgrind shows. Checked, Cranelift is
    // very slow, and its optimised code tests bytes that it has not set and does not use.
    scratch.wrapper = ["valgrind", "-q", "--tool=none"].map(String::from).into();
    scratch.drive(std::slice::from_ref(&filter));
    let valgrind = "valgrind -q --error-exitcode=9 --leak-check=full --show-leak-kinds=definite,indirect \
                    --errors-for-leak-kinds=definite,indirect --fair-sched=yes";
    scratch.wrapper = valgrind.split(' ').map(String::from).collect();
    scratch.check(&[
        (words(pairs).and("call=JsonQueryUnquoted"), format!("é\n{NULL}\n1")),
        (words(pairs).plugin("WasmFunction", "", "JsonQueryString"), format!("é\n{NULL}\n{NULL}")),
        (words(arrays).and("call=JsonArrayUnnestStrings"), format!("A\n{NULL}")),
        (words(arrays).plugin("WasmTransform", "", "JsonArrayUnnestUnquoted"), "A\n2".into()),
        (messages.clone().and("call=KafkaInsertLengths buffer=1"), "[…[\0\0\0\x01!]…".into()),
        (
            parsed.and("column=id:int column=n:numeric:40:1 column=s:varchar:1 buffer=3 sources=2"),
            format!(
                "1|-15|{NULL}\nreject: …1|-15|{NULL}\nreject: …out of bounds…1 message dropped…"
            ),
        ),
        (filter.clone(), "error: …record 3…out of bounds…".into()),
        (filter.and("cancel=1"), "error: the server cancelled the load".into()),
        (words("call=WasmFilter set=library=none"), "error: cannot read…".into()),
        (
            odbc::load(&remote.connect(), "SELECT 1 AS id, 'a' AS s UNION SELECT 2, 'b'")
                .and("column=id:int column=s:varchar:1 set=__pred_0__=(id>1)"),
            "2|b…".into(),
        ),
    ]);
}
