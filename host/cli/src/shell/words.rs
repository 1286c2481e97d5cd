//! The arguments of a backslash command.

use std::collections::BTreeMap;
use std::iter::from_fn;
use std::process::{Command, Stdio};

pub(super) fn system_shell(line: &str) -> Command {
    let mut command = Command::new("sh");
    // Opening a private database narrows the umask, which is not meant for the user's own commands.
    let umask = penstock_core::user_umask().map(|mask| format!("umask {mask:03o}; "));
    command.args(["-c", &(umask.unwrap_or_default() + line)]);
    command
}

/// Splits at blanks and quotes. `:name` is that variable, and text in backquotes is what it prints
/// as a command. A variable's text is never run.
pub(super) fn words(
    text: &str,
    variables: &BTreeMap<String, String>,
) -> Result<Vec<String>, String> {
    const OPEN: &str = "a quote is never closed";
    let (mut words, mut characters) = (Vec::new(), text.chars().peekable());
    while let Some(first) = characters.by_ref().find(|character| !character.is_whitespace()) {
        let mut word = String::new();
        match first {
            '\'' => loop {
                word.push(match characters.next().ok_or(OPEN)? {
                    '\'' if characters.next_if_eq(&'\'').is_none() => break,
                    '\\' => match characters.next().ok_or(OPEN)? {
                        'n' => '\n',
                        't' => '\t',
                        other => other,
                    },
                    other => other,
                });
            },
            '`' => {
                word.extend(from_fn(|| characters.next_if(|&next| next != '`')));
                characters.next().ok_or(OPEN)?;
                word = printed(&word)?;
            }
            _ => {
                word.push(first);
                word.extend(from_fn(|| {
                    characters.next_if(|next| !next.is_whitespace() && !"'`".contains(*next))
                }));
                word = word
                    .strip_prefix(':')
                    .and_then(|name| variables.get(name))
                    .cloned()
                    .unwrap_or(word);
            }
        }
        words.push(word);
    }
    Ok(words)
}

fn printed(line: &str) -> Result<String, String> {
    let output = system_shell(line)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| format!("cannot run sh: {error}"))?;
    if !output.status.success() {
        return Err(format!("the command in backquotes failed ({})", output.status));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim_end_matches('\n').to_owned())
}

/// With no word, it turns the flag over.
pub(super) fn switch(flag: &mut bool, word: Option<&str>) -> Result<(), &'static str> {
    *flag = match word {
        None => !*flag,
        Some(word) if ["1", "on", "true", "yes"].contains(&&*word.to_lowercase()) => true,
        Some(word) if is_off(word) => false,
        Some(_) => return Err("it takes on or off"),
    };
    Ok(())
}

pub(super) fn is_off(value: &str) -> bool {
    ["0", "off", "false", "no"].iter().any(|off| value.eq_ignore_ascii_case(off))
}
