//! A component that misbehaves ends with an error that names it, and the host goes on.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use penstock_runtime::{Context, Failure, Library, Limits, Mode, Plugin, PluginError, Runtime};
use penstock_sdk::contract::{Argument, Field, Filtered, Node, OpenRequest, Scan};
use penstock_sdk::{Flow, Input};

const PROBE: &[u8] = include_bytes!("../../../tests/probe/probe.wasm");

fn load(bytes: &[u8], runtime: &Runtime) -> Result<Library, Failure> {
    runtime.load(bytes, Limits::default(), &Context::default())
}

static LIBRARY: LazyLock<Library> =
    LazyLock::new(|| load(PROBE, &Runtime::new(Mode::Auto, None)).unwrap());
static PLUGINS: LazyLock<Vec<Plugin>> = LazyLock::new(|| LIBRARY.plugins());

fn plugin(name: &str) -> &'static Plugin {
    PLUGINS.iter().find(|plugin| plugin.name() == name).unwrap()
}

fn argument(name: &str, value: &str) -> Argument {
    Argument { name: name.into(), value: Some(value.into()) }
}

fn misbehave(how: &str, (limits, context): &(Limits, Context)) -> Result<Filtered, PluginError> {
    let arguments = plugin("Misbehave")
        .check_arguments(&[argument("how", how), argument("password", "hunter2")])
        .unwrap();
    let request = OpenRequest { function: "Misbehave".into(), arguments, ..OpenRequest::default() };
    let input = Input { data: b"one", ends: &[3], nulls: &[], side: &[], flow: Flow::More };
    let mut library = LIBRARY.clone();
    library.limits = *limits;
    library.plugins()[0].open_filter(request, context)?.process(&input)
}

#[test]
fn each_fault_is_an_error_that_names_the_plugin_and_the_cause() {
    let limits = Limits {
        memory: 32 << 20,
        time: Duration::from_secs(1),
        returned: 1 << 20,
        ..Limits::default()
    };
    let context = (limits, Context::default());
    let cases = [
        ("loop", "Misbehave of library ProbeLib trapped: one call ran past its time cap of 1s"),
        (
            "grow",
            "Misbehave of library ProbeLib trapped: it needs more than its memory cap of 32 MiB",
        ),
        (
            "recurse",
            "Misbehave of library ProbeLib trapped: its stack overflowed\n  in penstock_probe::recurse",
        ),
        ("panic", "Misbehave of library ProbeLib trapped: panicked at tests/probe/src/lib.rs:"),
        (
            "flood",
            "Misbehave of library ProbeLib trapped: one call gave more than its cap of 1 MiB",
        ),
        ("fail", "Misbehave: cannot use ***"),
        ("ignore-lookup", "Misbehave: the host cannot look up the kind 'schema'"),
        (
            "bad-source",
            "Misbehave of library ProbeLib broke the plugin contract: it names a source outside its input",
        ),
        (
            "loose-bytes",
            "Misbehave of library ProbeLib broke the plugin contract: it has bytes after its last message",
        ),
        (
            "overconsume",
            "Misbehave of library ProbeLib broke the plugin contract: it consumed more input than it was given",
        ),
    ];
    for (how, expected) in cases {
        let message = misbehave(how, &context).unwrap_err().to_string();
        assert!(message.starts_with(expected) && !message.contains("hunter2"), "{how}: {message}");
        assert_eq!(misbehave("behave", &context).unwrap().progress.consumed, 1);
    }
    assert!(misbehave("panic", &context).unwrap_err().to_string().contains("no luck with ***"));
}

#[test]
fn a_cancel_ends_a_running_call() {
    let context = (Limits { time: Duration::MAX, ..Limits::default() }, Context::default());
    context.1.cancel.set();
    assert!(matches!(misbehave("loop", &context).unwrap_err().failure, Failure::Cancelled));
}

#[test]
fn arguments_are_checked_against_the_description() {
    let error =
        |given: &[Argument]| plugin("Misbehave").check_arguments(given).unwrap_err().message;
    assert_eq!(error(&[argument("hwo", "x")]), "Misbehave has no parameter hwo; did you mean how?");
    assert_eq!(
        error(&[argument("colour", "x")]),
        "Misbehave has no parameter colour; it takes how, password"
    );
    assert_eq!(
        error(&[argument("how", "x"), argument("HOW", "y")]),
        "Misbehave: how is given twice"
    );
    assert_eq!(error(&[]), "Misbehave needs a value for the parameter how");
}

#[test]
fn a_rewriter_gets_its_predicates_and_its_columns_are_checked() {
    let node = |operator: &str, children: Vec<u32>| Node {
        operator: operator.into(),
        value: None,
        format: "b".into(),
        children,
        properties: vec![],
    };
    let scan = Scan {
        function: "Echo".into(),
        query: "SELECT a, b FROM t".into(),
        dialect: "SQLite".into(),
        local_columns: vec![Field::default(); 2],
        wanted: vec![1],
        predicates: vec![node("is-null", vec![1]), node("column", vec![])],
        ..Scan::default()
    };
    let rewritten = plugin("Echo").rewrite(scan.clone(), &Context::default()).unwrap();
    assert_eq!(
        (&*rewritten.sql, &rewritten.columns[..]),
        ("SELECT a, b FROM t /* SQLite: is-null column */", &[1][..])
    );
    let error =
        plugin("Echo").rewrite(Scan { wanted: vec![2], ..scan }, &Context::default()).unwrap_err();
    assert!(matches!(error.failure, Failure::Contract(_)), "{error}");
}

#[test]
fn a_stored_description_gives_the_same_functions_and_damaged_code_is_refused() {
    let runtime = Runtime::new(Mode::Auto, None);
    let built_ins = runtime.built_ins().iter().map(|plugin| plugin.library());
    for library in built_ins.chain([&*LIBRARY]) {
        let fetch = Box::new(|| Ok(b"other bytes".to_vec()));
        let stored = runtime.stored(LIBRARY.digest(), &library.description_json(), fetch).unwrap();
        assert_eq!(stored.description_json(), library.description_json());
        for (stored, first) in
            stored.described().functions.iter().zip(&library.described().functions)
        {
            assert_eq!(
                (&stored.parameters, &stored.arguments),
                (&first.parameters, &first.arguments)
            );
        }
        let error = stored.links().err().unwrap().to_string();
        assert!(error.contains("does not match its digest"), "{error}");
    }
}

fn damage_files(folder: &Path) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        match path.is_dir() {
            true => damage_files(&path),
            false => _ = fs::write(path, "damaged"),
        }
    }
}

#[test]
fn compiled_code_is_kept_on_disk_and_a_damaged_copy_is_compiled_again() {
    let folder = tempfile::tempdir().unwrap();
    let count = || {
        let runtime = Runtime::new(Mode::Auto, Some(folder.path().to_owned()));
        assert_eq!(load(PROBE, &runtime).unwrap().plugins().len(), PLUGINS.len());
        runtime.cache_hits_and_misses()
    };
    assert_eq!([count(), count()], [(0, 1), (1, 0)]);
    damage_files(folder.path());
    assert_eq!(count(), (0, 1));
}
