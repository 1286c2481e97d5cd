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
    /// No token that starts before this byte can be extended by more text, and none of those ends an item.
    scanned: usize,
    /// Where the first token of the buffer starts, once it has been seen.
    first: Option<usize>,
    /// Set while a string, a name or a comment is open: what could close it, and up to which byte that is known not to have come.
    awaited: Option<(String, usize)>,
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
        self.first.is_some() || lexer::tokens(&self.buffer, self.scanned).next().is_some()
    }

    pub fn next_item(&mut self) -> Option<Item> {
        let (start, is_command) = self.find_end()?;
        if !is_command {
            return Some(self.take(start + 1));
        }
        let length = self.buffer[start..].bytes().position(lexer::is_line_end);
        let end = length.map_or(self.buffer.len(), |length| start + length);
        let command = self.buffer[start + 1..end].trim().to_owned();
        self.buffer.replace_range(start..end, "");
        self.scanned = start;
        Some(Item::Command(command))
    }

    /// Where the next semicolon or backslash is, and whether it is the latter.
    fn find_end(&mut self) -> Option<(usize, bool)> {
        if let Some((closer, from)) = self.awaited.take() {
            // Two quotes are one in a plain string, and so close nothing.
            let has_escapes = self.buffer[self.scanned..].starts_with(['e', 'E']);
            let added = self.buffer[from..].replace(if has_escapes { "\n" } else { "''" }, " ");
            if !added.contains(&closer) {
                self.awaited = Some((closer, self.buffer.len()));
                return None;
            }
        }
        let mut last = None;
        for token in lexer::tokens(&self.buffer, self.scanned) {
            if token.kind == Kind::Symbol && token.is_any(&[";", "\\"]) {
                return Some((token.start, token.is("\\")));
            }
            // A comment is a token only while it is open.
            self.first = self.first.or((!token.text.starts_with("/*")).then_some(token.start));
            last = Some(token);
        }
        // A string with escapes may go on in one on a later line.
        let open = last.filter(|token| {
            token.kind == Kind::Unclosed
                || (token.kind == Kind::String && token.text.starts_with(['e', 'E']))
        });
        self.scanned = open.map_or(self.buffer.len(), |token| token.start);
        self.awaited = open
            .filter(|token| token.kind == Kind::Unclosed)
            .map(|token| (lexer::closer(token.text).to_owned(), self.buffer.len()));
        None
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
        (self.scanned, self.first, self.awaited) = (0, None, None);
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
