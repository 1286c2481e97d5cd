//! What apache-avro writes is read back, wherever the file is cut.

use apache_avro::types::Value;
use apache_avro::{Codec, DeflateSettings, Schema, Writer};
use penstock_sdk::contract::Property;
use penstock_sdk::testing::{self, Parsed};
use penstock_sdk::{Column, DataType, Result, Wanted};
use proptest::collection::{hash_map, vec};
use proptest::prelude::*;

const SCHEMA: &str = r#"{"type":"record","name":"Node","fields":[
    {"name":"n","type":"long"}, {"name":"s","type":["null","string"]}, {"name":"x","type":"double"},
    {"name":"m","type":{"type":"map","values":"int"}}, {"name":"children","type":{"type":"array","items":"Node"}}]}"#;

fn node() -> impl Strategy<Value = Value> {
    let with = |children: BoxedStrategy<Vec<Value>>| {
        let map = hash_map("[a-z\"é]{0,3}", any::<i32>().prop_map(Value::Int), 0..3);
        (any::<i64>(), any::<Option<String>>(), any::<i32>(), map, children).prop_map(
            |(n, s, x, m, children)| {
                let s =
                    Value::Union(s.is_some().into(), s.map_or(Value::Null, Value::String).into());
                let values = [
                    Value::Long(n),
                    s,
                    Value::Double(f64::from(x) / 8.0),
                    Value::Map(m),
                    Value::Array(children),
                ];
                Value::Record(
                    ["n", "s", "x", "m", "children"]
                        .map(String::from)
                        .into_iter()
                        .zip(values)
                        .collect(),
                )
            },
        )
    };
    with(Just(Vec::new()).boxed())
        .prop_recursive(3, 8, 2, move |inner| with(vec(inner, 0..3).boxed()))
}

fn container(schema: &str, records: &[Value], codec: Codec) -> Vec<u8> {
    let schema = Schema::parse_str(schema).unwrap();
    let mut writer = Writer::builder()
        .schema(&schema)
        .writer(Vec::new())
        .codec(codec)
        .block_size(60)
        .build()
        .unwrap();
    writer.extend_from_slice(records).unwrap();
    writer.into_inner().unwrap()
}

/// Into `n` and the whole record, with an output that is soon full.
fn parse(data: &[u8], piece: usize) -> Result<Parsed> {
    let library = penstock_avro::library();
    let mut request = testing::request(&library, "FAVROPARSER", &[("flatten_maps", "false")], &[]);
    let raw = Wanted::from(Column::new("all", DataType::Text)).with("role", "raw");
    request.columns = Wanted::to_fields(&[Column::new("n", DataType::INTEGER).into(), raw]);
    request.properties.push(Property::new("output-bytes", 100));
    testing::parse_stream(&library, &request, data, piece)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn records_read_back(records in vec(node(), 0..6), deflates: bool, piece in 1..200_usize) {
        let codec = if deflates { Codec::Deflate(DeflateSettings::default()) } else { Codec::Null };
        let parsed = parse(&container(SCHEMA, &records, codec), piece).unwrap();
        prop_assert_eq!((parsed.rows.len(), parsed.rejects.len()), (records.len(), 0));
        for ((_, values), record) in parsed.rows.iter().zip(records) {
            let expected = serde_json::Value::try_from(record).unwrap();
            prop_assert_eq!(values[0].integer(0), expected["n"].as_i64());
            prop_assert_eq!(serde_json::from_slice::<serde_json::Value>(values[1].bytes(0).unwrap()).unwrap(), expected);
        }
    }
}

#[test]
fn data_that_would_take_all_time_or_stack_is_refused() {
    let with_block = |schema: &str, data: &[u8]| {
        let header = container(schema, &[], Codec::Null);
        let length = [(data.len() << 1) as u8 | 0x80, (data.len() >> 6) as u8];
        [&header[..], &[2], &length, data, &header[header.len() - 16..]].concat()
    };
    let chain = r#"{"type":"record","name":"L","fields":[{"name":"next","type":["null","L"]}]}"#;
    let cases = [
        (
            with_block(r#"{"type":"array","items":"null"}"#, b"\xFE\xFF\xFF\xFF\xFF\x7F\0"),
            "too many values",
        ),
        (with_block(chain, &[2; 5000]), "nested more than 256 deep"),
        (with_block(r#""string""#, b"\xFE\xFF\xFF\xFF\x0F"), "ends inside a value"),
    ];
    for (data, cause) in cases {
        let error = parse(&data, usize::MAX).unwrap_err().message;
        assert!(error.contains(cause), "{error}");
    }
}
