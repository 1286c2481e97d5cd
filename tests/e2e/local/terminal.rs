//! The shell on a real terminal, driven through tmux.

use std::process::Command;

use penstock_test_support::wait_for;

use crate::common::scratch::{CACHE, PENSTOCK, Scratch, assert_has};

/// A tmux server of the test's own.
struct Terminal<'a>(&'a Scratch);

impl Terminal<'_> {
    fn tmux(&self, arguments: &[&str]) -> String {
        let mut tmux = Command::new("tmux");
        tmux.args(["-f", "/dev/null", "-S"])
            .arg(self.0.path("tmux"))
            .args(arguments)
            .current_dir(self.0.path(""));
        tmux.env("PENSTOCK_HISTORY", self.0.path("history"))
            .env("PENSTOCK_CACHE_DIR", CACHE)
            .env_remove("NO_COLOR");
        String::from_utf8(tmux.output().expect("cannot run tmux; run `scripts/setup test`").stdout)
            .unwrap()
    }

    fn start(&self) {
        self.tmux(&[
            "start-server",
            ";",
            "set",
            "-g",
            "exit-empty",
            "off",
            ";",
            "new-session",
            "-d",
            "-x",
            "120",
            "-y",
            "50",
            PENSTOCK,
            "sql",
            "-d",
            "db",
        ]);
        self.expect("db=>");
    }

    fn enter(&self, line: &str) {
        // To tmux, an argument that ends with a semicolon ends a command.
        self.tmux(&[
            "send-keys",
            "-l",
            &line.strip_suffix(';').map_or(line.to_owned(), |start| format!("{start}\\;")),
        ]);
        self.tmux(&["send-keys", "Enter"]);
    }

    /// Waits until the screen's last line has `text`, and gives the screen.
    fn expect(&self, text: &str) -> String {
        wait_for(text, || {
            Some(self.tmux(&["capture-pane", "-p"])).filter(|screen| {
                screen.trim_end().lines().last().is_some_and(|line| line.ends_with(text))
            })
        })
    }

    fn expect_after(&self, part: &str, prompt: &str) {
        wait_for(part, || self.expect(prompt).contains(part).then_some(()));
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn a_load_shows_its_progress_and_ctrl_c_rolls_it_back() {
    let scratch = Scratch::new();
    assert!(Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    let terminal = Terminal(&scratch);
    terminal.start();
    terminal.enter("CREATE TABLE t (a INT); COPY t FROM STDIN;");
    terminal.expect(">>");
    terminal.enter("40");
    terminal.expect_after(">> 40", ">>");
    terminal.enter("\\.");
    terminal.expect_after("Rows Loaded", "db=>");

    terminal.enter("COPY t FROM 'pipe'; DROP TABLE t;");
    let mut pipe = std::fs::File::create(scratch.path("pipe")).unwrap();
    std::io::Write::write_all(&mut pipe, b"1\n2\nx\n").unwrap();
    terminal.expect_after("2 rows, 1 rejected", "rows/s");
    terminal.tmux(&["send-keys", "C-c"]);
    terminal.expect_after("ERROR:  the statement was cancelled", "db=>");

    terminal.enter("SELECT sum(a) + 2");
    terminal.expect("db->");
    terminal.enter("FROM t;");
    terminal.expect_after("42\n(1 row)", "db=>");
}

#[test]
fn history_lasts_and_holds_no_secret() {
    let scratch = Scratch::new();
    let terminal = Terminal(&scratch);
    terminal.start();
    terminal.enter("SELECT 'remembered';");
    terminal.expect_after("(1 row)", "db=>");
    terminal.enter("COPY t SOURCE KafkaSource(kafka_conf_secret='sasl.password=hunter2');");
    terminal.expect_after("ERROR", "db=>");
    terminal.enter("\\q");
    wait_for("the shell to end", || terminal.tmux(&["list-sessions"]).is_empty().then_some(()));

    let history = std::fs::read_to_string(scratch.path("history")).unwrap();
    assert!(!history.contains("hunter2"), "{history}");
    terminal.start();
    terminal.tmux(&["send-keys", "Up", "Up"]);
    assert_has(&terminal.expect("'remembered';"), "db=> SELECT");
}

#[test]
fn tab_completes_words_names_and_paths() {
    let scratch = Scratch::new();
    scratch.write("readings.csv", "1\n");
    let terminal = Terminal(&scratch);
    terminal.start();
    terminal.enter("CREATE TABLE measurements (a INT);");
    terminal.expect_after("CREATE TABLE\n", "db=>");
    terminal.tmux(&["send-keys", "cop", "Tab", " meas", "Tab", " FROM 'read", "Tab"]);
    terminal.expect("COPY measurements FROM 'readings.csv");
}
