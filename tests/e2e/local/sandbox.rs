//! No plugin can hurt the database.

use std::net::TcpListener;

use penstock_test_support::root;

use crate::common::scratch::{Ran, Scratch, assert_has, signal};
use crate::common::toolchains::succeed;

pub const SMALL: &str = "LIMITS (memory='32MB', time='1 second', returned='8MB', output='16MB')";
pub const TABLE: &str = "CREATE TABLE t (s VARCHAR); INSERT INTO t VALUES ('before')";

/// Runs a statement that must fail, and shows that the same connection goes on. Gives the errors.
#[track_caller]
pub fn survive(scratch: &Scratch, statement: &str) -> String {
    let script = format!("{statement};\nSELECT list(s), FaultyFunction('works') FROM t;");
    let ran = scratch.run(&["-At"], &script);
    assert_eq!((ran.status, &*ran.out), (Some(1), "[before]|works\n"), "{statement}\n{}", ran.err);
    // A method is `Type::method` or `<Type>::method`, by how the plugin's compiler mangles names.
    ran.err.replace("  in <", "  in ").replace(">::", "::")
}

#[test]
fn each_fault_names_the_plugin_and_the_cause_and_changes_nothing() {
    let scratch = Scratch::new().with_faulty(SMALL);
    scratch.rows(TABLE);
    scratch.write("in", format!("{}last\n", "a line of some length\n".repeat(1000)));
    let everywhere = [
        (
            "loop",
            "trapped: one call ran past its time cap of 1s\n  in faulty::faults::Fault::strike",
        ),
        ("loop-at-open", "trapped: one call ran past its time cap of 1s"),
        ("grow", "trapped: it needs more than its memory cap of 32 MiB"),
        ("recurse", "trapped: its stack overflowed\n  in faulty::faults::recurse"),
        ("panic", "trapped: panicked at tests/faulty/src/faults.rs:"),
        ("endless-output", "broke the plugin contract: it keeps asking to be called again"),
    ];
    let of_filters = [
        ("exit", "trapped: it called exit"),
        ("sleep", "trapped: one call ran past its time cap"),
        ("huge-output", "trapped: one call gave more than its cap of 8 MiB"),
        ("endless-rejects", "broke the plugin contract: it rejects the same input over and over"),
        ("ends", "broke the plugin contract: its ends do not rise, or lie outside its data"),
        ("sources", "broke the plugin contract: it names a source outside its input"),
    ];
    let of_columns = [
        ("offsets", "broke the plugin contract: column"),
        ("length", "values for"),
        ("row-count", "values for"),
        ("validity", "its validity bits are too few"),
        ("utf-8", "UTF8"),
    ];
    let statements = [
        ("Faulty", "COPY t FROM 'in' FILTER Faulty(how='%', on='last')", &of_filters[..]),
        ("FaultyParser", "COPY t FROM 'in' PARSER FaultyParser(how='%', on='last')", &of_columns),
        (
            "FaultyRows",
            "INSERT INTO t SELECT FaultyRows(s USING PARAMETERS how='%') OVER () FROM t",
            &of_columns,
        ),
    ];
    for (function, statement, own) in statements {
        for (how, cause) in everywhere.iter().chain(own) {
            let error = survive(&scratch, &statement.replace('%', how));
            assert_has(&error, &format!("{function} of library faulty "));
            assert_has(&error, cause);
        }
    }
    let in_column = "COPY t (line FILLER VARCHAR, s AS FaultyFunction(line USING PARAMETERS how='panic', on='last')) FROM 'in'";
    let error = survive(&scratch, in_column);
    assert_has(&error, "FaultyFunction of library faulty trapped: panicked");
    assert_has(&error, "no luck with \n  in faulty::faults::Fault::strike");
    let error = survive(&scratch, "SELECT FaultyFunction('a' USING PARAMETERS how='wide')");
    assert_has(&error, "a BINARY result is wider than 65,000 bytes");
}

#[test]
fn a_flood_of_messages_is_cut_short() {
    let scratch = Scratch::new().with_faulty(SMALL);
    scratch.rows(TABLE);
    for how in ["log-flood", "print-flood"] {
        let error = survive(
            &scratch,
            &format!("SELECT FaultyFunction(s USING PARAMETERS how='{how}') FROM t"),
        );
        // DuckDB may try the call while it plans, with an instance of its own.
        assert!([100, 200].contains(&error.matches("FaultyFunction: again").count()), "{error}");
        assert_has(&error, "further messages are dropped");
        assert_has(&error, "ran past its time cap");
        assert!(!error.contains('\x1b'));
    }
}

#[test]
fn a_plugin_reaches_no_file_socket_or_variable() {
    let scratch = Scratch::new().with_faulty("");
    scratch.rows(TABLE);
    scratch.write("private", "kept");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (private, address) =
        (scratch.path("private").display().to_string(), listener.local_addr().unwrap().to_string());
    for (how, what) in
        [("read", "private"), ("read", &private), ("write", &private), ("connect", &address)]
    {
        let error = survive(
            &scratch,
            &format!("SELECT FaultyFunction('a' USING PARAMETERS how='{how}', token='{what}')"),
        );
        assert_has(&error, "FaultyFunction: it is refused: ");
    }
    assert_eq!(std::fs::read_to_string(private).unwrap(), "kept");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
    assert_has(
        &survive(&scratch, "SELECT FaultyFunction('a' USING PARAMETERS how='environment')"),
        "it sees 0 variables",
    );
}

#[test]
fn a_loop_at_start_up_ends() {
    let scratch = Scratch::new();
    succeed(&mut scratch.plugin(&["new", "stuck", "--lang", "c"]));
    scratch.write(
        "stuck/early.c",
        "__attribute__((constructor)) void early(void) { for (volatile int go = 1; go;) {} }",
    );
    // The build tries what it has made, under the default cap.
    let built = Ran::of(scratch.plugin(&["build", "stuck"]).spawn().unwrap());
    assert_has(
        &built.err,
        "stuck/stuck.wasm trapped: one call ran past its time cap of 10s\n  in early",
    );
    let error = scratch
        .error("CREATE LIBRARY stuck AS 'stuck/stuck.wasm' LIMITS (time='200 milliseconds')");
    assert_has(&error, "stuck/stuck.wasm trapped: one call ran past its time cap of 200ms");
    assert_eq!(scratch.rows("SELECT count(*) FROM user_libraries"), "0");
}

#[test]
fn a_file_that_is_no_plugin_for_this_host_is_refused_with_the_cure() {
    let scratch = Scratch::new();
    let probe = std::fs::read(root().join("tests/probe/probe.wasm")).unwrap();
    let with = |old: &[u8], new: &[u8]| {
        let mut bytes = probe.clone();
        for at in (0..bytes.len()).filter(|&at| probe[at..].starts_with(old)) {
            bytes[at..at + new.len()].copy_from_slice(new);
        }
        bytes
    };
    let cases = [
        (b"SELECT 1".to_vec(), "it is not WebAssembly; name the .wasm file"),
        (Vec::new(), "it is not WebAssembly"),
        (
            b"\x7FELF\x02\x01\x01\0".to_vec(),
            "it is native code, which Penstock never loads; port it",
        ),
        (
            b"\0asm\x01\0\0\0".to_vec(),
            "a core WebAssembly module, not a component; `penstock plugin build`",
        ),
        (b"\0asm\x0d\0\x01\0".to_vec(), "no Penstock plugin"),
        (probe[..1000].to_vec(), "it is damaged"),
        (
            with(b"@1.1.0", b"@1.2.0"),
            "version 1.2.0 of the plugin contract, and this Penstock knows 1.1.0; upgrade",
        ),
        (with(b"@1.1.0", b"@2.0.0"), "version 2.0.0 of the plugin contract"),
        (with(b"plugin/host", b"plugin/disk"), "penstock:plugin/disk@1.1.0"),
        (
            with(b"plugin/filter", b"plugin/folter"),
            "it describes Misbehave, but has no exported instance",
        ),
        (with(b"Unmarked", b"Un;arked"), "the function \"Un;arked\" is not made of"),
    ];
    for (bytes, cure) in cases {
        scratch.write("file.wasm", bytes);
        assert_has(&scratch.error("CREATE LIBRARY l AS 'file.wasm'"), cure);
    }
    assert_has(&scratch.error("CREATE LIBRARY l AS '.'"), ". is a folder; name the .wasm file");
    assert_has(&scratch.error("CREATE LIBRARY l AS '/dev/zero'"), "is larger than 128 MiB");
}

#[test]
fn ctrl_c_ends_a_function_that_has_an_hour() {
    let scratch = Scratch::new().with_faulty("LIMITS (time='1 hour')");
    let mut query = scratch.start(
        "SELECT FaultyFunction(range::VARCHAR USING PARAMETERS how='log-flood') FROM range(9)",
    );
    std::io::Read::read_exact(query.stderr.as_mut().unwrap(), &mut [0]).unwrap();
    signal(&query, "INT");
    assert_eq!(Ran::of(query).status, Some(130));
}
