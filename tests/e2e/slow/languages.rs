//! The same two plugins in each language. `context/` has their sources.

use penstock_test_support::root;

use crate::common::scratch::{Ran, Scratch, assert_has, numbered};
use crate::common::toolchains::succeed;

const MESSAGES: &str = r#"{"value":"1","key":"k","headers":{"h":"größe","none":null},"timestamp":1709296496789}
{"value":"2"}
"#;

/// `packages` is a file of the project with what to add to it. A trap must name `place`.
fn check(
    language: &str,
    (source, to): (&str, &str),
    packages: Option<(&str, &str, &str)>,
    place: &str,
) -> Scratch {
    let scratch = Scratch::new();
    succeed(&mut scratch.plugin(&["new", "p", "--lang", language]));
    scratch.write(
        &format!("p/{to}"),
        std::fs::read(root().join("tests/e2e/slow/context").join(source)).unwrap(),
    );
    if let Some((file, after, line)) = packages {
        let file = format!("p/{file}");
        scratch.write(
            &file,
            String::from_utf8(scratch.read(&file)).unwrap().replacen(
                after,
                &format!("{after}{line}"),
                1,
            ),
        );
    }
    scratch.write("in", MESSAGES);
    scratch.write("rows", "{\"id\":1,\"name\":\"änn\"}\n");
    let test = |flags: &[&str]| {
        let own =
            ["test", "p", "--input", "in", "--call", "Tell(table=TABLE('d'))", "--table", "d=rows"];
        Ran::of(scratch.plugin(&own).args(flags).spawn().unwrap())
    };
    let ran = test(&["--framing", "json"]);
    assert!(
        ran.out
            .starts_with("k\ngröße\n1709296496789\n-\nlast\nänn\n-\n-\n0\n1\nlast\n-\ncase 1 ok"),
        "{}{}",
        ran.out,
        ran.err
    );
    assert_has(&ran.err, "Tell: seen 2");

    scratch.write("in", "1\nboom\n3\n");
    let trapped = test(&[]).out;
    assert_has(&trapped, place);
    assert_has(&trapped, "line 2 of the input is: boom");

    scratch.write("binary", b"\x03a\n\xFF\x01\"");
    scratch.loads("binary --library p/p.wasm --parser 'Two()' --into t");
    assert_eq!(scratch.rows("SELECT hex(data), size FROM t"), "610AFF|\n|3\n22|\n|1");

    let built = String::from_utf8_lossy(&scratch.read("p/p.wasm")).into_owned();
    // Python's runtime has the home of those who built that, which may have the same name.
    let home = (language != "python").then(|| std::env::home_dir().unwrap().join(""));
    for folder in home.into_iter().chain([scratch.path("")]) {
        assert!(!built.contains(folder.to_str().unwrap()), "{}", folder.display());
    }
    scratch
}

#[test]
fn rust_has_a_context_a_clock_and_random_bytes() {
    let uuid =
        ("Cargo.toml", "[dependencies]\n", "uuid = { version = \"1\", features = [\"v4\"] }\n");
    check("rust", ("lib.rs", "src/lib.rs"), Some(uuid), "src/lib.rs:15:");
}

#[test]
fn c_has_a_context() {
    check("c", ("plugin.c", "plugin.c"), None, "in tell");
}

#[test]
fn python_has_a_context_and_its_lazy_modules() {
    let scratch = check(
        "python",
        ("plugin.py", "plugin.py"),
        Some(("requirements.txt", "\n", "idna==3.10\n")),
        "in tell, plugin.py:10",
    );
    let ran = Ran::of(
        scratch.plugin(&["test", "p", "--input", "in", "--call", "Text()"]).spawn().unwrap(),
    );
    assert_has(&ran.out, "it returns str, not bytes\n  in text, plugin.py:29");
}

#[test]
fn go_has_a_context() {
    check("go", ("plugin.go", "plugin.go"), None, "in main.tell, plugin.go:12");
}

/// The collector runs only after megabytes, and may then do so while the host asks for memory.
#[test]
fn go_takes_batch_after_batch() {
    let scratch = Scratch::new();
    succeed(&mut scratch.plugin(&["new", "keep", "--lang", "go"]));
    scratch.write("in", numbered(300_000, |n| format!(r#"{{"n":{n},"s":"{n:x>100}"}}"#)));
    let ran = scratch.line("load in --into t --library keep --filter \"Keep(text='xx')\"");
    assert_has(&ran.rows(), "300,000 loaded");
}

#[test]
fn typescript_has_a_context() {
    check("ts", ("plugin.ts", "plugin.ts"), None, "in plugin.ts:4");
}
