use penstock_json_slice::{Backend, Elements, Selector, unquote};
use penstock_strategies::{damaged, json_object, json_value, path, selector};
use proptest::prelude::*;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// What every backend selects. They must agree.
fn select<'a>(json: &'a [u8], selector: &str) -> Option<&'a [u8]> {
    let found = Selector::new(selector.as_bytes()).select(json);
    for backend in Backend::available() {
        assert_eq!(
            Selector::with_backend(selector.as_bytes(), backend).select(json),
            found,
            "{backend:?}"
        );
    }
    found
}

/// Each case is also tried at every distance from the edge of a block.
fn check(cases: &[(&str, &str, Option<&str>)]) {
    for (json, selector, expected) in cases {
        for padding in 0..70 {
            let padded = json.replacen('{', &format!("{{{}", " ".repeat(padding)), 1);
            let expected = expected.map(str::as_bytes);
            assert_eq!(select(padded.as_bytes(), selector), expected, "{selector} of {padded}");
        }
    }
}

#[test]
fn selectors_follow_the_original_on_valid_json() {
    check(&[
        (r#"{"a":1,"a":2}"#, "a", Some("1")),
        (r#"{"a":1,"a":{"b":2}}"#, "a.b", None),
        (r#"{"A":1}"#, "a", None),
        (r#"{"a": [ 1 , 2.50e0 ] }"#, "a", Some("[ 1 , 2.50e0 ]")),
        (r#"{"x":"a","y":{"a":0},"a":null}"#, "a", Some("null")),
        (r#"{"a":{"0":true}}"#, "a.0", Some("true")),
        (r#"{"a.b":1,"a":{"b":2}}"#, r"a\.b", Some("1")),
        (r#"{"a":{"":{"b":3}}}"#, "a..b", Some("3")),
        (r#"{"a":1}"#, "", None),
        (r#"{"a\\":{"b":4}}"#, r"a\\.b", Some("4")),
        ("[7,8]", "", Some("7")),
        ("[7,8]", "01", Some("8")),
        ("[7,8]", "18446744073709551617", Some("8")),
        ("[7,8]", "2", None),
        ("[7,8]", "-1", None),
        ("[]", "0", None),
        ("7", "", None),
        (r#""text""#, "0", None),
    ]);
}

#[test]
fn a_key_matches_however_it_is_escaped() {
    check(&[
        (r#"{"\u0061":1}"#, "a", Some("1")),
        (r#"{"\u0061":1}"#, r"\u0061", Some("1")),
        (r#"{"a\/b":1}"#, "a/b", Some("1")),
        (r#"{"\ud83d\uDE00":1}"#, "😀", Some("1")),
        (r#"{"\ud83d":1,"a":2}"#, "a", Some("2")),
        (r#"{"a":"b","c":1}"#, r#"a":"b"#, None),
    ]);
}

#[test]
fn malformed_json_gives_nothing() {
    let documents = [
        "",
        "{",
        r#"{"a""#,
        r#"{"a":"#,
        r#"{"a":1"#,
        r#"{"a":1 junk"#,
        r#"{"a":1,"b":"#,
        r#"{"a":}"#,
        r#"{"a" 1}"#,
        r#"{"a":truex}"#,
        r#"{"a":--e}"#,
        r#"{"a":01}"#,
        r#"{"a":1.}"#,
        r#"{"a":[1,]}"#,
        r#"{"a":[1}]}"#,
        r#"{"a":1]}"#,
        r#"{"a":"\x"}"#,
        "{\"a\":\"\n\"}",
        r#"{"a":"open}"#,
        r#"{,"a":1}"#,
        r#"{x:1,"a":1}"#,
        r#"{"x":tru,"a":1}"#,
        r#"{"x":nullx,"a":1}"#,
        r#"{"x":1 "a":1}"#,
        r#"{"x":,"a":1}"#,
        r#"{"x","a":1}"#,
        r#"{"x":1:2,"a":1}"#,
        r#"{"x":1{},"a":1}"#,
        r#"{"x":{}{},"a":1}"#,
        r#"{"x":[1,"a":1}"#,
        r#"{[]:1,"a":1}"#,
        r#"{"x":1},{"a":1}"#,
    ];
    check(&documents.map(|json| (json, "a", None)));
}

#[test]
fn nesting_costs_no_stack() {
    let deep = "[".repeat(200_000) + &"]".repeat(200_000);
    let json = format!(r#"{{"a":{deep},"b":1}}"#);
    let work = move || {
        assert_eq!(select(json.as_bytes(), "b"), Some(&b"1"[..]));
        assert_eq!(select(json.as_bytes(), "a"), Some(deep.as_bytes()));
        assert_eq!(select(deep.as_bytes(), &".".repeat(199_998)), Some(&b"[]"[..]));
        assert_eq!(Elements::new(deep.as_bytes()).unwrap().count(), 1);
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

#[test]
fn half_of_a_surrogate_pair_is_no_text() {
    for quoted in [r#""\ud83d""#, r#""\ude00\ud83d""#, r#""\ud83dx""#, r#""\ud83d\u0041""#] {
        assert_eq!(unquote(quoted.as_bytes(), &mut Vec::new()), None, "{quoted}");
    }
}

/// An object's members in order, with their repeats.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Every path in a document that a selector can reach, and the value there, as serde_json reads it.
fn reachable<'a>(json: &'a str, path: &[String], found: &mut Vec<(Vec<String>, &'a str)>) {
    let children: Vec<(String, &RawValue)> = match serde_json::from_str::<Vec<&RawValue>>(json) {
        Ok(items) => {
            items.into_iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect()
        }
        Err(_) => serde_json::from_str::<Members>(json).map_or(Vec::new(), |members| members.0),
    };
    for (step, child) in children {
        let path = [path, &[step]].concat();
        if found.iter().all(|(other, _)| *other != path) {
            found.push((path.clone(), child.get()));
            reachable(child.get(), &path, found);
        }
    }
}

const ESCAPES: [&str; 8] =
    ["", r"\n", r"\\", r#"\""#, r#"\\\""#, r"\t\/", r"\u00e9", r"\ud83d\ude00"];
const FAULTS: [&str; 5] = [r"\x", r"\u12g4", "\n", "\\\n", r"\\\q"];

proptest! {
    #[test]
    fn every_value_is_found_as_serde_json_finds_it(json in json_object(), absent in path()) {
        let mut values = Vec::new();
        reachable(&json, &[], &mut values);
        for (path, value) in &values {
            let selector = selector(&path.iter().map(String::as_str).collect::<Vec<_>>());
            prop_assert_eq!(select(json.as_bytes(), &selector), Some(value.as_bytes()), "{}", selector);
            if let Ok(text) = serde_json::from_str::<String>(value) {
                let mut scratch = Vec::new();
                prop_assert_eq!(unquote(value.as_bytes(), &mut scratch), Some(text.as_bytes()));
            }
        }
        // These two have other spellings as an index.
        if !absent.iter().any(|step| ["", "01"].contains(step)) && values.iter().all(|(path, _)| *path != absent) {
            prop_assert_eq!(select(json.as_bytes(), &selector(&absent)), None);
        }
    }

    #[test]
    fn a_long_string_is_checked_and_decoded_as_serde_json_does(
        pieces in proptest::collection::vec((0..90_usize, proptest::sample::select(&ESCAPES[..])), 0..8),
        fault in proptest::option::of((0..8_usize, proptest::sample::select(&FAULTS[..]))),
    ) {
        let mut pieces: Vec<_> = pieces.iter().map(|(plain, escape)| "n".repeat(*plain) + escape).collect();
        if let Some((index, fault)) = fault {
            pieces.insert(index.min(pieces.len()), fault.into());
        }
        let quoted = format!("\"{}\"", pieces.concat());
        let (json, mut scratch) = (format!("{{\"a\":{quoted},\"b\":1}}"), b"stale".repeat(9));
        let expected = serde_json::from_str::<String>(&quoted).ok();
        let found = select(json.as_bytes(), "a");
        prop_assert_eq!(found, expected.as_ref().map(|_| quoted.as_bytes()));
        let text = found.and_then(|found| unquote(found, &mut scratch));
        prop_assert_eq!(text, expected.as_ref().map(String::as_bytes));
        if expected.is_some() {
            prop_assert_eq!(select(json.as_bytes(), "b"), Some(&b"1"[..]));
        }
    }

    #[test]
    fn what_is_selected_from_damaged_json_is_valid(json in damaged(json_object())) {
        for key in penstock_strategies::KEYS {
            if let Some(value) = select(&json, &selector(&[key])) {
                let text = String::from_utf8_lossy(value);
                prop_assert!(serde_json::from_str::<&RawValue>(&text).is_ok(), "{}", text);
            }
        }
    }

    #[test]
    fn elements_are_those_of_serde_json(json in damaged(proptest::collection::vec(json_value(), 0..4).prop_map(|items| format!("[{}]", items.join(" ,"))))) {
        let text = String::from_utf8_lossy(&json);
        let expected = serde_json::from_str::<Vec<&RawValue>>(&text).ok();
        let expected = expected.map(|items| items.iter().map(|item| item.get().as_bytes()).collect::<Vec<_>>());
        prop_assert_eq!(Elements::new(text.as_bytes()).map(Iterator::collect), expected);
    }
}
