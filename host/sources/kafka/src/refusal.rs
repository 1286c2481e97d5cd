//! Names the cause of a failed connection, from librdkafka's reports.
//!
//! Those have the same words for every bad certificate, and rdkafka gives no way to the callback
//! that hears OpenSSL's verdict. So for that one cause, this module shakes hands with the broker.

use std::net::{TcpStream, ToSocketAddrs};
use std::path::Path;
use std::time::Duration;

use openssl::ssl::{HandshakeError, SslConnector, SslMethod};
use openssl::x509::store::{X509Lookup, X509StoreBuilder};
use openssl::x509::{X509, X509VerifyResult};

use crate::Conf;
use crate::conf::MSK_IAM;

/// The timeout of a connection that checks a certificate, and of each read on it.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// A listener that wants SASL hangs up at the first request, so within this many milliseconds.
const EARLY_HANG_UP_MS: u64 = 2000;

const BAD_CERTIFICATE: &str = "certificate verify failed";

/// Words of librdkafka's or OpenSSL's, and what they mean. Trying again changes none of these.
const REFUSALS: [(&str, &str); 10] = [
    ("Failed to acquire SASL OAUTHBEARER token", "there is no token"),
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

/// Whether a report of librdkafka says that the login or a certificate was refused.
pub(crate) fn is_refusal(reason: &str) -> bool {
    REFUSALS.iter().any(|(words, _)| reason.contains(words))
}

/// The setting that a report of librdkafka suggests is wrong. This is never certain: a listener
/// hangs up on the wrong protocol, but so does a proxy whose broker is down.
///
/// librdkafka has hints of its own for two of these, which version 2.16 fails to add. So this goes
/// by the state in which the connection ended, as in `(after 3ms in state UP)`.
pub(crate) fn protocol_mismatch(reason: &str, conf: &Conf) -> Option<String> {
    let protocol = conf.get("security.protocol").unwrap_or("plaintext").to_uppercase();
    let (milliseconds, state) = reason.rsplit_once("(after ")?.1.split_once("ms in state ")?;
    let has_hung_up = reason.contains("Disconnected");
    // The first bytes of a TLS alert, taken for the length of a response.
    let has_alerted = reason.contains("Invalid response size 3525");
    let suspicion = match state.split([',', ')']).next()? {
        "SSL_HANDSHAKE" if has_hung_up => "may take no TLS",
        "APIVERSION_QUERY" if (has_hung_up || has_alerted) && !protocol.ends_with("SSL") => {
            "may want TLS"
        }
        "UP" if has_hung_up
            && !protocol.starts_with("SASL")
            && milliseconds.parse::<u64>().ok()? < EARLY_HANG_UP_MS =>
        {
            "may want SASL"
        }
        _ => return None,
    };
    Some(format!("this listener {suspicion}, but security.protocol is {protocol}"))
}

/// The error for brokers that do not answer, given librdkafka's report. It holds no secret.
pub(crate) fn explain(brokers: &str, reason: &str, conf: &Conf) -> String {
    let cause = match REFUSALS.iter().find(|(words, _)| reason.contains(words)) {
        Some((BAD_CERTIFICATE, _)) if let Some(fault) = probe(reason, conf) => fault,
        Some(("SASL authentication error", _))
            if matches!(conf.get("sasl.mechanisms"), Some("OAUTHBEARER" | MSK_IAM)) =>
        {
            format!("the broker does not accept the token ({})", conf.mask(reason))
        }
        Some((_, meaning)) => format!("{meaning} ({})", conf.mask(reason)),
        None if let Some(mismatch) = protocol_mismatch(reason, conf) => {
            format!("{mismatch} ({})", conf.mask(reason))
        }
        None => conf.mask(reason),
    };
    format!("cannot reach Kafka at {brokers}: {cause}")
}

/// Shakes hands with the broker that `reason` starts with, as in `ssl://host:9093/1`, to hear what
/// is wrong with its certificate.
fn probe(reason: &str, conf: &Conf) -> Option<String> {
    let address = reason.split_once("://")?.1.split('/').next()?;
    let (host, port) = address.rsplit_once(':')?;
    let host = host.trim_matches(['[', ']']);
    let connect = |address| TcpStream::connect_timeout(&address, PROBE_TIMEOUT).ok();
    let stream = (host, port.parse().ok()?).to_socket_addrs().ok()?.take(2).find_map(connect)?;
    stream.set_read_timeout(Some(PROBE_TIMEOUT)).ok()?;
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

/// A TLS client that trusts the same authorities as librdkafka.
fn connector(conf: &Conf) -> Option<SslConnector> {
    let mut builder = SslConnector::builder(SslMethod::tls()).ok()?;
    let text = conf.get("ssl.ca.pem");
    let path = conf.get("ssl.ca.location");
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_early_hang_up_suggests_the_wrong_protocol() {
        let suggests = |reason: &str| protocol_mismatch(reason, &Conf::default()).is_some();
        assert!(suggests(
            "a:1/1: Disconnected (after 3ms in state UP, 1 identical error(s) suppressed)"
        ));
        assert!(!suggests("a:1/1: Disconnected (after 60000ms in state UP)"));
        assert!(!suggests("a:1/1: Connection refused (after 0ms in state CONNECT)"));
    }
}
