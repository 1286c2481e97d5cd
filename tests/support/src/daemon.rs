//! A program that runs beside a test, and is killed with it.

use std::fs::File;
use std::io::Write;
use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use crate::wait_for;

/// How much of the end of its log a failing test shows.
const SHOWN_LINES: usize = 100;

pub struct Daemon {
    child: Child,
    log: NamedTempFile,
}

impl Daemon {
    pub fn start(command: &mut Command) -> Self {
        Self::start_on(command, Stdio::null())
    }

    pub(crate) fn start_on(command: &mut Command, stdin: Stdio) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = File::options().append(true).open(log.path()).unwrap();
        command.stdin(stdin).stdout(output.try_clone().unwrap()).stderr(output);
        Self { child: command.spawn().unwrap(), log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into()
    }

    /// Waits until `find` gives something for its log.
    #[track_caller]
    pub(crate) fn logs<T>(&mut self, what: &str, mut find: impl FnMut(&str) -> Option<T>) -> T {
        wait_for(what, || {
            let (ended, log) = (self.child.try_wait().unwrap(), self.log());
            let found = find(&log);
            assert!(found.is_some() || ended.is_none(), "it has ended without {what:?}:\n{log}");
            found
        })
    }

    /// Waits for a text in its log, and gives the rest of that line.
    #[track_caller]
    pub fn says(&mut self, text: &str) -> String {
        self.logs(text, |log| Some(log.split_once(text)?.1.split_once('\n')?.0.to_owned()))
    }

    pub(crate) fn send_line(&self) {
        self.child.stdin.as_ref().unwrap().write_all(b"\n").unwrap();
    }

    /// Closes its standard input, and waits for it to end.
    pub(crate) fn close(&mut self) {
        self.child.wait().unwrap();
    }

    pub fn once_it_says(mut self, text: &str) -> Self {
        self.says(text);
        self
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        signal(self.id(), name);
    }

    /// Waits for it to end well, and gives its log.
    #[track_caller]
    pub fn ends(mut self) -> String {
        let status = wait_for("a program to end", || self.child.try_wait().unwrap());
        assert!(status.success(), "{status}\n{}", self.log());
        self.log()
    }

    #[track_caller]
    pub fn stop(self) -> String {
        self.signal("TERM");
        self.ends()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            let log = self.log();
            let start = log.rmatch_indices('\n').nth(SHOWN_LINES).map_or(0, |(at, _)| at + 1);
            eprintln!("the log of a program:\n{}", &log[start..]);
        }
    }
}

/// Sends a signal, such as `INT`, to a process that the test started.
pub fn signal(process: u32, name: &str) {
    let kill = Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status();
    assert!(kill.unwrap().success());
}
