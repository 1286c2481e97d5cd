//! Brokers that throttle, lose a leader or hold messages back.

use penstock_test_support::Broker;

use crate::common::scratch::{Scratch, assert_has};

fn load(scratch: &Scratch, broker: &Broker, topic: &str) -> (String, String) {
    let ran = scratch.load(&[&format!("kafka://{}/{topic}", broker.address), "--into", topic], "");
    (scratch.rows(&format!("SELECT count(*), count(DISTINCT n) FROM {topic}")), ran.err)
}

#[test]
fn a_load_rides_out_a_quota_an_election_and_a_partition_with_no_leader() {
    let (first, scratch) = (Broker::start(), Scratch::new());
    let second = first.start_second();
    first.create_placed_topic("copied", &[&[2, 1]]);
    first.create_placed_topic("split", &[&[1], &[2]]);
    for topic in ["copied", "split"] {
        let partitions = if topic == "split" { 2 } else { 1 };
        first.writer(&[]).send_all(topic, partitions, (0..100).map(|n| format!(r#"{{"n":{n}}}"#)));
    }
    drop(second);
    assert_eq!(load(&scratch, &first, "copied").0, "100|100");
    let (rows, said) = load(&scratch, &first, "split");
    assert_eq!(rows, "50|50");
    assert_has(&said, "topic split, partition 1 has no leader");

    first.fill_topic("slow", 1, (0..3000).map(|n| format!(r#"{{"n":{n},"s":"{n:0>1000}"}}"#)));
    first.limit_fetches(200_000);
    assert_eq!(load(&scratch, &first, "slow").0, "3000|3000");
}

#[test]
fn an_open_transaction_is_named_where_it_holds_messages_back() {
    let (broker, scratch) = (Broker::shared(), Scratch::with_broker(Broker::shared()));
    broker.fill_topic("held", 1, [r#"{"n":0}"#]);
    let writer = broker.writer(&[("transactional.id", "held")]);
    writer.transaction("held", &[r#"{"n":1}"#, r#"{"n":2}"#], None);
    let (rows, said) = load(&scratch, broker, "held");
    assert_eq!(rows, "1|1");
    assert_has(&said, "a transaction is open from offset 1");
    let behind = "COPY held SOURCE KafkaSource(stream='held|0|2', brokers=:'b', stop_on_eof=true) PARSER KafkaJSONParser()";
    assert_has(&scratch.error(behind), "lies behind a transaction");
}
