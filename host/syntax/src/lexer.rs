//! Cuts SQL into tokens. It never fails: what it does not know is a symbol for the engine to judge.
//!
//! sqlparser's tokenizer cannot serve here. It refuses `E'\000'`, gives lines and columns in place
//! of byte offsets, and cannot resume in a script that arrives line by line.

use penstock_core::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Word,
    QuotedName,
    String,
    Number,
    Symbol,
    /// A string, name or comment that the text ends in.
    Unclosed,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub start: usize,
}

impl Token<'_> {
    pub(crate) fn end(&self) -> usize {
        self.start + self.text.len()
    }

    pub(crate) fn span(&self) -> Span {
        self.start..self.end()
    }

    /// Whether this is the given keyword, in any case, or the given symbol.
    pub(crate) fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub(crate) fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub(crate) fn name(&self) -> Option<String> {
        match self.kind {
            Kind::Word => Some(self.text.to_owned()),
            Kind::QuotedName => Some(self.text[1..self.text.len() - 1].replace("\"\"", "\"")),
            _ => None,
        }
    }

    /// The value of a string. An escape can make it something other than UTF-8.
    pub(crate) fn bytes(&self) -> Option<Vec<u8>> {
        let text = (self.kind == Kind::String).then_some(self.text)?;
        if let Some(tag) = dollar_tag(text) {
            return Some(text.as_bytes()[tag.len()..text.len() - tag.len()].to_vec());
        }
        let mut value = Vec::new();
        string_length(text, Some(&mut value));
        Some(value)
    }
}

/// The tokens of `sql` from byte `at` on, without blanks and comments.
pub(crate) fn tokens(sql: &str, mut at: usize) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        loop {
            let rest = sql[at..]
                .trim_start_matches(|first: char| first.is_whitespace() || first == '\u{FEFF}');
            let start = sql.len() - rest.len();
            let (kind, length) = measure(rest)?;
            at = start + length.unwrap_or(rest.len());
            if let Some(kind) = if length.is_some() { kind } else { Some(Kind::Unclosed) } {
                return Some(Token { kind, text: &sql[start..at], start });
            }
        }
    })
}

/// The kind of what `text` starts with, if it is no comment, and its length, if it is closed.
fn measure(text: &str) -> Option<(Option<Kind>, Option<usize>)> {
    let run =
        |is_part: fn(u8) -> bool| Some(text.bytes().take_while(|&byte| is_part(byte)).count());
    let (kind, length) = match text.as_bytes() {
        [] => return None,
        [b'-', b'-', ..] => return Some((None, run(|byte| !is_line_end(byte)))),
        [b'/', b'*', ..] => return Some((None, comment_length(text))),
        [b'\'', ..] | [b'e' | b'E', b'\'', ..] => (Kind::String, string_length(text, None)),
        [b'"', ..] => (Kind::QuotedName, quoted_name_length(text)),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Kind::Number, Some(number_length(text))),
        [b':', b':' | b'=', ..] | [b'|', b'|', ..] | [b'<' | b'>' | b'!', b'=', ..] => {
            (Kind::Symbol, Some(2))
        }
        [first, ..] if is_word_part(*first) => {
            (Kind::Word, run(|byte| is_word_part(byte) || byte == b'$'))
        }
        _ => match dollar_tag(text) {
            Some(tag) => {
                (Kind::String, text[tag.len()..].find(tag).map(|inner| inner + 2 * tag.len()))
            }
            None => (Kind::Symbol, Some(1)),
        },
    };
    Some((Some(kind), length))
}

/// What ends the string, the quoted name or the comment that `text` starts with.
pub(crate) fn closer(text: &str) -> &str {
    match text.as_bytes() {
        [b'/', ..] => "*/",
        [b'"', ..] => "\"",
        _ => dollar_tag(text).unwrap_or("'"),
    }
}

/// Both engines take a carriage return alone for one too.
pub(crate) fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

fn is_word_part(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// `$$` or `$name$`.
fn dollar_tag(text: &str) -> Option<&str> {
    let name = text
        .strip_prefix('$')
        .filter(|name| !name.starts_with(|first: char| first.is_ascii_digit()))?;
    let length = name.bytes().take_while(|&byte| is_word_part(byte)).count();
    name[length..].starts_with('$').then(|| &text[..length + 2])
}

fn comment_length(text: &str) -> Option<usize> {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        (at, depth) = match text.as_bytes().get(at..at + 2)? {
            b"/*" => (at + 2, depth + 1),
            b"*/" => (at + 2, depth - 1),
            _ => (at + 1, depth),
        };
    }
    Some(at)
}

fn quoted_name_length(text: &str) -> Option<usize> {
    let mut at = 0;
    while text[at..].starts_with('"') {
        at += text[at + 1..].find('"')? + 2;
    }
    Some(at)
}

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mut at = bytes.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'_')).count();
    if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
        bytes[at..]
    {
        at += 2 + bytes[at + 2..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    }
    at
}

/// Measures a string, and decodes it into `value`. A string goes on in another on a later line.
fn string_length(text: &str, mut value: Option<&mut Vec<u8>>) -> Option<usize> {
    let (bytes, has_escapes) = (text.as_bytes(), !text.starts_with('\''));
    let mut at = 1 + usize::from(has_escapes);
    loop {
        let (byte, length) = match &bytes[at..] {
            [] => return None,
            [b'\'', b'\'', ..] => (b'\'', 2),
            [b'\'', rest @ ..] => {
                let blank = rest.len() - rest.trim_ascii_start().len();
                if !rest[..blank].iter().copied().any(is_line_end)
                    || rest.get(blank) != Some(&b'\'')
                {
                    return Some(at + 1);
                }
                at += blank + 2;
                continue;
            }
            [b'\\', rest @ ..] if has_escapes => escape(rest)?,
            [byte, ..] => (*byte, 1),
        };
        value.iter_mut().for_each(|value| value.push(byte));
        at += length;
    }
}

/// The byte that a backslash before `text` stands for, and the length of the whole escape.
fn escape(text: &[u8]) -> Option<(u8, usize)> {
    let number = |digits: &[u8], radix: u32, most: usize| {
        let digits = digits.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
        digits.fold((0_u8, 0), |(value, count), digit| {
            (value.wrapping_mul(radix as u8) | digit as u8, count + 1)
        })
    };
    let (byte, length) = match text {
        [b'0'..=b'7', ..] => number(text, 8, 3),
        [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
            let (byte, length) = number(&text[1..], 16, 2);
            (byte, length + 1)
        }
        [b'b', ..] => (8, 1),
        [b'f', ..] => (12, 1),
        [b'n', ..] => (b'\n', 1),
        [b'r', ..] => (b'\r', 1),
        [b't', ..] => (b'\t', 1),
        _ => (*text.first()?, 1),
    };
    Some((byte, length + 1))
}
