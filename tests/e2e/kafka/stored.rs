//! The first release's databases go on, schedulers included. `tests/fixtures/README.md` describes them.

use penstock_test_support::{Broker, Postgres};

use crate::common::scratch::{Ran, Scratch, TABLES, assert_has};
use crate::kafka::scheduler_faults::{assert_audit_agrees, differences};
use crate::local::stored::unpacked;

#[test]
fn a_database_of_the_first_release_goes_on() {
    let scratch = Scratch::new();
    scratch.write("penstock.duckdb", unpacked("release-0.1.duckdb"));
    scratch.write("logs/a.csv", "1,error\n2,info\n");
    scratch.write("logs/b.csv", "3,errors\n");
    // Its column is too narrow, and its definition does not ask for values to be cut.
    assert_has(&scratch.error("SELECT * FROM errors"), "logs/a.csv, line 1: column \"level\"");
    let again = "DROP TABLE errors; CREATE EXTERNAL TABLE errors (n INT, level VARCHAR(3)) AS COPY FROM 'logs/*.csv'
                 FILTER Having_text(text='error') DELIMITER ',' ALLOW (CUT); SELECT * FROM errors ORDER BY n";
    assert_eq!(scratch.rows(again), "1|err\n3|err");
    its_tables_go_on(&scratch);
    its_scheduler_goes_on(&scratch, "saved_duckdb");
}

#[test]
fn a_dump_of_the_first_release_goes_on_in_postgres() {
    let (scratch, name) = Scratch::on(Postgres::shared());
    let dump = String::from_utf8(unpacked("release-0.1.postgres.sql")).unwrap();
    Postgres::shared().run(&name, &name, &dump);
    its_tables_go_on(&scratch);
    its_scheduler_goes_on(&scratch, "saved_postgres");
}

fn its_tables_go_on(scratch: &Scratch) {
    scratch.write("in", "{\"id\":3,\"user\":{\"name\":\"cy\"},\"likes\":5}\n{\"id\":4}\n");
    let rows = scratch.rows(
        r#"SELECT lib_name, memory_limit FROM user_libraries;
           COPY tweets FROM 'in' FILTER Having_text(text='likes') PARSER FJSONPARSER();
           SELECT id, "user.name" FROM tweets ORDER BY id; SELECT sum(likes) FROM tweets_view"#,
    );
    assert_eq!(rows, "keep|67108864\n1\n1|ann\n2|bo\n3|cy\n12");

    // Its table of keys and its view have no record, and are known by their names and columns.
    scratch.rows("SELECT COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW('tweets'); DROP TABLE tweets");
    assert!(!scratch.rows(TABLES).contains("tweets"));
    let counted = "SELECT count(*) > count(cut_value_count + rounded_value_count + null_value_count) FROM load_streams";
    assert_eq!(scratch.rows(counted), "t");

    // The name is still too long for its column.
    let rows = scratch.rows(
        "UPDATE people_rejected SET rejected_data = 'bo|40' WHERE rejected_data = 'bo|forty';
         COPY people (name, age) FROM REJECTS people_rejected ENFORCELENGTH;
         SELECT name, age FROM people ORDER BY n; SELECT row_number, rejected_data FROM people_rejected",
    );
    assert_eq!(rows, "1\n1\nann|30\nbo|40\n3|cornelius|50");
}

/// It was killed when it had loaded the first hundred of these messages.
fn its_scheduler_goes_on(scratch: &Scratch, topic: &str) {
    let broker = Broker::shared();
    let message =
        |id: u32| format!(r#"{{"id":{id}{}"#, if id.is_multiple_of(10) { ',' } else { '}' });
    broker.fill_topic(topic, 2, (1..=200).map(message));
    // No broker lets a client choose a topic's id, and another id means another topic.
    for table in ["partition_offsets", "stream_microbatch_history"] {
        let id = broker.topic_id(topic);
        scratch.rows(&format!("UPDATE stream_config.{table} SET topic_id = '{id}'"));
    }
    scratch.vk(&format!("cluster --update --cluster k --hosts {}", broker.address));

    let offsets = "SELECT next_offset FROM stream_config.partition_offsets";
    assert_eq!(scratch.rows(&format!("{offsets}; SELECT count(*) FROM {topic}")), "50\n50\n90");
    let scheduler = scratch.launch("");
    scratch.until(offsets, "100\n100");
    scheduler.stop();
    assert_eq!(differences(scratch, broker, topic, topic), [""; 0]);
    assert_audit_agrees(scratch, topic);
    let status = Ran::fed(scratch.penstock("status").arg("--json"), b"");
    let status: serde_json::Value = serde_json::from_str(&status.rows()).unwrap();
    assert_eq!([&status["lag"], &status["rows"], &status["rejects"]], [0, 180, 20]);
}
