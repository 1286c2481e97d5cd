//! A running `penstock sql`, asked one thing at a time.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use penstock_test_support::root;

pub fn penstock() -> Command {
    let mut command = Command::new(root().join("target/release/penstock"));
    command.env("PENSTOCK_CACHE_DIR", root().join("target/tmp/cache"));
    command
}

pub struct Shell {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Shell {
    pub fn start(database: &str, mode: &str) -> Self {
        let mut command = penstock();
        command.args([
            "sql",
            "-Atq",
            "-v",
            "ON_ERROR_STOP=on",
            "-d",
            database,
            "--plugin-mode",
            mode,
        ]);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("run `make build` first");
        Self { answers: BufReader::new(child.stdout.take().unwrap()), child }
    }

    /// Runs statements that print one line between them.
    pub fn ask(&mut self, sql: &str) -> String {
        writeln!(self.child.stdin.as_mut().unwrap(), "{sql};").unwrap();
        let mut answer = String::new();
        assert_ne!(self.answers.read_line(&mut answer).unwrap(), 0, "no answer to {sql}");
        answer.trim_end().to_owned()
    }

    /// Runs statements that print some lines, of which this is the last.
    pub fn ask_until(&mut self, last: &str, sql: &str) {
        let mut answer = self.ask(sql);
        while answer.trim_end() != last {
            answer.clear();
            assert_ne!(self.answers.read_line(&mut answer).unwrap(), 0, "no answer to {sql}");
        }
    }

    /// The most resident memory that the process has had.
    pub fn peak_mib(&self) -> f64 {
        mebibytes(self.child.id(), "VmHWM:").unwrap()
    }
}

/// A figure of a process's memory, by its name in `/proc`. One that has ended has none.
pub fn mebibytes(process: u32, name: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix(name))?;
    Some(kib.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0)
}

/// The processor time of a process, with that of the children which it has waited for.
pub fn processor_seconds(process: u32) -> Option<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    let fields = stat.rsplit_once(") ")?.1.split(' ');
    Some(
        fields.skip(11).take(4).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>()
            / TICKS_PER_SECOND,
    )
}

impl Drop for Shell {
    fn drop(&mut self) {
        self.child.wait().unwrap();
    }
}
