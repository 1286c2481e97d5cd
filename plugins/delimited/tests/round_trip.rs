//! Whatever is written in any of the three ways to protect a field is read back.

use penstock_sdk::{Column, DataType, Flow, Input, testing};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

fn write(value: Option<&str>, style: u8) -> String {
    let Some(value) = value else { return String::new() };
    let escape = |special: &str| {
        value
            .chars()
            .flat_map(|each| special.contains(each).then_some('\\').into_iter().chain([each]))
            .collect::<String>()
    };
    match style {
        0 if !value.is_empty() => escape(",\"\\\n\r~"),
        1 => format!("\"{}\"", escape("\"\\")),
        _ => format!("\"{}\"", escape("\\").replace('"', "\"\"")),
    }
}

proptest! {
    #[test]
    fn fields_read_back(
        records in vec([field(), field(), field()], 0..8),
        (terminator, is_named) in select(&[("\n", false), ("\r\n", false), ("\r\n", true), ("~~", true)][..]),
        ends_cleanly: bool,
    ) {
        let lines: Vec<String> = records.iter().map(|record| record.each_ref().map(|(value, style)| write(value.as_deref(), *style)).join(",")).collect();
        let data = lines.join(terminator) + if ends_cleanly { terminator } else { "" };

        let library = penstock_delimited::library();
        let arguments = [("delimiter", ","), ("enclosed_by", "\""), ("escape", "\\"), ("record_terminator", terminator)];
        let columns = ["a", "b", "c"].map(|name| Column::new(name, DataType::Text));
        let request = testing::request(&library, penstock_delimited::NAME, &arguments[..3 + usize::from(is_named)], &columns);
        let input = Input { data: data.as_bytes(), ends: &[], nulls: &[], side: &[], flow: Flow::End };
        let rows = library.open_parser(&testing::open(&request)).unwrap().process(&input).unwrap();

        prop_assert_eq!((&rows.rejects[..], rows.sources.len()), (&[][..], records.len()));
        for (row, record) in records.iter().enumerate() {
            for (array, (value, _)) in rows.columns.iter().zip(record) {
                prop_assert_eq!(array.bytes(row), value.as_deref().map(str::as_bytes));
            }
        }
    }
}

fn field() -> impl Strategy<Value = (Option<String>, u8)> {
    (proptest::option::of("[a-z,\"\\\\\n\r~é ]{0,40}"), 0..3_u8)
}
