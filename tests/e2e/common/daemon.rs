//! Programs that run beside a test, and waiting for what they do.

pub use penstock_test_support::Daemon;
use penstock_test_support::wait_for;

use crate::common::scratch::Scratch;
use crate::common::target::Target;

impl Scratch {
    pub fn serve(&self, arguments: &[&str]) -> Daemon {
        Daemon::start(self.penstock("serve").args(arguments)).once_it_says("serving ")
    }

    /// Runs the pipelines with commits that linger and lose their replies. On PostgreSQL it is one of several workers.
    pub fn run_with_faults(&self, target: Target) -> Daemon {
        let mut run = self.penstock("run");
        run.args((target == Target::Postgres).then_some("--worker"));
        Daemon::start(run.env("PENSTOCK_FAULTS", "linger,lost-reply")).once_it_says("launched")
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
