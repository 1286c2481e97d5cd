//! libpq's keyword form of a connection string: `host=db.example.com password='a b'`.
//!
//! No error here quotes a value, since a misplaced character can make a password part of any.

use penstock_core::{Error, Result};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::address::PARAMETERS;

/// Whether a database's location is meant as a connection string. The path of a file may hold `=` too.
pub fn is_keyword_form(location: &str) -> bool {
    let Some((first, _)) = location.split_once('=') else { return false };
    let first = first.trim().to_lowercase();
    let squeezed = location.to_lowercase().replace(' ', "");
    !first.contains("://")
        && (first == "service"
            || PARAMETERS.iter().any(|(name, _)| *name == first)
            || ["password=", "pwd="].iter().any(|mark| squeezed.contains(mark)))
}

/// The `postgres://` URL that says the same.
pub fn url_of_keywords(text: &str) -> Result<String> {
    let (mut pairs, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        let wrong = |cause: &str| {
            Error::invalid(format!(
                "setting {} of the connection string {cause}; the form is host=… port=… dbname=… user=…",
                pairs.len() + 1
            ))
        };
        let (key, after) = rest.split_once('=').ok_or_else(|| wrong("has no ="))?;
        let known = PARAMETERS.iter().find(|(name, _)| *name == key.trim_end());
        let (key, _) = known.ok_or_else(|| wrong("is not supported"))?;
        let (value, after) =
            value(after.trim_start()).ok_or_else(|| wrong("lacks its closing quote"))?;
        // As in `host=a;password=b`. A host's name is shown in errors.
        if ["host", "hostaddr", "port", "dbname", "user"].contains(key) && value.contains(';') {
            return Err(wrong("has a semicolon where a blank belongs"));
        }
        pairs.push(format!("{key}={}", utf8_percent_encode(&value, NON_ALPHANUMERIC)));
        rest = after.trim_start();
    }
    Ok(format!("postgres://?{}", pairs.join("&")))
}

/// The value that `text` starts with, and what follows it. A backslash takes the next character as it is.
fn value(text: &str) -> Option<(String, &str)> {
    let quoted = text.strip_prefix('\'');
    let (mut value, mut characters) = (String::new(), quoted.unwrap_or(text).chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => value.extend(characters.next()),
            '\'' if quoted.is_some() => return Some((value, characters.as_str())),
            blank if blank.is_whitespace() && quoted.is_none() => break,
            other => value.push(other),
        }
    }
    quoted.is_none().then_some((value, characters.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keywords_are_read_as_libpq_reads_them() {
        assert_eq!(
            url_of_keywords(r" host = h password='a \'b' user=c\ d").unwrap(),
            "postgres://?host=h&password=a%20%27b&user=c%20d"
        );
        for text in [
            "host=h password='hunter2",
            "password=a hunter2",
            "Server=h;Pwd=hunter2",
            "host=h;password=hunter2",
        ] {
            assert!(is_keyword_form(text));
            assert!(!url_of_keywords(text).unwrap_err().message.contains("hunter2"));
        }
        for other in ["day=1/x.duckdb", "./host=a", "postgres://h?password=x"] {
            assert!(!is_keyword_form(other), "{other}");
        }
    }
}
