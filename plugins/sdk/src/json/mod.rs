//! Reading and writing JSON text, with no tree. Nested values travel as JSON.

mod escapes;
mod flatten;
pub mod scan;

pub use escapes::{bytes_of, decode, quote, quote_bytes, unquote};
pub use flatten::Flatten;

/// Checks that `json` is one value, and gives it without the blanks around it.
pub fn one_value(json: &[u8]) -> Option<&[u8]> {
    let (_, start) = scan::token(json, 0);
    let end = scan::value(json, start).ok()?;
    (scan::token(json, end).1 == json.len()).then(|| &json[start..end])
}

/// The members of the object or array that `json` starts with, up to the first that is malformed.
/// Each is a key in its quotes, which is empty in an array, and a value.
pub fn members(json: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let (opening, start) = scan::token(json, 0);
    let mut next = matches!(opening, b'{' | b'[').then_some(start + 1);
    std::iter::from_fn(move || {
        let (_, at) = scan::token(json, next.take()?);
        let (key_end, after) = if opening == b'{' { scan::key(json, at).ok()? } else { (at, at) };
        let (_, value) = scan::token(json, after);
        let end = scan::value(json, value).ok()?;
        if let (b',', comma) = scan::token(json, end) {
            next = Some(comma + 1);
        }
        Some((&json[at..key_end], &json[value..end]))
    })
}

/// The value of an object's member, whose key has no escapes.
pub fn member<'a>(object: &'a [u8], key: &str) -> Option<&'a [u8]> {
    let is_it =
        |quoted: &[u8]| matches!(quoted, [b'"', inner @ .., b'"'] if inner == key.as_bytes());
    members(object).find(|(quoted, _)| is_it(quoted)).map(|(_, value)| value)
}

/// Like [`text_of`], as a string of its own.
pub fn string_of(value: &[u8]) -> Option<String> {
    text_of(value, &mut Vec::new()).map(|text| String::from_utf8_lossy(text).into_owned())
}

/// A value as a column of text takes it: a string without its quotes, and `None` for `null`.
/// A string with half of a surrogate pair keeps its escapes.
pub fn text_of<'a>(value: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    match value {
        b"null" => None,
        [b'"', inner @ .., b'"'] => Some(unquote(value, scratch).unwrap_or(inner)),
        _ => Some(value),
    }
}

/// As much of `data` as is UTF-8.
pub fn utf8_start(data: &[u8]) -> &str {
    simdutf8::compat::from_utf8(data).unwrap_or_else(|error| {
        simdutf8::basic::from_utf8(&data[..error.valid_up_to()]).unwrap_or_default()
    })
}
