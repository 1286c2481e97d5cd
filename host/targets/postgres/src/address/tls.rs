//! `sslmode` and the files of TLS, as libpq takes them.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use openssl::pkey::PKey;
use openssl::ssl::{SslConnector, SslConnectorBuilder, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::store::{X509Lookup, X509StoreBuilder};
use openssl::x509::verify::X509VerifyFlags;
use penstock_core::{Error, Result};
use postgres_openssl::MakeTlsConnector;

use super::Parameters;

/// Takes its parameters out of `given`, and leaves the `sslmode` that says whether to use TLS at all.
/// `folder` has the files that no parameter names.
pub(crate) fn connector(given: &mut Parameters, folder: &Path) -> Result<MakeTlsConnector> {
    let mut file = |key: &str, default: &str| {
        let default = || Some(folder.join(default)).filter(|path| path.exists());
        given.remove(key).map(PathBuf::from).or_else(default)
    };
    let (roots, revoked) = (file("sslrootcert", "root.crt"), file("sslcrl", "root.crl"));
    let (chain, key) = (file("sslcert", "postgresql.crt"), file("sslkey", "postgresql.key"));
    let password = given.remove("sslpassword").unwrap_or_default();
    let is_system = roots.as_deref() == Some(Path::new("system"));
    let mode = given.remove("sslmode");
    let mode = mode.as_deref().unwrap_or(if is_system { "verify-full" } else { "prefer" });
    let is_local = given["host"].split(',').all(|host| host.starts_with('/'));
    let used = match mode {
        "disable" => "disable",
        "allow" | "prefer" => "prefer",
        "require" | "verify-ca" | "verify-full" => "require",
        _ => {
            return Err(Error::invalid(
                "sslmode is disable, allow, prefer, require, verify-ca or verify-full",
            ));
        }
    };
    let used = if is_local { "disable" } else { used };
    given.insert("sslmode", used.into());

    let mut builder = SslConnector::builder(SslMethod::tls_client()).map_err(wrong("TLS"))?;
    if used != "disable" {
        match roots {
            Some(roots) if !is_system => trust(&mut builder, &roots, revoked.as_deref())?,
            _ if revoked.is_some() => return Err(Error::invalid("sslcrl needs sslrootcert")),
            // Any of the system's authorities would sign for somebody else's host.
            _ if mode != "verify-full" && (is_system || mode == "verify-ca") => {
                return Err(Error::invalid(format!(
                    "sslmode {mode} needs a file of authorities in sslrootcert; verify-full can use the system's"
                )));
            }
            _ if mode != "verify-full" => builder.set_verify(SslVerifyMode::NONE),
            _ => {}
        }
        if let Some(chain) = chain {
            identify(&mut builder, &chain, key.as_deref(), &password)?;
        }
    }
    let (mut connector, checks_host) =
        (MakeTlsConnector::new(builder.build()), mode == "verify-full");
    connector.set_callback(move |configuration, _| {
        configuration.set_verify_hostname(checks_host);
        Ok(())
    });
    Ok(connector)
}

fn wrong<E: Display>(what: impl Display) -> impl Fn(E) -> Error {
    move |error| Error::invalid(format!("cannot use {what}: {error}"))
}

/// Trusts these authorities and no others.
fn trust(builder: &mut SslConnectorBuilder, roots: &Path, revoked: Option<&Path>) -> Result<()> {
    let named = format!("sslrootcert {}", roots.display());
    fs::metadata(roots).map_err(wrong(&named))?;
    builder.set_cert_store(X509StoreBuilder::new().map_err(wrong("TLS"))?.build());
    builder.set_ca_file(roots).map_err(wrong(&named))?;
    let Some(revoked) = revoked else { return Ok(()) };
    let store = builder.cert_store_mut();
    store
        .add_lookup(X509Lookup::file())
        .and_then(|lookup| lookup.load_crl_file(revoked, SslFiletype::PEM))
        .and_then(|_| store.set_flags(X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL))
        .map_err(wrong(format!("sslcrl {}", revoked.display())))
}

fn identify(
    builder: &mut SslConnectorBuilder,
    chain: &Path,
    key: Option<&Path>,
    password: &str,
) -> Result<()> {
    let key = key.ok_or_else(|| Error::invalid("sslcert needs sslkey"))?;
    let named = format!("sslcert {}", chain.display());
    fs::metadata(chain).map_err(wrong(&named))?;
    builder.set_certificate_chain_file(chain).map_err(wrong(&named))?;
    let named = format!("sslkey {}", key.display());
    let bytes = fs::read(key).map_err(wrong(&named))?;
    let key = PKey::private_key_from_pem_passphrase(&bytes, password.as_bytes());
    let key = key.map_err(|_| wrong(&named)("it is no key in PEM, or sslpassword is wrong"))?;
    builder.set_private_key(&key).and_then(|()| builder.check_private_key()).map_err(wrong(&named))
}
