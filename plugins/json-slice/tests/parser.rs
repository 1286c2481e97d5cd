//! `KafkaJSONParser` against serde_json. Its parameters are tested through SQL, in `tests/e2e`.

use penstock_json_slice::{Selector, unquote};
use penstock_sdk::contract::{Property, Rows};
use penstock_sdk::{Column, DataType, Flow, Input, testing};
use penstock_strategies::{damaged, json_object};
use proptest::collection::vec;
use proptest::prelude::*;
use serde::de::IgnoredAny;

const COLUMNS: [&str; 5] = ["b", "AB", "é😀", "q\"", "ab.b"];

fn parse(messages: &[Vec<u8>]) -> Rows {
    let library = penstock_json_slice::library();
    let columns = COLUMNS.map(|name| Column::new(name, DataType::Text));
    let mut request = testing::request(&library, "KafkaJSONParser", &[], &columns);
    // A record with none of these keys is then a row too.
    request.columns[0].properties.push(Property::new("allow", "null"));
    let ends: Vec<u32> =
        (1..=messages.len()).map(|count| messages[..count].concat().len() as u32).collect();
    let input =
        Input { data: &messages.concat(), ends: &ends, nulls: &[], side: &[], flow: Flow::End };
    library.open_parser(&testing::open(&request)).unwrap().process(&input).unwrap()
}

#[test]
fn nesting_past_the_limit_is_one_reject() {
    let nested = |depth: usize| {
        format!(r#"{{"b":{}{}}}"#, "[".repeat(depth), "]".repeat(depth)).into_bytes()
    };
    let rows = parse(&[nested(1000), nested(1_000_000), nested(1)]);
    assert_eq!(rows.sources.len(), 2);
    assert_eq!(rows.rejects[0].reason, "JSON nested more than 1024 deep at byte 1029");
}

proptest! {
    /// Several messages share a parser, so that what it learned of keys from one meets another.
    #[test]
    fn each_column_holds_what_its_selector_finds(messages in vec(json_object().prop_map(String::into_bytes), 1..5)) {
        let rows = parse(&messages);
        prop_assert_eq!(&rows.rejects, &[]);
        for (row, message) in messages.iter().enumerate() {
            for (array, name) in rows.columns.iter().zip(COLUMNS) {
                let mut scratch = Vec::new();
                let expected = match Selector::new(name.to_lowercase().as_bytes()).select(message) {
                    // A path can also go through a repeat of its first key, where a selector stops.
                    None if name.contains('.') => continue,
                    None | Some(b"null") => None,
                    Some(quoted @ [b'"', ..]) => unquote(quoted, &mut scratch),
                    other => other,
                };
                prop_assert_eq!(array.bytes(row), expected, "{}", name);
            }
        }
    }

    #[test]
    fn a_message_is_malformed_exactly_if_serde_json_says_so(messages in vec(damaged(json_object()), 1..5)) {
        let rows = parse(&messages);
        for (index, message) in (0..).zip(&messages) {
            let values = str::from_utf8(message).ok().map(|text| {
                serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>().collect::<Result<Vec<_>, _>>()
            });
            let is_valid = values.is_some_and(|values| values.is_ok_and(|values| !values.is_empty()));
            let reason = rows.rejects.iter().find(|reject| reject.source.start == index).map_or("", |reject| &reject.reason);
            // serde_json lets half of a surrogate pair pass in a value that it ignores.
            if !reason.contains("surrogate") {
                prop_assert_eq!(reason.starts_with("malformed JSON"), !is_valid, "{}", reason);
            }
            prop_assert!(is_valid || rows.sources.iter().all(|source| source.start != index));
        }
    }
}
