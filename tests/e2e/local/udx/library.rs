//! The Vertica library as a whole: its symbols and its scripts.

use std::collections::BTreeSet;
use std::fs;

use penstock_test_support::root;

use crate::common::scratch::{PENSTOCK, Ran, Scratch, assert_has};
use crate::common::toolchains::{succeed, tool};
use crate::common::udx::BUILT;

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
