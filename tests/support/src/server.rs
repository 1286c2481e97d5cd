//! A server on loopback that ends with the test's process.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::{root, wait_for};

/// Runs a command until its own standard input closes, which happens however the test ends. A line
/// there kills the command and runs it again.
const KEEPER: &str = r#"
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
    keeper: Option<Child>,
}

impl Server {
    pub(crate) fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap().keep(), keeper: None }
    }

    pub(crate) fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.folder.join(name), text).unwrap();
    }

    /// Runs the command in the folder, and waits until the log satisfies `is_ready`.
    pub(crate) fn start(&mut self, command: &[&str], mut is_ready: impl FnMut(&str) -> bool) {
        let path = self.folder.join("log");
        let log = File::create(&path).unwrap();
        let mut keeper = Command::new("sh");
        keeper
            .args(["-c", KEEPER, "keeper"])
            .arg(&self.folder)
            .args(command)
            .current_dir(&self.folder);
        keeper.stdin(Stdio::piped()).stdout(log.try_clone().unwrap()).stderr(log);
        self.keeper = Some(keeper.spawn().unwrap());
        wait_for(&format!("{} to start; see {}", command.join(" "), path.display()), || {
            is_ready(&String::from_utf8_lossy(&fs::read(&path).unwrap())).then_some(())
        });
    }

    /// Kills it and starts it again, and waits until its log says `ready` once more.
    pub(crate) fn restart(&self, ready: &str) {
        let count = || {
            String::from_utf8_lossy(&fs::read(self.folder.join("log")).unwrap())
                .matches(ready)
                .count()
        };
        let before = count();
        self.keeper.as_ref().unwrap().stdin.as_ref().unwrap().write_all(b"\n").unwrap();
        wait_for("the server to start again", || (count() > before).then_some(()));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        match &mut self.keeper {
            Some(keeper) => _ = keeper.wait().unwrap(),
            None => _ = fs::remove_dir_all(&self.folder),
        }
    }
}

pub(crate) fn free_ports<const COUNT: usize>() -> [u16; COUNT] {
    let listeners = [(); COUNT].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    listeners.map(|listener| listener.local_addr().unwrap().port())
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
