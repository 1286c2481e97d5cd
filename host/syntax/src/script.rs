//! Cuts a script into statements and backslash commands as its lines arrive.

use penstock_core::{Span, quote_name, quote_text};

use crate::lexer::{self, Kind};

#[derive(Debug, PartialEq, Eq)]
pub enum Item {
    /// From its first token through its semicolon, and how many lines before the latest it starts.
    Statement { sql: String, lines_back: usize },
    /// The rest of a line, after its backslash.
    Command(String),
}

#[derive(Default)]
pub struct Splitter {
    buffer: String,
    /// Where the last token starts. More text can extend that one, but none before it.
    scanned: usize,
}

impl Splitter {
    pub fn push_line(&mut self, line: &str) {
        self.buffer.push_str(line);
        if !line.ends_with('\n') {
            self.buffer.push('\n');
        }
    }

    /// Whether a statement has begun and not ended.
    pub fn is_pending(&self) -> bool {
        lexer::tokens(&self.buffer, 0).next().is_some()
    }

    pub fn next_item(&mut self) -> Option<Item> {
        let mut tokens =
            lexer::tokens(&self.buffer, self.scanned).inspect(|token| self.scanned = token.start);
        let end = tokens.find(|token| token.kind == Kind::Symbol && token.is_any(&[";", "\\"]));
        let (start, is_command) = end.map(|token| (token.start, token.is("\\")))?;
        drop(tokens);
        if !is_command {
            return Some(self.take(start + 1));
        }
        let length = self.buffer[start..].bytes().position(lexer::is_line_end);
        let end = length.map_or(self.buffer.len(), |length| start + length);
        let command = self.buffer[start + 1..end].trim().to_owned();
        self.buffer.replace_range(start..end, "");
        Some(Item::Command(command))
    }

    /// Gives a last statement that has no semicolon.
    pub fn finish(&mut self) -> Option<Item> {
        self.is_pending().then(|| self.take(self.buffer.trim_end().len()))
    }

    fn take(&mut self, end: usize) -> Item {
        let start = lexer::tokens(&self.buffer, 0).next().map_or(0, |token| token.start);
        let lines_back = self.buffer[start..].matches('\n').count().saturating_sub(1);
        let sql = self.buffer[start..end].to_owned();
        self.buffer.drain(..end);
        self.scanned = 0;
        Item::Statement { sql, lines_back }
    }
}

/// Each statement of a text that has no backslash commands, and the byte at which it starts.
pub fn statements(text: &str) -> Vec<(usize, &str)> {
    let (mut statements, mut open): (_, Option<Span>) = (Vec::new(), None);
    for token in lexer::tokens(text, 0) {
        match token.is(";") {
            true => statements.extend(open.take()),
            false => open = Some(open.map_or(token.start, |span| span.start)..token.end()),
        }
    }
    statements.into_iter().chain(open).map(|span| (span.start, &text[span])).collect()
}

/// Replaces `:name` by a variable's text, `:'name'` by that text as a string, and `:"name"` by it
/// as a name. Strings, comments and unknown names are left alone.
pub fn substitute<'a>(sql: &str, variable: impl Fn(&str) -> Option<&'a str>) -> String {
    let tokens: Vec<_> = lexer::tokens(sql, 0).collect();
    let (mut result, mut copied) = (String::new(), 0);
    for pair in tokens.windows(2).filter(|pair| pair[0].is(":") && pair[0].end() == pair[1].start) {
        let name = pair[1].text.trim_matches(['\'', '"']);
        let Some(value) = variable(name) else { continue };
        result += &sql[copied..pair[0].start];
        result += &match pair[1].kind {
            Kind::String => quote_text(value),
            Kind::QuotedName => quote_name(value),
            _ => value.to_owned(),
        };
        copied = pair[1].end();
    }
    result + &sql[copied..]
}
