//! `penstock load`, on topics.

use penstock_test_support::Broker;

use crate::common::target::{Target, on_both_targets};

on_both_targets!(a_topic_of_json_or_of_fields);
fn a_topic_of_json_or_of_fields(target: Target) {
    let json = &target.unique("guess-json");
    let csv = &target.unique("guess-csv");
    let (broker, scratch) = (Broker::shared(), target.scratch());
    broker.fill_topic(json, 2, (0..100).map(|n| format!(r#"{{"n":{n},"user":{{"zip":"0{n}"}}}}"#)));
    broker.fill_topic(csv, 2, (0..100).map(|n| format!("{n}|0{n}")));
    for (topic, table, query) in [
        (json, "j", "SELECT sum(n), max(\"user.zip\") FROM j"),
        (csv, "c", "SELECT sum(ucol0), max(ucol1) FROM c"),
    ] {
        scratch.load(&[&format!("kafka://{}/{topic}", broker.address), "--into", table], "").rows();
        assert_eq!(scratch.rows(query), "4950|099");
    }
}
