//! Files in any of object_store's stores. It retries requests, and resumes a download that breaks.

use std::io;
use std::sync::Arc;

use futures_util::TryStreamExt;
use object_store::path::Path;
use object_store::{
    BackoffConfig, Error, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig,
};
use penstock_core::Cancel;
use penstock_http::{FIRST_PAUSE, RETRIES, wait};

use super::{File, MATCHING, Stamp, Visitor, WILDCARDS, chunks, pattern};

/// Gives a builder our timeouts, and leaves it the options that it took from the environment.
macro_rules! with_timeouts {
    ($builder:expr, $key:path) => {{
        use object_store::ClientConfigKey::{ConnectTimeout, ReadTimeout, Timeout};
        let seconds = |time: std::time::Duration| format!("{}s", time.as_secs());
        $builder
            .with_retry($crate::places::objects::retries())
            .with_config($key(Timeout), "365d")
            .with_config($key(ConnectTimeout), seconds(penstock_http::CONNECT_TIMEOUT))
            .with_config($key(ReadTimeout), seconds(penstock_http::READ_TIMEOUT))
    }};
}
pub(super) use with_timeouts;

/// The time limit counts from a download's start, and must not end the retries of a long one.
pub(super) fn retries() -> RetryConfig {
    let backoff = BackoffConfig { init_backoff: FIRST_PAUSE, ..BackoffConfig::default() };
    RetryConfig { backoff, max_retries: RETRIES, retry_timeout: std::time::Duration::MAX }
}

/// `base` is what a file's name starts with.
pub(super) fn visit(
    store: Arc<dyn ObjectStore>,
    base: &str,
    key: &str,
    cancel: &Cancel,
    each: Visitor<'_>,
) -> io::Result<()> {
    let named = |object: ObjectMeta| file(&store, format!("{base}/{}", object.location), object);
    let Some(wildcard) = key.find(WILDCARDS) else {
        let path = Path::parse(key).map_err(io::Error::other)?;
        return wait(async || store.head(&path).await, cancel)?
            .map(|object| each(named(object)))
            .map_err(failure);
    };
    let folder =
        Path::parse(&key[..key[..wildcard].rfind('/').unwrap_or(0)]).map_err(io::Error::other)?;
    let pattern = pattern(key)?;
    let list = async || {
        let mut listing = store.list(Some(&folder));
        while let Some(object) = listing.try_next().await? {
            // Tools mark a folder with an empty object.
            if object.size > 0 && pattern.matches_with(object.location.as_ref(), MATCHING) {
                each(named(object));
            }
        }
        Ok(())
    };
    wait(list, cancel)?.map_err(failure)
}

/// Its parts are all read from the version that was found.
pub(super) fn file(store: &Arc<dyn ObjectStore>, name: String, object: ObjectMeta) -> File {
    let store = store.clone();
    let tag = object.e_tag.filter(|tag| !tag.starts_with("W/"));
    let changed = tag.clone().unwrap_or_else(|| object.last_modified.to_rfc3339());
    let stamp = Stamp {
        version: format!("{} {changed}", object.size),
        modified: Some(object.last_modified.into()),
        ..Stamp::default()
    };
    File::remote(name, Some(object.size), stamp, move |part, cancel| {
        let if_match = tag.clone().filter(|_| part.is_some());
        let options = GetOptions { range: part.map(Into::into), if_match, ..GetOptions::default() };
        let answer = wait(async || store.get_opts(&object.location, options).await, cancel)?;
        let mut stream = answer.map_err(failure)?.into_stream();
        let cancel = cancel.clone();
        Ok(chunks(move || wait(async || stream.try_next().await, &cancel)?.map_err(failure)))
    })
}

pub(super) fn failure(error: Error) -> io::Error {
    match error {
        Error::NotFound { .. } => io::Error::other("there is no such object"),
        Error::Precondition { .. } => io::Error::other("it changed while it was read"),
        Error::PermissionDenied { .. } | Error::Unauthenticated { .. } => {
            io::Error::other("access is denied; check the credentials")
        }
        other => penstock_http::failure(&other),
    }
}
