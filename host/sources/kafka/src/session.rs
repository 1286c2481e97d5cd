//! The TLS that a session's `UDPARAMETER`s ask for.

use penstock_core::SessionParameters;

use crate::conf::Conf;
use crate::tls::{Certificates, Identity, Key};

const ENABLE: &str = "kafka_Enable_SSL";
const AUTHORITIES: &str = "kafka_SSL_CA";
const CERTIFICATE: &str = "kafka_SSL_Certificate";
const KEY: &str = "kafka_SSL_PrivateKey_secret";
const PASSWORD: &str = "kafka_SSL_PrivateKeyPassword_secret";

/// The names of the session parameters of Vertica's `KafkaLib`. The first is a boolean.
pub const SESSION_PARAMETERS: [&str; 5] = [ENABLE, AUTHORITIES, CERTIFICATE, KEY, PASSWORD];

/// What a session says of TLS, as settings for librdkafka.
pub fn session_conf(parameters: &SessionParameters) -> Result<Conf, String> {
    let text = |name| text(parameters, name);
    let authorities = session_certificates(parameters, AUTHORITIES)?;
    let chain = session_certificates(parameters, CERTIFICATE)?;
    let mut conf = Conf::default();
    if text(ENABLE).map_or(authorities.is_some() || chain.is_some(), |flag| flag == "true") {
        conf.use_tls();
    }
    authorities.iter().for_each(|authorities| conf.trust(authorities));
    match (chain, text(KEY)) {
        (None, None) => {}
        (Some(chain), Some(key)) => {
            let key = Key::from_pem(key.as_bytes(), text(PASSWORD));
            let identity = Identity::new(chain, key.map_err(|cause| format!("{KEY} {cause}"))?);
            conf.identify(&identity.ok_or(format!("{KEY} is not the key of {CERTIFICATE}"))?);
        }
        _ => return Err(format!("a client's certificate needs both {CERTIFICATE} and {KEY}")),
    }
    Ok(conf)
}

/// The certificates in a session parameter. There are none unless that parameter is for certificates, and is set.
pub fn session_certificates(
    parameters: &SessionParameters,
    name: &str,
) -> Result<Option<Certificates>, String> {
    let text = text(parameters, name).filter(|_| [AUTHORITIES, CERTIFICATE].contains(&name));
    let read = text.map(|text| Certificates::from_pem(text.as_bytes()));
    read.transpose().map_err(|cause| format!("{name} {cause}"))
}

fn text<'a>(parameters: &'a SessionParameters, name: &str) -> Option<&'a str> {
    parameters.get(name).map(String::as_str).filter(|text| !text.is_empty())
}
