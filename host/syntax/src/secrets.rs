//! Hides secrets in a statement that is shown or saved.

use crate::lexer::{self, Kind};

/// Words that mark a parameter as secret, by its name or, for `kafka_conf`, by its value.
const MARKS: [&str; 5] = ["secret", "password", "passwd", "jaas", "key.pem"];

fn is_marked(text: &str) -> bool {
    MARKS.iter().any(|mark| text.to_ascii_lowercase().contains(mark))
}

/// Whether a statement or a backslash command should be kept out of a history.
pub fn has_secret(text: &str) -> bool {
    if text.starts_with('\\') { is_marked(text) } else { mask_secrets(text) != text }
}

/// The statement with each secret string replaced by as many asterisks, so that positions hold.
pub fn mask_secrets(sql: &str) -> String {
    let tokens: Vec<_> = lexer::tokens(sql, 0).collect();
    let mut masked = sql.as_bytes().to_vec();
    for (index, name) in tokens.iter().enumerate().filter(|(_, token)| token.name().is_some()) {
        // Even a statement that lacks the `=`, or has it twice, must not show the value.
        let joins = |token: &&lexer::Token<'_>| {
            matches!(token.kind, Kind::String | Kind::Unclosed)
                || token.is_any(&["=", ":=", "||", ">"])
        };
        let value = || {
            tokens[index + 1..].iter().take_while(joins).filter(|token| token.kind != Kind::Symbol)
        };
        if is_marked(name.text)
            || (name.is("kafka_conf") && value().any(|token| is_marked(token.text)))
        {
            for span in value().map(lexer::Token::span) {
                masked[span]
                    .iter_mut()
                    .filter(|byte| !b"'\n".contains(byte))
                    .for_each(|byte| *byte = b'*');
            }
        }
    }
    String::from_utf8_lossy(&masked).into_owned()
}
