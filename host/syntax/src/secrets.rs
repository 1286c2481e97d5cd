//! Hides secrets in a statement that is shown or saved.

use crate::lexer::{self, Kind, Span, Token};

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
    let tokens: Vec<_> = lexer::tokens(sql, 0).collect();
    let mut masked = sql.as_bytes().to_vec();
    let is_copy = tokens.first().is_some_and(|first| first.is("COPY"))
        || tokens.get(1).is_some_and(|second| second.is("EXTERNAL"));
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
                names_plugins |= is_copy && token.is_any(&["FROM", "SOURCE", "FILTER", "PARSER"])
            }
        }
        if is_copy && matches!(token.kind, Kind::String | Kind::Unclosed) {
            url_secrets(token.text).for_each(|span| hide(&mut masked[token.span()][span]));
        }
        if matches!(token.kind, Kind::String | Kind::Unclosed)
            && token.text.contains("PRIVATE KEY-")
        {
            hide(&mut masked[token.span()]);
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
            matches!(token.kind, Kind::String | Kind::Unclosed)
                || (is_described && token.kind == Kind::Number)
                || token.is_any(&["=", ":=", "||", ">"])
        };
        let value = || after.iter().take_while(joins).filter(|token| token.kind != Kind::Symbol);
        if is_described
            || is_marked(&name)
            || (token.is("AS") && tokens[1].is("KEY"))
            || (token.is_any(&["kafka_conf", "PARAMETERS"])
                && value().any(|token| is_marked(token.text)))
            || (token.is("connect") && value().any(|token| has_login(token.text)))
        {
            value().for_each(|token| hide(&mut masked[token.span()]));
        }
    }
    String::from_utf8_lossy(&masked).into_owned()
}

fn hide(text: &mut [u8]) {
    text.iter_mut().filter(|byte| !b"'\n".contains(byte)).for_each(|byte| *byte = b'*');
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
