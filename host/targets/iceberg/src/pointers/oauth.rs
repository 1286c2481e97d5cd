//! The bearer token of a REST catalog: one that is given, or one from OAuth's client credentials.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penstock_core::{Cancel, Error, Result};
use penstock_http::shown;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Client;
use reqwest::header::CONTENT_TYPE;
use serde_json::Value;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const MAX_ANSWER_BYTES: usize = 1 << 20;

pub(super) enum Login {
    None,
    Token(String),
    Client(OAuthClient),
}

pub(super) struct OAuthClient {
    url: String,
    form: String,
    /// The last token, and when it should be replaced.
    token: Mutex<Option<(String, Option<Instant>)>>,
}

/// A text as a part of a URL's path or query, or of a form.
pub(super) fn encoded(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

impl Login {
    /// `credential` is an id and a secret with a colon between them, or a secret alone.
    pub(super) fn client(url: String, credential: &str, scope: &str) -> Self {
        let client = match credential.split_once(':') {
            Some((id, secret)) => {
                format!("client_id={}&client_secret={}", encoded(id), encoded(secret))
            }
            None => format!("client_secret={}", encoded(credential)),
        };
        let form = format!("grant_type=client_credentials&{client}&scope={}", encoded(scope));
        Self::Client(OAuthClient { url, form, token: Mutex::default() })
    }

    pub(super) fn token(&self, http: &Client, cancel: &Cancel) -> Result<Option<String>> {
        match self {
            Self::None => Ok(None),
            Self::Token(token) => Ok(Some(token.clone())),
            Self::Client(client) => {
                let mut known = client.token.lock();
                known.take_if(|(_, due)| due.is_some_and(|due| due < Instant::now()));
                let fresh = known.take().map_or_else(|| client.fetch(http, cancel), Ok)?;
                Ok(Some(known.insert(fresh).0.clone()))
            }
        }
    }

    /// Forgets a token that was refused. Says whether another can be had.
    pub(super) fn renew(&self) -> bool {
        matches!(self, Self::Client(client) if client.token.lock().take().is_some())
    }
}

impl OAuthClient {
    fn fetch(&self, http: &Client, cancel: &Cancel) -> Result<(String, Option<Instant>)> {
        let failed = |cause: &dyn std::fmt::Display| {
            Error::io(format!("cannot get a token from {}: {cause}", shown(&self.url)))
        };
        let request = || {
            http.post(&self.url)
                .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
                .body(self.form.clone())
        };
        let answer = penstock_http::send(&request, cancel).map_err(|cause| failed(&cause))?;
        let status = answer.status();
        let body = penstock_http::body(answer, MAX_ANSWER_BYTES, cancel)
            .map_err(|cause| failed(&cause))?;
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        // The rest of a refusal could repeat the secret.
        let token = body["access_token"].as_str().ok_or_else(|| {
            failed(&format!("{status} {:.60}", body["error"].as_str().unwrap_or_default()))
        })?;
        let due = body["expires_in"]
            .as_u64()
            .and_then(|seconds| Instant::now().checked_add(Duration::from_secs(seconds) / 2));
        Ok((token.to_owned(), due))
    }
}
