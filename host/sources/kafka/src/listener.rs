//! Asks the brokers' listeners whether they want TLS and SASL.
//!
//! A listener that gets the wrong protocol just hangs up. What librdkafka then says, if anything,
//! depends on whether it was writing, reading or connecting again, so its words cannot tell the cause.

use std::io::{Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use openssl::ssl::{HandshakeError, SslConnector, SslMethod, SslVerifyMode};
use parking_lot::{Mutex, MutexGuard};
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use crate::Conf;

/// For a connection, and for each read on it.
const WAIT: Duration = Duration::from_secs(5);
const DEFAULT_PORT: u16 = 9092;
/// Any number will do that a stranger's answer is unlikely to repeat.
const CORRELATION: [u8; 4] = *b"pens";

/// A round of such questions, on a thread apart so that a silent broker costs no more time.
#[derive(Clone, Default)]
pub(crate) struct Inquiry(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_running: bool,
    mismatch: Option<String>,
}

impl Inquiry {
    /// Does nothing while one runs, or once one has found the cause.
    pub(crate) fn start(&self, brokers: &str, conf: &Arc<Conf>) {
        let mut state = self.lock();
        if state.is_running || state.mismatch.is_some() {
            return;
        }
        let (inquiry, brokers, conf) = (self.clone(), brokers.to_owned(), conf.clone());
        let ask = move || {
            let mismatch = mismatch(&brokers, &conf);
            *inquiry.lock() = State { is_running: false, mismatch };
        };
        state.is_running =
            std::thread::Builder::new().name("kafka-inquiry".into()).spawn(ask).is_ok();
    }

    pub(crate) fn is_running(&self) -> bool {
        self.lock().is_running
    }

    /// How the listeners differed from `security.protocol`, when last asked.
    pub(crate) fn mismatch(&self) -> Option<String> {
        self.lock().mismatch.clone()
    }

    pub(crate) fn forget(&self) {
        self.lock().mismatch = None;
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }
}

/// `None` unless every listener that takes a connection has shown that it wants something else.
fn mismatch(brokers: &str, conf: &Conf) -> Option<String> {
    let protocol = conf.get("security.protocol").unwrap_or("plaintext").to_uppercase();
    let (has_tls, has_sasl) = (protocol.ends_with("SSL"), protocol.starts_with("SASL"));
    let mut found = None;
    for (host, port) in addresses(brokers) {
        let Some(stream) = connect(host, port) else { continue };
        let lack = match greet(stream, host, has_tls) {
            Answer::Kafka { wants_sasl: true } if !has_sasl => "wants SASL",
            Answer::Kafka { wants_sasl: false } if has_sasl => "takes no SASL",
            Answer::Kafka { .. } | Answer::OnlyTls | Answer::Silence => return None,
            Answer::Other => match greet(connect(host, port)?, host, !has_tls) {
                Answer::Other | Answer::Silence => return None,
                _ if has_tls => "takes no TLS",
                Answer::Kafka { wants_sasl: true } if !has_sasl => "wants TLS and SASL",
                _ => "wants TLS",
            },
        };
        found.get_or_insert(format!("this listener {lack}, but security.protocol is {protocol}"));
    }
    found
}

/// Reads a list as librdkafka does: a scheme may come before a host, and the port may be left out.
pub(crate) fn addresses(brokers: &str) -> impl Iterator<Item = (&str, u16)> {
    brokers.split([',', ' ']).filter(|entry| !entry.is_empty()).map(|entry| {
        let entry = entry.split_once("://").map_or(entry, |(_, rest)| rest);
        let entry = entry.split_once('/').map_or(entry, |(address, _)| address);
        let split =
            entry.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let (host, port) = split.unwrap_or((entry, DEFAULT_PORT));
        (host.trim_matches(['[', ']']), port)
    })
}

pub(crate) fn connect(host: &str, port: u16) -> Option<TcpStream> {
    let connect = |address| TcpStream::connect_timeout(&address, WAIT).ok();
    let stream = (host, port).to_socket_addrs().ok()?.take(2).find_map(connect)?;
    stream.set_read_timeout(Some(WAIT)).ok()?;
    Some(stream)
}

enum Answer {
    Kafka {
        wants_sasl: bool,
    },
    /// It showed a certificate and said no more, as it does where it wants the client's.
    OnlyTls,
    Silence,
    /// It hung up, or spoke another protocol.
    Other,
}

/// No certificate is checked, since nothing is sent that is the user's.
fn greet(stream: TcpStream, host: &str, with_tls: bool) -> Answer {
    if !with_tls {
        return ask_for_sasl(stream);
    }
    let Ok(mut builder) = SslConnector::builder(SslMethod::tls()) else { return Answer::Silence };
    builder.set_verify(SslVerifyMode::NONE);
    match builder.build().connect(host, stream) {
        Ok(stream) => match ask_for_sasl(stream) {
            Answer::Other | Answer::Silence => Answer::OnlyTls,
            answer => answer,
        },
        Err(HandshakeError::Failure(failed)) if failed.ssl().peer_cert_chain().is_some() => {
            Answer::OnlyTls
        }
        Err(HandshakeError::Failure(_)) => Answer::Other,
        Err(_) => Answer::Silence,
    }
}

/// Sends a `SaslHandshake` request, which every listener answers before a login.
fn ask_for_sasl(mut stream: impl Read + Write) -> Answer {
    let text = |text: &str| [&(text.len() as i16).to_be_bytes(), text.as_bytes()].concat();
    let (key, version) = (RDKafkaApiKey::SaslHandshake as i16, 1_i16);
    let head = [&key.to_be_bytes()[..], &version.to_be_bytes(), &CORRELATION].concat();
    let body = [head, text("penstock"), text("PLAIN")].concat();
    let request = [&(body.len() as i32).to_be_bytes()[..], &body].concat();
    // Its length, the correlation id and an error code.
    let mut answer = [0; 10];
    match stream.write_all(&request).and_then(|()| stream.read_exact(&mut answer)) {
        Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => Answer::Silence,
        Ok(()) if answer[4..8] == CORRELATION => {
            use RDKafkaRespErr::*;
            let code = i16::from_be_bytes([answer[8], answer[9]]);
            match RDKafkaRespErr::try_from(i32::from(code)) {
                Ok(RD_KAFKA_RESP_ERR_NO_ERROR | RD_KAFKA_RESP_ERR_UNSUPPORTED_SASL_MECHANISM) => {
                    Answer::Kafka { wants_sasl: true }
                }
                Ok(RD_KAFKA_RESP_ERR_ILLEGAL_SASL_STATE) => Answer::Kafka { wants_sasl: false },
                _ => Answer::Silence,
            }
        }
        _ => Answer::Other,
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_list_of_brokers_is_read_as_librdkafka_does() {
        let all: Vec<_> = addresses("a:1, b,ssl://c:3/bootstrap,[::1]:4,[::1]").collect();
        assert_eq!(all, [("a", 1), ("b", 9092), ("c", 3), ("::1", 4), ("::1", 9092)]);
    }

    #[test]
    fn a_hang_up_or_another_protocol_is_no_evidence() {
        for reply in ["", "HTTP/1.1 400 Bad Request\r\n\r\n"] {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let address = listener.local_addr().unwrap().to_string();
            let server = std::thread::spawn(move || {
                for stream in listener.incoming().take(4) {
                    stream.unwrap().write_all(reply.as_bytes()).unwrap();
                }
            });
            let mut conf = Conf::default();
            assert_eq!(mismatch(&address, &conf), None);
            conf.use_tls();
            assert_eq!(mismatch(&address, &conf), None);
            server.join().unwrap();
        }
    }
}
