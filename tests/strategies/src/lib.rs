//! Random inputs that several crates' property tests share.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

/// Few keys, so that selectors hit and objects repeat them.
pub const KEYS: [&str; 10] = ["a", "b", "ab", "", "0", "a.b", "é😀", "q\"", "s\\t", LONG_KEY];
const LONG_KEY: &str = "a key that is longer than one whole block of sixty-four bytes, by a bit";

fn blank() -> impl Strategy<Value = String> {
    prop_oneof![12 => Just(String::new()), 3 => "[ \n\t\r]{1,3}", 1 => " {40,90}"]
}

/// A JSON string for `text`, with some characters escaped that need not be.
fn quoted(text: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    (text, prop_oneof![3 => Just(0), 1 => any::<u64>()]).prop_map(|(text, escapes)| {
        let spell = |(index, character): (usize, char)| match character {
            _ if escapes >> (index % 64) & 1 == 1 => character
                .encode_utf16(&mut [0; 2])
                .iter()
                .map(|unit| format!("\\u{unit:04x}"))
                .collect(),
            '"' | '\\' => format!("\\{character}"),
            '\n' => "\\n".to_owned(),
            _ => character.to_string(),
        };
        format!("\"{}\"", text.chars().enumerate().map(spell).collect::<String>())
    })
}

fn padded(token: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    (blank(), token, blank()).prop_map(|(before, token, after)| before + &token + &after)
}

fn object(value: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    let member = (padded(quoted(select(&KEYS[..]).prop_map(str::to_owned))), padded(value));
    vec(member.prop_map(|(key, value)| format!("{key}:{value}")), 0..7)
        .prop_map(|members| format!("{{{}}}", members.join(",")))
}

/// Any valid JSON value, as text.
pub fn json_value() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        "null|true|false",
        "-?(0|[1-9][0-9]{0,17})(\\.[0-9]{1,4})?([eE][+-]?[0-9]{1,2})?",
        quoted("[a-c{}\\[\\]:,\"\\\\ \né😀]{0,12}"),
        quoted("[a\\\\\"\\]}]{50,140}"),
    ];
    leaf.prop_recursive(4, 40, 6, |inner| {
        prop_oneof![
            object(inner.clone()),
            vec(padded(inner), 0..5).prop_map(|items| format!("[{}]", items.join(",")))
        ]
    })
}

pub fn json_object() -> impl Strategy<Value = String> {
    padded(object(json_value()))
}

/// The steps of a selector.
pub fn path() -> impl Strategy<Value = Vec<&'static str>> {
    vec(prop_oneof![4 => select(&KEYS[..]), 1 => select(&["1", "2", "01"][..])], 1..4)
}

pub fn selector(path: &[&str]) -> String {
    path.iter().map(|step| step.replace('.', "\\.")).collect::<Vec<_>>().join(".")
}

/// `text` with a few bytes put in, taken out or changed, or with its end cut off.
pub fn damaged(text: impl Strategy<Value = String>) -> impl Strategy<Value = Vec<u8>> {
    let edit = (0..7_u8, any::<Index>(), select(&b"{}[]\",:\\ 0-e.tn\n\0\xFF"[..]));
    (text, vec(edit, 0..3)).prop_map(|(text, edits)| {
        let mut bytes = text.into_bytes();
        for (how, place, byte) in edits {
            let at = place.index(bytes.len() + 1);
            let end = (at + 1).min(bytes.len());
            match how {
                0 | 1 => bytes.insert(at, byte),
                2 | 3 => drop(bytes.drain(at..end)),
                4 | 5 => bytes[at..end].fill(byte),
                _ => bytes.truncate(at),
            }
        }
        bytes
    })
}

/// Text made mostly of the bytes that give delimited data its structure.
pub fn delimited_noise() -> impl Strategy<Value = Vec<u8>> {
    let piece = select(
        &[
            "1",
            "23",
            "é",
            "abcdefghijklmnopqrs",
            ",",
            ",",
            ",",
            "\n",
            "\n",
            "\r\n",
            "\"",
            "\"\"",
            "\\",
            "~",
            "~~",
            "\u{FEFF}",
        ][..],
    );
    damaged(vec(piece, 0..60).prop_map(|pieces| pieces.concat()))
}

/// Records as one program would write them: a few shapes, each with many values. Some are damaged.
pub fn similar_objects() -> impl Strategy<Value = Vec<Vec<u8>>> {
    const SHAPES: [&str; 11] = [
        r#"{"a":?,"b":?}"#,
        r#"{"a":?,"ab":{"a":?,"b":?},"b":?}"#,
        r#"{"a":?,"ab":?}"#,
        r#"{"a":?,"ab":{}, "a key of more than sixteen bytes":?,"B":?}"#,
        r#"{"b":?,"a":?,"b":?}"#,
        r#"{"ab.b":?,"ab":{"b":?}}"#,
        r#"{"ab":[?,?],"a":?}"#,
        "{\n  \"a\": ?,\n  \"b\": ?\n}",
        r#"{"c":?} "#,
        r#"{"c":[?,{"d":?},[]],"b":?}"#,
        r#"{"a":?}"#,
    ];
    let values = [
        "0",
        "7",
        "-12",
        "1.5",
        "-0.25",
        "1e3",
        "2E-1",
        "123456789012345678",
        "1234567.12345678",
        "true",
        "false",
        "null",
        "\"\"",
        "\"x\"",
        "\"12\"",
        "\"é\\n\"",
        "\"\\ud83d\"",
        "\"thirty-one bytes of text here...\"",
        "\"thirty-two bytes of text here....\"",
        "\"a longer text, with an escape \\\" late in it\"",
        "{}",
        "[1,{\"a\":2}]",
        "{\"b\":3}",
        "01",
        "1.",
        "-",
        "nul",
        "\"\t\"",
    ];
    let value = prop_oneof![2 => select(values[..3].to_vec()), 1 => select(values.to_vec())];
    let record =
        (any::<Index>(), vec(value, 4), 0..12_u8, any::<Index>(), select(&b"{}\",: 0"[..]));
    (vec(select(&SHAPES[..]), 1..4), vec(record, 0..40)).prop_map(|(shapes, records)| {
        let write = |(shape, values, luck, place, byte): (Index, Vec<&str>, u8, Index, u8)| {
            let shape = shape.get(&shapes).to_string();
            let mut json =
                values.iter().fold(shape, |json, value| json.replacen('?', value, 1)).into_bytes();
            if luck == 0 {
                *place.get_mut(&mut json) = byte;
            }
            json
        };
        records.into_iter().map(write).collect()
    })
}

/// Lines of three fields between commas, and a few that are not so.
pub fn similar_lines() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let fields = [
        "1",
        "23",
        "-4",
        "",
        "\"\"",
        "x",
        "é",
        "NULL",
        "\"null\"",
        "\"5\"",
        "\"a,b\"",
        "\"a\"\"b\"",
        "\"a\nb\"",
        "a\\,b",
        "\"a\\\"b\"",
        " 6",
        "7 ",
        " \"8\"",
        "\"9\" ",
        "a\"b",
        "\"",
        ",",
        "\r",
        "1.5",
        "a field that is longer than one whole block of sixty-four bytes, by a bit",
    ];
    let field = prop_oneof![3 => select(fields[..4].to_vec()), 1 => select(fields.to_vec())];
    let end =
        prop_oneof![8 => Just("\n"), 2 => Just("\r\n"), 1 => select(&["\n\n", ",\n", ""][..])];
    vec((vec(field, 3), end).prop_map(|(fields, end)| (fields.join(",") + end).into_bytes()), 0..60)
}
