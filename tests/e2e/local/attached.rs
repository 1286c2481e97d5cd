//! Penstock's own commands, while another process has the database open.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;

use crate::common::daemon::Daemon;
use crate::common::scratch::{Ran, Scratch, assert_has, numbered};

/// Its server works in another folder, and the path of its socket is too long for an address.
pub fn served() -> (Scratch, Daemon) {
    let scratch = Scratch::new();
    let folder = "deep".repeat(30);
    scratch.write(&format!("{folder}/in.csv"), "the server's\n");
    let server = Daemon::start(
        scratch.penstock("serve").current_dir(scratch.path(&folder)).env("WHO", "server"),
    )
    .once_it_says("serving ");
    let mode = scratch
        .path(&format!("{folder}/penstock.duckdb.socket"))
        .metadata()
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o700);
    scratch.sh(&format!("ln -s {folder}/penstock.duckdb penstock.duckdb"));
    (scratch, server)
}

#[test]
fn paths_variables_and_the_zone_are_the_clients() {
    let (scratch, _server) = served();
    scratch.write("in.csv", "1|a\nbad\n");
    scratch.write("more/b.csv", "2|b\n");
    let (rows, warning) = scratch.warned(
        "CREATE TABLE t (n INT, s VARCHAR); COPY t FROM 'in.csv', 'mo*/*.csv' REJECTED DATA 'bad.txt';
         COPY (FROM t ORDER BY n) TO 'out.csv' (HEADER false); SELECT count(*) FROM read_csv('out.csv', header=false)",
    );
    assert_eq!(
        (&*rows, scratch.read("bad.txt"), scratch.read("out.csv")),
        ("2\n2\n2", b"bad\n".into(), b"1,a\n2,b\n".into())
    );
    assert_has(&warning, "2 rows loaded, 1 rejected; see ");
    assert_has(&warning, "\n  in.csv, line 2");

    scratch.rows(&scratch.build_mark("mine"));
    let sql = "COPY t FROM '/dev/stdin' PARSER FCSVPARSER(header=ENV('WHO')); SELECT TIMESTAMPTZ '2026-01-01 00:00:00Z'";
    let ran = Ran::fed(
        scratch.command(&["-Atqc", sql]).env("WHO", "false").env("TZ", "Asia/Tokyo"),
        b"3,c\n",
    );
    assert_eq!(ran.rows(), "1\n2026-01-01 09:00:00+09");
    assert_has(
        &scratch.load(&["-", "--into", "guessed"], "a,b\n1,x\n").rows(),
        "1 loaded into new table guessed",
    );
    assert_has(
        &scratch.run(&["--plugin-mode", "wasm", "-c", "SELECT 1"], "").err,
        "--plugin-mode cannot apply",
    );
    assert_has(
        &Ran::fed(&mut scratch.penstock("serve"), b"").err,
        "another process serves penstock.duckdb already",
    );
}

#[test]
fn large_data_goes_both_ways_and_a_failed_load_stops_reading() {
    let (scratch, _server) = served();
    let data = numbered(200_000, |n| format!("{n}|{}", "x".repeat(20)));
    assert_eq!(
        scratch
            .run(&["-Atqc", "CREATE TABLE t (n INT, s VARCHAR); COPY t FROM STDIN"], &data)
            .rows(),
        "200000"
    );
    assert_eq!(scratch.rows("FROM t ORDER BY n") + "\n", data);
    let ran = scratch.run(&["-Atqc", "COPY t FROM STDIN ABORT ON ERROR"], &format!("bad\n{data}"));
    assert_has(&ran.err, "ABORT ON ERROR stopped the load at STDIN, line 1");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "200000");
}

#[test]
fn an_idle_transaction_is_rolled_back() {
    let scratch = Scratch::new();
    let _server = scratch.serve(&["--idle-transaction-timeout", "2s", "--memory-limit", "256MiB"]);
    assert_eq!(
        scratch.rows("CREATE TABLE t (n INT); SELECT current_setting('memory_limit')"),
        "256.0 MiB"
    );
    let mut shell = scratch.command(&["-Atq"]).spawn().unwrap();
    let mut input = shell.stdin.take().unwrap();
    writeln!(input, "BEGIN; INSERT INTO t VALUES (1);").unwrap();
    BufReader::new(shell.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    scratch.until("SELECT count(transaction_start) FROM sessions", "0");
    writeln!(input, "COMMIT; SELECT count(*) FROM t;").unwrap();
    drop(input);
    let ran = Ran::of(shell);
    assert_has(
        &ran.err,
        "nothing was committed: the transaction was idle for more than 2s, and has been rolled back",
    );
    assert_eq!(ran.out, "0\n");

    let mut stalled = scratch.start("COPY t FROM STDIN");
    let _open = stalled.stdin.take();
    assert_has(&Ran::of(stalled).err, "none came for 2s");
}

#[test]
fn commands_that_meet_take_turns() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (n INT)");
    let commands: Vec<_> =
        (0..6).map(|n| scratch.start(&format!("INSERT INTO t VALUES ({n})"))).collect();
    commands.into_iter().for_each(|command| drop(Ran::of(command).rows()));
    // A server that was killed leaves its socket behind.
    drop(scratch.serve(&[]));
    assert_eq!(scratch.rows("SELECT sum(n) FROM t"), "15");
    scratch.serve(&[]).stop();
}
