//! The working folder and the environment of whoever gave a statement, and the values that
//! `ENV('name')` and `FILE('path')` fetch from them so that no statement or view need hold one.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::database_files::{DatabaseFiles, real_path};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Gives the value of `SECRET('id')`.
pub type SecretLookup = dyn Fn(&str) -> Result<Vec<u8>, String> + Send + Sync;

/// By default, those of this process.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct ClientEnvironment {
    process: Option<Process>,
    #[serde(skip)]
    confinement: Option<Confinement>,
    #[serde(skip)]
    secrets: Option<Arc<SecretLookup>>,
}

#[derive(Clone, Deserialize, Serialize)]
struct Process {
    id: u32,
    /// Serde refuses a `PathBuf` that is not UTF-8.
    folder: OsString,
    variables: BTreeMap<String, Vec<u8>>,
}

/// What a client on the network may use of the server's machine. It sees no variable.
#[derive(Clone, Default)]
pub struct Confinement {
    /// The folders below which it may read and write, as canonical paths.
    pub folders: Vec<PathBuf>,
    /// Whether it may call ODBC drivers, which can reach any file.
    pub allows_odbc: bool,
}

impl ClientEnvironment {
    /// Those of this process, for another on the same machine to use.
    pub fn capture() -> io::Result<Self> {
        let variables = env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_encoded_bytes()))
        });
        let (id, folder) = (std::process::id(), env::current_dir()?.into_os_string());
        let process = Some(Process { id, folder, variables: variables.collect() });
        Ok(Self { process, ..Self::default() })
    }

    /// Those of a client on the network.
    pub fn confined(confinement: Confinement) -> Self {
        Self { confinement: Some(confinement), ..Self::default() }
    }

    /// Those of this process, with the same secrets.
    pub fn unconfined(&self) -> Self {
        Self { secrets: self.secrets.clone(), ..Self::default() }
    }

    pub fn confinement(&self) -> Option<&Confinement> {
        self.confinement.as_ref()
    }

    /// The same, for a session whose database holds secrets.
    pub fn with_secrets(&self, lookup: Arc<SecretLookup>) -> Self {
        Self { secrets: Some(lookup), ..self.clone() }
    }

    /// It is empty for this process's own.
    pub fn folder(&self) -> &Path {
        self.process.as_ref().map_or(Path::new(""), |process| Path::new(&process.folder))
    }

    /// Like [`Self::path`]. It fails for a path outside the confinement, whether or not that exists.
    pub fn allowed_path(&self, path: impl AsRef<Path>) -> io::Result<PathBuf> {
        let path = self.path(path);
        let Some(Confinement { folders, .. }) = &self.confinement else { return Ok(path) };
        let real = real_path(&Path::new(".").join(&path)).unwrap_or_default();
        if folders.iter().any(|folder| real.starts_with(folder)) {
            return Ok(path);
        }
        let cause = "a login over TCP reaches only the files below the server's --allow-files";
        Err(io::Error::new(ErrorKind::PermissionDenied, cause))
    }

    /// Like [`Self::allowed_path`]. It also fails for a file of an open database.
    pub fn input_path(&self, path: impl AsRef<Path>) -> io::Result<PathBuf> {
        let path = self.allowed_path(path)?;
        DatabaseFiles::check_input(&path).map(|()| path)
    }

    /// The path by which this process reaches the same file.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        let Some(Process { id, folder, .. }) = &self.process else { return path.to_owned() };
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
        descriptor.unwrap_or_else(|| Path::new(folder).join(path))
    }

    pub fn variable(&self, name: &str) -> Option<String> {
        String::from_utf8(self.bytes_of(name)?).ok()
    }

    /// Those whose names start so.
    pub fn variables(&self, start: &str) -> Vec<(String, String)> {
        let names: Vec<String> = match &self.process {
            Some(process) => process.variables.keys().cloned().collect(),
            None => env::vars_os().filter_map(|(name, _)| name.into_string().ok()).collect(),
        };
        let wanted = names.into_iter().filter(|name| name.starts_with(start));
        wanted.filter_map(|name| self.variable(&name).map(|value| (name, value))).collect()
    }

    fn bytes_of(&self, name: &str) -> Option<Vec<u8>> {
        match &self.process {
            _ if self.confinement.is_some() => None,
            Some(process) => process.variables.get(name).cloned(),
            None => env::var_os(name).map(|value| value.into_encoded_bytes()),
        }
    }

    /// The value of `ENV('name')`, `FILE('path')` or `SECRET('id')`. A file of one line of text loses
    /// its line end.
    pub fn resolve(&self, kind: &str, name: &str) -> Result<Vec<u8>, String> {
        if kind.eq_ignore_ascii_case("secret") {
            let lookup = self.secrets.as_ref().ok_or("SECRET needs a database of Penstock's")?;
            return lookup(name);
        }
        if kind.eq_ignore_ascii_case("table") {
            return Err("TABLE applies only to the filters and the parser of a load".into());
        }
        if kind.eq_ignore_ascii_case("env") {
            if self.confinement.is_some() {
                return Err("a login over TCP cannot read the server's environment".into());
            }
            return self
                .bytes_of(name)
                .ok_or_else(|| format!("the environment variable {name} is not set"));
        }
        let mut value = Vec::new();
        self.input_path(name)
            .and_then(File::open)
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
