//! A relay to a test's PostgreSQL, which can cut a connection at its `COMMIT` or stall it in a `COPY`,
//! or hold up everything.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::{sleep, spawn};
use std::time::Duration;

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::wait_for;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    /// With whether the server still gets the `COMMIT`.
    Cut(bool),
    /// At the client's first bytes that have this, nothing more is passed on.
    Stall(&'static [u8]),
    /// Nothing that any client sends is passed on, for as long as this is set.
    Hold,
}

pub struct Relay {
    port: u16,
    /// What happens next, once.
    fault: Arc<Mutex<Option<Fault>>>,
}

impl Relay {
    pub fn to(server: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), fault: Arc::default() };
        let fault = relay.fault.clone();
        spawn(move || {
            for client in listener.incoming().flatten() {
                let (fault, server) = (fault.clone(), TcpStream::connect(("127.0.0.1", server)));
                spawn(move || pass(client, server?, &fault));
            }
        });
        relay
    }

    /// For the owner of a database. It must see the statements, so there is no TLS.
    pub fn url(&self, name: &str) -> String {
        format!("postgres://{name}:{PASSWORD}@127.0.0.1:{}/{name}?sslmode=disable", self.port)
    }

    /// Cuts the next connection that commits a `COPY`, before its reply can come.
    pub fn cut_at_commit(&self, reaches_server: bool) {
        *self.fault.lock().unwrap() = Some(Fault::Cut(reaches_server));
    }

    /// Has the server wait for ever for these bytes, or for what follows a `COPY`'s rows.
    pub fn stall_at(&self, bytes: &'static [u8]) {
        *self.fault.lock().unwrap() = Some(Fault::Stall(bytes));
    }

    pub fn hold(&self, is_held: bool) {
        *self.fault.lock().unwrap() = is_held.then_some(Fault::Hold);
    }

    pub fn wait_for_fault(&self) {
        wait_for("the relay's fault", || self.fault.lock().unwrap().is_none().then_some(()));
    }
}

fn pass(
    mut client: TcpStream,
    mut server: TcpStream,
    next: &Mutex<Option<Fault>>,
) -> std::io::Result<()> {
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    spawn(move || {
        _ = std::io::copy(&mut from, &mut to);
        to.shutdown(Shutdown::Both)
    });
    let (mut buffer, mut has_copied) = (vec![0; 1 << 16], false);
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        while *next.lock().unwrap() == Some(Fault::Hold) {
            sleep(Duration::from_millis(50));
        }
        let bytes = &buffer[..length];
        let has = |text: &[u8]| bytes.windows(text.len()).any(|window| window == text);
        has_copied |= has(b"PGCOPY");
        let fault = next.lock().unwrap().take_if(|fault| match *fault {
            Fault::Cut(_) => has_copied && has(b"; COMMIT"),
            Fault::Stall(at) => has_copied && has(at),
            Fault::Hold => false,
        });
        has_copied &= !has(b"; COMMIT");
        match fault {
            Some(Fault::Cut(reaches_server)) => {
                client.shutdown(Shutdown::Both)?;
                if reaches_server {
                    server.write_all(bytes)?;
                    sleep(Duration::from_millis(200));
                }
                break;
            }
            Some(Fault::Stall(_)) => {
                // The rows of a `COPY` go through, but not the message that ends it.
                let end = bytes.windows(5).rposition(|window| window == b"c\0\0\0\x04");
                server
                    .write_all(&bytes[..if has(b"PGCOPY") { end.unwrap_or(length) } else { 0 }])?;
                _ = std::io::copy(&mut client, &mut std::io::sink());
                break;
            }
            _ => server.write_all(bytes)?,
        }
    }
    server.shutdown(Shutdown::Both)
}
