//! The address and the credentials of each cloud. A session parameter wins over the environment.

use std::io;
use std::str::FromStr;
use std::sync::Arc;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::{ClientConfigKey, ObjectStore, Result, StaticCredentialProvider};
use penstock_core::Cancel;

use super::Visitor;
use super::objects::{self, with_timeouts};
use super::transport::Transport;
use crate::Settings;

type Store = Arc<dyn objects::Store>;

/// `rest` is the URL after `://`.
pub(super) fn visit(
    scheme: &str,
    rest: &str,
    settings: &Settings,
    cancel: &Cancel,
    each: Visitor<'_>,
) -> io::Result<()> {
    let parts: Vec<&str> = rest.splitn(if scheme == "azb" { 3 } else { 2 }, '/').collect();
    let Some((key, bucket)) = parts.split_last().filter(|(key, _)| !key.is_empty()) else {
        return Err(misspelt(scheme));
    };
    let transport = &Transport { accepts_gzip: scheme == "gs", ..Transport::default() };
    let base = format!("{scheme}://{}", bucket.join("/"));
    objects::visit(open(scheme, bucket, settings, transport)?, transport, &base, key, cancel, each)
}

/// The store of a bucket of `s3` or `gs`, or of an account and its container of `azb`.
pub fn object_store(
    scheme: &str,
    bucket: &[&str],
    settings: &Settings,
) -> io::Result<Arc<dyn ObjectStore>> {
    Ok(open(scheme, bucket, settings, &Transport::default())?)
}

fn open(
    scheme: &str,
    bucket: &[&str],
    settings: &Settings,
    transport: &Transport,
) -> io::Result<Store> {
    check_login(scheme, settings)?;
    let store = match (scheme, bucket) {
        _ if bucket.contains(&"") => return Err(misspelt(scheme)),
        ("s3", [bucket]) => {
            let profile = penstock_http::aws_profile(
                &settings.environment,
                settings.text("AWSAuth").is_none(),
            )?;
            amazon(bucket, profile, settings, transport)
        }
        ("gs", [bucket]) => google(bucket, settings, transport),
        ("azb", [account, container]) => azure(account, container, settings, transport),
        _ => return Err(misspelt(scheme)),
    };
    store.map_err(objects::failure)
}

/// Without a key, the library would use the identity of the server's machine.
fn check_login(scheme: &str, settings: &Settings) -> io::Result<()> {
    let parameter = match scheme {
        "s3" => "AWSAuth",
        "gs" => "GCSAuth",
        _ => return Ok(()),
    };
    if settings.environment.confinement().is_some() && settings.text(parameter).is_none() {
        return Err(io::Error::other(needs_key(parameter)));
    }
    Ok(())
}

fn needs_key(parameter: &str) -> String {
    format!(
        "a login over TCP cannot use the server's credentials; ALTER SESSION SET {parameter} gives its own"
    )
}

fn misspelt(scheme: &str) -> io::Error {
    let start = if scheme == "azb" { "account/container" } else { "bucket" };
    io::Error::other(format!("the form is {scheme}://{start}/path"))
}

fn url(host: &str, is_secure: Option<bool>) -> String {
    if host.contains("://") {
        host.to_owned()
    } else {
        format!("{}://{host}", if is_secure == Some(false) { "http" } else { "https" })
    }
}

/// What a builder's own `from_env` does, with the session's variables in place of this process's.
fn from_environment<Builder, Key: FromStr>(
    variables: Vec<(String, String)>,
    builder: Builder,
    with_config: fn(Builder, Key, String) -> Builder,
) -> Builder {
    let known = variables
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_ascii_lowercase().parse().ok()?, value)));
    known.fold(builder, |builder, (key, value)| with_config(builder, key, value))
}

fn amazon(
    bucket: &str,
    profile: Vec<(String, String)>,
    settings: &Settings,
    transport: &Transport,
) -> Result<Store> {
    let variables = [settings.environment.variables("AWS_"), profile].concat();
    let mut builder =
        from_environment(variables, AmazonS3Builder::new(), AmazonS3Builder::with_config);
    if let Some(region) = settings.text("AWSRegion") {
        builder = builder.with_region(region);
    }
    let of_environment = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint];
    let given = of_environment.iter().find_map(|key| builder.get_config_value(key));
    let is_secure = settings.flag("AWSEnableHttps");
    let region = builder.get_config_value(&AmazonS3ConfigKey::Region).unwrap_or("us-east-1".into());
    let insecure = || (is_secure == Some(false)).then(|| format!("s3.{region}.amazonaws.com"));
    let host = settings.text("AWSEndpoint").map(str::to_owned).or(given).or_else(insecure);
    let mut endpoint = host.map(|host| url(&host, is_secure));
    if let Some(is_virtual) = settings.flag("S3EnableVirtualAddressing") {
        builder = builder.with_virtual_hosted_style_request(is_virtual);
        endpoint = endpoint.map(|url| {
            if is_virtual { url.replacen("://", &format!("://{bucket}."), 1) } else { url }
        });
    }
    let token = settings.text("AWSSessionToken");
    if let Some(token) = token {
        builder = builder.with_token(token);
    }
    like_s3(builder, bucket, endpoint, settings.text("AWSAuth"), token, transport)
}

fn like_s3(
    mut builder: AmazonS3Builder,
    bucket: &str,
    endpoint: Option<String>,
    key: Option<&str>,
    token: Option<&str>,
    transport: &Transport,
) -> Result<Store> {
    if let Some(endpoint) = endpoint {
        let is_plain = endpoint.starts_with("http://");
        builder =
            builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint).with_allow_http(is_plain);
    }
    if let Some((id, secret)) = key.and_then(|key| key.split_once(':')) {
        let key = AwsCredential {
            key_id: id.into(),
            secret_key: secret.into(),
            token: token.map(str::to_owned),
        };
        builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(key)));
    }
    Ok(Arc::new(
        with_timeouts!(builder, AmazonS3ConfigKey::Client, transport)
            .with_bucket_name(bucket)
            .build()?,
    ))
}

/// `GCSAuth` is an HMAC key, with which Google speaks S3's protocol.
fn google(bucket: &str, settings: &Settings, transport: &Transport) -> Result<Store> {
    let host = settings.text("GCSEndpoint");
    let is_secure = settings.flag("GCSEnableHttps");
    let endpoint = url(host.unwrap_or("storage.googleapis.com"), is_secure);
    if let Some(key) = settings.text("GCSAuth") {
        return like_s3(
            AmazonS3Builder::new().with_region("auto"),
            bucket,
            Some(endpoint),
            Some(key),
            None,
            transport,
        );
    }
    let mut builder = GoogleCloudStorageBuilder::new();
    if let Some(path) = settings.environment.variable("SERVICE_ACCOUNT") {
        builder = builder.with_service_account_path(path);
    }
    builder = from_environment(
        settings.environment.variables("GOOGLE_"),
        builder,
        GoogleCloudStorageBuilder::with_config,
    );
    builder = with_timeouts!(builder, GoogleConfigKey::Client, transport);
    if host.is_some() || is_secure.is_some() {
        let is_plain = endpoint.starts_with("http://").to_string();
        builder = builder
            .with_base_url(&endpoint)
            .with_config(GoogleConfigKey::Client(ClientConfigKey::AllowHttp), is_plain);
    }
    Ok(Arc::new(builder.with_bucket_name(bucket).build()?))
}

/// The account may be followed by `@host`.
fn azure(
    account: &str,
    container: &str,
    settings: &Settings,
    transport: &Transport,
) -> Result<Store> {
    let (account, host) =
        account.split_once('@').map_or((account, None), |(name, host)| (name, Some(host)));
    let config = settings.account("AzureStorageEndpointConfig", account, host);
    let host = host.or(config["blobEndpoint"].as_str());
    let credentials = settings.account("AzureStorageCredentials", account, host);
    let keys = [
        ("accountKey", AzureConfigKey::AccessKey),
        ("sharedAccessSignature", AzureConfigKey::SasKey),
    ];
    let given = keys.into_iter().find_map(|(name, key)| Some((key, credentials[name].as_str()?)));
    let mut builder = match given {
        Some((key, value)) => MicrosoftAzureBuilder::new().with_config(key, value),
        None if settings.environment.confinement().is_some() => {
            let source = needs_key("AzureStorageCredentials").into();
            return Err(object_store::Error::Generic { store: "Azure", source });
        }
        None => {
            let mut builder = MicrosoftAzureBuilder::new();
            if let Some(endpoint) = settings.environment.variable("IDENTITY_ENDPOINT") {
                builder = builder.with_msi_endpoint(endpoint);
            }
            from_environment(
                settings.environment.variables("AZURE_"),
                builder,
                MicrosoftAzureBuilder::with_config,
            )
        }
    };
    let is_secure =
        config["protocol"].as_str().map(|protocol| !protocol.eq_ignore_ascii_case("http"));
    let own = host
        .or(credentials["blobEndpoint"].as_str())
        .or(is_secure.and(Some("blob.core.windows.net")));
    let endpoint = own.map(|host| match config["isMultiAccountEndpoint"].as_bool() {
        Some(true) => url(&format!("{host}/{account}"), is_secure),
        _ => url(&format!("{account}.{host}"), is_secure),
    });
    if let Some(endpoint) = endpoint.or(builder.get_config_value(&AzureConfigKey::Endpoint)) {
        builder = builder.with_allow_http(endpoint.starts_with("http://")).with_endpoint(endpoint);
    }
    let builder = with_timeouts!(builder, AzureConfigKey::Client, transport);
    Ok(Arc::new(builder.with_account(account).with_container_name(container).build()?))
}
