//! The component of each built-in plugin gives the same bytes as its native build. For the JSON
//! and delimited scanners, this is also what holds simd128 equal to the other backends.

use std::sync::LazyLock;

use penstock_runtime::{Context, Limits, Mode, Plugin, Runtime};
use penstock_sdk::contract::{OpenRequest, Property};
use penstock_sdk::{Column, DataType, Flow, Input, Library, Values, testing};
use penstock_strategies::{
    damaged, delimited_noise, json_object, json_value, path, selector, similar_lines,
    similar_objects,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

static RUNTIMES: LazyLock<[Runtime; 2]> =
    LazyLock::new(|| [Mode::Native, Mode::Wasm].map(|mode| Runtime::new(mode, None)));

fn twins(name: &str) -> [&'static Plugin; 2] {
    RUNTIMES.each_ref().map(|runtime| runtime.find(name).unwrap())
}

/// The small output makes most calls stop early.
fn request(
    library: Library,
    name: &str,
    arguments: &[(&str, &str)],
    columns: &[Column],
) -> OpenRequest {
    let mut request = testing::request(&library, name, arguments, columns);
    request
        .properties
        .extend([Property::new("output-bytes", 600), Property::new("time-zone", "Asia/Tokyo")]);
    request
}

fn with_input<T>(messages: &[Vec<u8>], work: impl Fn(&Input<'_>) -> T) -> T {
    let ends: Vec<u32> =
        (1..=messages.len()).map(|count| messages[..count].concat().len() as u32).collect();
    work(&Input { data: &messages.concat(), ends: &ends, nulls: &[], side: &[], flow: Flow::End })
}

fn parsers_agree(request: OpenRequest, messages: &[Vec<u8>]) -> Result<(), TestCaseError> {
    let [native, component] = twins(&request.function).map(|plugin| {
        with_input(messages, |input| {
            plugin
                .open_parser(request.clone(), &Context::default())
                .unwrap()
                .process(input)
                .unwrap()
        })
    });
    prop_assert_eq!(native, component);
    Ok(())
}

fn data_type() -> impl Strategy<Value = DataType> {
    use DataType::*;
    let numeric = Numeric { precision: 12, scale: 2 };
    select(vec![
        Boolean,
        DataType::INTEGER,
        Float,
        numeric,
        Text,
        Char,
        Json,
        Binary,
        Date,
        Time,
        TimeTz,
        Timestamp,
        TimestampTz,
        Interval,
        Uuid,
    ])
}

#[test]
fn the_mode_chooses_the_build() {
    let natives = |mode| {
        ["KafkaInsertLengths", "KafkaJSONParser", "JsonQuery"]
            .map(|name| Runtime::new(mode, None).find(name).unwrap().is_native())
    };
    assert_eq!(natives(Mode::Auto), [false, true, true]);
    assert_eq!(natives(Mode::Wasm), [false; 3]);
    assert_eq!(natives(Mode::Native), [true; 3]);
}

#[test]
fn each_component_describes_itself_as_its_twin_does() {
    let mut described = Vec::new();
    for file in [
        "avro",
        "conversions",
        "debezium",
        "delimited",
        "json-slice",
        "kafka-filters",
        "odbc-rewrite",
        "protobuf",
    ] {
        let bytes = std::fs::read(format!("../../plugins/dist/{file}.wasm")).unwrap();
        described.extend(
            RUNTIMES[1].load(&bytes, Limits::default(), &Context::default()).unwrap().plugins(),
        );
    }
    let descriptions = |plugins: &[Plugin]| {
        plugins.iter().map(|plugin| plugin.description().clone()).collect::<Vec<_>>()
    };
    assert_eq!(descriptions(&described), descriptions(RUNTIMES[0].built_ins()));
}

const CHAIN: &str =
    r#"{"type":"record","name":"L","fields":[{"name":"a","type":["null","string","L"]}]}"#;

fn avro_parsers_agree(messages: &[Vec<u8>]) -> Result<(), TestCaseError> {
    let (given, columns) = ([("external_schema", CHAIN)], [Column::new("a", DataType::Text)]);
    parsers_agree(request(penstock_avro::library(), "KafkaAvroParser", &given, &columns), messages)
}

fn protobuf_parsers_agree(messages: &[Vec<u8>]) -> Result<(), TestCaseError> {
    let schema =
        "syntax = 'proto3'; message M { M a = 1; repeated sint32 b = 2; map<int32, bytes> c = 3; }";
    let columns = ["a", "b", "c"].map(|name| Column::new(name, DataType::Text));
    parsers_agree(
        request(
            penstock_protobuf::library(),
            "KafkaProtobufParser",
            &[("schema", schema)],
            &columns,
        ),
        messages,
    )
}

#[test]
fn the_deepest_protobuf_fits_both_stacks() {
    for depth in [99, 3000] {
        let around = |inner: Vec<u8>, _| {
            [&[0x0A, inner.len() as u8 | 0x80, (inner.len() >> 7) as u8][..], &inner].concat()
        };
        protobuf_parsers_agree(&[(0..depth).fold(Vec::new(), around)]).unwrap();
    }
}

#[test]
fn change_events_give_both_builds_the_same_rows() {
    let row = r#"{"field":"after","type":"struct","fields":[{"field":"a","type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}}]}"#;
    let event = |op: &str| {
        format!(
            r#"{{"schema":{{"type":"struct","fields":[{row},{{"field":"op"}},{{"field":"source"}}]}},"payload":{{"after":{{"a":"BNI="}},"source":{{}},"op":"{op}"}}}}"#
        )
    };
    let request = request(
        penstock_debezium::library(),
        "DebeziumHistoryParser",
        &[],
        &["a", "__op"].map(|name| Column::new(name, DataType::Text)),
    );
    parsers_agree(request, &["c", "u", "m"].map(|op| event(op).into_bytes())).unwrap();
}

#[test]
fn the_deepest_avro_fits_both_stacks() {
    for depth in [126, 5000] {
        avro_parsers_agree(&[[vec![4; depth], vec![0]].concat()]).unwrap();
    }
}

proptest! {
    #[test]
    fn protobuf_parser(messages in vec(vec(proptest::sample::select(&[0, 1, 2, 8, 10, 16, 18, 26, 255][..]), 1..8), 0..6)) {
        protobuf_parsers_agree(&messages)?;
    }

    #[test]
    fn avro_parser(messages in vec(vec(0..7_u8, 1..6), 0..6)) {
        avro_parsers_agree(&messages)?;
    }

    #[test]
    fn parsers_of_files(lines in vec(damaged(json_object()), 0..4), noise in delimited_noise()) {
        let columns = ["a", "b"].map(|name| Column::new(name, DataType::Text));
        let cases = [
            (request(penstock_json_slice::library(), "FJSONPARSER", &[], &columns), lines.join(&b'\n')),
            (request(penstock_delimited::library(), "FCSVPARSER", &[], &columns), [&b"b,a\n"[..], &noise].concat()),
            (request(penstock_delimited::library(), "FixedWidth", &[("colsizes", "2,1")], &columns), noise),
        ];
        for (mut request, data) in cases {
            request.properties.push(Property::new("input", "stream"));
            let input = Input { data: &data, ends: &[], nulls: &[], side: &[], flow: Flow::End };
            let [native, component] = twins(&request.function).map(|plugin| {
                let rows = plugin.open_parser(request.clone(), &Context::default()).unwrap().process(&input);
                rows.map_err(|error| error.to_string())
            });
            prop_assert_eq!(native, component);
        }
    }

    #[test]
    fn filters(messages in vec(vec(any::<u8>(), 0..200), 0..8), delimiter in "\\PC{0,3}") {
        for name in ["KafkaInsertDelimiters", "KafkaInsertLengths"] {
            let request = request(penstock_kafka_filters::library(), name, &[("delimiter", &delimiter)], &[]);
            let [native, component] = twins(name).map(|plugin| {
                with_input(&messages, |input| plugin.open_filter(request.clone(), &Context::default()).unwrap().process(input).unwrap())
            });
            prop_assert_eq!(native, component);
        }
    }

    #[test]
    fn json_parser(messages in vec(damaged(json_object()), 0..4), types in [data_type(), data_type(), data_type()]) {
        let columns: Vec<Column> = ["a", "b", "ab.0"].into_iter().zip(types).map(|(name, each)| Column::new(name, each)).collect();
        parsers_agree(request(penstock_json_slice::library(), "KafkaJSONParser", &[("flatten_arrays", "true")], &columns), &messages)?;
    }

    #[test]
    fn delimited_parser(parts in vec(delimited_noise(), 0..4)) {
        let columns = [Column { width: Some(4), ..Column::new("a", DataType::Text) }, Column::new("b", DataType::Binary)];
        let mut request = request(penstock_delimited::library(), "Delimited", &[("delimiter", ","), ("enclosed_by", "\"")], &columns);
        request.properties.push(Property::new("input", "stream"));
        parsers_agree(request, &parts)?;
    }

    #[test]
    fn runs_of_records(objects in similar_objects(), lines in similar_lines(), first in data_type()) {
        let types = [first, DataType::Float, DataType::Text];
        let columns: Vec<Column> = ["ab.b", "a", "b"].into_iter().zip(types).map(|(name, each)| Column::new(name, each)).collect();
        parsers_agree(request(penstock_json_slice::library(), "KafkaJSONParser", &[], &columns[1..]), &objects)?;
        let mut request = request(penstock_delimited::library(), "Delimited", &[("delimiter", ","), ("enclosed_by", "\"")], &columns);
        request.properties.push(Property::new("input", "stream"));
        parsers_agree(request, &lines)?;
    }

    #[test]
    fn conversions(
        values in vec("-?[0-9]{1,12}(\\.[0-9]{1,4})?|20[0-9]{2}-0[1-9]-[0-3][0-9]( [0-2][0-9]:30(Z| Europe/Oslo|\\+02)?)?|[tfyn]|[0-9]{1,2} days|[0-9a-f]{32}", 1..12),
        data_type in data_type(),
    ) {
        let messages: Vec<Vec<u8>> = values.into_iter().map(String::into_bytes).collect();
        parsers_agree(request(penstock_kafka_filters::library(), "KafkaParser", &[], &[Column::new("a", data_type)]), &messages)?;
    }

    #[test]
    fn json_functions(documents in vec(damaged(prop_oneof![json_object(), json_value()]), 1..4), path in path()) {
        let documents: Vec<Option<&str>> = documents.iter().map(|json| str::from_utf8(json).ok()).collect();
        let selector = selector(&path);
        let arguments = [Values::Text(&documents), Values::Text(&[Some(&selector)])];
        for name in ["JsonQuery", "JsonQueryString", "JsonQueryUnquoted", "JsonArrayUnnest", "JsonArrayUnnestStrings", "JsonArrayUnnestUnquoted"] {
            let [native, component] = twins(name).map(|plugin| {
                let request = request(penstock_json_slice::library(), name, &[], &[]);
                let arguments = &arguments[..plugin.description().arguments.len()];
                plugin.open_function(request, &Context::default()).unwrap().call(documents.len(), arguments).unwrap()
            });
            prop_assert_eq!(native, component, "{}", name);
        }
    }
}
