//! Takes connections, notices those whose client is gone, and ends them all.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::thread::{self, JoinHandle, Scope};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penstock_core::{Cancel, Error, Result};
use penstock_session::Instance;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::login::{self, Door, Listen, Peer};
use crate::shared::{Connected, MAX_CONNECTIONS, Service, Shared};
use crate::socket;
use crate::wire::TICK;

/// As much as a main thread has, since the engine parses and plans by recursion.
const STACK_BYTES: usize = 8 << 20;

/// How long a running statement has to end when the server does.
const GRACE: Duration = Duration::from_secs(5);

/// How a [`Server`] is to serve.
pub struct Options {
    pub listen: Option<Listen>,
    /// How long a transaction may wait for its client.
    pub idle_limit: Duration,
    pub service: Box<Service>,
}

/// Serves one database. Dropping it closes every connection, and waits for their threads.
pub struct Server {
    stop: Cancel,
    thread: Option<JoinHandle<()>>,
    folder: Option<PathBuf>,
    address: Option<SocketAddr>,
}

impl Server {
    /// `location` is where the database was opened. One in memory gets no socket.
    pub fn start(instance: &Instance, location: &str, options: Options) -> Result<Self, Error> {
        let Options { listen, idle_limit, service } = options;
        if let Some(listen) = &listen {
            instance.engine().confine(&listen.confinement.folders)?;
        }
        let tcp = listen.map(|listen| listen.open()).transpose()?;
        let failed = |error: io::Error| {
            Error::invalid(format!("cannot serve on {location}.socket: {error}"))
        };
        let folder = (location != ":memory:")
            .then(|| socket::folder(location))
            .transpose()
            .map_err(failed)?;
        let local = folder.as_deref().map(socket::bind).transpose().map_err(failed)?;
        let (stop, address) =
            (Cancel::default(), tcp.as_ref().and_then(|(listener, _)| listener.local_addr().ok()));
        let shared = Shared {
            instance: instance.clone(),
            idle_limit,
            service,
            stop: stop.clone(),
            connections: Mutex::default(),
        };
        let thread = thread::Builder::new()
            .name("server".into())
            .spawn(move || Acceptor(shared).run(local, tcp));
        Ok(Self { stop, thread: Some(thread.map_err(failed)?), folder, address })
    }

    /// The folder of the socket.
    pub fn folder(&self) -> Option<&PathBuf> {
        self.folder.as_ref()
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.folder.iter().for_each(|folder| socket::remove(folder));
        self.stop.set();
        _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Takes the connections of one server.
struct Acceptor(Shared);

impl Acceptor {
    fn run(&self, local: Option<UnixListener>, tcp: Option<(TcpListener, Door)>) {
        let (tcp, door) = tcp.unzip();
        thread::scope(|scope| {
            let mut numbers = (1..=i32::MAX).cycle();
            while !self.0.stop.is_set() {
                let [has_local, has_tcp] =
                    self.wait([local.as_ref().map(AsFd::as_fd), tcp.as_ref().map(AsFd::as_fd)]);
                let local = local
                    .iter()
                    .filter(|_| has_local)
                    .map(|it| it.accept().map(|(stream, _)| Peer::Owner(stream)));
                let tcp = tcp.iter().zip(&door).filter(|_| has_tcp);
                let tcp = tcp.map(|(it, door)| {
                    it.accept().map(|(stream, address)| Peer::Tcp(stream, address, door))
                });
                for (peer, number) in local.chain(tcp).zip(&mut numbers) {
                    if let Err(error) = peer.and_then(|peer| self.serve(scope, peer, number)) {
                        tracing::warn!("cannot take a connection: {error}");
                        thread::sleep(TICK);
                    }
                }
            }
            drop((local, tcp));
            let stopped = Instant::now();
            while !self.0.connections().is_empty() {
                self.wait([]);
                let connections = self.0.connections();
                let sessions =
                    connections.values().filter_map(|connected| connected.session.as_ref());
                sessions
                    .filter(|_| stopped.elapsed() > GRACE)
                    .for_each(|(handle, _)| handle.close());
            }
        });
    }

    /// Says which listeners have a connection waiting. Meanwhile it closes the session of any
    /// client that has hung up, so that no load goes on for nobody.
    fn wait<const COUNT: usize>(
        &self,
        listeners: [Option<BorrowedFd<'_>>; COUNT],
    ) -> [bool; COUNT] {
        let watched = |Connected { socket, session, .. }: &Connected| {
            session
                .as_ref()
                .filter(|(handle, _)| !handle.is_closed())
                .map(|(handle, _)| (socket.clone(), handle.clone()))
        };
        let clients: Vec<_> = self.0.connections().values().filter_map(watched).collect();
        let mut all: Vec<_> =
            clients.iter().map(|(socket, _)| PollFd::new(socket, PollFlags::RDHUP)).collect();
        all.extend(listeners.iter().flatten().map(|listener| PollFd::new(listener, PollFlags::IN)));
        _ = poll(&mut all, Some(&Timespec { tv_sec: 0, tv_nsec: TICK.as_nanos() as _ }));
        let mut are_ready = all.iter().map(|polled| !polled.revents().is_empty());
        clients
            .iter()
            .zip(&mut are_ready)
            .filter(|(_, is_gone)| *is_gone)
            .for_each(|((_, handle), _)| handle.close());
        listeners.map(|listener| listener.is_some() && are_ready.next() == Some(true))
    }

    fn serve<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        peer: Peer<'scope>,
        number: i32,
    ) -> io::Result<()> {
        let is_tcp = matches!(peer, Peer::Tcp(..));
        let connected = Connected { socket: peer.socket()?.into(), is_tcp, session: None };
        let mut connections = self.0.connections();
        // The room above the limit is for cancels, and for telling a client that there is none.
        if connections.values().filter(|other| other.is_tcp == is_tcp).count()
            >= 2 * MAX_CONNECTIONS
        {
            return Ok(());
        }
        let thread = thread::Builder::new().name("connection".into()).stack_size(STACK_BYTES);
        thread.spawn_scoped(scope, move || {
            // A client that has gone needs no word, and a panic has been printed.
            _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                login::serve(&self.0, peer, number)
            }));
            self.0.connections().remove(&number);
        })?;
        connections.insert(number, connected);
        Ok(())
    }
}
