//! Why a secured connection failed. librdkafka has the same words for every bad certificate.

use std::path::Path;

use openssl::ssl::{HandshakeError, SslConnector, SslMethod};
use openssl::x509::store::{X509Lookup, X509StoreBuilder};
use openssl::x509::{X509, X509VerifyResult};

use crate::{Conf, listener};

const BAD_CERTIFICATE: &str = "certificate verify failed";

/// Words of librdkafka's or OpenSSL's, and what they mean. Trying again changes none of these.
const REFUSALS: [(&str, &str); 9] = [
    ("Unsupported SASL mechanism", "the broker does not offer this SASL mechanism"),
    ("SASL authentication error", "wrong user name or password"),
    ("not valid in current SASL state", "this listener takes no SASL"),
    (BAD_CERTIFICATE, "the broker's certificate is not accepted"),
    ("alert certificate required", "the broker wants a client certificate"),
    ("alert bad certificate", "the broker wants a client certificate that it trusts"),
    ("alert certificate unknown", "the broker does not trust the client certificate"),
    ("alert unknown ca", "the broker does not trust the client certificate"),
    ("alert certificate expired", "the client certificate has expired"),
];

pub(crate) fn is_refusal(reason: &str) -> bool {
    REFUSALS.iter().any(|(words, _)| reason.contains(words))
}

/// The error for brokers that do not answer, given librdkafka's reason and what the listeners said
/// when they were asked. It holds no secret.
pub(crate) fn explain(
    brokers: &str,
    reason: &str,
    mismatch: Option<String>,
    conf: &Conf,
) -> String {
    let cause = match REFUSALS.iter().find(|(words, _)| reason.contains(words)) {
        Some((BAD_CERTIFICATE, _)) if let Some(fault) = probe(reason, conf) => fault,
        Some((_, meaning)) => format!("{meaning} ({})", conf.mask(reason)),
        None => mismatch.unwrap_or_else(|| conf.mask(reason)),
    };
    format!("cannot reach Kafka at {brokers}: {cause}")
}

/// Shakes hands with the broker that `reason` starts with, as in `ssl://host:9093/1`, to hear what
/// is wrong with its certificate.
fn probe(reason: &str, conf: &Conf) -> Option<String> {
    let address = reason.split_once("://")?.1.split('/').next()?;
    let (host, port) = listener::addresses(address).next()?;
    let stream = listener::connect(host, port)?;
    let checks_name = conf.get("ssl.endpoint.identification.algorithm") != Some("none");
    let client = connector(conf)?.configure().ok()?.verify_hostname(checks_name);
    let Err(HandshakeError::Failure(failed)) = client.connect(host, stream) else { return None };
    let result = Some(failed.ssl().verify_result()).filter(|it| *it != X509VerifyResult::OK)?;
    let fault = match result.as_raw() {
        // OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and X509_V_ERR_IP_ADDRESS_MISMATCH.
        62 | 64 => format!("wrong host name: the certificate of {address} is not for {host}"),
        // Its codes for a signature that fails, and for a chain that ends at nothing trusted.
        2 | 7 | 18..=21 => {
            format!(
                "unknown authority: none that is trusted has signed the certificate of {address}"
            )
        }
        _ => format!("the certificate of {address} is not accepted"),
    };
    Some(format!("{fault} ({})", result.error_string()))
}

/// It trusts what librdkafka does.
fn connector(conf: &Conf) -> Option<SslConnector> {
    let mut builder = SslConnector::builder(SslMethod::tls()).ok()?;
    let (text, path) = (conf.get("ssl.ca.pem"), conf.get("ssl.ca.location"));
    let path = path.filter(|path| *path != "probe");
    if text.is_some() || path.is_some() {
        let mut store = X509StoreBuilder::new().ok()?;
        for authority in X509::stack_from_pem(text.unwrap_or_default().as_bytes()).ok()? {
            store.add_cert(authority).ok()?;
        }
        let pem = openssl::ssl::SslFiletype::PEM;
        match path {
            Some(path) if Path::new(path).is_dir() => {
                store.add_lookup(X509Lookup::hash_dir()).ok()?.add_dir(path, pem).ok()?
            }
            Some(path) => {
                store.add_lookup(X509Lookup::file()).ok()?.load_cert_file(path, pem).ok()?
            }
            None => {}
        }
        builder.set_cert_store(store.build());
    }
    Some(builder.build())
}
