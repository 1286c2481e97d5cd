//! The extension of a stock DuckDB, on a topic.

use penstock_test_support::Broker;

use crate::common::scratch::{Scratch, assert_has};
use crate::common::udx::probe;
use crate::local::udx::duckdb::{COLUMNS, TOTALS, messages};

#[test]
fn files_and_kafka_ranges_are_read_as_copy_reads_them() {
    let (broker, text) = (Broker::shared(), messages());
    broker.fill_topic("udx-duckdb", 1, text.lines());
    let scratch = Scratch::with_broker(broker);
    scratch.write("in", &text);
    scratch.sh("gzip in");
    let kafka = format!("KafkaSource(stream='udx-duckdb|0|5|4000', brokers='{}')", broker.address);
    let (zone, probe) = ("SET TimeZone = 'Asia/Tokyo';", probe().display().to_string());
    for (source, from, parser, place) in [
        ("in.g*", "FROM 'in.g*'".to_owned(), "FJSONPARSER", "in.gz, line 8"),
        (
            &kafka,
            format!("SOURCE {kafka}"),
            "KafkaJSONParser",
            "topic udx-duckdb, partition 0, offset 7",
        ),
    ] {
        let copied = scratch.rows(&format!(
            "{zone} CREATE OR REPLACE LIBRARY probe AS '{probe}'; DROP TABLE IF EXISTS r;
             CREATE OR REPLACE TABLE t (id INT, tags SMALLINT[], \"at\" TIMESTAMPTZ);
             COPY t {from} FILTER Words() FILTER Touchy() PARSER {parser}() REJECTED DATA AS TABLE r;
             SELECT count(id), sum(id), sum(tags[1]), max(\"at\") FROM t; SELECT trim(rejected_data, E'\\n') FROM r ORDER BY ALL"
        ));
        let read = |more: &str| {
            format!(
                "penstock_read($${source}$$, library := '{probe}', filters := ['Words', 'Touchy()'], parser := '{parser}', {COLUMNS}{more})"
            )
        };
        let kept = read(", on_reject := 'keep'");
        let rows = scratch.duckdb(&format!(
            "{zone} {TOTALS} FROM {kept};
             SELECT trim(decode(reject_data), chr(10)) FROM {kept} WHERE reject_reason IS NOT NULL ORDER BY ALL"
        ));
        assert_eq!(rows.rows().replacen("|SMALLINT[]", "", 1), copied.split_once('\n').unwrap().1);
        let failed = scratch.duckdb(&format!("{TOTALS} FROM {}", read("")));
        assert_has(
            &failed.err,
            &format!("penstock_read: {place}: it is too loud; on_reject := 'keep'"),
        );
    }
    // The query ends long before the source would.
    let endless = format!(
        "KafkaSource(stream='udx-duckdb|0|10', brokers='{}', duration='1 hour')",
        broker.address
    );
    let first = format!(
        "FROM penstock_read($${endless}$$, parser := 'KafkaJSONParser', columns := {{id: 'BIGINT'}},
                            side_columns := ['partition', 'offset']) LIMIT 2"
    );
    assert_eq!(scratch.duckdb(&first).rows(), "10|0|10\n-1|0|10");
}
