//! Finds the secrets in a statement, to hide them where it is shown and to take them out where it is saved.

use penstock_core::Span;

use crate::SyntaxError;
use crate::call::REFERENCES;
use crate::lexer::{self, Kind, Token};

/// Takes the names of a function and of a parameter. Gives `None` if there is no such function.
pub type IsSecret<'a> = &'a dyn Fn(&str, &str) -> Option<bool>;

/// Words that mark a parameter as secret, by its name or, for `kafka_conf`, by its value.
const MARKS: [&str; 10] = [
    "secret",
    "password",
    "passwd",
    "jaas",
    "key.pem",
    "private key",
    "awsauth",
    "gcsauth",
    "sessiontoken",
    "storagecredentials",
];

fn is_marked(text: &str) -> bool {
    MARKS.iter().any(|mark| text.to_ascii_lowercase().contains(mark))
}

/// Whether an ODBC connection string may hold a secret.
fn has_login(text: &str) -> bool {
    ["pwd", "pass", "secret", "token"].iter().any(|mark| text.to_ascii_lowercase().contains(mark))
}

/// Whether a statement or a backslash command should be kept out of a history.
pub fn has_secret(text: &str, is_secret: IsSecret<'_>) -> bool {
    if text.starts_with('\\') {
        is_marked(text) || url_secrets(text).next().is_some()
    } else {
        mask_secrets(text, is_secret) != text
    }
}

/// The statement with each secret replaced by as many asterisks, so that positions hold. A value
/// for a plugin that does not exist counts as one, since its name may only be misspelt.
pub fn mask_secrets(sql: &str, is_secret: IsSecret<'_>) -> String {
    let mut masked = sql.as_bytes().to_vec();
    for span in scan(sql, is_secret).hidden {
        let hidden = masked[span].iter_mut().filter(|byte| !b"'\n".contains(byte));
        hidden.for_each(|byte| *byte = b'*');
    }
    String::from_utf8_lossy(&masked).into_owned()
}

/// A secret that is written out in a place where a reference could stand.
#[derive(Debug, PartialEq, Eq)]
pub struct SecretLiteral {
    pub span: Span,
    pub value: Vec<u8>,
    pub place: SecretPlace,
}

#[derive(Debug, PartialEq, Eq)]
pub enum SecretPlace {
    /// After `name=`, in a call of a `COPY` or behind `USING PARAMETERS`.
    Parameter,
    /// After the engine's `name :=`.
    NamedArgument,
    /// A URL that a `COPY` reads. This is the URL without its login and its query.
    Url(String),
}

/// In the order of the text. It fails for a secret that an expression computes from literals.
pub fn secret_literals(
    sql: &str,
    is_secret: IsSecret<'_>,
) -> Result<Vec<SecretLiteral>, SyntaxError> {
    scan(sql, is_secret).literals.into_iter().collect()
}

#[derive(Default)]
struct Secrets {
    /// The bytes that must not be shown.
    hidden: Vec<Span>,
    literals: Vec<Result<SecretLiteral, SyntaxError>>,
}

fn scan(sql: &str, is_secret: IsSecret<'_>) -> Secrets {
    let tokens: Vec<_> = lexer::tokens(sql, 0).collect();
    let mut secrets = Secrets::default();
    let is_copy = tokens.first().is_some_and(|first| first.is("COPY"))
        || tokens.get(1).is_some_and(|second| second.is("EXTERNAL"));
    let is_catalog = tokens.iter().take(4).any(|word| word.is("CATALOG"));
    let takes_urls = is_copy || is_catalog || tokens.iter().take(4).any(|word| word.is("LIBRARY"));
    // A scheduler's definitions are saved as strings, before their secrets are taken out.
    let saves_definition = tokens.first().is_some_and(|first| first.is_any(&["INSERT", "UPDATE"]))
        && tokens.iter().take(8).any(|it| it.is_any(&["stream_load_specs", "stream_microbatches"]));
    // For each open parenthesis, the word before it and whether a plugin's parameters follow.
    let (mut calls, mut names_plugins): (Vec<(String, bool)>, bool) = (Vec::new(), false);
    for (index, token) in tokens.iter().enumerate().skip(1) {
        let (before, after) = (tokens[index - 1], &tokens[index + 1..]);
        match (token.text, calls.last_mut()) {
            ("(", outer) => {
                let has_parameters = names_plugins && outer.is_none();
                calls.push((before.name().unwrap_or_default(), has_parameters));
            }
            (")", _) => drop(calls.pop()),
            (_, Some((_, has_parameters))) => {
                *has_parameters |= before.is("USING") && token.is("PARAMETERS")
            }
            (_, None) => {
                names_plugins |= (is_copy && token.is_any(&["FROM", "SOURCE", "FILTER", "PARSER"]))
                    || (is_catalog && token.is("TYPE"))
            }
        }
        if is_quoted(token) {
            if takes_urls {
                let spans = url_secrets(token.text);
                secrets.hidden.extend(spans.map(|it| token.start + it.start..token.start + it.end));
            }
            if is_copy && calls.is_empty() && before.is_any(&["FROM", "LOCAL", ","]) {
                secrets.add_path(&tokens[index..]);
            }
            if token.text.contains("PRIVATE KEY-")
                || (saves_definition && token.kind == Kind::String)
            {
                secrets.hide(token);
            }
        }
        let Some(name) = token.name() else { continue };
        let call = calls.last().filter(|_| before.is_any(&["(", ",", "PARAMETERS"]));
        let is_described = call.is_some_and(|(function, has_parameters)| match after {
            _ if *has_parameters => is_secret(function, &name) != Some(false),
            [Token { text: ":=", .. }, ..]
            | [Token { text: "=", .. }, Token { text: ">", .. }, ..] => {
                is_secret(function, &name) == Some(true)
            }
            _ => false,
        });
        // Even a statement that lacks the `=`, or has it twice, must not show the value.
        let joins = |token: &&Token<'_>| {
            is_quoted(token)
                || (is_described && token.kind == Kind::Number)
                || token.is_any(&["=", ":=", "||", ">"])
        };
        let value = || after.iter().take_while(joins).filter(|token| token.kind != Kind::Symbol);
        let is_hidden = is_described
            || is_marked(&name)
            || (token.is("AS") && tokens[1].is("KEY"))
            || ((name.eq_ignore_ascii_case("kafka_conf") || token.is("PARAMETERS"))
                && value().any(|token| is_marked(token.text)))
            || (name.eq_ignore_ascii_case("connect") && value().any(|token| has_login(token.text)));
        if is_hidden {
            value().for_each(|token| secrets.hide(token));
        }
        let is_of_plugin = is_described || call.is_some_and(|(_, has_parameters)| *has_parameters);
        let has_url = || is_copy && value().any(|token| url_secrets(token.text).next().is_some());
        if is_of_plugin && (is_hidden || has_url()) {
            secrets.add_parameter(after, is_hidden);
        }
    }
    secrets
}

/// Users put a value in double quotes by mistake.
fn is_quoted(token: &Token<'_>) -> bool {
    matches!(token.kind, Kind::String | Kind::Unclosed | Kind::QuotedName)
}

impl Secrets {
    fn hide(&mut self, token: &Token<'_>) {
        let quote = usize::from(token.kind == Kind::QuotedName);
        self.hidden.push(token.start + quote..token.end() - quote);
    }

    /// `tokens` start at a path of a `COPY`.
    fn add_path(&mut self, tokens: &[Token<'_>]) {
        let (value, count) = joined_strings(tokens);
        let url = String::from_utf8_lossy(&value);
        let spans: Vec<Span> = url_secrets(&url).collect();
        if spans.is_empty() {
            return;
        }
        if count > 1 {
            tokens[..count].iter().filter(|it| is_quoted(it)).for_each(|it| self.hide(it));
        }
        let mut shown = url.into_owned();
        spans.into_iter().rev().for_each(|span| shown.replace_range(span, ""));
        let place = SecretPlace::Url(shown.replacen("://@", "://", 1).trim_end_matches('?').into());
        let span = tokens[0].start..tokens[count - 1].end();
        self.literals.push(Ok(SecretLiteral { span, value, place }));
    }

    /// `tokens` follow the name of a plugin's parameter. If it `hides`, all of the value is secret.
    fn add_parameter(&mut self, tokens: &[Token<'_>], hides: bool) {
        let (place, rest) = match tokens {
            [Token { text: ":=", .. }, rest @ ..]
            | [Token { text: "=", .. }, Token { text: ">", .. }, rest @ ..] => {
                (SecretPlace::NamedArgument, rest)
            }
            [Token { text: "=", .. }, rest @ ..] => (SecretPlace::Parameter, rest),
            _ => return,
        };
        let argument = first_argument(rest);
        let (Some(first), Some(last)) = (argument.first(), argument.last()) else { return };
        if is_reference(argument) {
            return;
        }
        let is_unquoted = argument.len() == 1
            && first.kind == Kind::Word
            && !first.is_any(&["true", "false", "null"]);
        for token in argument.iter().filter(|it| hides && (is_quoted(it) || is_unquoted)) {
            self.hide(token);
        }
        let (joined, count) = joined_strings(argument);
        let value = match &argument[count..] {
            [] => joined,
            [cast, to, ..] if count > 0 && cast.is("::") && to.is_any(&["VARCHAR", "TEXT"]) => {
                joined
            }
            [number] if count == 0 && number.kind == Kind::Number => number.text.into(),
            _ if argument.iter().all(|token| token.kind != Kind::String) => return,
            _ => {
                let message =
                    "a secret in a definition must be a plain string, ENV('name') or FILE('path')";
                return self
                    .literals
                    .push(Err(SyntaxError { message: message.into(), at: first.start }));
            }
        };
        self.literals.push(Ok(SecretLiteral { span: first.start..last.end(), value, place }));
    }
}

/// The tokens up to the comma or the parenthesis that ends an argument.
fn first_argument<'a, 'b>(tokens: &'a [Token<'b>]) -> &'a [Token<'b>] {
    let mut depth = 0_usize;
    for (index, token) in tokens.iter().enumerate() {
        match token.text {
            "," | ")" | ";" if depth == 0 => return &tokens[..index],
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    tokens
}

/// Whether an argument only names where its value is, in Penstock's spelling or in the engine's.
fn is_reference(argument: &[Token<'_>]) -> bool {
    match argument {
        [Token { text: "{", .. }, ..] => true,
        [word, Token { text: "(", .. }, ..] => {
            word.is_any(&REFERENCES) || word.is_any(&["getvariable", "current_setting"])
        }
        _ => false,
    }
}

/// The value of the strings with `||` between them that `tokens` start with, and how many tokens that is.
fn joined_strings(tokens: &[Token<'_>]) -> (Vec<u8>, usize) {
    let (mut value, mut count) = (Vec::new(), 0);
    for (index, token) in tokens.iter().enumerate() {
        match token.bytes() {
            Some(bytes) if index % 2 == 0 => {
                value.extend(bytes);
                count = index + 1;
            }
            _ if index % 2 == 1 && token.is("||") => {}
            _ => break,
        }
    }
    (value, count)
}

/// The user and password of a web address in `text`, and its query.
fn url_secrets(text: &str) -> impl Iterator<Item = Span> {
    let lower = text.to_ascii_lowercase();
    let start =
        ["http://", "https://"].iter().find_map(|scheme| Some(lower.find(scheme)? + scheme.len()));
    let spans = start.map(|start| {
        let rest = &text[start..];
        let login =
            rest.split('/').next().and_then(|host| host.rfind('@')).map(|at| start..start + at);
        [login, rest.find('?').map(|at| start + at + 1..text.len())]
    });
    spans.into_iter().flatten().flatten()
}
