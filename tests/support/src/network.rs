//! Hosts in network namespaces, joined by a bridge. It takes root.
//!
//! The test that makes them runs in a namespace of its own too, which has no way out. So the machine's network is
//! neither changed nor reached.

use std::path::Path;
use std::process::Command;

use crate::Daemon;
use crate::server::run;

const INSIDE: &str = "PENSTOCK_TEST_OWN_NETWORK";

/// The start of every address, and the last part of the test's own.
pub(crate) const SUBNET: &str = "10.77.0";
const OWN: u8 = 1;

/// Runs the calling test again in a new namespace, where it calls `test`.
pub fn in_own_network(test: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        sh(&format!(
            "ip link set lo up; ip link add bridge0 type bridge; ip address add {SUBNET}.{OWN}/24 dev bridge0; ip link set bridge0 up"
        ));
        return test();
    }
    let mut again = Command::new("unshare");
    again.arg("--net").arg(std::env::current_exe().unwrap());
    again.args(["--exact", std::thread::current().name().unwrap(), "--nocapture"]).env(INSIDE, "1");
    let output = again.output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
    println!("{said}");
}

/// A machine with one link to the bridge.
pub struct Host {
    pub address: String,
    link: String,
    namespace: Daemon,
}

impl Host {
    /// `number` ends its address, and is at least 2.
    pub fn new(number: u8) -> Self {
        assert!(std::env::var_os(INSIDE).is_some(), "a host is made inside in_own_network");
        let mut holder = Command::new("unshare");
        let namespace =
            Daemon::start(holder.args(["--net", "sh", "-c", "echo made; exec sleep infinity"]))
                .once_it_says("made");
        let host = Self {
            address: format!("{SUBNET}.{number}"),
            link: format!("host{number}"),
            namespace,
        };
        let Self { address, link, namespace } = &host;
        sh(&format!(
            "ip link add {link} type veth peer name eth0 netns {}; ip link set {link} master bridge0 up; \
             {} sh -ec 'ip link set lo up; ip address add {address}/24 dev eth0; ip link set eth0 up'",
            namespace.id(),
            host.wrapper().join(" ")
        ));
        host
    }

    /// The words that run a program on it.
    pub fn wrapper(&self) -> Vec<String> {
        vec!["nsenter".into(), format!("--net=/proc/{}/ns/net", self.namespace.id())]
    }

    /// From now on its packets vanish in both directions, and nobody is told.
    pub fn cut(&self) {
        sh(&format!("ip link set {} nomaster", self.link));
    }

    pub fn reconnect(&self) {
        sh(&format!("ip link set {} master bridge0", self.link));
    }
}

fn sh(script: &str) {
    run(&["sh", "-ec", &format!("PATH=$PATH:/usr/sbin; {script}")], Path::new("/"));
}
