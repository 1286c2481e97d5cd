//! PostgreSQL's own clients, against `penstock serve`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use penstock_test_support::{QUICK_JVM, installed, root};

use crate::common::daemon::Daemon;
use crate::common::scratch::{Ran, Scratch, assert_has, signal};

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
        served
            .client(&installed("python/bin/python"))
            .arg(root().join("tests/e2e/local/use_psycopg.py")),
        b"",
    );
    assert_eq!((&*ran.out, ran.status), ("done\n", Some(0)), "{}", ran.err);
}

/// A server with keys, comments, an index, a view and a second schema.
fn with_a_shop() -> Served {
    let scratch = Scratch::new();
    scratch.rows(
        "CREATE TABLE orders (id INT PRIMARY KEY, total NUMERIC(12,2) DEFAULT 0 CHECK (total >= 0), note VARCHAR(9));
         CREATE TABLE lines (order_id INT REFERENCES orders (id), \"Line No\" INT, PRIMARY KEY (order_id, \"Line No\"));
         CREATE INDEX by_total ON orders (total); CREATE VIEW large AS SELECT id FROM orders WHERE total > 100;
         CREATE SCHEMA shop; CREATE TABLE shop.people (name VARCHAR, email VARCHAR UNIQUE);
         COMMENT ON COLUMN orders.note IS 'Free text'; INSERT INTO orders VALUES (1, 5, 'a'), (2, 500, NULL)",
    );
    Served::new(scratch, "127.0.0.1", &[])
}

#[test]
fn psql_describes_what_the_database_has() {
    let served = with_a_shop();
    let said = |command: &str| {
        let ran = Ran::fed(served.client("psql").args(["-XAw", "-c", command]), b"");
        assert_eq!(ran.err, "", "{command}");
        ran.out
    };
    for (command, parts) in [
        (r"\dt", &["public|lines|table|", "public|orders|table|", "(2 rows)"][..]),
        (r"\dt *.peo*", &["shop|people|table|", "(1 row)"]),
        (r"\d", &["public|large|view|"]),
        (r"\di", &["public|by_total|index|"]),
        ("SELECT quote_ident('A') AS q, array_agg('x') AS l", &["\"A\"|[x]"]),
        ("SELECT relname FROM pg_class WHERE relname ~ 'arg'", &["large\n(1 row)"]),
        (r"\dn", &["\npublic|", "\nshop|"]),
        (r"\l", &["\npenstock|"]),
        (r"\d+ large", &["SELECT id FROM orders WHERE"]),
        (
            r"\d+ orders",
            &[
                "id|bigint||not null|",
                "total|numeric(12,2)|||0|",
                "note|character varying(9)||||plain|||Free text\n",
                "PRIMARY KEY, btree (id)",
                "\"by_total\" btree (total)",
                "CHECK (total >= 0)",
                "TABLE \"lines\" CONSTRAINT",
                "FOREIGN KEY (order_id) REFERENCES orders(id)",
            ],
        ),
    ] {
        let out = said(command);
        parts.iter().for_each(|part| assert_has(&out, part));
    }
}

#[test]
fn psql_copies_both_ways_in_postgresqls_formats() {
    let served = Served::new(Scratch::new(), "127.0.0.1", &[]);
    served.psql(&[], r#"CREATE TABLE t AS FROM (VALUES (1, E'a,"b"\n\t\\', '\x00'::BLOB), (2, '', NULL), (3, NULL, NULL)) v (n, s, b)"#).rows();
    for options in ["", "(FORMAT text)", "(FORMAT csv)", "WITH CSV HEADER DELIMITER ';' NULL 'nil'"]
    {
        let script = format!(
            "CREATE OR REPLACE TABLE u AS FROM t LIMIT 0;\n\\copy t TO 'f' {options}\n\\copy u FROM 'f' {options}\n\
             SELECT count(*) FROM (FROM t INTERSECT FROM u);"
        );
        assert_eq!(
            served.psql(&[], &script).rows(),
            "CREATE TABLE\nCOPY 3\nCOPY 3\n3",
            "{options}"
        );
    }
    let one_column = "CREATE TABLE one (s VARCHAR); COPY one FROM STDIN;\n\\N\n\na|b\\tc\n\\.\n\
                      SELECT coalesce(replace(s, chr(9), '>'), 'null') FROM one;";
    assert_eq!(served.psql(&[], one_column).rows(), "CREATE TABLE\nCOPY 3\nnull\n\na|b>c");
    assert_has(&served.psql(&[], "COPY u FROM STDIN;\n4\ta|b|c\t\\N\n\\.\n").err, "tabs or bars");
    let ran =
        served.psql(&[], "COPY u FROM STDIN (FORMAT csv);\n4,,\nx,,\n\\.\nSELECT count(*) FROM u;");
    assert_eq!(ran.out, "3\n");
    assert_has(&ran.err, "ERROR");
}

#[test]
fn sqlalchemy_pandas_asyncpg_and_psqlodbc_find_their_way() {
    let served = with_a_shop();
    let mut python = served.client(&installed("python/bin/python"));
    let ran = Ran::fed(python.arg(root().join("tests/e2e/local/use_tools.py")), b"");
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
            .arg(root().join("tests/e2e/local/UseJdbc.java")),
        b"",
    );
    assert_eq!((&*ran.out, ran.status), ("done\n", Some(0)), "{}", ran.err);
}

#[test]
fn copy_to_stdout_reaches_the_client_and_not_the_servers_log() {
    let served = Served::new(Scratch::new(), "127.0.0.1", &[]);
    let scratch = &served.scratch;
    scratch.rows(r#"CREATE TABLE t (n INT, s VARCHAR); INSERT INTO t VALUES (1, E'a\tb\n"c",\\'), (2, ''), (3, NULL)"#);
    let script = "\\copy (SELECT * FROM t ORDER BY n) TO 'out.txt'\n\\copy t (s, n) TO 'out.csv' WITH (FORMAT csv, HEADER)\n\
                  \\copy (SELECT n, s FROM t WHERE n > 1) TO STDOUT CSV DELIMITER AS ';' NULL 'none'\n";
    assert_eq!(served.psql(&[], script).rows(), "COPY 3\nCOPY 3\n2;\n3;none");
    assert_eq!(scratch.read("out.txt"), b"1\ta\\tb\\n\"c\",\\\\\n2\t\n3\t\\N\n");
    assert_eq!(scratch.read("out.csv"), b"s,n\n\"a\tb\n\"\"c\"\",\\\",1\n\"\",2\n,3\n");
    let ran = served
        .psql(&[], "COPY t TO STDOUT (FORMAT binary);\nCOPY (SELECT nope) TO STDOUT;\nSELECT 1;");
    assert_has(&ran.err, "the formats of this COPY are text and csv");
    assert_has(&ran.err, "LINE 1: COPY (SELECT nope) TO STDOUT;\n                     ^");
    assert_eq!(ran.out, "1\n");
    assert!(!served.server.log().contains("\"c\""));
}

#[test]
fn an_attached_shell_gets_its_own_copy_to_stdout() {
    let scratch = Scratch::new();
    let _server = scratch.serve(&[]);
    assert_eq!(
        scratch.rows("COPY (SELECT 5 AS n) TO STDOUT").lines().take(2).collect::<Vec<_>>(),
        ["n", "5"]
    );
    let mut redirected = scratch.command(&[
        "-o",
        "count",
        "-c",
        "COPY (SELECT 5 AS n) TO STDOUT WITH (FORMAT json)",
    ]);
    let redirected = redirected.stdout(std::fs::File::create(scratch.path("out")).unwrap());
    Ran::of(redirected.spawn().unwrap()).rows();
    assert_eq!(scratch.read("out"), b"{\"n\":5}\n");
}

#[test]
fn a_login_reaches_only_the_allowed_files_and_no_variable() {
    let scratch = Scratch::new();
    scratch.write("open/in.csv", "1\n");
    scratch.write("private.csv", "424242\n");
    scratch.sh("ln -s ../private.csv open/link; ln -s ../made open/dangling");
    scratch
        .rows("CREATE TABLE t (n INT); CREATE EXTERNAL TABLE e (n INT) AS COPY FROM 'private.csv'");
    let served = Served::new(scratch, "127.0.0.1", &["--allow-files", "open"]);
    let allowed = "COPY t FROM 'open/*.csv' REJECTED DATA 'open/rejects'; COPY t TO 'open/out.csv';
                   SELECT n FROM read_csv('open/out.csv'); CHECKPOINT;";
    let ran = served.psql(&[], allowed);
    assert_eq!((&*ran.out, &*ran.err), ("COPY 1\nCOPY 1\n1\n", ""));

    // No statement gets as far as this listener.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let unused = listener.local_addr().unwrap();
    let (files, engine) = ("below the server's --allow-files", "disabled by configuration");
    let kafka =
        format!("COPY t SOURCE KafkaSource(stream='s', brokers='{unused}', stop_on_eof=true");
    for (sql, refusal) in [
        ("COPY t FROM 'private.csv'", files),
        ("COPY t FROM 'missing.csv'", files),
        ("COPY t FROM 'open/../private.csv'", files),
        ("COPY t FROM 'open/link'", files),
        ("COPY t FROM 'open/l*'", files),
        ("COPY t FROM '*.csv'", files),
        ("COPY t FROM 'open/in.csv' EXCEPTIONS 'open/dangling'", files),
        ("COPY t TO 'made'", files),
        ("COPY t TO 'penstock.duckdb'", files),
        ("SELECT * FROM e", files),
        ("CREATE LIBRARY l AS 'private.csv'", files),
        ("ALTER SESSION SET AWSRegion = FILE('private.csv')", files),
        ("SELECT * FROM read_text('private.csv')", engine),
        ("SELECT * FROM 'private.csv'", engine),
        ("ATTACH 'made'", engine),
        ("ALTER SESSION SET AWSRegion = ENV('PENSTOCK_PASSWORD')", "the server's environment"),
        (
            "SELECT MapLookup('{}', 'a' USING PARAMETERS buffer_size=ENV('TZ'))",
            "the server's environment",
        ),
        (
            &format!(
                "CREATE NOTIFIER n ACTION 'kafka://{unused}' MAXMEMORYSIZE '1M' PARAMETERS ENV('TZ')"
            ),
            "ENV or FILE",
        ),
        (
            &format!("{kafka}, kafka_conf='ssl.ca.location=private.csv')"),
            "with .location in its name",
        ),
        (
            &format!("ALTER SESSION SET AWSEndpoint = '{unused}'; COPY t FROM 's3://b/k'"),
            "the server's credentials",
        ),
        (
            "COPY t SOURCE ODBCSource() PARSER ODBCLoader(connect='Driver=SQLite3;Database=made', query='SELECT 1')",
            "--allow-odbc",
        ),
        ("SELECT * FROM penstock_catalog.definition_secrets", "cannot use definition_secrets"),
        ("UPDATE stream_config.stream_load_specs SET filters = ''", "vkconfig does that"),
        ("SET log_query_path = 'penstock.duckdb'", "cannot use log_query_path"),
        ("EXPORT DATABASE 'open/all'", "a whole database"),
    ] {
        let ran = served.psql(&[], sql);
        assert!(ran.err.contains(refusal) && !ran.err.contains("424242"), "{sql}\n{ran:?}");
    }
    assert!(!served.scratch.path("made").exists());
    assert_eq!(served.scratch.rows("COPY t FROM 'private.csv'; FROM e"), "1\n424242");
}
