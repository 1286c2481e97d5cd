//! A record of a known shape gives what it gives to an instance that has seen no other.

use penstock_json_slice::library;
use penstock_sdk::contract::{Array, OpenRequest, Property, Rows};
use penstock_sdk::{Column, DataType, Flow, Input, Values, Wanted, testing};
use penstock_strategies::similar_objects;
use proptest::prelude::*;
use proptest::sample::select;

type Given = &'static [(&'static str, &'static str)];

const GIVEN: [Given; 4] = [
    &[],
    &[("flatten_arrays", "true")],
    &[("flatten_maps", "false")],
    &[("reject_on_materialized_type_error", "true")],
];

fn columns() -> impl Strategy<Value = Vec<Wanted>> {
    let text = |name: &str| Wanted::from(Column::new(name, DataType::Text));
    let record = Wanted::from(Column::new("all", DataType::Binary)).with("role", "record");
    let number = Wanted::from(Column::new("a", DataType::Float));
    let narrow =
        Wanted::from(Column { width: Some(4), not_null: true, ..Column::new("b", DataType::Text) });
    select(vec![
        vec![text("a"), text("b"), text("ab.b"), text("ab.1")],
        vec![number, Column::new("b", DataType::Json).into(), text("ab.a"), record],
        vec![text("ab"), text("ab.b"), narrow],
    ])
}

fn request(name: &str, given: Given, columns: &[Wanted]) -> OpenRequest {
    OpenRequest {
        columns: Wanted::to_fields(columns),
        ..testing::request(&library(), name, given, &[])
    }
}

/// Each row's values, each reject's reason, and the count of warnings.
type Outcome = (Vec<Vec<Array>>, Vec<String>, u64);

fn outcome(calls: impl IntoIterator<Item = Rows>) -> Outcome {
    let mut all = Outcome::default();
    for rows in calls {
        let row = |row: usize| rows.columns.iter().map(|array| array.slice(row..row + 1)).collect();
        all.0.extend((0..rows.sources.len()).map(row));
        all.1.extend(rows.rejects.into_iter().map(|reject| reject.reason));
        all.2 += rows.warnings.iter().map(|warning| warning.count).sum::<u64>();
    }
    all
}

proptest! {
    #[test]
    fn messages(messages in similar_objects(), given in select(&GIVEN[..]), columns in columns()) {
        let (library, request) = (library(), request("KafkaJSONParser", given, &columns));
        let parse = |messages: &[Vec<u8>]| {
            let ends: Vec<u32> = (1..=messages.len()).map(|count| messages[..count].concat().len() as u32).collect();
            let input = Input { data: &messages.concat(), ends: &ends, nulls: &[], side: &[], flow: Flow::End };
            library.open_parser(&testing::open(&request)).unwrap().process(&input).unwrap()
        };
        prop_assert_eq!(outcome([parse(&messages)]), outcome(messages.chunks(1).map(parse)));
    }

    /// Refusing empty keys turns runs off, and these records have no empty value.
    #[test]
    fn files(records in similar_objects(), between in select(&["\n", "", ",\n  ", "\r\n\n"][..]), columns in columns()) {
        let has_empty = |record: &Vec<u8>| record.windows(2).any(|pair| pair == b"\"\"" || pair == b"nu");
        let records: Vec<Vec<u8>> = records.into_iter().filter(|record| !has_empty(record)).collect();
        let data = records.join(between.as_bytes());
        let parse = |given| testing::parse_stream(&library(), &request("FJSONPARSER", given, &columns), &data, usize::MAX);
        prop_assert_eq!(parse(&[]), parse(&[("reject_on_empty_key", "true")]));
    }

    #[test]
    fn a_constant_selector(documents in similar_objects(), selector in select(&["a", "b", "ab", "ab.b", "ab.1", "B"][..])) {
        let documents: Vec<Option<&str>> = documents.iter().map(|json| str::from_utf8(json).ok()).collect();
        let [constant, varying] = [true, false].map(|is_constant| {
            let mut request = testing::request(&library(), "JsonQueryUnquoted", &[], &["j", "s"].map(|name| Column::new(name, DataType::Text)));
            request.columns[1].properties.extend(is_constant.then(|| Property::new("constant", selector)));
            let (mut function, _) = library().open_function(&testing::open(&request)).unwrap();
            function.call(documents.len(), &[Values::Text(&documents), Values::Text(&[Some(selector)])]).unwrap()
        });
        prop_assert_eq!(constant, varying);
    }
}
