//! SASL OAUTHBEARER: tokens from an OpenID provider, or signed for Amazon MSK.
//!
//! librdkafka would ask for a token only while a client is polled, and its own OIDC needs libcurl. So each client has a
//! thread that hands it a token before the last one expires.

mod msk;
mod oidc;

use std::ffi::{CString, c_char};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::bindings::{rd_kafka_oauthbearer_set_token, rd_kafka_oauthbearer_set_token_failure};
use rdkafka::client::Client;
use rdkafka::types::{RDKafka, RDKafkaRespErr};

use crate::conf::{Conf, MSK_IAM, TOKEN_SETTINGS};

/// The pause after a token could not be had.
const RETRY: Duration = Duration::from_secs(2);

/// Where tokens come from.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Issuer {
    Oidc(Box<oidc::Provider>),
    /// With the cluster's region.
    Msk(String),
}

#[derive(Clone)]
struct Token {
    value: String,
    /// Each name, and then its value.
    extensions: Vec<String>,
    issued: SystemTime,
    expires: SystemTime,
}

impl Token {
    /// How long it is until four fifths of its life are over.
    fn time_to_renewal(&self) -> Duration {
        let life = self.expires.duration_since(self.issued).unwrap_or_default();
        (self.issued + life * 4 / 5).duration_since(SystemTime::now()).unwrap_or_default()
    }
}

impl Issuer {
    /// There is none unless the settings ask for tokens. One that would then do nothing is refused.
    pub(crate) fn of(conf: &Conf, brokers: &str) -> Result<Option<Self>, String> {
        let mechanism = conf.get("sasl.mechanisms").unwrap_or_default();
        let (issuer, used): (_, &[&str]) = match mechanism {
            MSK_IAM => (Some(Self::Msk(msk::region(conf, brokers)?)), &TOKEN_SETTINGS[8..]),
            // librdkafka makes these unsigned tokens itself, for brokers that are being tried out.
            "OAUTHBEARER" if conf.get("enable.sasl.oauthbearer.unsecure.jwt") == Some("true") => {
                (None, &[])
            }
            "OAUTHBEARER" => {
                (Some(Self::Oidc(oidc::Provider::new(conf)?.into())), &TOKEN_SETTINGS[..8])
            }
            _ => (None, &[]),
        };
        if issuer.is_some()
            && !conf.get("security.protocol").unwrap_or_default().to_uppercase().starts_with("SASL")
        {
            return Err(format!("sasl.mechanism {mechanism} needs security.protocol SASL_SSL"));
        }
        match TOKEN_SETTINGS.iter().find(|name| conf.get(name).is_some() && !used.contains(name)) {
            Some(&"aws.region") => Err(format!("aws.region needs sasl.mechanism {MSK_IAM}")),
            Some(name) => Err(format!("{name} needs sasl.mechanism OAUTHBEARER")),
            None => Ok(issuer),
        }
    }
}

/// An issuer and its latest token, which all the clients that use it share.
struct Source {
    issuer: Issuer,
    latest: Mutex<Option<Token>>,
}

impl Source {
    fn shared(issuer: Issuer) -> Arc<Self> {
        static ALL: Mutex<Vec<Weak<Source>>> = Mutex::new(Vec::new());
        let mut all = ALL.lock();
        all.retain(|source| source.strong_count() > 0);
        all.iter().filter_map(Weak::upgrade).find(|source| source.issuer == issuer).unwrap_or_else(
            || {
                let source = Arc::new(Self { issuer, latest: Mutex::default() });
                all.push(Arc::downgrade(&source));
                source
            },
        )
    }

    fn token(&self) -> Result<Token, String> {
        let mut latest = self.latest.lock();
        if let Some(token) = latest.as_ref().filter(|token| !token.time_to_renewal().is_zero()) {
            return Ok(token.clone());
        }
        let token = match &self.issuer {
            Issuer::Oidc(provider) => provider.token()?,
            Issuer::Msk(region) => msk::token(region)?,
        };
        Ok(latest.insert(token).clone())
    }
}

/// The address of a client that is alive.
struct Native(*mut RDKafka);

// SAFETY: librdkafka's functions that set a token may be called from any thread.
unsafe impl Send for Native {}

/// Keeps one client in tokens. It must be dropped before that client is.
pub(crate) struct Renewal {
    client: Arc<Mutex<Option<Native>>>,
    /// Dropping it wakes the thread, which then ends.
    _alive: mpsc::Sender<()>,
}

impl Renewal {
    /// A token that cannot be had is reported as an error of the client.
    pub(crate) fn start<Context: ClientContext>(
        issuer: Option<Issuer>,
        client: &Client<Context>,
    ) -> Result<Option<Self>, String> {
        let Some(source) = issuer.map(Source::shared) else { return Ok(None) };
        let (client, (alive, is_wanted)) =
            (Arc::new(Mutex::new(Some(Native(client.native_ptr())))), mpsc::channel());
        let target = client.clone();
        let renew = move || {
            loop {
                let token = source.token();
                let pause = target
                    .lock()
                    .as_ref()
                    .and_then(|client| client.hand_over(token))
                    .unwrap_or(RETRY);
                if is_wanted.recv_timeout(pause.max(RETRY / 4)) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
        };
        std::thread::Builder::new()
            .name("kafka-token".into())
            .spawn(renew)
            .map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(Some(Self { client, _alive: alive }))
    }
}

impl Drop for Renewal {
    fn drop(&mut self) {
        *self.client.lock() = None;
    }
}

impl Native {
    /// Gives the time until the next token is due, if the client has taken this one.
    fn hand_over(&self, token: Result<Token, String>) -> Option<Duration> {
        let text = |text: &str| CString::new(text.replace('\0', "")).unwrap_or_default();
        let mut cause = [0 as c_char; 512];
        let token = match token {
            Ok(token) => token,
            Err(cause) => {
                // SAFETY: the client is alive while its `Native` exists, and the text is copied.
                unsafe { rd_kafka_oauthbearer_set_token_failure(self.0, text(&cause).as_ptr()) };
                return None;
            }
        };
        let extensions: Vec<_> = token.extensions.iter().map(|part| text(part)).collect();
        let mut pointers: Vec<_> = extensions.iter().map(|part| part.as_ptr()).collect();
        let expires =
            token.expires.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
        // SAFETY: the client is alive, each text ends with NUL and outlives the calls, and each list has its length beside it.
        unsafe {
            let (value, principal) = (text(&token.value), c"penstock");
            let code = rd_kafka_oauthbearer_set_token(
                self.0,
                value.as_ptr(),
                expires,
                principal.as_ptr(),
                pointers.as_mut_ptr(),
                pointers.len(),
                cause.as_mut_ptr(),
                cause.len(),
            );
            if code != RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR {
                rd_kafka_oauthbearer_set_token_failure(self.0, cause.as_ptr());
                return None;
            }
        }
        Some(token.time_to_renewal())
    }
}
