//! A position among the tokens of one statement.

use penstock_core::{Error, ErrorKind, Name, Span};

use crate::lexer::{self, Kind, Token};

/// Why a text cannot be parsed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SyntaxError {
    pub message: String,
    /// The byte that it points at.
    pub at: usize,
}

pub(crate) type Result<T> = std::result::Result<T, SyntaxError>;

/// Parses a name that stands alone.
pub fn parse_name(text: &str) -> Result<Name> {
    let tokens = Tokens::new(text);
    let mut cursor = tokens.cursor();
    let name = cursor.name("a name")?;
    cursor.expect_end().map(|()| name)
}

impl From<SyntaxError> for Error {
    fn from(error: SyntaxError) -> Self {
        Self::of(ErrorKind::Syntax, error.message).placed(error.at)
    }
}

pub(crate) struct Tokens<'a> {
    sql: &'a str,
    list: Vec<Token<'a>>,
    /// For an opening bracket, the index of the one that closes it, or else of the end.
    closers: Vec<usize>,
    /// What lies past the last token.
    end: Token<'a>,
}

impl<'a> Tokens<'a> {
    /// Leaves out the semicolons at the end.
    pub(crate) fn new(sql: &'a str) -> Self {
        let mut list: Vec<Token<'a>> = lexer::tokens(sql, 0).collect();
        while list.pop_if(|token| token.is(";")).is_some() {}
        let (mut closers, mut open) = (vec![list.len(); list.len()], Vec::new());
        for (index, token) in list.iter().enumerate() {
            match token.text {
                "(" | "[" | "{" => open.push(index),
                ")" | "]" | "}" => {
                    open.pop().into_iter().for_each(|opener| closers[opener] = index)
                }
                _ => {}
            }
        }
        let end = Token { kind: Kind::Symbol, text: "", start: list.last().map_or(0, Token::end) };
        Self { sql, list, closers, end }
    }

    pub(crate) fn cursor(&self) -> Cursor<'_> {
        Cursor { tokens: self, at: 0 }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a> {
    tokens: &'a Tokens<'a>,
    at: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn peek(&self) -> Token<'a> {
        *self.tokens.list.get(self.at).unwrap_or(&self.tokens.end)
    }

    /// Bytes of the statement's text.
    pub(crate) fn source(&self, span: Span) -> &'a str {
        &self.tokens.sql[span]
    }

    pub(crate) fn ahead(&self, count: usize) -> Self {
        Self { at: (self.at + count).min(self.tokens.list.len()), ..*self }
    }

    pub(crate) fn previous(&self) -> Token<'a> {
        self.at.checked_sub(1).map_or(self.tokens.end, |at| self.tokens.list[at])
    }

    pub(crate) fn is_done(&self) -> bool {
        self.at == self.tokens.list.len()
    }

    /// Whether this is the end of the statement or of the brackets that the cursor is in.
    pub(crate) fn is_at_close(&self) -> bool {
        self.peek().is_any(&["", ")", "]", "}"])
    }

    pub(crate) fn bump(&mut self) -> Token<'a> {
        let token = self.peek();
        *self = self.ahead(1);
        token
    }

    /// Steps over one token, or over a whole pair of brackets.
    pub(crate) fn skip(&mut self) {
        if self.peek().is_any(&["(", "[", "{"]) {
            self.at = self.tokens.closers[self.at];
        }
        self.bump();
    }

    /// Steps to the first of `stops` outside brackets, or to the close. Gives what it passed.
    pub(crate) fn skip_to(&mut self, stops: &[&str]) -> Span {
        let start = self.peek().start;
        while !self.is_at_close() && !stops.iter().any(|stop| self.sees(stop)) {
            self.skip();
        }
        self.since(start)
    }

    /// Whether the next tokens are these, which are separated by spaces.
    pub(crate) fn sees(&self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(index, text)| self.ahead(index).peek().is(text))
    }

    pub(crate) fn eat(&mut self, phrase: &str) -> bool {
        let seen = self.sees(phrase);
        if seen {
            *self = self.ahead(phrase.split(' ').count());
        }
        seen
    }

    pub(crate) fn eat_any(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    pub(crate) fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) { Ok(()) } else { Err(self.expected(phrase)) }
    }

    pub(crate) fn expect_end(&self) -> Result<()> {
        if self.is_done() { Ok(()) } else { Err(self.expected("nothing more")) }
    }

    /// The message does not repeat what was found, which could be a secret.
    pub(crate) fn expected(&self, what: &str) -> SyntaxError {
        let message = match self.peek().kind {
            Kind::Unclosed => "syntax error: this is never closed".to_owned(),
            _ if self.is_done() => format!("syntax error: expected {what}, but the statement ends"),
            _ => format!("syntax error: expected {what}"),
        };
        SyntaxError { message, at: self.peek().start }
    }

    /// From `start` to the end of the last token that was passed.
    pub(crate) fn since(&self, start: usize) -> Span {
        start..if self.at == 0 { start } else { self.previous().end().max(start) }
    }

    pub(crate) fn identifier(&mut self, what: &str) -> Result<String> {
        let name = self.peek().name().ok_or_else(|| self.expected(what))?;
        self.bump();
        Ok(name)
    }

    pub(crate) fn name(&mut self, what: &str) -> Result<Name> {
        let start = self.peek().start;
        let mut parts = vec![self.identifier(what)?];
        while self.eat(".") {
            parts.push(self.identifier(what)?);
        }
        Ok(Name { parts, span: self.since(start) })
    }

    /// One string, or several joined by `||`.
    pub(crate) fn string(&mut self, what: &str) -> Result<Vec<u8>> {
        let mut value = Vec::new();
        loop {
            value.append(&mut self.peek().bytes().ok_or_else(|| self.expected(what))?);
            self.bump();
            if !self.eat("||") {
                return Ok(value);
            }
        }
    }

    /// A string that must be UTF-8, and where it stands.
    pub(crate) fn text(&mut self, what: &str) -> Result<(String, usize)> {
        let at = self.peek().start;
        let text = String::from_utf8(self.string(what)?);
        Ok((text.map_err(|_| SyntaxError { message: "this is not UTF-8".into(), at })?, at))
    }

    pub(crate) fn count(&mut self) -> Result<u64> {
        let count = self.peek().text.parse().map_err(|_| self.expected("a whole number"))?;
        self.bump();
        Ok(count)
    }
}
