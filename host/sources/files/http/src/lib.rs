//! HTTP for threads that wait: each wait notices a cancel, and a request that fails is tried again.

mod aws_profile;

use std::error::Error;
use std::io;
use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;

use penstock_core::Cancel;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use reqwest::{ClientBuilder, RequestBuilder, Response, StatusCode};
use tokio::runtime::{Builder, Runtime};

pub use self::aws_profile::aws_profile;

/// How many times a failed request is tried again.
pub const RETRIES: usize = 5;
/// The pause before the first retry. It doubles each time.
pub const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// How long a connection may take to open.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a server may be silent. A whole download has no limit.
pub const READ_TIMEOUT: Duration = Duration::from_secs(60);

/// A server that asks for a longer pause gets this one.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

const TICK: Duration = Duration::from_millis(50);

static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread().worker_threads(1).thread_name("http").enable_all().build()
});

/// Blocks until `work` is done, or fails on a cancel. The future is made inside the runtime, whose
/// timers it may need.
pub fn wait<T>(work: impl AsyncFnOnce() -> T, cancel: &Cancel) -> io::Result<T> {
    let runtime = RUNTIME.as_ref().map_err(|error| io::Error::other(error.to_string()))?;
    runtime.block_on(async {
        let mut work = pin!(work());
        while !cancel.is_set() {
            if let Ok(done) = tokio::time::timeout(TICK, &mut work).await {
                return Ok(done);
            }
        }
        Err(io::Error::other("cancelled"))
    })
}

/// Starts an HTTP client with Penstock's user agent and timeouts.
pub fn client() -> ClientBuilder {
    let builder =
        reqwest::Client::builder().user_agent(concat!("penstock/", env!("CARGO_PKG_VERSION")));
    builder.connect_timeout(CONNECT_TIMEOUT).read_timeout(READ_TIMEOUT)
}

/// Sends a request, with retries. Gives the answer, whatever its status, once trying again cannot
/// help.
pub fn send(request: &dyn Fn() -> RequestBuilder, cancel: &Cancel) -> io::Result<Response> {
    let may_pass =
        |status: StatusCode| status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS;
    let answer = async || {
        for attempt in 0..RETRIES {
            match request().send().await {
                Ok(answer) if !may_pass(answer.status()) => return Ok(answer),
                Err(error) if error.is_builder() || error.is_timeout() => return Err(error),
                other => {
                    let asked = other.ok().and_then(|answer| asked_pause(answer.headers()));
                    tokio::time::sleep(asked.unwrap_or_default().max(FIRST_PAUSE * (1 << attempt)))
                        .await
                }
            }
        }
        request().send().await
    };
    wait(answer, cancel)?.map_err(|error| failure(&error))
}

/// How long an answer asks its client to wait, if it gives that in seconds.
pub fn asked_pause(headers: &HeaderMap) -> Option<Duration> {
    let seconds = headers.get(RETRY_AFTER)?.to_str().ok()?.trim().parse().ok()?;
    Some(Duration::from_secs(seconds).min(LONGEST_PAUSE))
}

/// Reads the whole body of an answer, and fails if it has more than `most_bytes`.
pub fn body(mut answer: Response, most_bytes: usize, cancel: &Cancel) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) =
        wait(async || answer.chunk().await, cancel)?.map_err(|error| failure(&error))?
    {
        body.extend_from_slice(&chunk);
        if body.len() > most_bytes {
            return Err(io::Error::other(format!(
                "the answer is larger than {} MiB",
                most_bytes >> 20
            )));
        }
    }
    Ok(body)
}

/// An error with its deepest cause, on one line and with no secret of a URL.
pub fn failure(error: &dyn Error) -> io::Error {
    let mut text = error.to_string();
    let cause = std::iter::successors(error.source(), |&cause| cause.source()).last();
    if let Some(cause) = cause.map(ToString::to_string).filter(|cause| !text.contains(cause)) {
        text = format!("{text}: {cause}");
    }
    let words: Vec<String> = text.split_whitespace().map(shown).collect();
    io::Error::other(format!("{:.600}", words.join(" ").replace(char::is_control, " ")))
}

/// A URL without its user, password and query, any of which may be a secret.
pub fn shown(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    let rest = rest.split('?').next().unwrap_or_default();
    let host = rest.split('/').next().unwrap_or_default().rfind('@').map_or(0, |at| at + 1);
    format!("{scheme}://{}", &rest[host..])
}
