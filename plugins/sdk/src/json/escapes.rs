//! The escapes of JSON strings.

use crate::simd;

/// The text of a JSON string, given with its quotes. It is a slice of the input unless there are
/// escapes, which are decoded into `scratch`. Gives `None` for an escape that is no character.
#[inline]
pub fn unquote<'a>(quoted: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let mut rest = quoted.strip_prefix(b"\"")?.strip_suffix(b"\"")?;
    let next_escape = |text: &[u8]| simd::find(text, 0, |lanes| lanes.equal(b'\\'));
    let mut plain = next_escape(rest);
    if plain == rest.len() {
        return Some(rest);
    }
    scratch.clear();
    loop {
        scratch.extend_from_slice(&rest[..plain]);
        if plain == rest.len() {
            return Some(scratch);
        }
        let (character, length) = decode(&rest[plain..])?;
        match u8::try_from(character) {
            Ok(byte @ ..0x80) => scratch.push(byte),
            _ => scratch.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
        rest = &rest[plain + length..];
        plain = next_escape(rest);
    }
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
pub fn decode(text: &[u8]) -> Option<(char, usize)> {
    let character = match *text.get(1)? {
        byte @ (b'"' | b'\\' | b'/') => char::from(byte),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let first = code_unit(text)?;
            if let Some(character) = char::from_u32(first.into()) {
                return Some((character, 6));
            }
            let pair = char::decode_utf16([first, code_unit(&text[6..])?]).next()?;
            return Some((pair.ok()?, 12));
        }
    };
    Some((character, 2))
}

fn code_unit(text: &[u8]) -> Option<u16> {
    let digits = text.strip_prefix(b"\\u")?.first_chunk::<4>()?;
    digits
        .iter()
        .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
}

/// Appends `text` as a JSON string. Bytes beyond ASCII are copied as they are.
#[inline]
pub fn quote(mut text: &[u8], json: &mut Vec<u8>) {
    json.push(b'"');
    loop {
        let plain = simd::find(text, 0, super::scan::is_special);
        json.extend_from_slice(&text[..plain]);
        match text.get(plain) {
            None => return json.push(b'"'),
            Some(b'\n') => json.extend_from_slice(b"\\n"),
            Some(b'\r') => json.extend_from_slice(b"\\r"),
            Some(b'\t') => json.extend_from_slice(b"\\t"),
            Some(&byte @ (b'"' | b'\\')) => json.extend_from_slice(&[b'\\', byte]),
            Some(byte) => json.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
        }
        text = &text[plain + 1..];
    }
}

/// The bytes of which [`quote_bytes`] has made a string with this text.
pub fn bytes_of(text: &[u8]) -> Option<Vec<u8>> {
    str::from_utf8(text).ok()?.chars().map(|character| character.try_into().ok()).collect()
}

/// Appends bytes as a JSON string of one character for each, as Avro's JSON encoding does.
pub fn quote_bytes(bytes: &[u8], json: &mut Vec<u8>) {
    quote(bytes.iter().copied().map(char::from).collect::<String>().as_bytes(), json);
}
