//! Messages on which a plugin traps.

use penstock_test_support::Broker;

use crate::common::scratch::{Scratch, assert_has};
use crate::local::sandbox::{SMALL, TABLE, survive};

const FROM_KAFKA: &str = "SOURCE KafkaSource(stream='%', brokers=:'b', stop_on_eof=true)";

#[test]
fn one_poison_message_is_rejected_and_all_others_load_once() {
    let broker = Broker::shared();
    let message =
        |number: u32| if number == 12_345 { "poison".to_owned() } else { number.to_string() };
    broker.fill_topic("poison", 2, (0..30_000).map(message));
    let scratch = Scratch::with_broker(broker).with_faulty(SMALL);
    let stages = [
        (
            "FILTER Poisoned(how='panic', on='p') PARSER KafkaParser()",
            "Poisoned of library faulty trapped: panicked",
        ),
        ("FILTER Poisoned(how='loop', on='p') PARSER KafkaParser()", "ran past its time cap"),
        (
            "PARSER PoisonedParser(how='grow', on='p')",
            "PoisonedParser of library faulty trapped: it needs more",
        ),
    ];
    for (stages, trap) in stages {
        let source = FROM_KAFKA.replace('%', "poison");
        let rows = scratch.rows(&format!(
            "CREATE OR REPLACE TABLE t (n INT, pos INT); DROP TABLE IF EXISTS r;
             COPY t (n, pos AS KafkaOffset()) {source} {stages} REJECTED DATA AS TABLE r;
             SELECT count(DISTINCT n), bool_and(n // 2 = pos) FROM t;
             SELECT kpartition, koffset, rejected_data, rejected_reason FROM r"
        ));
        assert!(rows.starts_with("29999\n29999|t\n1|6172|poison|"), "{rows}");
        assert_has(&rows, trap);
    }
}

#[test]
fn a_plugin_that_is_itself_at_fault_never_turns_a_topic_into_rejects() {
    let broker = Broker::shared();
    broker.fill_topic("all-poison", 8, (0..200).map(|number| number.to_string()));
    let scratch = Scratch::with_broker(broker).with_faulty(SMALL);
    scratch.rows(TABLE);
    let copy = |filter: &str| {
        format!(
            "COPY t {} FILTER {filter} PARSER KafkaParser() REJECTED DATA AS TABLE r",
            FROM_KAFKA.replace('%', "all-poison")
        )
    };
    assert_has(
        &survive(&scratch, &copy("Poisoned(how='panic')")),
        "it trapped on 11 messages in a row",
    );
    assert_has(
        &survive(&scratch, &copy("Poisoned(how='loop')")),
        "it trapped on 2 messages in a row",
    );
    // One that keeps state is not asked again.
    assert_has(
        &survive(&scratch, &copy("Faulty(how='panic', on='199')")),
        "Faulty of library faulty trapped",
    );
    assert_has(&scratch.error("SELECT * FROM r"), "does not exist");

    // A leak is no message's fault: each loads in a fresh instance.
    scratch.rows("ALTER LIBRARY faulty LIMITS (memory='8MB')");
    assert_eq!(
        scratch.rows(&format!("{}; SELECT count(*) FROM r", copy("Poisoned(how='leak')"))),
        "200\n0"
    );
    scratch.rows("DELETE FROM t WHERE s <> 'before'; ALTER LIBRARY faulty LIMITS (memory='32MB', total_memory='16MB')");
    assert_has(
        &survive(&scratch, &copy("Poisoned(how='leak')")),
        "instances need more than their total_memory of 16 MiB",
    );
    scratch.rows("ALTER LIBRARY faulty LIMITS (poison=0)");
    assert_has(
        &survive(&scratch, &copy("Poisoned(how='panic', on='199')")),
        "Poisoned of library faulty trapped",
    );
}
