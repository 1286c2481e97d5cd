//! Protobuf, as Google's library writes it and Confluent's serializer frames it.

use penstock_test_support::Broker;
use penstock_test_support::servers::Registry;

use super::address;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

/// Checks the table that the two orders of `serialize.py` give.
#[track_caller]
fn assert_orders(scratch: &Scratch) {
    assert_eq!(
        scratch.shape(),
        "id BIGINT, big DECIMAL(20,0), maybe BIGINT, state VARCHAR, total.cents BIGINT, total.currency VARCHAR, sizes JSON, parts JSON, labels JSON, \
         email VARCHAR, phone DECIMAL(20,0), at TIMESTAMPTZ, took INTERVAL, ratio DOUBLE, extra JSON, raw BLOB, detail JSON, parent JSON"
    );
    let flat = "id, big, maybe, state, \"total.cents\", \"total.currency\", email IS NULL, phone, \"at\", took, ratio::INT, raw";
    assert_eq!(
        scratch.rows(&format!("SELECT {flat} FROM t ORDER BY id")),
        "-1|18446744073709551615|0|PAID|-1234|€|t|0|1969-07-20 20:17:40.5+00|-00:00:01.5|0|\\377\n0|0||NEW|||t|||||"
    );
    let nested = "sizes, parts, labels, extra, detail -> 'value', parent ->> 'id'";
    assert_eq!(
        scratch.rows(&format!("SELECT {nested} FROM t ORDER BY id")).replace(' ', ""),
        r#"[-1,2]|[{"cents":1,"currency":""}]|{"7":"seven"}|{"a":[null,true,"x"]}|{"cents":5,"currency":""}|9"#.to_owned() + "\n[]|[]|{}|||"
    );
    scratch.rows("DROP TABLE t");
}

on_both_targets!(messages_of_the_registry_load_with_the_types_of_their_schema);
fn messages_of_the_registry_load_with_the_types_of_their_schema(target: Target) {
    let (scratch, topic, url) =
        (target.scratch(), &target.unique("protobuf"), &Registry::shared().url);
    Broker::shared().create_topic(topic, 1, &[]);
    scratch.python("serialize.py", &["protobuf", &Broker::shared().address, url, topic]);
    assert_has(
        &scratch.refused(&format!("load {} --into t", address(topic))),
        "give --schema-registry",
    );
    for flags in [format!("--schema-registry {url}"), "--proto shop/order.proto".into()] {
        scratch.loads(&format!("{} --into t {flags}", address(topic)));
        assert_orders(&scratch);
    }
}

on_both_targets!(files_and_bare_messages_load_by_a_proto_file_or_a_descriptor_set);
fn files_and_bare_messages_load_by_a_proto_file_or_a_descriptor_set(target: Target) {
    let (scratch, topic) = (target.scratch(), &target.unique("bare-protobuf"));
    scratch.python("serialize.py", &["files"]);
    // The second order has only defaults, and so no bytes.
    Broker::shared().fill_topic(topic, 1, [scratch.read("first.bin"), Vec::new()]);
    for (input, schema) in [
        ("orders.bin", "shop/order.proto"),
        ("orders.bin", "order.desc"),
        (&address(topic), "order.desc"),
    ] {
        scratch.loads(&format!("{input} --into t --proto {schema} --message Outer.Order"));
        assert_orders(&scratch);
    }
    assert_has(
        &scratch.refused("load orders.bin --into t --proto order.desc --message No"),
        "schema has no message No; it has shop.First, shop.Outer",
    );
}

#[test]
fn a_declared_table_takes_lists_and_structs_and_a_bad_message_is_a_reject() {
    let scratch = Scratch::new();
    scratch.python("serialize.py", &["files"]);
    scratch.write(
        "in.bin",
        [
            &scratch.read("orders.bin")[..],
            b"\x02\x0a\x05",
            b"\x05\x08\x07\xa0\x06\x01",
            b"\x09\x08",
        ]
        .concat(),
    );
    scratch.write("bad.proto", "syntax = \"proto3\";\nmessage M { int32 id = ; }");
    scratch.rows("CREATE TABLE t (id INT, sizes ARRAY[INT], total ROW(cents INT), state VARCHAR(3), \"at\" TIMESTAMP)");
    for mode in ["native", "wasm"] {
        let copy = "TRUNCATE TABLE t; COPY t FROM 'in.bin' PARSER FPROTOBUFPARSER(schema=FILE('order.desc'), message='shop.Outer.Order') ALLOW (CUT)";
        let ran = scratch.run(&["--plugin-mode", mode, "-Atq", "-c", copy], "");
        for part in [
            "it is not Protobuf of its schema: it ends inside a field",
            "the input ends inside a record",
            "a shop.Outer.Order has a field number 100",
        ] {
            assert_has(&ran.err, part);
        }
        assert_eq!(
            scratch.rows("SELECT id, sizes, total.cents, state, \"at\" FROM t ORDER BY id"),
            "-1|[-1, 2]|-1234|PAI|1969-07-20 20:17:40.5\n0|[]||NEW|\n7|[]||NEW|"
        );
    }
    assert_has(
        &scratch.error("COPY t FROM 'in.bin' PARSER FPROTOBUFPARSER(schema=FILE('bad.proto'))"),
        "schema.proto:2:24",
    );
}
