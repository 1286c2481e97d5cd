//! Tokens from an OpenID provider, by OAuth's grant of client credentials.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use penstock_core::Cancel;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Certificate, Url};
use serde_json::Value;

use super::Token;
use crate::Conf;
use crate::registry::read_authorities;

const MAX_ANSWER_BYTES: usize = 1 << 20;
/// The life of a token whose provider does not say.
const USUAL_LIFE: Duration = Duration::from_secs(300);
const MAX_LIFE: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Provider {
    url: Url,
    id: String,
    secret: String,
    scope: Option<String>,
    extensions: Vec<String>,
    /// The path and the text of the authorities to trust, if they are not the system's.
    authorities: [Option<String>; 2],
}

impl Provider {
    pub(super) fn new(conf: &Conf) -> Result<Self, String> {
        let get = |name: &str| conf.get(&format!("sasl.oauthbearer.{name}")).map(str::to_owned);
        let need = |name: &str| {
            get(name)
                .ok_or_else(|| format!("sasl.mechanism OAUTHBEARER needs sasl.oauthbearer.{name}"))
        };
        if get("method").is_some_and(|method| !method.eq_ignore_ascii_case("oidc")) {
            return Err("sasl.oauthbearer.method must be oidc".into());
        }
        let url = Url::parse(&need("token.endpoint.url")?)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let extensions = get("extensions").unwrap_or_default();
        let pairs = extensions
            .split(',')
            .filter(|pair| !pair.is_empty())
            .map(|pair| pair.split_once('=').map(|(name, value)| [name, value]));
        let pairs = pairs
            .collect::<Option<Vec<_>>>()
            .ok_or("sasl.oauthbearer.extensions must be name=value, with commas between")?;
        Ok(Self {
            url: url
                .ok_or("sasl.oauthbearer.token.endpoint.url must start with https:// or http://")?,
            id: need("client.id")?,
            secret: need("client.secret")?,
            scope: get("scope"),
            extensions: pairs.concat().into_iter().map(|part| part.trim().to_owned()).collect(),
            authorities: ["https.ca.location", "https.ca.pem"]
                .map(|name| conf.get(name).map(str::to_owned)),
        })
    }

    pub(super) fn token(&self) -> Result<Token, String> {
        let issued = SystemTime::now();
        let answer = self
            .ask()
            .map_err(|cause| format!("{} {cause}", penstock_http::shown(self.url.as_str())))?;
        let value = answer["access_token"].as_str().unwrap_or_default().to_owned();
        let stated = answer["expires_in"]
            .as_u64()
            .or_else(|| answer["expires_in"].as_str()?.parse().ok())
            .map(Duration::from_secs);
        let life = stated.or_else(|| {
            Duration::from_secs(expiry(&value)?)
                .checked_sub(issued.duration_since(UNIX_EPOCH).ok()?)
        });
        Ok(Token {
            value,
            extensions: self.extensions.clone(),
            issued,
            expires: issued + life.unwrap_or(USUAL_LIFE).min(MAX_LIFE),
        })
    }

    fn ask(&self) -> Result<Value, String> {
        let mut builder = penstock_http::client();
        match &self.authorities {
            [Some(path), _] => builder = builder.tls_certs_only(read_authorities(path.as_ref())?),
            [_, Some(text)] => {
                builder = builder.tls_certs_only(
                    Certificate::from_pem_bundle(text.as_bytes()).unwrap_or_default(),
                )
            }
            _ => {}
        }
        let unanswered = |error: std::io::Error| format!("cannot be asked: {error}");
        let client = builder.build().map_err(|error| unanswered(penstock_http::failure(&error)))?;
        let scope = self
            .scope
            .iter()
            .map(|scope| format!("&scope={}", utf8_percent_encode(scope, NON_ALPHANUMERIC)));
        let form = format!("grant_type=client_credentials{}", scope.collect::<String>());
        let request = || {
            let request = client.post(self.url.clone()).basic_auth(&self.id, Some(&self.secret));
            request.header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(form.clone())
        };
        let answer = penstock_http::send(&request, &Cancel::default()).map_err(unanswered)?;
        let status = answer.status();
        let body = penstock_http::body(answer, MAX_ANSWER_BYTES, &Cancel::default())
            .map_err(unanswered)?;
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        match (status.is_success(), body["access_token"].is_string(), body["error"].as_str()) {
            (true, true, _) => Ok(body),
            (_, _, Some(error)) => Err(format!("answers {status}: {error:.100}")),
            _ => Err(format!("answers {status}, with no access_token")),
        }
    }
}

/// The seconds from 1970 at which a token expires, if it is a JWT.
fn expiry(token: &str) -> Option<u64> {
    let claims = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?;
    serde_json::from_slice::<Value>(&claims).ok()?["exp"].as_u64()
}
