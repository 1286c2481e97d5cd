//! The filters and the parser in Vertica, on a topic's messages.

use penstock_test_support::Broker;

use crate::common::scratch::{Scratch, numbered};
use crate::common::udx::probe;

/// As `vkconfig load-spec --filters "KafkaInsertLengths() WasmFilter(…)"` has it.
#[test]
fn a_sandboxed_filter_between_kafka_and_a_parser_loads_what_penstock_sql_loads() {
    let (broker, lines) = (
        Broker::shared(),
        numbered(60, |id| match id % 20 {
            5 => format!("!poison {id}"),
            11 => format!("{{\"id\": {id}"),
            _ => format!("{{\"id\": {id}, \"name\": \"{}\"}}", "é".repeat(id as usize % 9)),
        }),
    );
    let messages: Vec<&str> = lines.lines().collect();
    broker.fill_topic("udx-vertica", 1, messages.iter());
    let scratch = Scratch::with_broker(broker).with_plugin_folder();
    let loaded = scratch.rows(&format!(
        "CREATE LIBRARY probe AS '{}'; CREATE TABLE t (id INT, name VARCHAR(16));
         COPY t SOURCE KafkaSource(stream='udx-vertica', brokers=:'b', stop_on_eof=true)
             FILTER KafkaInsertLengths() FILTER TouchyStream() PARSER KafkaJSONParser() REJECTED DATA AS TABLE r;
         FROM t ORDER BY id;
         SELECT 'reject: ' || rejected_reason || ': ' || rejected_data FROM r WHERE rejected_data LIKE '{{%' ORDER BY ALL",
        probe().display()
    ));
    let (count, rows) = loaded.split_once('\n').unwrap();
    assert_eq!((count, rows.lines().count()), ("54", 57));
    let load = |on_reject: &str| {
        let source = scratch.messages("in", &messages).and("call=KafkaInsertLengths");
        let filtered =
            source.plugin("WasmFilter", "probe", "TouchyStream").set("on_reject", on_reject);
        filtered
            .plugin("WasmParser", "", "KafkaJSONParser")
            .and("column=id:int column=name:varchar:16")
    };
    let poison = |record| {
        format!("the input, record {record}: TouchyStream of library ProbeLib trapped: …too loud…")
    };
    let left_out =
        [6, 26, 46].map(|it| format!("log: TouchyStream leaves out {}", poison(it))).concat();
    scratch.check_each_size(&[
        (load("log"), format!("{rows}\n{left_out}")),
        (
            load("fail"),
            format!("error: TouchyStream: {}on_reject='log' goes on without it", poison(6)),
        ),
    ]);
}
