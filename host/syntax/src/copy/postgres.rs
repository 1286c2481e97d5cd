//! The options of PostgreSQL's `COPY`, which its clients send with `FROM STDIN` and `TO STDOUT`.

use penstock_core::{Call, NamedValue};

use crate::words::words;

/// PostgreSQL's text or CSV format.
#[derive(Clone, Debug, PartialEq)]
pub struct PostgresFormat {
    pub is_csv: bool,
    pub has_header: bool,
    pub delimiter: char,
    pub null: String,
    pub quote: char,
    pub escape: char,
}

impl PostgresFormat {
    /// Takes `(FORMAT csv, HEADER)` and the older `WITH CSV HEADER` alike.
    pub fn parse(options: &str) -> Result<Self, String> {
        let (mut is_csv, mut has_header, mut null) = (false, false, None);
        let (mut delimiter, mut quote, mut escape) = (None, None, None);
        let mut words = words(options, usize::MAX).into_iter().peekable();
        while let Some(option) = words.next().map(|word| word.to_uppercase()) {
            words.next_if(|word| word.eq_ignore_ascii_case("AS"));
            let mut character = || {
                let given = words.next().and_then(|text| text.parse::<char>().ok());
                given
                    .filter(|it| !"\r\n".contains(*it))
                    .ok_or(format!("{option} must be one character"))
            };
            match &*option {
                "WITH" | "(" | ")" | "," | ";" => {}
                "DELIMITER" => delimiter = Some(character()?),
                "QUOTE" => quote = Some(character()?),
                "ESCAPE" => escape = Some(character()?),
                "NULL" => null = Some(words.next().ok_or("NULL needs a text")?),
                "CSV" => is_csv = true,
                "ENCODING"
                    if words
                        .next_if(|name| ["utf8", "utf-8"].contains(&&*name.to_lowercase()))
                        .is_some() => {}
                "FORMAT" => {
                    is_csv = match &*words.next().unwrap_or_default().to_lowercase() {
                        "csv" => true,
                        "text" => false,
                        _ => return Err("the formats of this COPY are text and csv".into()),
                    }
                }
                "HEADER" => {
                    let switch = |word: &String| match &*word.to_lowercase() {
                        "true" | "on" | "1" | "t" => Some(true),
                        "false" | "off" | "0" | "f" => Some(false),
                        _ => None,
                    };
                    let given = words.next_if(|word| switch(word).is_some());
                    has_header = given.as_ref().and_then(switch).unwrap_or(true);
                }
                _ => {
                    return Err(format!(
                        "this COPY has no option {option}; there are FORMAT, HEADER, DELIMITER, NULL, QUOTE and ESCAPE"
                    ));
                }
            }
        }
        if !is_csv && quote.or(escape).is_some() {
            return Err("QUOTE and ESCAPE need FORMAT csv".into());
        }
        let delimiter = delimiter.unwrap_or(if is_csv { ',' } else { '\t' });
        let quote = quote.unwrap_or('"');
        let is_ambiguous = if is_csv {
            delimiter == quote
        } else {
            delimiter.is_ascii_alphanumeric() || "\\.".contains(delimiter)
        };
        if is_ambiguous {
            return Err(format!("the DELIMITER cannot be {delimiter}"));
        }
        let null = null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        Ok(Self { is_csv, has_header, delimiter, null, quote, escape: escape.unwrap_or(quote) })
    }

    /// The call of the parser that reads it.
    pub(super) fn parser(&self) -> Call {
        let mut all = vec![
            ("header", "false".to_owned()),
            ("trim", "false".into()),
            ("delimiter", self.delimiter.into()),
            ("null", self.null.clone()),
        ];
        all.extend(self.has_header.then(|| ("skip", "1".into())));
        if !self.is_csv {
            all.extend([
                ("enclosed_by", String::new()),
                ("escape", "\\".into()),
                ("escapes", "c".into()),
            ]);
        } else if self.escape == self.quote {
            all.push(("enclosed_by", self.quote.into()));
        } else {
            all.extend([
                ("enclosed_by", self.quote.into()),
                ("escape", self.escape.into()),
                ("escapes", "marks".into()),
            ]);
        }
        Call::new(
            "FCSVPARSER",
            all.into_iter().map(|(name, value)| NamedValue::new(name, value)).collect(),
        )
    }
}
