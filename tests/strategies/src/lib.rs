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
