//! PostgreSQL's own clients, against `penstock serve`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use penstock_test_support::{QUICK_JVM, installed, root};

use crate::daemon::Daemon;
use crate::scratch::{Ran, Scratch, assert_has, signal};

const PASSWORD: &str = "open sesame";

struct Served {
    scratch: Scratch,
    server: Daemon,
    port: String,
}

impl Served {
    fn new(scratch: Scratch, host: &str, flags: &[&str]) -> Self {
        let mut serve = scratch.penstock("serve");
        let mut server = Daemon::start(
            serve
                .args(["--listen", &format!("{host}:0")])
                .args(flags)
                .env("PENSTOCK_PASSWORD", PASSWORD),
        );
        Self { port: server.says(&format!(" on {host}:")), scratch, server }
    }

    fn client(&self, program: &str) -> Command {
        let mut command = self.scratch.program(program);
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGPORT", &self.port),
            ("PGUSER", "ann"),
            ("PGPASSWORD", PASSWORD),
            ("LC_ALL", "C.UTF-8"),
        ]);
        command
    }

    fn psql(&self, variables: &[(&str, &str)], script: &str) -> Ran {
        Ran::fed(
            self.client("psql").args(["-XAtw"]).envs(variables.iter().copied()),
            script.as_bytes(),
        )
    }
}

#[test]
fn psql_queries_prepares_copies_and_cancels() {
    let served = Served::new(Scratch::new(), "127.0.0.1", &[]);
    served.scratch.write("in.csv", "3,é\nbad\n");
    let script = "CREATE TABLE t (n INT, s VARCHAR(5));\nCOPY t FROM STDIN;\n1|a\n2|\n\\.\n\\copy t FROM 'in.csv' DELIMITER ','\n\
                  PREPARE p AS SELECT s FROM t WHERE n = $1;\nEXECUTE p(3);\nUPDATE t SET s = 'b' WHERE n = 2;\nSELECT nope FROM t;\n\
                  SELECT 1 \\; SELECT JsonQueryString('{\"a\":\"x\"}', 'a');\nCOPY t FROM LOCAL 'in.csv';\n\
                  SELECT user_name, client_label, authentication_method, ssl_state FROM sessions;\n";
    let ran = served.psql(&[], script);
    assert_eq!(
        ran.out,
        "CREATE TABLE\nCOPY 2\nCOPY 1\nPREPARE\né\nUPDATE 1\n1\nx\nann|psql|SCRAM-SHA-256|None\n",
        "{}",
        ran.err
    );
    for part in [
        "WARNING:  1 row loaded, 1 rejected",
        "LINE 1: SELECT nope FROM t;\n               ^",
        "cannot read a client's files",
    ] {
        assert_has(&ran.err, part);
    }
    let folder = served.scratch.path("penstock.duckdb.socket").display().to_string();
    assert_eq!(
        served
            .psql(
                &[("PGHOST", &folder), ("PGPORT", "5432"), ("PGPASSWORD", "")],
                "SELECT count(*) FROM t"
            )
            .rows(),
        "3"
    );

    let query = served
        .client("psql")
        .args(["-Xc", "SELECT sum(hash(range)) FROM range(1000000000000)"])
        .spawn()
        .unwrap();
    served
        .scratch
        .until("SELECT count(*) FROM sessions WHERE current_statement LIKE 'SELECT sum%'", "1");
    signal(&query, "INT");
    assert_has(&Ran::of(query).err, "the statement was cancelled");
}

#[test]
fn tcp_always_takes_the_password_and_beyond_loopback_tls() {
    let scratch = Scratch::new();
    let refusal = |flags: &[&str], password: &str| {
        Ran::fed(scratch.penstock("serve").args(flags).env("PENSTOCK_PASSWORD", password), b"").err
    };
    assert_has(&refusal(&["--listen", "0"], ""), "--listen needs a password");
    assert_has(&refusal(&["--listen", "0.0.0.0:0"], "x"), "beyond loopback it takes TLS");
    scratch.sh("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=test \
                -addext subjectAltName=IP:127.0.0.1 2> /dev/null");
    scratch.write("password", "from a file\n");

    let mut served = Served::new(
        scratch,
        "0.0.0.0",
        &["--tls-cert", "cert.pem", "--tls-key", "key.pem", "--password-file", "password"],
    );
    let [secure, password] = [("PGSSLMODE", "verify-full"), ("PGPASSWORD", "from a file")];
    let sql = "SELECT ssl_state FROM sessions";
    assert_eq!(
        served.psql(&[secure, password, ("PGSSLROOTCERT", "cert.pem")], sql).rows(),
        "Server"
    );
    assert_has(
        &served.psql(&[("PGSSLMODE", "disable"), password], sql).err,
        "this server requires TLS",
    );
    assert_has(
        &served.psql(&[("PGSSLMODE", "require")], sql).err,
        "password authentication failed",
    );
    served.server.says("a login from 127.0.0.1:");
    assert!(!served.server.stop().contains("from a file"));
}

#[test]
fn what_is_not_the_protocol_is_turned_away() {
    let served = Served::new(Scratch::new(), "127.0.0.1", &[]);
    let startup = [&[0, 0, 0, 16, 0, 3, 0, 0][..], b"user\0a\0\0"].concat();
    for (bytes, said) in [
        (b"GET /\r\n\n".to_vec(), "expected a login"),
        ([&startup[..], b"Q\0\0\0\x0dSELECT 1\0"].concat(), "password authentication failed"),
        ([&startup[..], b"Q\x3f\0\0\0"].concat(), "password authentication failed"),
        ([&startup[..], b"p\0\0\0\x04"].concat(), "password authentication failed"),
    ] {
        let (mut stream, mut answer) =
            (TcpStream::connect(format!("127.0.0.1:{}", served.port)).unwrap(), Vec::new());
        stream.write_all(&bytes).unwrap();
        // It may hang up with a reset, as it has not read everything.
        _ = stream.read_to_end(&mut answer);
        assert_has(&String::from_utf8_lossy(&answer), said);
    }
    let ran = Ran::fed(served.client("psql").arg("-XAtw"), b"SELECT '\xFF';\n");
    assert_has(&ran.err, "a statement is not UTF-8");
    assert_eq!(served.psql(&[], "SELECT 1").rows(), "1");
}

#[test]
fn psycopg_binds_fetches_and_copies() {
    let served = Served::new(Scratch::new(), "127.0.0.1", &[]);
    let ran = Ran::fed(
        served.client(&installed("python/bin/python")).arg(root().join("tests/e2e/use_psycopg.py")),
        b"",
    );
    assert_eq!((&*ran.out, ran.status), ("done\n", Some(0)), "{}", ran.err);
}

#[test]
fn the_jdbc_driver_binds_fetches_and_copies() {
    let served = Served::new(Scratch::new(), "127.0.0.1", &[]);
    let mut java = served.client("java");
    let ran = Ran::fed(
        java.args(QUICK_JVM)
            .args([
                "-ea",
                "-Duser.timezone=Asia/Kolkata",
                "-cp",
                &installed("java-servers/postgresql-42.7.7.jar"),
            ])
            .arg(root().join("tests/e2e/UseJdbc.java")),
        b"",
    );
    assert_eq!((&*ran.out, ran.status), ("done\n", Some(0)), "{}", ran.err);
}
