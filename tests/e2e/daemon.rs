//! A program that runs beside a test, and is killed with it.

use std::fs::File;
use std::process::{Child, Command, Stdio};

use penstock_test_support::wait_for;
use tempfile::NamedTempFile;

use crate::scratch::{Scratch, signal};

pub struct Daemon {
    child: Child,
    log: NamedTempFile,
}

impl Daemon {
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = File::options().append(true).open(log.path()).unwrap();
        command.stdin(Stdio::null()).stdout(output.try_clone().unwrap()).stderr(output);
        Self { child: command.spawn().unwrap(), log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into()
    }

    /// Waits for a text in its log, and gives the rest of that line.
    #[track_caller]
    pub fn says(&mut self, text: &str) -> String {
        wait_for(text, || {
            let (ended, log) = (self.child.try_wait().unwrap(), self.log());
            let rest = log
                .split_once(text)
                .and_then(|(_, rest)| Some(rest.split_once('\n')?.0.to_owned()));
            assert!(rest.is_some() || ended.is_none(), "it has ended without {text:?}:\n{log}");
            rest
        })
    }

    pub fn once_it_says(mut self, text: &str) -> Self {
        self.says(text);
        self
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, name: &str) {
        signal(&self.child, name);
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
            eprintln!("the log of a program:\n{}", self.log());
        }
    }
}

impl Scratch {
    pub fn serve(&self, arguments: &[&str]) -> Daemon {
        Daemon::start(self.penstock("serve").args(arguments)).once_it_says("serving ")
    }

    /// Waits until a query gives these rows. It may fail meanwhile.
    #[track_caller]
    pub fn until(&self, sql: &str, expected: &str) {
        let mut last = Unmet(String::new());
        wait_for(&format!("{expected:?} from {sql}"), || {
            let ran = self.run(&["-Atq", "-c", sql], "");
            last.0 = format!("{}{}", ran.out, ran.err);
            (ran.status == Some(0) && ran.out.trim_end_matches('\n') == expected).then_some(())
        });
    }
}

struct Unmet(String);

impl Drop for Unmet {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the last answer:\n{}", self.0);
        }
    }
}
