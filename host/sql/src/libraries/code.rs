//! Reads a library's code from a file or a URL.

use std::io::Read;

use penstock_core::{Error, Result};
use penstock_runtime::{MAX_COMPONENT_BYTES, digest};
use penstock_session::Session;
use penstock_syntax::LibrarySource;

/// Gives the path as it may be shown and stored, and the code.
pub(super) fn read(
    session: &Session,
    LibrarySource { path: (path, at), sha256 }: &LibrarySource,
) -> Result<(String, Vec<u8>)> {
    let wrong = |message: String| Error::invalid_at(*at, message);
    let (shown, code) = if path.contains("://") {
        if sha256.is_none() {
            return Err(wrong("a library from a URL needs SHA256 '…'; `penstock plugin inspect` shows that of a file".into()));
        }
        download(session, path).map_err(wrong)?
    } else {
        let reached = session
            .environment()
            .input_path(path)
            .map_err(|error| wrong(format!("cannot read {path}: {error}")))?;
        let code = penstock_runtime::read_component(&reached)
            .map_err(|error| wrong(error.replace(&*reached.to_string_lossy(), path)))?;
        (path.clone(), code)
    };
    match sha256.as_ref().map(|(expected, at)| (expected, at, digest(&code))) {
        Some((expected, at, found)) if !found.eq_ignore_ascii_case(expected) => {
            Err(Error::invalid_at(*at, format!("{shown} has another SHA256: {found}")))
        }
        _ => Ok((shown, code)),
    }
}

fn download(session: &Session, url: &str) -> Result<(String, Vec<u8>), String> {
    let settings = penstock_files::Settings {
        parameters: session.parameters().clone(),
        environment: session.environment().clone(),
    };
    let files = penstock_files::matching(url, &settings, session.cancel(), false)?;
    let [file] = &files[..] else {
        return Err("a library is one file, and this URL names several".into());
    };
    let mut code = Vec::new();
    let read = file
        .open(session.cancel())
        .and_then(|reader| reader.take(MAX_COMPONENT_BYTES + 1).read_to_end(&mut code));
    if read.map_err(|error| penstock_files::unreadable(&file.name, &error).to_string())? as u64
        > MAX_COMPONENT_BYTES
    {
        return Err(format!("{} is larger than 128 MiB, the limit for a library", file.name));
    }
    Ok((file.name.clone(), code))
}
