//! Backslash commands.

use penstock_sql::Error;

use super::{Next, Shell};

const HELP: &str = "\
\\q                 quit
\\set [NAME VALUE]  set a variable, or list them all
\\unset NAME        forget a variable
\\echo TEXT         print a line
\\?                 show this list";

impl Shell {
    /// `command` is the line after its backslash.
    pub(super) fn command(&mut self, command: &str) -> Result<Next, Error> {
        let (name, rest) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
        let words = self
            .words(rest)
            .ok_or_else(|| Error::new(format!("\\{name}: a quote is never closed")))?;
        match (name.trim_end_matches(';'), &words[..]) {
            ("q" | "quit", _) => return Ok(Next::Exit(self.status())),
            ("?", _) => self.output.line(HELP),
            ("echo", words) => self.output.line(&words.join(" ")),
            ("set", []) => self
                .variables
                .iter()
                .for_each(|(name, value)| self.output.line(&format!("{name} = '{value}'"))),
            ("set", [name, value @ ..]) => {
                drop(self.variables.insert(name.clone(), value.concat()))
            }
            ("unset", [name]) => drop(self.variables.remove(name)),
            ("unset", _) => return Err(Error::new("\\unset takes one name")),
            _ => return Err(Error::new(format!("\\{name} is not a command; \\? lists them"))),
        }
        Ok(Next::Continue)
    }

    /// Splits at blanks outside single quotes, and replaces each `:name` by that variable.
    fn words(&self, text: &str) -> Option<Vec<String>> {
        let (mut words, mut characters) = (Vec::new(), text.chars().peekable());
        while let Some(first) = characters.by_ref().find(|character| !character.is_whitespace()) {
            let mut word = String::new();
            if first != '\'' {
                word.push(first);
                word.extend(std::iter::from_fn(|| {
                    characters.next_if(|next| !next.is_whitespace() && *next != '\'')
                }));
                let variable = word.strip_prefix(':').and_then(|name| self.variables.get(name));
                words.push(variable.cloned().unwrap_or(word));
                continue;
            }
            loop {
                word.push(match characters.next()? {
                    '\'' if characters.next_if_eq(&'\'').is_none() => break,
                    '\\' => match characters.next()? {
                        'n' => '\n',
                        't' => '\t',
                        other => other,
                    },
                    other => other,
                });
            }
            words.push(word);
        }
        Some(words)
    }
}

pub(super) fn is_off(value: &str) -> bool {
    ["0", "off", "false", "no"].iter().any(|off| value.eq_ignore_ascii_case(off))
}
