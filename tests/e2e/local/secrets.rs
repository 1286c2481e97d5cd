//! Secrets reach no definition, plan, error or process list.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::common::scratch::Scratch;

const DEFINITIONS: &str = "SELECT sql FROM duckdb_views() WHERE NOT internal; \
    SELECT macro_definition FROM duckdb_functions() WHERE NOT internal";
pub const COUNT: &str = "SELECT count(*) FROM penstock_catalog.definition_secrets";

#[test]
fn a_view_a_macro_and_a_plan_hold_references() {
    let scratch = Scratch::new().with_faulty("");
    let call = "FaultyFunction('a' USING PARAMETERS token='hunt' || 'er2')";
    let shown = scratch.rows(&format!(
        "BEGIN; CREATE VIEW v AS SELECT {call}; FROM v; COMMIT;
         CREATE MACRO m(x) AS FaultyFunction(x, token := 'hunter2'); CREATE TABLE made AS SELECT {call};
         EXPLAIN SELECT FaultyFunction(range::VARCHAR USING PARAMETERS token='hunter2') FROM range(3);
         EXPLAIN FROM v; DESCRIBE v; DESCRIBE made; {DEFINITIONS}"
    ));
    assert!(!shown.contains("hunt") && !shown.contains("er2"), "{shown}");
    assert_eq!(scratch.rows(&format!("FROM v; SELECT m('b'); {COUNT}")), "a\nb\n2");
    let computed =
        "CREATE VIEW w AS SELECT FaultyFunction('a' USING PARAMETERS token=lower('hunter2'))";
    let error = scratch.error(computed);
    assert!(error.contains("must be a plain string") && !error.contains("hunter2"), "{error}");

    assert_eq!(scratch.rows(&format!("BEGIN; DROP VIEW v; ROLLBACK; {COUNT}")), "2");
    assert_eq!(scratch.rows(&format!("DROP VIEW v; DROP MACRO m; {COUNT}")), "0");
}

#[test]
fn an_external_table_reads_a_signed_url_that_it_does_not_show() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/n.csv", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: String = lines.take_while(|line| !line.is_empty()).collect();
            let status =
                if request.starts_with("GET /n.csv?sig=hunter2 ") { "200 OK" } else { "403 No" };
            _ = write!(
                stream,
                "HTTP/1.1 {status}\r\nContent-Length: 2\r\nConnection: close\r\n\r\n5\n"
            );
        }
    });
    let scratch = Scratch::new().with_faulty("");
    scratch.rows(&format!(
        "CREATE EXTERNAL TABLE e (n INT, s VARCHAR) AS COPY (n, s AS FaultyFunction('a' USING PARAMETERS token='hunter2'))
         FROM '{url}?sig=hunter2'"
    ));
    let shown = scratch.rows(&format!("EXPLAIN FROM e; {DEFINITIONS}"));
    assert!(shown.contains(&url) && !shown.contains("hunter2"), "{shown}");
    assert_eq!(scratch.rows(&format!("FROM e; {COUNT}; DROP TABLE e; {COUNT}")), "5|a\n2\n0");
}

#[test]
fn a_secret_in_the_wrong_quotes_is_masked() {
    let scratch = Scratch::new().with_faulty("");
    let script = r#"CREATE TABLE t (n INT);
        COPY t WITH SOURCE ODBCSource() PARSER ODBCLoader(connect="DSN=x;PWD=hunter2", query='q');
        COPY t FROM 'in' FILTER Faulty(token=hunter2);
        ALTER SESSION SET AWSAuth = "id:hunter2";
        SELECT FaultyFunction('a' USING PARAMETERS token="hunter2");"#;
    let ran = scratch.run(&["-e"], script);
    assert_eq!(ran.err.matches("ERROR:").count(), 4, "{}", ran.err);
    assert!(!(ran.out.clone() + &ran.err).contains("hunter2"), "{ran:?}");
}
