//! `penstock plugin`, in a folder outside the checkout.

use penstock_test_support::root;

use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::toolchains::succeed;

#[test]
fn a_missing_toolchain_is_named_with_its_cure() {
    let scratch = Scratch::new();
    for (language, cure) in [
        ("rust", "rustup target add"),
        ("c", "apt-get install clang"),
        ("python", "pip install componentize-py"),
    ] {
        succeed(&mut scratch.plugin(&["new", language, "--lang", language]));
        let ran = Ran::of(
            scratch
                .plugin(&["build", language])
                .env("PATH", "")
                .env_remove("WASI_SDK_PATH")
                .spawn()
                .unwrap(),
        );
        assert_eq!(ran.status, Some(1));
        assert_has(&ran.err, "is not installed; ");
        assert_has(&ran.err, cure);
    }
}

#[test]
fn what_cannot_be_done_is_refused() {
    let scratch = Scratch::new();
    scratch.build_c("mine", "parser", |source| source);
    scratch.write("in", "a=1\n");
    scratch.write("other", "2\n");
    let cases: [(&[&str], &str); 9] = [
        (&["new", "mine"], "mine exists already"),
        (&["new", "1st"], "a plugin's name starts with a letter"),
        (&["new", "x", "--lang", "java"], "the languages are rust, c, python, go and ts"),
        (&["build"], "has no Cargo.toml, plugin.c, plugin.py, go.mod or plugin.ts"),
        (&["inspect", "in"], "in cannot be loaded: it is not WebAssembly"),
        (&["test", "mine", "--input", "in"], "Mine is a parser, so it needs columns"),
        (&["test", "mine", "--input", "in", "--columns", "a POINT"], "column a has the type POINT"),
        (
            &["test", "mine", "--input", "in", "--call", "Mine(seperator=',')"],
            "did you mean separator?",
        ),
        (
            &["test", "mine", "--input", "in", "--columns", "a INT", "--expect", "other"],
            "expected: 2\n     found: 1",
        ),
    ];
    for (arguments, expected) in cases {
        let ran = Ran::of(scratch.plugin(arguments).spawn().unwrap());
        assert_ne!(ran.status, Some(0), "{arguments:?}");
        assert_has(&(ran.out + &ran.err), expected);
    }
    scratch.write("mine/plugin.c", "not C");
    assert_has(
        &Ran::of(scratch.plugin(&["build", "mine"]).spawn().unwrap()).err,
        "clang could not build mine; its errors are above",
    );
}

#[test]
fn the_test_finds_output_that_depends_on_the_cuts_or_on_earlier_messages() {
    let scratch = Scratch::new();
    scratch.write("in", "a\nb\nc\n");
    let write = "penstock_write(call, message.data, message.size);";
    // It reads past its message, into the next one of the batch.
    scratch.build_c("peek", "filter", |source| {
        source.replace(write, "penstock_write(call, message.data, 1 + (message.data[1] == 'c'));")
    });
    scratch.build_c("count", "filter", |source| {
        source.replace(write, r#"{ static int seen; penstock_printf(call, "%d", seen++); }"#)
    });
    let cases = [
        ("peek", "the output differs with its input in pieces of 1"),
        ("count", "although it says that it is stateless"),
    ];
    for (name, expected) in cases {
        let call = format!("{name}(text='')");
        let ran = Ran::of(
            scratch.plugin(&["test", name, "--input", "in", "--call", &call]).spawn().unwrap(),
        );
        assert_eq!(ran.status, Some(1));
        assert_has(&ran.out, expected);
    }
}

#[test]
fn cases_saved_on_windows_pass() {
    let scratch = Scratch::new();
    let saved = |text: &str| format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let fixture = penstock_test_support::root().join("tests/fixtures/filter");
    let cases = std::fs::read_to_string(fixture.join("tests.toml")).unwrap();
    scratch.write("keep.wasm", std::fs::read(fixture.join("filter.wasm")).unwrap());
    scratch.write("tests.toml", saved(&cases));
    assert_has(&succeed(&mut scratch.plugin(&["test", "keep.wasm"])), "case 1 ok");

    scratch.write("in", saved("ab\ncd\n"));
    scratch.write("expected", saved("ab\ndropped: 1\n"));
    let flags = ["--input", "in", "--call", "Keep(text='a')", "--expect", "expected"];
    let arguments = [&["test", "keep.wasm"], &flags[..]].concat();
    assert_has(&succeed(&mut scratch.plugin(&arguments)), "case 1 ok");
}

#[test]
fn bench_shows_a_native_twin_where_there_is_one() {
    let scratch = Scratch::new();
    scratch.write("in", "{\"a\":1}\n");
    let built_in = succeed(&mut scratch.plugin(&[
        "bench",
        "KafkaJSONParser",
        "--input",
        "in",
        "--columns",
        "a INT",
    ]));
    assert_has(&built_in, "× its native twin");
    let fixture = root().join("tests/fixtures/function/function.wasm");
    let own = succeed(&mut scratch.plugin(&["bench", fixture.to_str().unwrap()]));
    assert!(own.contains("MB/s") && !own.contains("native"), "{own}");
}
