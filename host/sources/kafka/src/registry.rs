//! A client of Confluent's schema registry, which answers a parser's lookups.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use openssl::pkey::PKey;
use parking_lot::Mutex;
use penstock_core::Cancel;
use penstock_runtime::{Lookup, TimeZones};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Error};
use reqwest::{Certificate, Client, Identity, StatusCode, Url};
use serde_json::Value;

const MAX_ANSWER_BYTES: usize = 16 << 20;
const MAX_REMEMBERED: usize = 10_000;

/// A client of a schema registry, which answers a parser's lookups during one load.
pub struct Registry {
    client: Client,
    url: Url,
    login: Option<(String, Option<String>)>,
    cancel: Cancel,
    /// Each is asked once in a load, so that all partitions agree on what is the latest.
    answers: Mutex<HashMap<String, Option<Vec<u8>>>>,
}

impl Registry {
    /// Makes a client if a parser's arguments name a registry, and takes the credentials out of
    /// them.
    pub fn take_from(
        arguments: &mut Vec<Argument>,
        cancel: &Cancel,
    ) -> Result<Option<Self>, Error> {
        split_version_url(arguments)?;
        let text = |name: &str| arguments.optional::<String>(&format!("schema_registry_{name}"));
        let Some(given) = text("url")? else { return Ok(None) };
        let url = Url::parse(&given).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| {
            Error::parameter("schema_registry_url must start with http:// or https://")
        })?;
        let tls = [
            text("ssl_ca_path")?,
            text("ssl_cert_path")?,
            text("ssl_key_path")?,
            text("ssl_key_password_path")?,
        ];
        if url.scheme() == "http" && tls.iter().any(Option::is_some) {
            return Err(Error::parameter(
                "the schema_registry_ssl parameters need a URL that starts with https://",
            ));
        }
        let login = match (text("user")?, text("password")?) {
            (None, Some(_)) => {
                return Err(Error::parameter(
                    "schema_registry_password needs schema_registry_user",
                ));
            }
            (user, password) => user.map(|user| (user, password)),
        };
        let client = client(tls).map_err(Error::parameter)?;
        for argument in arguments {
            match &*argument.name {
                "schema_registry_url" => argument.value = Some(penstock_http::shown(&given).into()),
                "schema_registry_password" => argument.value = None,
                _ => {}
            }
        }
        Ok(Some(Self { client, url, login, cancel: cancel.clone(), answers: Mutex::default() }))
    }

    fn ask(&self, path: &[&str]) -> Result<Option<Vec<u8>>, String> {
        let mut url = self.url.clone();
        url.path_segments_mut().iter_mut().for_each(|parts| _ = parts.pop_if_empty().extend(path));
        let request = || {
            let request = self.client.get(url.clone());
            self.login.iter().fold(request, |request, (user, password)| {
                request.basic_auth(user, password.as_ref())
            })
        };
        let answer =
            penstock_http::send(&request, &self.cancel).map_err(|error| error.to_string())?;
        let status = answer.status();
        let body = penstock_http::body(answer, MAX_ANSWER_BYTES, &self.cancel)
            .map_err(|error| error.to_string())?;
        // Any server says 404 at a wrong address, which must not turn a topic into rejects. These
        // codes are for a missing subject, version and schema.
        let code = || serde_json::from_slice::<Value>(&body).ok()?["error_code"].as_u64();
        match status {
            StatusCode::OK => Ok(Some(body)),
            StatusCode::NOT_FOUND if matches!(code(), Some(40401..=40403)) => Ok(None),
            _ => Err(format!("it answers {status}")),
        }
    }
}

impl Lookup for Registry {
    fn lookup(&self, kind: &str, key: &str) -> Result<Option<Vec<u8>>, Error> {
        let path = match (kind, key.rsplit_once('/')) {
            ("schema-id", _) => vec!["schemas", "ids", key],
            ("schema-version", Some((subject, version))) => {
                vec!["subjects", subject, "versions", version]
            }
            _ => return TimeZones.lookup(kind, key),
        };
        let mut answers = self.answers.lock();
        if let Some(answer) = answers.get(&path.join("/")) {
            return Ok(answer.clone());
        }
        let answer = self.ask(&path).map_err(|cause| {
            let url = penstock_http::shown(self.url.as_str());
            Error::unavailable(format!("the schema registry at {url} cannot be asked: {cause}"))
        })?;
        if answers.len() < MAX_REMEMBERED {
            answers.insert(path.join("/"), answer.clone());
        }
        Ok(answer)
    }
}

/// The URL of one version of a subject stands for the registry's, the subject and the version.
fn split_version_url(arguments: &mut Vec<Argument>) -> Result<(), Error> {
    const NAMES: [&str; 3] =
        ["schema_registry_url", "schema_registry_subject", "schema_registry_version"];
    let given = arguments.optional::<String>(NAMES[0])?.unwrap_or_default();
    let parts: Vec<&str> = given.trim_end_matches('/').rsplitn(5, '/').collect();
    let [version, "versions", subject, "subjects", url] = parts[..] else { return Ok(()) };
    let is_named = |it: &Argument| NAMES[1..].contains(&&*it.name) && it.value.is_some();
    if arguments.iter().any(is_named) || subject.contains('%') {
        return Err(Error::parameter(
            "end schema_registry_url before /subjects, and give schema_registry_subject and schema_registry_version",
        ));
    }
    arguments.retain(|argument| !NAMES.contains(&&*argument.name));
    for (name, value) in NAMES.into_iter().zip([url, subject, version]) {
        arguments.push(Argument { name: name.into(), value: Some(value.into()) });
    }
    Ok(())
}

fn client(
    [authorities, certificate, key, password]: [Option<String>; 4],
) -> Result<Client, String> {
    let mut builder = penstock_http::client();
    if let Some(path) = authorities {
        builder = builder.tls_certs_only(read_authorities(Path::new(&path))?);
    }
    match (certificate, key) {
        (Some(certificate), Some(key)) => builder = builder.identity(identity(&certificate, &key, password)?),
        (None, None) if password.is_none() => {}
        _ => return Err("a client's certificate needs both schema_registry_ssl_cert_path and schema_registry_ssl_key_path".into()),
    }
    builder.build().map_err(|error| penstock_http::failure(&error).to_string())
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

/// From one file, or from those of a folder that are named by their hash, as `9741086f.0` is.
fn read_authorities(path: &Path) -> Result<Vec<Certificate>, String> {
    let is_hashed = |path: &PathBuf| {
        path.extension().is_some_and(|it| it.as_encoded_bytes().iter().all(u8::is_ascii_digit))
    };
    let files = match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).filter(is_hashed).collect(),
        Err(_) => vec![path.to_owned()],
    };
    let mut found = Vec::new();
    for file in files {
        found.extend(Certificate::from_pem_bundle(&read(&file)?).unwrap_or_default());
    }
    if found.is_empty() {
        Err(format!(
            "{} holds no certificate; in a folder, `openssl rehash` names them",
            path.display()
        ))
    } else {
        Ok(found)
    }
}

fn identity(certificate: &str, key: &str, password: Option<String>) -> Result<Identity, String> {
    let password = password.map(|path| read(Path::new(&path))).transpose()?.unwrap_or_default();
    let password = password.split(|byte| b"\r\n\0".contains(byte)).next().unwrap_or_default();
    let plain = PKey::private_key_from_pem_passphrase(&read(Path::new(key))?, password)
        .and_then(|key| key.private_key_to_pem_pkcs8())
        .map_err(|_| format!("{key} is no private key in PEM, or its password is wrong"))?;
    Identity::from_pkcs8_pem(&read(Path::new(certificate))?, &plain)
        .map_err(|_| format!("{certificate} is no certificate in PEM"))
}
