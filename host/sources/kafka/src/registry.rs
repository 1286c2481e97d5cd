//! A client of Confluent's schema registry, which answers a parser's lookups.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use openssl::pkey::PKey;
use parking_lot::Mutex;
use penstock_core::Cancel;
use penstock_runtime::{Lookup, TimeZones};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Error};
use reqwest::{Certificate, Client, Identity, RequestBuilder, Response, StatusCode, Url};
use serde_json::Value;

const MAX_ANSWER_BYTES: usize = 16 << 20;
const MAX_REMEMBERED: usize = 10_000;

/// A producer can send a message before every node of the registry knows its schema, so an id is waited for this long.
/// That is less than a call of a plugin may take.
const PATIENCE: Duration = Duration::from_secs(7);
/// After a wait in vain there is none for this long, since damaged messages can have any id.
const IMPATIENCE: Duration = Duration::from_secs(60);
/// How long it is believed that the registry lacks something.
const PAUSE: Duration = Duration::from_millis(500);

/// A client of a schema registry, which answers a parser's lookups during one load.
pub struct Registry {
    client: Client,
    /// Any of them answers for all.
    urls: Vec<Url>,
    login: Option<(String, Option<String>)>,
    token: Option<String>,
    cancel: Cancel,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    /// Each is asked once in a load, so that all partitions agree on what is the latest.
    answers: HashMap<String, Vec<u8>>,
    /// When the registry last said that it lacks each.
    lacking: HashMap<String, Instant>,
    waited_in_vain: Option<Instant>,
    /// The index of the URL that answered last.
    current: usize,
}

/// What is asked of a registry: a path, and one parameter.
struct Question<'a>(Vec<&'a str>, Option<(&'a str, &'a str)>);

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
        let parse = |url: &str| {
            Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
        };
        // A password may have a comma.
        let urls = given
            .split(',')
            .map(parse)
            .collect::<Option<Vec<_>>>()
            .or_else(|| Some(vec![parse(&given)?]));
        let urls = urls.ok_or_else(|| {
            Error::parameter("schema_registry_url must start with http:// or https://")
        })?;
        let tls = [
            text("ssl_ca_path")?,
            text("ssl_cert_path")?,
            text("ssl_key_path")?,
            text("ssl_key_password_path")?,
        ];
        if urls.iter().any(|url| url.scheme() == "http") && tls.iter().any(Option::is_some) {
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
        let token = text("token")?;
        if token.is_some() && (login.is_some() || urls.iter().any(|url| url.password().is_some())) {
            return Err(Error::parameter("give the schema registry a token or a user, not both"));
        }
        let client = client(tls).map_err(Error::parameter)?;
        for argument in arguments {
            match &*argument.name {
                "schema_registry_url" => argument.value = Some(shown(&urls).into()),
                "schema_registry_password" | "schema_registry_token" => argument.value = None,
                _ => {}
            }
        }
        Ok(Some(Self {
            client,
            urls,
            login,
            token,
            cancel: cancel.clone(),
            memory: Mutex::default(),
        }))
    }

    fn request(&self, url: &Url, Question(path, parameter): &Question<'_>) -> RequestBuilder {
        let mut url = url.clone();
        url.path_segments_mut().iter_mut().for_each(|parts| _ = parts.pop_if_empty().extend(path));
        parameter
            .iter()
            .for_each(|(name, value)| _ = url.query_pairs_mut().append_pair(name, value));
        let request = self.login.iter().fold(self.client.get(url), |request, (user, password)| {
            request.basic_auth(user, password.as_ref())
        });
        self.token.iter().fold(request, RequestBuilder::bearer_auth)
    }

    /// Tries each URL once, and only then the first again and again.
    fn send(&self, question: &Question<'_>, current: &mut usize) -> std::io::Result<Response> {
        for index in (0..self.urls.len())
            .map(|step| (*current + step) % self.urls.len())
            .filter(|_| self.urls.len() > 1)
        {
            let answer = penstock_http::wait(
                async || {
                    self.request(&self.urls[index], question).timeout(PATIENCE / 2).send().await
                },
                &self.cancel,
            )?;
            if let Some(answer) = answer.ok().filter(|answer| !answer.status().is_server_error()) {
                *current = index;
                return Ok(answer);
            }
        }
        penstock_http::send(&|| self.request(&self.urls[*current], question), &self.cancel)
    }

    fn ask(&self, question: &Question<'_>, current: &mut usize) -> Result<Option<Vec<u8>>, String> {
        let answer = self.send(question, current).map_err(|error| error.to_string())?;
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
        let (id, subject) = key
            .split_once('/')
            .map_or((key, None), |(id, subject)| (id, Some(("subject", subject))));
        let questions = match (kind, key.rsplit_once('/')) {
            // The subject finds a schema in its context. It is only the usual one of the topic, so the id is also asked alone.
            ("schema-id", _) => subject
                .into_iter()
                .map(Some)
                .chain([None])
                .map(|subject| Question(vec!["schemas", "ids", id], subject))
                .collect(),
            ("schema-guid", _) => vec![Question(vec!["schemas", "guids", key], None)],
            // Messages go on referring to a version that has been deleted.
            ("schema-version", Some((subject, version))) => {
                vec![Question(
                    vec!["subjects", subject, "versions", version],
                    (version != "latest").then_some(("deleted", "true")),
                )]
            }
            _ => return TimeZones.lookup(kind, key),
        };
        let (mut memory, name, started) =
            (self.memory.lock(), format!("{kind} {key}"), Instant::now());
        if let Some(answer) = memory.answers.get(&name) {
            return Ok(Some(answer.clone()));
        } else if memory.lacking.get(&name).is_some_and(|since| since.elapsed() < PAUSE) {
            return Ok(None);
        }
        let is_patient = kind != "schema-version"
            && memory.waited_in_vain.is_none_or(|since| since.elapsed() > IMPATIENCE);
        loop {
            let answer = questions
                .iter()
                .find_map(|question| self.ask(question, &mut memory.current).transpose())
                .transpose();
            let answer = answer.map_err(|cause| {
                Error::unavailable(format!(
                    "the schema registry at {} cannot be asked: {cause}",
                    shown(&self.urls)
                ))
            })?;
            if let Some(answer) = answer {
                if memory.answers.len() < MAX_REMEMBERED {
                    memory.answers.insert(name, answer.clone());
                }
                return Ok(Some(answer));
            } else if !is_patient || started.elapsed() > PATIENCE {
                break;
            }
            std::thread::sleep(PAUSE);
        }
        memory.waited_in_vain = is_patient.then(Instant::now).or(memory.waited_in_vain);
        memory.lacking.retain(|_, since| since.elapsed() < PAUSE);
        memory.lacking.insert(name, Instant::now());
        Ok(None)
    }
}

fn shown(urls: &[Url]) -> String {
    urls.iter().map(|url| penstock_http::shown(url.as_str())).collect::<Vec<_>>().join(",")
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
pub(crate) fn read_authorities(path: &Path) -> Result<Vec<Certificate>, String> {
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
