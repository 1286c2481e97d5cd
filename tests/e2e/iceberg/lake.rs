//! A database with the catalog `lake`, and PyIceberg beside it.

use std::ops::Deref;
use std::sync::atomic::{AtomicU32, Ordering};

use penstock_test_support::servers::{IcebergRest, S3};
use penstock_test_support::{installed, root, wait_for};
use serde_json::{Value, json};

use crate::common::scheduling::{COLUMNS, ORIGINS};
use crate::common::scratch::{Ran, Scratch};
use crate::common::target::Target;

/// If a catalog's own settings were ever passed over, a client would take these, and so reach no cloud and no metadata address.
pub const NO_CLOUD: [&str; 5] = [
    "env",
    "AWS_ENDPOINT=http://127.0.0.1:1",
    "AWS_ACCESS_KEY_ID=none",
    "AWS_SECRET_ACCESS_KEY=none",
    "IDENTITY_ENDPOINT=http://127.0.0.1:1",
];

/// Where a catalog's pointers and files are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Home {
    /// In the database, and in a folder.
    Folder(Target),
    /// In SeaweedFS, through its REST catalog and its S3.
    Seaweed(Target),
    /// In Iceberg's own REST catalog, and in its folder.
    Rest(Target),
}

pub struct Lake {
    scratch: Scratch,
    /// What `NS` stands for in any text that it is given. Tests share the REST catalogs.
    pub namespace: String,
    /// How PyIceberg reaches the catalog.
    settings: Value,
}

impl Deref for Lake {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.scratch
    }
}

impl Lake {
    pub fn new(home: Home) -> Self {
        let (Home::Folder(target) | Home::Seaweed(target) | Home::Rest(target)) = home;
        Self::in_scratch(target.scratch(), home)
    }

    pub fn in_scratch(mut scratch: Scratch, home: Home) -> Self {
        scratch.wrapper.extend(NO_CLOUD.map(String::from));
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let (parameters, settings) = match (home, &scratch.database) {
            (Home::Folder(_), None) => {
                ("warehouse='lake'".to_owned(), json!({"folder": scratch.path("lake")}))
            }
            (Home::Folder(_), Some(url)) => {
                let uri = sqlalchemy_uri(url);
                let warehouse = format!("file://{}", scratch.path("lake").display());
                (
                    "warehouse='lake'".to_owned(),
                    json!({"type": "sql", "uri": uri, "warehouse": warehouse}),
                )
            }
            (Home::Seaweed(_), _) => {
                let (s3, (id, secret)) = (S3::with_catalog(), S3::KEY.split_once(':').unwrap());
                let (uri, endpoint) =
                    (format!("http://{}", s3.catalog_address), format!("http://{}", s3.address));
                (
                    format!(
                        "uri='{uri}', warehouse='s3://warehouse', AWSEndpoint='{endpoint}', AWSAuth='{}'",
                        S3::KEY
                    ),
                    json!({"uri": uri, "s3.endpoint": endpoint, "s3.access-key-id": id, "s3.secret-access-key": secret, "s3.region": "us-east-1"}),
                )
            }
            (Home::Rest(_), _) => {
                let uri = format!("http://{}", IcebergRest::shared().address);
                (format!("uri='{uri}'"), json!({"uri": uri}))
            }
        };
        scratch.rows(&format!("CREATE CATALOG lake TYPE iceberg ({parameters})"));
        Self {
            scratch,
            namespace: format!("ns{}", COUNT.fetch_add(1, Ordering::Relaxed)),
            settings,
        }
    }

    /// Has a lake of [`Home::Folder`] on PostgreSQL go on with another server.
    pub fn set_database(&mut self, url: String) {
        self.settings["uri"] = sqlalchemy_uri(&url).into();
        self.scratch.database = Some(url);
    }

    pub fn named(&self, text: &str) -> String {
        text.replace("NS", &self.namespace)
    }

    /// Runs statements that must succeed with no warning.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        let (rows, warnings) = self.warned(&self.named(sql));
        assert!(!warnings.contains("WARNING"), "{sql}\n{warnings}");
        rows
    }

    /// The error of a statement, with `NS` for the namespace.
    #[track_caller]
    pub fn failure(&self, sql: &str) -> String {
        self.error(&self.named(sql)).replace(&self.namespace, "NS")
    }

    /// Runs `penstock` with a line that must succeed, and gives all that it says.
    #[track_caller]
    pub fn penstock_line(&self, line: &str) -> String {
        let ran = self.line(&self.named(line));
        assert_eq!(ran.status, Some(0), "{line}\n{ran:?}");
        (ran.out + &ran.err).replace(&self.namespace, "NS")
    }

    /// Loads the ids of a range into `NS.t`.
    #[track_caller]
    pub fn copy(&self, ids: std::ops::Range<u32>) {
        self.sql(&self.copy_of(ids));
    }

    pub fn copy_of(&self, ids: std::ops::Range<u32>) -> String {
        let name = format!("{}.txt", ids.start);
        self.write(&name, ids.map(|id| format!("{id}\n")).collect::<String>());
        self.named(&format!("COPY lake.NS.t (id) FROM '{name}'"))
    }

    /// What some code prints, with the functions of `lake.py`.
    #[track_caller]
    pub fn python(&self, code: &str) -> String {
        self.try_python(code).rows()
    }

    /// Waits until some code prints this. It may fail meanwhile.
    #[track_caller]
    pub fn until_python(&self, code: &str, expected: &str) {
        wait_for(&format!("{expected:?} from {code}"), || {
            (self.try_python(code).out.trim_end() == expected).then_some(())
        });
    }

    fn try_python(&self, code: &str) -> Ran {
        let indent = code.lines().nth(1).map_or(0, |line| line.len() - line.trim_start().len());
        let code = self.named(code).replace(&format!("\n{}", " ".repeat(indent)), "\n");
        let mut python = self.program(&installed("pyiceberg/bin/python"));
        python
            .arg(root().join("tests/e2e/iceberg/lake.py"))
            .args([&self.settings.to_string(), &code]);
        Ran::fed(python.env("AWS_EC2_METADATA_DISABLED", "true"), b"")
    }

    /// Gives the database a table with the name and the rows of one in the lake, whose columns are `id`, `part` and `pos`.
    pub fn fetch(&self, table: &str) {
        self.write("fetched", self.python(&format!("for row in table('NS.{table}').scan().to_arrow().to_pylist(): print(row['id'], row['part'], row['pos'], sep='|')")));
        self.sql(&format!("CREATE TABLE {table} {COLUMNS}; COPY {table} FROM 'fetched'"));
    }

    /// Has a microbatch load a topic into a new table of the lake. A negative id is a reject, by an expression that fails.
    pub fn schedule(&self, topic: &str, table: &str) {
        self.sql(&format!("CREATE TABLE lake.NS.{table} (id INT, part INT, pos INT, checked NUMERIC(20)) PARTITION BY bucket(2, id)"));
        let (target, origins) = (
            self.named(&format!("--target-schema lake.NS --target-table {table}")),
            ORIGINS.trim_end_matches('\''),
        );
        self.vk(&format!(
            "target --create {target}
             microbatch --create --microbatch {table} {target} --load-spec json --add-source {topic} {origins}, checked AS CAST(id AS UBIGINT)' --max-parallelism 2"
        ));
    }

    /// The names of the files in a folder of a table of [`Home::Folder`].
    pub fn files(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(&self.named(&format!("lake/NS/{folder}"))))
            .into_iter()
            .flatten();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }
}

fn sqlalchemy_uri(url: &str) -> String {
    url.replacen("postgres", "postgresql+psycopg2", 1) + "?options=-csearch_path%3Dpenstock_catalog"
}

/// Makes a test for each kind of catalog of `fn name(home: Home)`, and uses both databases among them.
macro_rules! in_each_home {
    ($name:ident) => {
        mod $name {
            use crate::common::target::Target;
            use crate::iceberg::lake::Home;

            #[test]
            fn folder_duckdb() {
                super::$name(Home::Folder(Target::DuckDb));
            }

            #[test]
            fn folder_postgres() {
                super::$name(Home::Folder(Target::Postgres));
            }

            #[test]
            fn seaweed() {
                super::$name(Home::Seaweed(Target::Postgres));
            }

            #[test]
            fn rest() {
                super::$name(Home::Rest(Target::DuckDb));
            }
        }
    };
}
pub(crate) use in_each_home;
