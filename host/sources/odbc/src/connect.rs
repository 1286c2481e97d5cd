//! Connection strings, and the secrets in them.

use std::ops::Range;

const SECRET_WORDS: [&str; 4] = ["pwd", "pass", "secret", "token"];

/// Each key in lower case, with the place of its value. Braces around a value may hold `;` and `}}`.
fn attributes(text: &str) -> Vec<(String, Range<usize>)> {
    let mut found = Vec::new();
    let mut at = 0;
    while let Some(equals) = text[at..].find('=').map(|offset| at + offset) {
        let key = text[at..equals].rsplit(';').next().unwrap_or_default().trim().to_lowercase();
        let mut end = equals + 1;
        if text[end..].trim_start().starts_with('{') {
            loop {
                end = text[end..].find('}').map_or(text.len(), |offset| end + offset + 1);
                if !text[end..].starts_with('}') {
                    break;
                }
                end += 1;
            }
        }
        at = text[end..].find(';').map_or(text.len(), |offset| end + offset);
        found.push((key, equals + 1..at));
    }
    found
}

fn secret_places(text: &str) -> impl Iterator<Item = Range<usize>> {
    let is_secret = |key: &str| SECRET_WORDS.iter().any(|word| key.contains(word));
    attributes(text).into_iter().filter(move |(key, _)| is_secret(key)).map(|(_, place)| place)
}

/// A connection string with its secrets left out, which so stays the same when a password changes.
pub fn without_secrets(text: &str) -> String {
    let mut rest = text.to_owned();
    let places: Vec<_> = secret_places(text).collect();
    places.into_iter().rev().for_each(|place| rest.replace_range(place, ""));
    rest
}

/// A driver's message, without the secrets of the connection string.
pub(crate) fn scrub(message: &str, connect: &str) -> String {
    let mut message = message.to_owned();
    for written in secret_places(connect).map(|place| connect[place].trim()) {
        let inner = written.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        let inner = inner.unwrap_or(written);
        for secret in [inner, &inner.replace("}}", "}")].into_iter().filter(|it| !it.is_empty()) {
            message = message.replace(secret, "***");
        }
    }
    message
}

/// The value that the string gives a key, which is in lower case.
pub(crate) fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let (_, place) = attributes(text).into_iter().find(|(other, _)| other == key)?;
    Some(text[place].trim().trim_matches(['{', '}']))
}

/// The string with those of `defaults` that it lacks.
pub(crate) fn with_defaults(text: &str, defaults: &[(&str, &str)]) -> String {
    let given = attributes(text);
    let lacking = defaults.iter().filter(|(key, _)| !given.iter().any(|(it, _)| it == key));
    lacking.fold(text.to_owned(), |text, (key, value)| {
        format!("{};{key}={value}", text.trim_end_matches([';', ' ']))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_found_in_braces_too() {
        let text = "DSN=a; Pwd = {x;y}}=z} ;UID=b;sslpassword=é";
        assert_eq!(without_secrets(text), "DSN=a; Pwd =;UID=b;sslpassword=");
        assert_eq!(scrub("no x;y}=z or é for b", text), "no *** or *** for b");
        assert_eq!(without_secrets("PWD={open"), "PWD=");
    }

    #[test]
    fn a_default_gives_way() {
        assert_eq!(with_defaults("A=1;", &[("a", "2"), ("b", "3")]), "A=1;b=3");
    }
}
