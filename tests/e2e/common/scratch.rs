//! A scratch folder with a database in it, and ways to run `penstock` there.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use penstock_test_support::databases::RemoteDatabase;
use penstock_test_support::{Broker, Postgres};
use tempfile::TempDir;

pub const PENSTOCK: &str = env!("CARGO_BIN_EXE_penstock");
pub const CACHE: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/cache");

pub struct Scratch {
    folder: TempDir,
    /// The arguments of every run.
    common: Vec<String>,
    /// What runs each program, if it is not run directly.
    pub wrapper: Vec<String>,
    /// What `PENSTOCK_DB` is. With none, the database is the default file.
    pub database: Option<String>,
    /// The name of a database on the shared PostgreSQL, which is dropped with the folder.
    pub owned_database: Option<String>,
}

#[derive(Debug)]
pub struct Ran {
    pub out: String,
    pub err: String,
    pub status: Option<i32>,
}

/// A query of the names of the user's tables.
pub const TABLES: &str = "SELECT table_name FROM information_schema.tables \
    WHERE table_schema NOT IN ('penstock_catalog', 'pg_catalog', 'information_schema')";

impl Scratch {
    /// Its database is a DuckDB file in the folder.
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            folder,
            common: Vec::new(),
            wrapper: Vec::new(),
            database: None,
            owned_database: None,
        }
    }

    /// With a new database there. Gives its name too, which is also that of its owner.
    pub fn on(server: &Postgres) -> (Self, String) {
        let name = server.create_database();
        let mut scratch = Self::new();
        scratch.database = Some(server.url(&name, &name));
        (scratch, name)
    }

    /// Its SQL can say `brokers=:'b'`.
    pub fn with_broker(broker: &Broker) -> Self {
        Self::new().and_broker(broker)
    }

    pub fn and_broker(self, broker: &Broker) -> Self {
        self.with(&["-v", &format!("b={}", broker.address)])
    }

    /// Its SQL can say `connect=:'c'`.
    pub fn with_remote(remote: &RemoteDatabase) -> Self {
        Self::new().with(&["-v", &format!("c={}", remote.connect())])
    }

    pub fn with(mut self, arguments: &[&str]) -> Self {
        self.common.extend(arguments.iter().map(|argument| argument.to_string()));
        self
    }

    /// Its programs run with this limit lowered. The names are those given to `lowered_limit` in `host/`.
    pub fn with_limit(mut self, name: &str, limit: usize) -> Self {
        self.wrapper.extend(["env".into(), format!("PENSTOCK_LIMITS={name}={limit}")]);
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Runs a line of `sh` that must succeed.
    #[track_caller]
    pub fn sh(&self, line: &str) {
        assert!(
            Command::new("sh")
                .args(["-ec", line])
                .current_dir(self.path(""))
                .status()
                .unwrap()
                .success(),
            "{line}"
        );
    }

    pub fn load(&self, arguments: &[&str], stdin: impl AsRef<[u8]>) -> Ran {
        Ran::fed(self.penstock("load").args(arguments), stdin.as_ref())
    }

    /// Runs `penstock` with a line that is split as a shell would split it.
    pub fn line(&self, line: &str) -> Ran {
        let mut command = self.program("sh");
        command.args(["-c", &format!("exec \"$0\" {line}"), PENSTOCK]);
        Ran::fed(&mut command, b"")
    }

    /// What a line that must fail says.
    #[track_caller]
    pub fn refused(&self, line: &str) -> String {
        let ran = self.line(line);
        assert_eq!(ran.status, Some(1), "{line}\n{ran:?}");
        ran.err
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.penstock("sql");
        command.args(&self.common).args(arguments);
        command
    }

    pub fn penstock(&self, subcommand: &str) -> Command {
        let mut command = self.program(PENSTOCK);
        command.arg(subcommand);
        command
    }

    /// It sees no credentials, endpoint or proxy of the machine's own.
    pub fn program(&self, program: &str) -> Command {
        let mut words = self.wrapper.iter().map(String::as_str).chain([program]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words);
        let is_foreign = |name: &String| {
            ["AWS_", "AZURE_", "GOOGLE_", "HADOOP_", "PG", "VERTICA_"]
                .iter()
                .any(|start| name.starts_with(start))
                || name.to_lowercase().ends_with("_proxy")
        };
        for name in std::env::vars().map(|(name, _)| name).filter(is_foreign) {
            command.env_remove(name);
        }
        command.current_dir(self.folder.path());
        command.env("PENSTOCK_CACHE_DIR", CACHE).env("TZ", "UTC").env_remove("PENSTOCK_DB");
        command.envs(self.database.iter().map(|url| ("PENSTOCK_DB", url)));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn start(&self, sql: &str) -> Child {
        self.command(&["-Atq", "-c", sql]).spawn().unwrap()
    }

    pub fn run(&self, arguments: &[&str], stdin: &str) -> Ran {
        Ran::fed(&mut self.command(arguments), stdin.as_bytes())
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

    /// Each column of the table `t` with DuckDB's name for its type.
    pub fn columns(&self) -> String {
        if self.database.is_none() {
            return self.rows(
                "SELECT string_agg(column_name || ' ' || column_type, ', ') FROM (DESCRIBE t)",
            );
        }
        let own = self.rows(
            "SELECT string_agg(attname || ' ' || upper(format_type(atttypid, atttypmod)), ', ' ORDER BY attnum) \
             FROM pg_attribute WHERE attrelid = 't'::regclass AND attnum > 0",
        );
        let names = [
            ("CHARACTER VARYING", "VARCHAR"),
            ("NUMERIC", "DECIMAL"),
            ("DOUBLE PRECISION", "DOUBLE"),
            (" WITHOUT TIME ZONE", ""),
            ("BYTEA", "BLOB"),
        ];
        names.iter().fold(own, |all, (own, duckdb)| all.replace(own, duckdb))
    }

    /// Runs statements of which one must fail. Gives the error.
    #[track_caller]
    pub fn error(&self, sql: &str) -> String {
        let ran = self.run(&["-Atq", "-c", sql], "");
        assert_eq!(ran.status, Some(1), "{sql}\n{ran:?}");
        ran.err
    }
}

// Hundreds of databases that are left to the end take longer to delete than `scripts/supervise` waits.
impl Drop for Scratch {
    fn drop(&mut self) {
        if let Some(name) = &self.owned_database
            && !std::thread::panicking()
        {
            Postgres::shared().run("me", "postgres", &format!("DROP DATABASE {name} (FORCE)"));
        }
    }
}

impl Ran {
    pub fn fed(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child = command.spawn().unwrap();
        // A run that fails early does not read its input.
        _ = child.stdin.take().unwrap().write_all(stdin);
        Self::of(child)
    }

    /// The output of a run that must have succeeded.
    #[track_caller]
    pub fn rows(self) -> String {
        assert_eq!(self.status, Some(0), "{self:?}");
        self.out.trim_end_matches('\n').to_owned()
    }

    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { out: text(output.stdout), err: text(output.stderr), status: output.status.code() }
    }
}

/// Sends a signal, such as `INT`, to a process that the test started.
pub fn signal(child: &Child, name: &str) {
    penstock_test_support::signal(child.id(), name);
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

/// A line for each number below `count`.
pub fn numbered(count: u64, line: impl Fn(u64) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}
