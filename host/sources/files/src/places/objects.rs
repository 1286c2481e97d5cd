//! Files in any of object_store's stores. It retries requests.

use std::io;
use std::sync::Arc;

use futures_util::TryStreamExt;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{
    BackoffConfig, Error, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig,
};
use penstock_core::Cancel;
use penstock_http::{FIRST_PAUSE, RETRIES, wait};

use super::resuming::resuming;
use super::transport::Transport;
use super::{File, MATCHING, Stamp, Visitor, WILDCARDS, chunks, pattern};

pub(super) trait Store: ObjectStore + PaginatedListStore {}

impl<T: ObjectStore + PaginatedListStore> Store for T {}

/// Gives a builder our timeouts and our transport, and leaves it the options that it took from the environment.
macro_rules! with_timeouts {
    ($builder:expr, $key:path, $transport:expr) => {{
        use object_store::ClientConfigKey::{ConnectTimeout, ReadTimeout, Timeout};
        let seconds = |time: std::time::Duration| format!("{}s", time.as_secs());
        $builder
            .with_http_connector($transport.clone())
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
    store: Arc<dyn Store>,
    transport: &Transport,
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
    let (pattern, prefix) =
        (pattern(key)?, Some(&key[..wildcard]).filter(|prefix| !prefix.is_empty()));
    let mut page_token = None;
    loop {
        let options = PaginatedListOptions { page_token, ..PaginatedListOptions::default() };
        let page =
            wait(async || store.list_paginated(prefix, options).await, cancel)?.map_err(failure)?;
        if let Some(key) = transport
            .odd_keys
            .lock()
            .drain(..)
            .find(|key| !key.ends_with('/') && pattern.matches_with(key, MATCHING))
        {
            return Err(io::Error::other(format!(
                "the key {key:?} matches, but has a part that is empty or only dots, and so cannot be read"
            )));
        }
        // Tools mark a folder with an empty object.
        let is_wanted = |object: &ObjectMeta| {
            object.size > 0 && pattern.matches_with(object.location.as_ref(), MATCHING)
        };
        page.result.objects.into_iter().filter(is_wanted).for_each(|object| each(named(object)));
        page_token = page.page_token.filter(|token| !token.is_empty());
        if page_token.is_none() {
            return Ok(());
        }
    }
}

/// Its parts are all read from the version that was found.
fn file(store: &Arc<dyn Store>, name: String, object: ObjectMeta) -> File {
    let store = store.clone();
    let tag = object.e_tag.clone().filter(|tag| !tag.starts_with("W/"));
    let changed = tag.clone().unwrap_or_else(|| object.last_modified.to_rfc3339());
    let stamp = Stamp {
        version: format!("{} {changed}", object.size),
        modified: Some(object.last_modified.into()),
        ..Stamp::default()
    };
    File::remote(name, Some(object.size), stamp, move |part, cancel| {
        let (store, tag, object, own) =
            (store.clone(), tag.clone(), object.clone(), cancel.clone());
        let whole = 0..object.size;
        resuming(part.unwrap_or(whole.clone()), cancel, move |rest| {
            let options = GetOptions {
                range: Some(rest).filter(|rest| *rest != whole).map(Into::into),
                if_match: tag.clone(),
                if_unmodified_since: tag.is_none().then_some(object.last_modified),
                ..GetOptions::default()
            };
            let answer = wait(async || store.get_opts(&object.location, options).await, &own)?;
            let (mut stream, cancel) = (answer.map_err(failure)?.into_stream(), own.clone());
            Ok(chunks(move || wait(async || stream.try_next().await, &cancel)?.map_err(failure)))
        })
    })
}

/// An error of a store, in few words and with no secret.
pub fn failure(error: Error) -> io::Error {
    match error {
        Error::NotFound { .. } => io::Error::other("there is no such object"),
        Error::Precondition { .. } => io::Error::other("it changed while it was read"),
        Error::PermissionDenied { .. } | Error::Unauthenticated { .. } => {
            io::Error::other("access is denied; check the credentials")
        }
        other => penstock_http::failure(&other),
    }
}
