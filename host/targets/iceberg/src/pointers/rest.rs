//! A catalog that speaks Iceberg's REST protocol.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use iceberg::spec::{FormatVersion, TableMetadata};
use iceberg::{TableRequirement, TableUpdate};
use parking_lot::Mutex;
use penstock_core::{Cancel, Error, ErrorKind, Result};
use penstock_http::shown;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, Method, StatusCode};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::oauth::{Login, encoded};
use super::table::{Commit, Pointers, StoredTable, TableDraft};
use crate::errors::{conflict, of_metadata};
use crate::ledger::Ledger;
use crate::name::TableName;
use crate::storage::Storage;

const MAX_ANSWER_BYTES: usize = 256 << 20;

/// In an update, the schema, spec or sort order that the same commit has added.
const LAST_ADDED: i32 = -1;

/// The statuses by which a server says that a token has expired.
const EXPIRED: [u16; 2] = [401, 419];

type Properties = HashMap<String, String>;

pub(crate) struct Rest {
    uri: String,
    warehouse: Option<String>,
    prefix: Option<String>,
    login: Login,
    http: Client,
    cancel: Cancel,
    /// What the server has said of itself.
    config: OnceLock<Properties>,
    /// With the user's own settings.
    storage: Arc<Storage>,
    /// With those that the server last gave for a table.
    vended: Mutex<Arc<Storage>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct TableAnswer<'a> {
    #[serde(borrow)]
    metadata: &'a RawValue,
    config: Option<Properties>,
    storage_credentials: Option<Vec<Credential>>,
}

#[derive(Deserialize)]
struct Credential {
    prefix: String,
    config: Properties,
}

impl Rest {
    /// `argument` gives the value of a parameter of the catalog.
    pub(crate) fn new(
        uri: &str,
        argument: &dyn Fn(&str) -> Option<String>,
        storage: Arc<Storage>,
        cancel: Cancel,
    ) -> Result<Self> {
        let uri = uri.trim_end_matches('/').to_owned();
        let token_url =
            argument("oauth2_server_uri").unwrap_or_else(|| format!("{uri}/v1/oauth/tokens"));
        for (name, url) in [("uri", &uri), ("oauth2_server_uri", &token_url)] {
            if !["http://", "https://"].iter().any(|scheme| url.starts_with(scheme))
                || shown(url) != *url
            {
                return Err(Error::invalid(format!(
                    "{name} must start with https:// or http://, and have no login and no query"
                )));
            }
        }
        let login = match (argument("token"), argument("credential")) {
            (Some(_), Some(_)) => return Err(Error::invalid("give token or credential, not both")),
            (_, Some(credential)) => Login::client(
                token_url,
                &credential,
                &argument("scope").unwrap_or("catalog".into()),
            ),
            _ if argument("scope").or(argument("oauth2_server_uri")).is_some() => {
                return Err(Error::invalid("scope and oauth2_server_uri need a credential"));
            }
            (token, None) => token.map_or(Login::None, Login::Token),
        };
        Ok(Self {
            uri,
            warehouse: argument("warehouse"),
            prefix: argument("prefix"),
            login,
            http: penstock_http::client().build().map_err(Error::io)?,
            cancel,
            config: OnceLock::new(),
            vended: storage.clone().into(),
            storage,
        })
    }

    /// Gives the body of an answer that says it went well. Not found is [`ErrorKind::UnknownTable`].
    fn send(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Vec<u8>> {
        let failed =
            |cause: &dyn std::fmt::Display| format!("the REST catalog at {}: {cause}", self.uri);
        let (url, body) = (
            format!("{}/v1/{path}", self.uri),
            body.map(|body| bytes::Bytes::from(body.to_string())),
        );
        let attempt = || {
            let token = self.login.token(&self.http, &self.cancel)?;
            let request = || {
                let mut request = self.http.request(method.clone(), &url);
                if let Some(token) = &token {
                    request = request.bearer_auth(token);
                }
                if !self.storage.settings.parameters.contains_key("AWSAuth") {
                    request = request.header("X-Iceberg-Access-Delegation", "vended-credentials");
                }
                match &body {
                    Some(body) => {
                        request.header(CONTENT_TYPE, "application/json").body(body.clone())
                    }
                    None => request,
                }
            };
            penstock_http::send(&request, &self.cancel).map_err(|cause| Error::io(failed(&cause)))
        };
        let mut answer = attempt()?;
        if EXPIRED.contains(&answer.status().as_u16()) && self.login.renew() {
            answer = attempt()?;
        }
        let status = answer.status();
        let body = penstock_http::body(answer, MAX_ANSWER_BYTES, &self.cancel)
            .map_err(|cause| Error::io(failed(&cause)))?;
        if status.is_success() {
            return Ok(body);
        }
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        let said = format!(
            "{status}: {:.600}",
            body["error"]["message"].as_str().unwrap_or("it gives no reason")
        );
        Err(match status {
            StatusCode::CONFLICT => conflict(said),
            // A proxy's page does not say that a table is gone.
            StatusCode::NOT_FOUND if body["error"].is_object() => {
                Error::of(ErrorKind::UnknownTable, failed(&said))
            }
            StatusCode::UNAUTHORIZED => {
                Error::io(failed(&format!("{status}; check the catalog's token or credential")))
            }
            _ => Error::io(failed(&said)),
        })
    }

    fn config(&self) -> Result<&Properties> {
        #[derive(Deserialize)]
        struct Config {
            defaults: Option<Properties>,
            overrides: Option<Properties>,
        }
        if let Some(config) = self.config.get() {
            return Ok(config);
        }
        let query = self
            .warehouse
            .as_ref()
            .map(|name| format!("?warehouse={}", encoded(name)))
            .unwrap_or_default();
        let body = self
            .send(Method::GET, &format!("config{query}"), None)
            .map_err(|error| Error::io(error.message))?;
        let Config { defaults, overrides } = serde_json::from_slice(&body).map_err(|_| {
            Error::io(format!("{} does not answer as an Iceberg REST catalog", self.uri))
        })?;
        let own = self.prefix.clone().map(|prefix| ("prefix".to_owned(), prefix));
        Ok(self
            .config
            .get_or_init(|| defaults.into_iter().chain(overrides).flatten().chain(own).collect()))
    }

    fn namespaces(&self) -> Result<String> {
        let prefix = self.config()?.get("prefix").filter(|prefix| !prefix.is_empty());
        Ok(prefix.map_or("namespaces".into(), |prefix| format!("{prefix}/namespaces")))
    }

    fn tables(&self, name: &TableName) -> Result<String> {
        let separator = self.config()?.get("namespace-separator").map_or("%1F", String::as_str);
        let levels: Vec<_> = name.namespace.split('.').map(encoded).collect();
        Ok(format!("{}/{}/tables", self.namespaces()?, levels.join(separator)))
    }

    fn table(&self, name: &TableName) -> Result<String> {
        Ok(format!("{}/{}", self.tables(name)?, encoded(&name.table)))
    }

    /// Makes a table's namespace and those above it, unless they exist.
    fn create_namespaces(&self, name: &TableName) -> Result<()> {
        let levels: Vec<_> = name.namespace.split('.').collect();
        for count in 1..=levels.len() {
            let body = json!({"namespace": levels[..count], "properties": {}});
            match self.send(Method::POST, &self.namespaces()?, Some(&body)) {
                Err(error) if error.kind != ErrorKind::Conflict && count == levels.len() => {
                    return Err(Error::io(error.message));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn read(&self, body: &[u8]) -> Result<StoredTable> {
        let TableAnswer { metadata, config, storage_credentials } =
            serde_json::from_slice(body).map_err(of_metadata)?;
        let table = StoredTable::parse(metadata.get().as_bytes(), self.storage.clone())?;
        let covering = storage_credentials
            .into_iter()
            .flatten()
            .filter(|it| table.metadata.location().starts_with(&it.prefix));
        let credential = covering.max_by_key(|it| it.prefix.len()).map(|it| it.config);
        let given = self
            .config()?
            .clone()
            .into_iter()
            .chain(config.into_iter().chain(credential).flatten())
            .collect();
        Ok(StoredTable { storage: self.storage_with(&given), ..table })
    }

    /// The storage that has the server's settings for S3 wherever the user has given none.
    fn storage_with(&self, given: &Properties) -> Arc<Storage> {
        let mut settings = self.storage.settings.clone();
        let value = |name: &str| given.get(name).cloned();
        let has_key = settings.parameters.contains_key("AWSAuth");
        let key = value("s3.access-key-id").zip(value("s3.secret-access-key"));
        let vended = [
            ("AWSAuth", key.map(|(id, secret)| format!("{id}:{secret}"))),
            ("AWSSessionToken", value("s3.session-token").filter(|_| !has_key)),
            ("AWSEndpoint", value("s3.endpoint")),
            ("AWSRegion", value("client.region").or(value("s3.region"))),
        ];
        for (name, value) in vended {
            value.map(|value| settings.parameters.entry(name).or_insert(value));
        }
        let mut last = self.vended.lock();
        if last.settings.parameters != settings.parameters {
            *last = Storage::new(settings).into();
        }
        last.clone()
    }

    fn post(&self, name: &TableName, commit: &Commit) -> Result<Vec<u8>> {
        let mut body = serde_json::to_value(commit).map_err(of_metadata)?;
        body["identifier"] =
            json!({"namespace": name.namespace.split('.').collect::<Vec<_>>(), "name": name.table});
        self.send(Method::POST, &self.table(name)?, Some(&body))
    }
}

impl Pointers for Rest {
    fn check(&self) -> Result<()> {
        self.config().map(drop)
    }

    fn load(&self, _: Ledger<'_>, name: &TableName) -> Result<Option<StoredTable>> {
        match self.send(Method::GET, &self.table(name)?, None) {
            Err(error) if error.kind == ErrorKind::UnknownTable => Ok(None),
            body => self.read(&body?).map(Some),
        }
    }

    fn stage(
        &self,
        name: &TableName,
        TableDraft { schema, spec, mut properties }: TableDraft,
    ) -> Result<StoredTable> {
        properties.insert("format-version".into(), "2".into());
        let spec = spec.bind(schema.clone()).map_err(of_metadata)?;
        let body = json!({"name": name.table, "schema": schema, "partition-spec": spec, "properties": properties, "stage-create": true});
        // Not every server checks the namespace before the commit, and not every role may make one.
        let made = self.create_namespaces(name);
        let staged = self.send(Method::POST, &self.tables(name)?, Some(&body));
        self.read(&staged.map_err(|error| made.err().unwrap_or(Error::io(error.message)))?)
    }

    fn create(&self, _: Ledger<'_>, name: &TableName, staged: &TableMetadata) -> Result<()> {
        let updates = vec![
            TableUpdate::AssignUuid { uuid: staged.uuid() },
            TableUpdate::UpgradeFormatVersion { format_version: FormatVersion::V2 },
            TableUpdate::AddSchema { schema: (**staged.current_schema()).clone() },
            TableUpdate::SetCurrentSchema { schema_id: LAST_ADDED },
            TableUpdate::AddSpec {
                spec: (**staged.default_partition_spec()).clone().into_unbound(),
            },
            TableUpdate::SetDefaultSpec { spec_id: LAST_ADDED },
            TableUpdate::AddSortOrder { sort_order: (**staged.default_sort_order()).clone() },
            TableUpdate::SetDefaultSortOrder { sort_order_id: LAST_ADDED.into() },
            TableUpdate::SetLocation { location: staged.location().to_owned() },
            TableUpdate::SetProperties { updates: staged.properties().clone() },
        ];
        self.post(name, &Commit { requirements: vec![TableRequirement::NotExist], updates })
            .map(drop)
    }

    fn commit(
        &self,
        _: Ledger<'_>,
        name: &TableName,
        base: &StoredTable,
        commit: Commit,
    ) -> Result<StoredTable> {
        let body = self.post(name, &commit)?;
        let answer: TableAnswer<'_> = serde_json::from_slice(&body).map_err(of_metadata)?;
        StoredTable::parse(answer.metadata.get().as_bytes(), base.storage.clone())
    }

    fn remove(&self, _: Ledger<'_>, name: &TableName) -> Result<()> {
        self.send(Method::DELETE, &self.table(name)?, None).map(drop)
    }
}
