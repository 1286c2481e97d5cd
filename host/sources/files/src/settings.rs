//! Vertica's session parameters for the places where files lie.

use std::collections::BTreeMap;
use std::sync::Arc;

use penstock_core::{ClientEnvironment, Result, SessionParameters, did_you_mean};
use penstock_sdk::convert;
use serde_json::Value;

#[derive(Clone, Copy)]
enum Form {
    Text,
    Flag,
    /// `id:secret`.
    Pair,
    /// A JSON array of objects that have only these keys.
    Accounts(&'static [&'static str]),
}

const PARAMETERS: [(&str, Form); 12] = [
    ("AWSAuth", Form::Pair),
    ("AWSSessionToken", Form::Text),
    ("AWSRegion", Form::Text),
    ("AWSEndpoint", Form::Text),
    ("AWSEnableHttps", Form::Flag),
    ("S3EnableVirtualAddressing", Form::Flag),
    ("GCSAuth", Form::Pair),
    ("GCSEndpoint", Form::Text),
    ("GCSEnableHttps", Form::Flag),
    (
        "AzureStorageCredentials",
        Form::Accounts(&["accountName", "blobEndpoint", "accountKey", "sharedAccessSignature"]),
    ),
    (
        "AzureStorageEndpointConfig",
        Form::Accounts(&["accountName", "blobEndpoint", "protocol", "isMultiAccountEndpoint"]),
    ),
    ("HadoopConfDir", Form::Text),
];

/// A session's parameters and environment, which say how to reach remote files.
#[derive(Clone, Default)]
pub struct Settings {
    pub parameters: SessionParameters,
    pub environment: Arc<ClientEnvironment>,
}

impl Settings {
    /// The names of the parameters that say how to reach a cloud's object store.
    pub fn names_for_clouds() -> impl Iterator<Item = &'static str> {
        PARAMETERS.into_iter().map(|(name, _)| name).filter(|name| *name != "HadoopConfDir")
    }

    /// Sets a parameter, or with no value clears it. An error never holds the value.
    pub fn set(&mut self, name: &str, value: Option<&str>) -> Result<(), String> {
        let names = || PARAMETERS.iter().map(|(name, _)| *name);
        let Some(&(name, form)) =
            PARAMETERS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))
        else {
            let all = || format!("there are {}", names().collect::<Vec<_>>().join(", "));
            return Err(format!(
                "there is no session parameter {name}; {}",
                did_you_mean(name, names()).unwrap_or_else(all)
            ));
        };
        let Some(value) = value else {
            self.parameters.remove(name);
            return Ok(());
        };
        let expected = match form {
            Form::Flag if convert::boolean(value.as_bytes()).is_err() => "0 or 1".to_owned(),
            Form::Pair if !value.contains(':') => "a key's id, a colon, and its secret".to_owned(),
            Form::Accounts(keys) if !has_only(value, keys) => {
                format!("a JSON array of objects with the keys {}", keys.join(", "))
            }
            _ => {
                self.parameters.insert(name, value.to_owned());
                return Ok(());
            }
        };
        Err(format!("{name} must be {expected}"))
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub(crate) fn flag(&self, name: &str) -> Option<bool> {
        convert::boolean(self.text(name)?.as_bytes()).ok()
    }

    /// The first object of a list that is for this Azure account, at this host if both name one.
    pub(crate) fn account(&self, name: &str, account: &str, host: Option<&str>) -> Value {
        let list: Vec<Value> =
            self.text(name).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        let is_for = |entry: &Value| {
            entry["accountName"].as_str().is_none_or(|name| name == account)
                && entry["blobEndpoint"].as_str().zip(host).is_none_or(|(own, host)| own == host)
        };
        list.into_iter().find(is_for).unwrap_or_default()
    }
}

fn has_only(json: &str, keys: &[&str]) -> bool {
    let objects = serde_json::from_str::<Vec<BTreeMap<String, Value>>>(json);
    objects.is_ok_and(|objects| {
        objects.iter().flat_map(BTreeMap::keys).all(|key| keys.contains(&key.as_str()))
    })
}
