//! Stopping a load from Kafka that runs in the process which has the database open.

use std::process::Child;

use penstock_test_support::Broker;

use crate::common::scratch::{Ran, Scratch, assert_has, signal};
use crate::local::attached::served;

/// Starts a load that would run for an hour, and gives its session's id once it runs.
fn endless_load(scratch: &Scratch) -> (Child, String) {
    let source = format!(
        "KafkaSource(stream='endless', brokers='{}', duration=INTERVAL '1 hour', kafka_conf_secret='client.id=hush')",
        Broker::shared().address
    );
    let load = scratch.start(&format!("COPY t SOURCE {source} PARSER KafkaParser()"));
    let running = "FROM sessions WHERE current_statement LIKE 'COPY%'";
    scratch.until(
        &format!("SELECT client_label, current_statement LIKE '%secret=''***%' {running}"),
        "penstock sql|t",
    );
    (load, scratch.rows(&format!("SELECT session_id {running}")))
}

#[test]
fn a_cancel_a_close_or_the_clients_death_stops_a_load() {
    let (scratch, server) = served();
    Broker::shared().fill_topic("endless", 1, ["a"]);
    scratch.rows("CREATE TABLE t (m VARCHAR)");
    for (how, status) in [("INT", Some(130)), ("KILL", None), ("one", Some(1)), ("all", Some(1))] {
        let (load, id) = endless_load(&scratch);
        match how {
            "one" => assert_eq!(
                scratch.rows(&format!("SELECT CLOSE_SESSION('{id}')")),
                "1 session is being closed"
            ),
            "all" => assert_has(&scratch.rows("SELECT close_all_sessions()"), "being closed"),
            name => signal(&load, name),
        }
        let ran = Ran::of(load);
        assert_eq!(ran.status, status, "{ran:?}");
        assert!(how == "KILL" || ran.err.contains("cancelled, and has changed nothing"), "{ran:?}");
        scratch.until("SELECT count(*), (SELECT count(*) FROM t) FROM sessions", "1|0");
    }
    assert_has(&scratch.error("SELECT CLOSE_SESSION('0:0')"), "there is no session 0:0");
    let (load, _) = endless_load(&scratch);
    server.stop();
    assert_eq!((Ran::of(load).status, &*scratch.rows("SELECT count(*) FROM t")), (Some(1), "0"));
}
