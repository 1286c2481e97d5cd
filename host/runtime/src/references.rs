//! A parameter's value that the host fetches, so that no statement or view need hold it.

use std::env;
use std::fs::File;
use std::io::Read;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The value of `ENV('name')` or `FILE('path')`. A file of one line of text loses its line end.
pub fn resolve_reference(kind: &str, name: &str) -> Result<Vec<u8>, String> {
    if kind.eq_ignore_ascii_case("env") {
        let value = env::var_os(name).map(|value| value.into_encoded_bytes());
        return value.ok_or_else(|| format!("the environment variable {name} is not set"));
    }
    let mut value = Vec::new();
    File::open(name)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut value))
        .map_err(|error| format!("cannot read {name}: {error}"))?;
    if value.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("{name} is larger than 1 MiB, the limit for a parameter"));
    }
    let line = str::from_utf8(&value).ok().and_then(|text| text.strip_suffix('\n'));
    let line = line.map(|line| line.strip_suffix('\r').unwrap_or(line));
    let length = line.filter(|line| !line.contains(char::is_control)).map(str::len);
    value.truncate(length.unwrap_or(value.len()));
    Ok(value)
}
