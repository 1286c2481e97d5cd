//! Takes secrets out of the command line that the process list shows to every user of the machine.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

/// The flags whose values may be secret whatever they look like, without their dashes.
const SECRET_FLAGS: [&str; 16] = [
    "password",
    "ssl-key-password",
    "kafka-conf",
    "kafka-conf-secret",
    "filter",
    "filters",
    "call",
    "parser",
    "parser-parameters",
    "uds-kv-parameters",
    "target-columns",
    "v",
    "variable",
    "set",
    "x",
    "schema-registry-token",
];

/// What shows a secret in any other argument, such as a connection string.
const MARKS: [&str; 4] = ["password=", "pwd=", "secret=", "token="];

/// The place of `arg_start` in `/proc/self/stat`, counted from the field after the program's name.
const START_FIELD: usize = 45;

/// Overwrites them with asterisks. Call it once the arguments are parsed, since `env::args` reads the same memory.
pub(crate) fn hide_secrets() {
    if let Err(error) = overwrite() {
        eprintln!("WARNING:  the process list still shows this command's secrets: {error}");
    }
}

fn overwrite() -> io::Result<()> {
    let mut arguments: Vec<Vec<u8>> =
        std::env::args_os().map(|it| it.into_encoded_bytes()).collect();
    let given = arguments.join(&0);
    let mut is_secret = false;
    for argument in arguments.iter_mut().skip(1) {
        is_secret = hide(argument, is_secret);
    }
    let hidden = arguments.join(&0);
    if hidden == given {
        return Ok(());
    }
    let status = fs::read("/proc/self/stat")?;
    let status = String::from_utf8_lossy(&status);
    let field = status.rsplit(')').next().and_then(|rest| rest.split_whitespace().nth(START_FIELD));
    let start: u64 = field.and_then(|it| it.parse().ok()).ok_or(io::ErrorKind::Unsupported)?;
    // Where a loader has started the program, the loader's own arguments come first.
    let shown = fs::read("/proc/self/cmdline")?;
    let before =
        shown.strip_suffix(&[given, vec![0]].concat()[..]).ok_or(io::ErrorKind::Unsupported)?;
    File::options()
        .write(true)
        .open("/proc/self/mem")?
        .write_all_at(&hidden, start + before.len() as u64)
}

/// Hides what is secret in one argument, which is all of it if it `is_secret`. Says whether the next is.
fn hide(argument: &mut [u8], is_secret: bool) -> bool {
    let text = String::from_utf8_lossy(argument).into_owned();
    let flag_length = match argument {
        _ if is_secret => 0,
        [b'-', b'-', ..]
            if !text.split('=').take(1).any(|name| name.contains(char::is_whitespace)) =>
        {
            argument.iter().position(|byte| *byte == b'=').map_or(argument.len(), |at| at + 1)
        }
        [b'-', letter, ..] if letter.is_ascii_alphabetic() => 2,
        _ => 0,
    };
    let (flag, value) = argument.split_at_mut(flag_length);
    let flag = String::from_utf8_lossy(flag).to_lowercase().replace('_', "-");
    let takes_secret = SECRET_FLAGS.contains(&flag.trim_matches(['-', '=']));
    if is_secret || takes_secret || has_secret(&String::from_utf8_lossy(value)) {
        value.fill(b'*');
    }
    takes_secret && value.is_empty() && !flag.ends_with('=')
}

fn has_secret(text: &str) -> bool {
    let squeezed = text.to_lowercase().replace(' ', "");
    let has_login = |(_, rest): (&str, &str)| rest.contains(['@', '?']);
    // No plugin is known yet, so each parameter of one counts as a secret.
    let is_masked =
        |(_, sql): (usize, &str)| penstock_syntax::mask_secrets(sql, &|_, _| None) != sql;
    MARKS.iter().any(|mark| squeezed.contains(mark))
        || text.split_once("://").is_some_and(has_login)
        || penstock_syntax::statements(text).into_iter().any(is_masked)
}
