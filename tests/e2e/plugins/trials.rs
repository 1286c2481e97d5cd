//! What `plugin test` and `plugin diff` can give a plugin.

use penstock_test_support::{Broker, Message};

use super::tools;
use crate::common::scratch::{Scratch, assert_has};
use crate::streams::address;

/// The output of a case that passes, without the verdict.
#[track_caller]
fn test(scratch: &Scratch, flags: &str) -> String {
    let out = scratch.line(&format!("plugin test {} {flags}", tools(1))).rows();
    out.split_once("\ncase 1 ok").unwrap().0.to_owned()
}

#[test]
fn a_case_gives_keys_headers_and_timestamps_or_takes_them_from_a_topic() {
    let scratch = Scratch::new();
    scratch.write("plain", "v\n");
    let given = "--key k --header h=x --timestamp '1970-01-01 00:00:01'";
    assert_eq!(test(&scratch, &format!("--input plain --call 'About()' {given}")), "v k x 1000000");
    scratch.write("json", "{\"value\":{\"a\":1},\"key\":\"own\",\"headers\":{\"h\":\"y\"}}\n{\"payload\":\"v\",\"ts\":5,\"headers\":[\"h\",\"z\"]}\n");
    assert_eq!(
        test(&scratch, "--input json --framing json --call 'About()' --key k"),
        "{\"a\":1} own y -1\nv k z 5000"
    );

    let broker = Broker::shared();
    broker.create_topic("sampled", 1, &[("retention.ms", "-1")]);
    let writer = broker.writer(&[]);
    for value in ["old", "v", "w"] {
        let headers = [("h", Some(&b"first"[..])), ("none", None), ("h", Some(b"x"))];
        writer.send(
            "sampled",
            Message {
                partition: 0,
                key: Some(b"k"),
                value: Some(value.as_bytes()),
                headers: &headers,
                timestamp: Some(7),
            },
        );
    }
    writer.flush();
    assert_eq!(
        test(&scratch, &format!("--input {} --last 2 --call 'About()'", address("sampled"))),
        "v k x 7000\nw k x 7000"
    );
    let loaded = format!(
        "{} --library {} --filter 'About()' --parser 'KafkaParser()' --into t",
        address("sampled"),
        tools(1)
    );
    scratch.rows("CREATE TABLE t (text VARCHAR)");
    scratch.loads(&loaded);
    assert_eq!(scratch.rows("FROM t LIMIT 1"), "old k x 7000");
}

#[test]
fn a_case_runs_a_chain_with_tables_state_and_nested_columns() {
    let scratch = Scratch::new();
    scratch.write("keys", "1\nnote\n2\n1\n");
    scratch.write("rows", "{\"id\":1,\"tags\":[\"a\"],\"at\":{\"lat\":1.5}}\n");
    let chain = "--call 'Digits()' --call \"JoinRow(table=TABLE('d'))\" --call 'KafkaJSONParser()' --table d=rows";
    let found = test(
        &scratch,
        &format!("--input keys {chain} --columns 'tags ARRAY[VARCHAR], \"at\" ROW(lat FLOAT)'"),
    );
    assert_eq!(found, "[a]|{lat: 1.5}\n[a]|{lat: 1.5}\nrejected line 3: no such row\ndropped: 1");
    let counted = test(
        &scratch,
        "--input keys --call 'Digits()' --call 'Once()' --call 'KafkaJSONParser()' --columns 'n INT'",
    );
    assert_eq!(counted, "1\n2\ndropped: 2");
}

#[test]
fn a_trap_shows_the_message_that_caused_it() {
    let scratch = Scratch::new();
    scratch.write("in", "1\n666\n3\n");
    let ran = scratch.line(&format!("plugin test {} --input in --call 'Once()'", tools(1)));
    assert_has(&ran.out, "FAILED: input, line 2: Once of library tools trapped");
    assert_has(&ran.out, "line 2 of the input is: 666");
}

#[test]
fn diff_shows_the_rows_that_a_new_version_changes() {
    let scratch = Scratch::new().with_tools();
    Broker::shared().fill_topic("compared", 1, ["1", "1"]);
    let diff = |call: &str| {
        scratch.line(&format!(
            "plugin diff tools {} --input {} --call '{call}'",
            tools(2),
            address("compared")
        ))
    };
    let changed = diff("Once()");
    let expected = "- {\"id\":1,\"n\":1,\"version\":1}\n+ {\"id\":1,\"n\":1,\"version\":2}\n2 lines of output differ, from 2 of input\n";
    assert_eq!((&*changed.out, changed.status), (expected, Some(1)));
    assert_eq!(diff("Digits()").rows(), "the same output, from 2 of input");
}
