//! The input is a selector and then documents, with a zero byte before each.

#![no_main]

use penstock_json_slice::{Backend, Selector, library, unquote};
use penstock_sdk::contract::{Property, Rows};
use penstock_sdk::{Column, DataType, Values, testing};
use serde::de::IgnoredAny;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.split(|&byte| byte == 0);
    let Some(Ok(selector)) = parts.next().map(str::from_utf8) else { return };
    let documents: Vec<Option<&str>> = parts.map(|json| str::from_utf8(json).ok()).collect();
    for json in documents.iter().flatten() {
        check_selection(selector, json.as_bytes());
    }
    assert_eq!(query(selector, &documents, true), query(selector, &documents, false));
});

/// Every backend selects the same, and serde_json reads that as we do.
fn check_selection(selector: &str, json: &[u8]) {
    let found = Selector::new(selector.as_bytes()).select(json);
    for backend in Backend::available() {
        let other = Selector::with_backend(selector.as_bytes(), backend).select(json);
        assert_eq!(other, found, "{backend:?}");
    }
    let Some(value) = found else { return };
    serde_json::from_slice::<IgnoredAny>(value).expect("a selected value is JSON");
    if value.starts_with(b"\"") {
        let text = serde_json::from_slice::<String>(value).ok();
        assert_eq!(unquote(value, &mut Vec::new()), text.as_ref().map(String::as_bytes));
    }
}

/// With a constant selector the function remembers the shapes of earlier documents.
fn query(selector: &str, documents: &[Option<&str>], is_constant: bool) -> Option<Rows> {
    let arguments = ["json", "selector"].map(|name| Column::new(name, DataType::Text));
    let mut request = testing::request(&library(), "JsonQueryUnquoted", &[], &arguments);
    request.columns[1].properties.extend(is_constant.then(|| Property::new("constant", selector)));
    let (mut function, _) = library().open_function(&testing::open(&request)).ok()?;
    function.call(documents.len(), &[Values::Text(documents), Values::Text(&[Some(selector)])]).ok()
}
