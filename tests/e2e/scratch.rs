//! A scratch folder with a database in it, and ways to run `penstock` there.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use penstock_test_support::Broker;
use tempfile::TempDir;

pub const PENSTOCK: &str = env!("CARGO_BIN_EXE_penstock");
pub const CACHE: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/cache");

pub struct Scratch {
    folder: TempDir,
    /// The arguments of every run.
    common: Vec<String>,
}

#[derive(Debug)]
pub struct Ran {
    pub out: String,
    pub err: String,
    pub status: Option<i32>,
}

impl Scratch {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), common: Vec::new() }
    }

    /// Its SQL can say `brokers=:'b'`.
    pub fn with_broker(broker: &Broker) -> Self {
        Self::new().with(&["-v", &format!("b={}", broker.address)])
    }

    pub fn with(mut self, arguments: &[&str]) -> Self {
        self.common.extend(arguments.iter().map(|argument| argument.to_string()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(PENSTOCK);
        command.arg("sql").args(&self.common).args(arguments).current_dir(self.folder.path());
        command.env("PENSTOCK_CACHE_DIR", CACHE).env("TZ", "UTC").env_remove("PENSTOCK_DB");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn start(&self, sql: &str) -> Child {
        self.command(&["-Atq", "-c", sql]).spawn().unwrap()
    }

    pub fn run(&self, arguments: &[&str], stdin: &str) -> Ran {
        let mut child = self.command(arguments).spawn().unwrap();
        // A run that fails early does not read its input.
        _ = child.stdin.take().unwrap().write_all(stdin.as_bytes());
        Ran::of(child)
    }

    /// Runs statements that must succeed. Gives their rows and their warnings.
    #[track_caller]
    pub fn warned(&self, sql: &str) -> (String, String) {
        let ran = self.run(&["-Atq", "-c", sql], "");
        assert_eq!(ran.status, Some(0), "{sql}\n{}", ran.err);
        (ran.out.trim_end_matches('\n').to_owned(), ran.err)
    }

    #[track_caller]
    pub fn rows(&self, sql: &str) -> String {
        self.warned(sql).0
    }

    /// Runs statements of which one must fail. Gives the error.
    #[track_caller]
    pub fn error(&self, sql: &str) -> String {
        let ran = self.run(&["-Atq", "-c", sql], "");
        assert_eq!(ran.status, Some(1), "{sql}\n{ran:?}");
        ran.err
    }
}

impl Ran {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { out: text(output.stdout), err: text(output.stderr), status: output.status.code() }
    }
}

/// Sends a signal, such as `INT`, to a process that the test started.
pub fn signal(child: &Child, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}
