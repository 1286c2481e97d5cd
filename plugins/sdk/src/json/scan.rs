//! Steps over JSON and checks it against RFC 8259. Each function takes the position of a token's
//! first byte and gives the position after its last. UTF-8 is left to the caller.

use std::fmt;

use crate::simd::{self, Lanes};

/// The deepest nesting that can be checked. Each level takes one bit.
pub const MAX_DEPTH: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    pub at: usize,
    pub expected: Expected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expected {
    Value,
    Key,
    Colon,
    CommaOrBrace,
    CommaOrBracket,
    Digit,
    Quote,
    Escape,
    SurrogatePair,
    LessNesting,
}

impl Expected {
    #[cold]
    pub fn at<T>(self, at: usize) -> Result<T, Malformed> {
        Err(Malformed { at, expected: self })
    }
}

impl fmt::Display for Malformed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let byte = self.at + 1;
        let expected = match self.expected {
            Expected::Value => "a value",
            Expected::Key => "a key in double quotes",
            Expected::Colon => "':'",
            Expected::CommaOrBrace => "',' or '}'",
            Expected::CommaOrBracket => "',' or ']'",
            Expected::Digit => "a digit",
            Expected::Quote => "a closing quote (control characters must be escaped)",
            Expected::Escape => "a valid escape",
            Expected::SurrogatePair => "a string with no half of a surrogate pair",
            Expected::LessNesting => {
                return write!(formatter, "JSON nested more than {MAX_DEPTH} deep at byte {byte}");
            }
        };
        write!(formatter, "malformed JSON at byte {byte}: expected {expected}")
    }
}

/// The first byte at or after `at` that is not blank, and its position. At the end it is zero.
#[inline(always)]
pub fn token(json: &[u8], mut at: usize) -> (u8, usize) {
    loop {
        match json.get(at) {
            Some(&byte) if byte > b' ' => return (byte, at),
            Some(b' ' | b'\n' | b'\r' | b'\t') => at += 1,
            _ => return (0, at),
        }
    }
}

/// Steps over a string, and says whether it has escapes.
#[inline(always)]
pub fn string(json: &[u8], at: usize) -> Result<(usize, bool), Malformed> {
    let (mut at, mut escaped) = (at + 1, false);
    loop {
        at = plain(json, at);
        match json.get(at) {
            Some(b'"') => return Ok((at + 1, escaped)),
            Some(b'\\') => (at, escaped) = (escape(json, at)?, true),
            _ => return Expected::Quote.at(at),
        }
    }
}

/// Steps over the bytes of a string that stand for themselves.
#[inline(always)]
pub fn plain(json: &[u8], at: usize) -> usize {
    simd::find_soon(json, at, is_special)
}

/// The bytes that a string can hold only as escapes.
#[inline(always)]
pub fn is_special(lanes: Lanes) -> Lanes {
    lanes.equal(b'"').or(lanes.equal(b'\\')).or(lanes.between(0, 0x1F))
}

/// Steps over an escape, from its backslash.
#[inline]
pub fn escape(json: &[u8], at: usize) -> Result<usize, Malformed> {
    match &json[at + 1..] {
        [b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Ok(at + 2),
        [b'u', a, b, c, d, ..] if [a, b, c, d].iter().all(|digit| digit.is_ascii_hexdigit()) => {
            Ok(at + 6)
        }
        _ => Expected::Escape.at(at),
    }
}

/// Steps over a number, `true`, `false` or `null`.
#[inline(always)]
pub fn bare(json: &[u8], at: usize) -> Result<usize, Malformed> {
    match json.get(at..).unwrap_or_default() {
        [b'-' | b'0'..=b'9', ..] => number(json, at),
        [b'n', b'u', b'l', b'l', ..] | [b't', b'r', b'u', b'e', ..] => Ok(at + 4),
        [b'f', b'a', b'l', b's', b'e', ..] => Ok(at + 5),
        _ => Expected::Value.at(at),
    }
}

#[inline(always)]
fn number(json: &[u8], mut at: usize) -> Result<usize, Malformed> {
    at += usize::from(json[at] == b'-');
    at = if json.get(at) == Some(&b'0') { at + 1 } else { digits(json, at)? };
    if json.get(at) == Some(&b'.') {
        at = digits(json, at + 1)?;
    }
    if matches!(json.get(at), Some(b'e' | b'E')) {
        at = digits(json, at + 1 + usize::from(matches!(json.get(at + 1), Some(b'+' | b'-'))))?;
    }
    Ok(at)
}

#[inline(always)]
fn digits(json: &[u8], at: usize) -> Result<usize, Malformed> {
    let end = simd::find(json, at, |lanes| lanes.between(b'9' + 1, b'0' - 1));
    if end > at { Ok(end) } else { Expected::Digit.at(at) }
}

/// Steps over a key and its colon. Gives the end of the key and the position after the colon.
#[inline(always)]
pub fn key(json: &[u8], at: usize) -> Result<(usize, usize), Malformed> {
    if json.get(at) != Some(&b'"') {
        return Expected::Key.at(at);
    }
    let (end, _) = string(json, at)?;
    match token(json, end) {
        (b':', colon) => Ok((end, colon + 1)),
        (_, other) => Expected::Colon.at(other),
    }
}

/// Steps over any value.
#[inline(always)]
pub fn value(json: &[u8], at: usize) -> Result<usize, Malformed> {
    match json.get(at) {
        Some(b'"') => Ok(string(json, at)?.0),
        Some(b'{' | b'[') => container(json, at),
        _ => bare(json, at),
    }
}

/// Steps over an object or an array, with no recursion.
fn container(json: &[u8], mut at: usize) -> Result<usize, Malformed> {
    // One bit for each open container, set for an object.
    let mut objects = [0_u64; MAX_DEPTH / 64];
    let (mut depth, mut in_object) = (0, false);
    loop {
        let (first, start) = token(json, at);
        at = match first {
            b'"' => string(json, start)?.0,
            b'{' | b'[' if depth == MAX_DEPTH => return Expected::LessNesting.at(start),
            b'{' | b'[' => match token(json, start + 1) {
                // In ASCII each closing bracket comes two after its opening one.
                (next, close) if next == first + 2 => close + 1,
                (_, inner) => {
                    in_object = first == b'{';
                    let word = &mut objects[depth / 64];
                    *word = *word & !(1 << (depth % 64)) | u64::from(in_object) << (depth % 64);
                    depth += 1;
                    at = if in_object { key(json, inner)?.1 } else { inner };
                    continue;
                }
            },
            _ => bare(json, start)?,
        };
        while depth > 0 {
            match (token(json, at), in_object) {
                ((b',', comma), _) => {
                    at = if in_object { key(json, token(json, comma + 1).1)?.1 } else { comma + 1 };
                    break;
                }
                ((b'}', close), true) | ((b']', close), false) => {
                    (at, depth) = (close + 1, depth - 1);
                    let outer = depth.saturating_sub(1);
                    in_object = objects[outer / 64] >> (outer % 64) & 1 == 1;
                }
                ((_, other), true) => return Expected::CommaOrBrace.at(other),
                ((_, other), false) => return Expected::CommaOrBracket.at(other),
            }
        }
        if depth == 0 {
            return Ok(at);
        }
    }
}
