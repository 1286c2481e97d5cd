//! `FJSONPARSER`, wherever its input is cut.

use penstock_sdk::testing::{self, Parsed};
use penstock_sdk::{Column, DataType, Result, Wanted};
use penstock_strategies::{damaged, json_object};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::Value;

fn parse(data: &[u8], piece: usize) -> Result<Parsed> {
    let library = penstock_json_slice::library();
    let mut request = testing::request(&library, "FJSONPARSER", &[("flatten_maps", "false")], &[]);
    request.columns =
        Wanted::to_fields(&[Wanted::from(Column::new("all", DataType::Text)).with("role", "raw")]);
    testing::parse_stream(&library, &request, data, piece)
}

fn file() -> impl Strategy<Value = (Vec<String>, String)> {
    let layouts =
        [("", "\n", ""), ("\u{FEFF}", "", "\r\n"), ("[", ",", "]"), (" [\n ", ",\n ", "\n]\n")];
    (vec(json_object(), 0..5), select(layouts.to_vec())).prop_map(
        |(records, (start, between, end))| {
            let text = format!("{start}{}{end}", records.join(between));
            (records, text)
        },
    )
}

proptest! {
    #[test]
    fn each_record_is_one_row_that_holds_it((records, text) in file(), piece in 1..40_usize) {
        let parsed = parse(text.as_bytes(), piece).unwrap();
        prop_assert_eq!((parsed.rows.len(), parsed.rejects.len()), (records.len(), 0));
        for ((_, values), record) in parsed.rows.iter().zip(&records) {
            let value = |json: &[u8]| serde_json::from_slice::<Value>(json).ok();
            prop_assert_eq!(value(values[0].bytes(0).unwrap()), value(record.as_bytes()));
        }
    }

    #[test]
    fn damage_gives_the_same_in_any_pieces(data in damaged(file().prop_map(|(_, text)| text)), piece in 1..9_usize) {
        prop_assert_eq!(parse(&data, piece), parse(&data, usize::MAX));
    }
}
