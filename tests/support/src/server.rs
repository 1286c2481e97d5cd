//! A server on loopback that ends with the test's process.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};

use crate::network::Host;
use crate::{Daemon, root, wait_for};

/// Below those that the system gives to outgoing connections, which could take one that is free now.
const PORTS: Range<u16> = 20_000..29_000;

/// A short-lived JVM spends more on its optimising compiler and its collector's threads than they save.
pub const QUICK_JVM: [&str; 2] = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];

/// Runs a command until its own standard input closes, which happens however the test ends. A line
/// there kills the command and runs it again. It must outlive Ctrl-C, which the command ignores.
const KEEPER: &str = r#"
    trap : HUP INT TERM
    folder=$1
    shift
    again=0
    while [ $again = 0 ]; do
        "$@" </dev/null &
        read -r _
        again=$?
        kill -9 $!
        wait
    done
    rm -rf "$folder"
"#;

/// It has a folder of its own, and is killed when it is dropped, with no chance to say goodbye.
pub struct Server {
    pub folder: PathBuf,
    keeper: Option<Daemon>,
    /// The address that it is to listen on.
    pub(crate) host: String,
    /// The words that run a program on that host.
    pub(crate) wrapper: Vec<String>,
}

impl Server {
    pub(crate) fn new() -> Self {
        refuse_local_test();
        Self {
            folder: tempfile::tempdir().unwrap().keep(),
            keeper: None,
            host: "127.0.0.1".into(),
            wrapper: Vec::new(),
        }
    }

    /// One on a host of the test's own network, in place of loopback.
    pub(crate) fn on(host: &Host) -> Self {
        let mut server = Self::new();
        (server.host, server.wrapper) = (host.address.clone(), host.wrapper());
        server
    }

    pub(crate) fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.folder.join(name), text).unwrap();
    }

    /// Runs the command in the folder, and waits until the log satisfies `is_ready`.
    pub(crate) fn start(&mut self, command: &[&str], mut is_ready: impl FnMut(&str) -> bool) {
        let mut keeper = Command::new("sh");
        keeper.args(["-c", KEEPER, "keeper"]).arg(&self.folder).args(&self.wrapper).args(command);
        let keeper = Daemon::start_on(keeper.current_dir(&self.folder), Stdio::piped());
        let what = format!("{} to start", command.join(" "));
        self.keeper.insert(keeper).logs(&what, |log| is_ready(log).then_some(()));
    }

    pub(crate) fn log(&self) -> String {
        self.keeper.as_ref().unwrap().log()
    }

    /// Kills it and starts it again, and waits until its log says `ready` once more.
    pub(crate) fn restart(&self, ready: &str) {
        let count = || self.log().matches(ready).count();
        let before = count();
        self.keeper.as_ref().unwrap().send_line();
        wait_for("the server to start again", || (count() > before).then_some(()));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        match &mut self.keeper {
            Some(keeper) => keeper.close(),
            None => _ = fs::remove_dir_all(&self.folder),
        }
    }
}

/// Panics if the caller is an end-to-end test under `local::`, other than one on PostgreSQL as its
/// target. The test runner names each thread after its test.
pub(crate) fn refuse_local_test() {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or_default();
    assert!(
        !test.starts_with("local::") || test.ends_with("::postgres"),
        "{test} asks for a server, and tests under local:: get none; \
         move it to the folder of tests/e2e that is named after the server"
    );
}

/// The server that all tests of a process share. Whether it has started makes no difference to who may ask.
pub(crate) fn shared<T>(server: &'static LazyLock<T>) -> &'static T {
    refuse_local_test();
    server
}

/// A server takes seconds to bind its ports. So this process holds the UDP port of each number from
/// now on, which keeps other tests and other processes from choosing it.
pub(crate) fn free_ports<const COUNT: usize>() -> [u16; COUNT] {
    static CLAIMS: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    let claim = |&port: &u16| {
        let Ok(claim) = UdpSocket::bind(("127.0.0.1", port)) else { return false };
        CLAIMS.lock().unwrap().push(claim);
        TcpListener::bind(("127.0.0.1", port)).is_ok()
    };
    // A client that another process has left behind then finds no new server at its old port.
    let mut ports =
        PORTS.cycle().skip(std::process::id() as usize * 97 % PORTS.len()).take(PORTS.len());
    [(); COUNT].map(|()| ports.find(claim).expect("no port is free"))
}

/// The path of something that `scripts/setup` fetches.
pub fn installed(path: &str) -> String {
    let deps = root().join(".deps");
    let package = Path::new(path).iter().next().unwrap();
    assert!(
        deps.join(package).join("version").exists(),
        "{path} is not installed; run `scripts/setup test`"
    );
    deps.join(path).display().to_string()
}

/// Runs a command that must succeed, and gives what it printed.
pub(crate) fn run(command: &[&str], folder: &Path) -> String {
    let output = Command::new(command[0]).args(&command[1..]).current_dir(folder).output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {}: {error}", command[0]));
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8_lossy(&output.stdout).into()
}
