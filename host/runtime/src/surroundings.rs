//! The working folder and the environment of whoever gave a statement, and the values that
//! `ENV('name')` and `FILE('path')` fetch from them so that no statement or view need hold one.

use std::collections::BTreeMap;
use std::env;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// By default, those of this process.
#[derive(Default, Deserialize, Serialize)]
pub struct Surroundings(Option<Process>);

#[derive(Deserialize, Serialize)]
struct Process {
    id: u32,
    folder: PathBuf,
    variables: BTreeMap<String, Vec<u8>>,
}

impl Surroundings {
    /// Those of this process, for another on the same machine to use.
    pub fn capture() -> io::Result<Self> {
        let variables = env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_encoded_bytes()))
        });
        let (id, folder) = (std::process::id(), env::current_dir()?);
        Ok(Self(Some(Process { id, folder, variables: variables.collect() })))
    }

    /// It is empty for this process's own.
    pub fn folder(&self) -> &Path {
        self.0.as_ref().map_or(Path::new(""), |process| &process.folder)
    }

    /// The path by which this process reaches the same file.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        let Some(Process { id, folder, .. }) = &self.0 else { return path.to_owned() };
        let own =
            [("/dev/stdin", "/0"), ("/dev/stdout", "/1"), ("/dev/stderr", "/2"), ("/dev/fd", "")];
        let descriptor = own.iter().find_map(|(start, number)| {
            let rest = path.strip_prefix(start).ok()?;
            Some(
                Path::new(&format!("/proc/{id}/fd{number}"))
                    .components()
                    .chain(rest.components())
                    .collect(),
            )
        });
        descriptor.unwrap_or_else(|| folder.join(path))
    }

    pub fn variable(&self, name: &str) -> Option<String> {
        String::from_utf8(self.bytes_of(name)?).ok()
    }

    /// Those whose names start so.
    pub fn variables(&self, start: &str) -> Vec<(String, String)> {
        let names: Vec<String> = match &self.0 {
            Some(process) => process.variables.keys().cloned().collect(),
            None => env::vars_os().filter_map(|(name, _)| name.into_string().ok()).collect(),
        };
        let wanted = names.into_iter().filter(|name| name.starts_with(start));
        wanted.filter_map(|name| self.variable(&name).map(|value| (name, value))).collect()
    }

    fn bytes_of(&self, name: &str) -> Option<Vec<u8>> {
        match &self.0 {
            Some(process) => process.variables.get(name).cloned(),
            None => env::var_os(name).map(|value| value.into_encoded_bytes()),
        }
    }

    /// The value of `ENV('name')` or `FILE('path')`. A file of one line of text loses its line end.
    pub fn resolve(&self, kind: &str, name: &str) -> Result<Vec<u8>, String> {
        if kind.eq_ignore_ascii_case("env") {
            return self
                .bytes_of(name)
                .ok_or_else(|| format!("the environment variable {name} is not set"));
        }
        let mut value = Vec::new();
        File::open(self.path(name))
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
}
