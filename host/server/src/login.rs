//! From a new connection to a session: TLS, the password, and what the client is told at first.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use openssl::ssl::{HandshakeError, SslAcceptor, SslFiletype, SslMethod};
use penstock_core::{ClientEnvironment, Confinement, Error, Result};
use penstock_session::{EventKind, Login, Session};
use pgwire::api::auth::sasl::scram::{
    SCRAM_ITERATIONS, ScramSecret, ScramServerAuth, gen_salted_password,
};
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::startup::{
    Authentication, BackendKeyData, GssEncRequest, NegotiateProtocolVersion, PasswordMessageFamily,
    SecretKey, SslRequest, Startup,
};

use crate::answer::fatal;
use crate::connection::Connection;
use crate::notices::Notices;
use crate::protocol::OWN_CLIENT;
use crate::shared::{MAX_CONNECTIONS, Shared};
use crate::wire::{Stream, TICK, Wire, invalid, is_timeout};

const LOGIN_TIME: Duration = Duration::from_secs(10);
const MECHANISM: &str = "SCRAM-SHA-256";

/// What a server needs to take TCP connections.
#[derive(Clone)]
pub struct Listen {
    pub address: SocketAddr,
    pub password: String,
    /// The PEM files of a certificate chain and of its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    pub confinement: Confinement,
}

/// What a TCP client must get through.
pub(crate) struct Door {
    salt: Vec<u8>,
    salted_password: Vec<u8>,
    tls: Option<SslAcceptor>,
    requires_tls: bool,
    /// Those of every session that has come through.
    environment: Arc<ClientEnvironment>,
}

impl Listen {
    pub(crate) fn open(self) -> Result<(TcpListener, Door), Error> {
        let Self { address, password, tls, confinement } = self;
        let failed = |cause: &dyn std::fmt::Display| {
            Error::invalid(format!("cannot listen on {address}: {cause}"))
        };
        let requires_tls = !address.ip().is_loopback();
        if requires_tls && tls.is_none() {
            return Err(failed(&"beyond loopback it takes TLS; give --tls-cert and --tls-key"));
        }
        let acceptor = |(certificate, key): (PathBuf, PathBuf)| {
            let unreadable = |path: &PathBuf, error| {
                failed(&format!("{} cannot be used: {error}", path.display()))
            };
            let mut builder = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls())
                .map_err(|error| failed(&error))?;
            builder
                .set_certificate_chain_file(&certificate)
                .map_err(|error| unreadable(&certificate, error))?;
            let keyed = builder
                .set_private_key_file(&key, SslFiletype::PEM)
                .and_then(|()| builder.check_private_key());
            keyed.map_err(|error| unreadable(&key, error)).map(|()| builder.build())
        };
        let salt = random::<16>().map_err(|error| failed(&error))?.to_vec();
        let salted_password = gen_salted_password(&password, &salt, SCRAM_ITERATIONS);
        let door = Door {
            salt,
            salted_password,
            tls: tls.map(acceptor).transpose()?,
            requires_tls,
            environment: Arc::new(ClientEnvironment::confined(confinement)),
        };
        Ok((TcpListener::bind(address).map_err(|error| failed(&error))?, door))
    }
}

fn random<const BYTES: usize>() -> io::Result<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    openssl::rand::rand_bytes(&mut bytes).map(|()| bytes).map_err(io::Error::other)
}

pub(crate) enum Peer<'a> {
    Owner(UnixStream),
    Tcp(TcpStream, SocketAddr, &'a Door),
}

impl Peer<'_> {
    /// Sets the timeouts, and gives another handle on it.
    pub(crate) fn socket(&self) -> io::Result<OwnedFd> {
        match self {
            Self::Owner(stream) => {
                stream.set_read_timeout(Some(TICK)).and(stream.set_write_timeout(Some(TICK)))?;
                stream.as_fd().try_clone_to_owned()
            }
            Self::Tcp(stream, ..) => {
                stream
                    .set_read_timeout(Some(TICK))
                    .and(stream.set_write_timeout(Some(TICK)))
                    .and(stream.set_nodelay(true))?;
                stream.as_fd().try_clone_to_owned()
            }
        }
    }
}

/// Runs a connection from its first byte to its last.
pub(crate) fn serve(shared: &Shared, peer: Peer<'_>, number: i32) -> io::Result<()> {
    let mut greeting =
        Greeting { shared, deadline: Instant::now() + LOGIN_TIME, login: Login::default() };
    let (mut wire, door) = match peer {
        Peer::Owner(stream) => (greeting.negotiate(Box::new(stream), None)?, None),
        Peer::Tcp(stream, address, door) => {
            greeting.login.address = Some(address.to_string());
            (greeting.negotiate(Box::new(stream), door.tls.as_ref())?, Some(door))
        }
    };
    let startup = match greeting.receive(&mut wire) {
        Ok(Frontend::Startup(startup)) => startup,
        Ok(Frontend::CancelRequest(request)) => {
            shared.cancel(request.pid, request.secret_key.as_i32().unwrap_or_default());
            return Ok(());
        }
        _ => {
            return fatal(
                &mut wire,
                "08P01",
                "expected a login in version 3 of the PostgreSQL protocol",
            );
        }
    };
    wire.end_startup();
    let given = |name: &str| startup.parameters.get(name).map(String::as_str);
    greeting.login.user = given("user").map(str::to_owned);
    greeting.login.label = given("application_name").unwrap_or_default().to_owned();
    let unsupported: Vec<String> =
        startup.parameters.keys().filter(|name| name.starts_with("_pq_.")).cloned().collect();
    if startup.protocol_number_minor > 0 || !unsupported.is_empty() {
        wire.send(NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, unsupported))?;
    }
    if let Some(door) = door {
        if door.requires_tls && !greeting.login.is_encrypted {
            shared
                .instance
                .notify(EventKind::LoginFailed { login: greeting.login, reason: "TLS REQUIRED" });
            return fatal(&mut wire, "28000", "this server requires TLS");
        } else if let Err(error) = greeting.authenticate(&mut wire, door) {
            // psql hangs up here to ask its user for the password.
            if error.kind() != io::ErrorKind::UnexpectedEof {
                shared.instance.notify(EventKind::LoginFailed {
                    login: greeting.login.clone(),
                    reason: "FAILED",
                });
                tracing::warn!(
                    "a login from {} has failed",
                    greeting.login.address.unwrap_or_default()
                );
            }
            return fatal(&mut wire, "28P01", "password authentication failed");
        }
    }
    if given("options").is_some_and(|options| !options.trim().is_empty()) {
        return fatal(
            &mut wire,
            "0A000",
            "the connection parameter options is not supported; use SET",
        );
    }
    let is_own = door.is_none() && given(OWN_CLIENT.0).is_some();
    if is_own && given(OWN_CLIENT.0) != Some(OWN_CLIENT.1) {
        return fatal(&mut wire, "0A000", "another release of Penstock has the database open");
    }
    let environment = door.map(|door| door.environment.clone()).unwrap_or_default();
    let notices = Notices::default();
    let session =
        match Session::open(&shared.instance, greeting.login, environment, notices.warnings()) {
            Ok(session) => session,
            Err(error) => return fatal(&mut wire, "58000", &error.message),
        };
    let key = i32::from_be_bytes(random()?);
    if !shared.admit(number, session.handle().clone(), key) {
        return fatal(
            &mut wire,
            "53300",
            &format!("there are {MAX_CONNECTIONS} connections already"),
        );
    }
    wire.end_login();
    wire.send(Authentication::Ok)?;
    wire.send(BackendKeyData::new(number, SecretKey::I32(key)))?;
    Connection::serve(
        shared,
        wire,
        session,
        notices,
        is_own,
        given("TimeZone").or(given("timezone")),
    )
}

struct Greeting<'a> {
    shared: &'a Shared,
    deadline: Instant,
    login: Login,
}

impl Greeting<'_> {
    fn check_time(&self) -> io::Result<()> {
        match self.shared.stop.is_set() || Instant::now() > self.deadline {
            true => Err(io::ErrorKind::TimedOut.into()),
            false => Ok(()),
        }
    }

    /// It reads no byte past a request for TLS, so nothing sent in the clear is taken for encrypted.
    fn negotiate(
        &mut self,
        mut stream: Box<dyn Stream>,
        tls: Option<&SslAcceptor>,
    ) -> io::Result<Wire> {
        loop {
            let (mut start, mut length) = ([0; SslRequest::BODY_SIZE], 0);
            while length < start.len() {
                self.check_time()?;
                match stream.read(&mut start[length..]) {
                    Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                    Ok(more) => length += more,
                    Err(error) if is_timeout(&error) => {}
                    Err(error) => return Err(error),
                }
            }
            let wants_tls = SslRequest::is_ssl_request_packet(&start);
            match tls.filter(|_| wants_tls) {
                Some(tls) => return self.encrypt(stream, tls),
                None if wants_tls || GssEncRequest::is_gss_enc_request_packet(&start) => {
                    stream.write_all(b"N")?
                }
                None => return Ok(Wire::new(stream, &start)),
            }
        }
    }

    fn encrypt(&mut self, mut stream: Box<dyn Stream>, tls: &SslAcceptor) -> io::Result<Wire> {
        stream.write_all(b"S")?;
        let mut handshake = tls.accept(stream);
        while let Err(HandshakeError::WouldBlock(unfinished)) = handshake {
            self.check_time()?;
            handshake = unfinished.handshake();
        }
        self.login.is_encrypted = true;
        Ok(Wire::new(Box::new(handshake.map_err(|_| invalid("the TLS handshake failed"))?), &[]))
    }

    fn receive(&self, wire: &mut Wire) -> io::Result<Frontend> {
        wire.flush(|_| self.check_time().is_err())?;
        loop {
            self.check_time()?;
            if let Some(message) = wire.of_client()? {
                return Ok(message);
            }
        }
    }

    fn password_message(&self, wire: &mut Wire) -> io::Result<PasswordMessageFamily> {
        match self.receive(wire)? {
            Frontend::PasswordMessageFamily(message) => Ok(message),
            _ => Err(invalid("expected a password")),
        }
    }

    fn authenticate(&self, wire: &mut Wire, door: &Door) -> io::Result<()> {
        wire.send(Authentication::SASL(vec![MECHANISM.into()]))?;
        let first = self.password_message(wire)?.into_sasl_initial_response().map_err(invalid)?;
        let first = first.data.filter(|_| first.auth_method == MECHANISM).unwrap_or_default();
        let secret = ScramSecret::verifier_from_salted_password(
            door.salt.clone(),
            door.salted_password.clone(),
            SCRAM_ITERATIONS,
        );
        let (challenge, waiting) = ScramServerAuth::new()
            .on_client_first_message_with_secret(&first, secret)
            .map_err(invalid)?;
        wire.send(Authentication::SASLContinue(challenge.into()))?;
        let proof = self.password_message(wire)?.into_sasl_response().map_err(invalid)?;
        wire.send(Authentication::SASLFinal(
            waiting.on_client_final_message(&proof.data).map_err(invalid)?.into(),
        ))
    }
}
