//! Databases to read by ODBC, through Debian's drivers.

use std::fs;
use std::path::Path;

use crate::server::{Server, free_ports, run};

pub const PASSWORD: &str = "s3cret-of-remote";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    PostgreSql,
    MariaDb,
    Sqlite,
}

pub struct RemoteDatabase {
    pub engine: Engine,
    pub port: u16,
    server: Server,
}

impl RemoteDatabase {
    pub fn start(engine: Engine) -> Self {
        let (mut server, [port]) = (Server::new(), free_ports());
        let (folder, number) = (server.folder.display().to_string(), port.to_string());
        match engine {
            Engine::PostgreSql => {
                // It refuses to run as root, so it runs as another user of a namespace of its own.
                let user = ["unshare", "--user", "--map-user=1000", "--map-group=1000"];
                let [initdb, postgres] = ["initdb", "postgres"].map(postgres_program);
                server.write("password", PASSWORD);
                let create =
                    "-D data -U me --pwfile password -A scram-sha-256 -E UTF8 --locale C.UTF-8 -N";
                run(
                    &[&user[..], &[&initdb], &create.split(' ').collect::<Vec<_>>()].concat(),
                    &server.folder,
                );
                let serve =
                    [&postgres, "-D", "data", "-h", "127.0.0.1", "-p", &number, "-k", "", "-F"];
                let zone = ["-c", "TimeZone=Europe/Amsterdam"];
                server.start(&[&user[..], &serve, &zone].concat(), |log| {
                    log.contains("ready to accept")
                });
            }
            Engine::MariaDb => {
                fs::create_dir_all(server.folder.join("data/test")).unwrap();
                let serve = format!(
                    "/usr/sbin/mariadbd --no-defaults --user=root --skip-grant-tables --bind-address=127.0.0.1 \
                     --port={port} --socket={folder}/socket --datadir={folder}/data \
                     --character-set-server=utf8mb4 --default-time-zone=+02:00"
                );
                server.start(&serve.split(' ').collect::<Vec<_>>(), |log| {
                    log.contains("ready for connections")
                });
            }
            Engine::Sqlite => {}
        }
        Self { engine, port, server }
    }

    pub fn connect(&self) -> String {
        let login = format!("Server=127.0.0.1;Port={};UID=me;PWD={PASSWORD}", self.port);
        match self.engine {
            Engine::PostgreSql => {
                format!("Driver=PostgreSQL Unicode;Database=postgres;CommLog=0;{login}")
            }
            Engine::MariaDb => format!("Driver=MariaDB Unicode;Database=test;{login}"),
            Engine::Sqlite => {
                format!("Driver=SQLite3;Database={}/db", self.server.folder.display())
            }
        }
    }

    /// Runs statements with the database's own client.
    pub fn run(&self, sql: &str) -> String {
        let port = self.port;
        let client = match self.engine {
            Engine::PostgreSql => format!(
                "PGCLIENTENCODING=UTF8 psql -XAtq -v ON_ERROR_STOP=1 postgres://me:{PASSWORD}@127.0.0.1:{port}/postgres"
            ),
            Engine::MariaDb => format!(
                "mariadb --no-defaults -N --default-character-set=utf8mb4 -h 127.0.0.1 -P {port} test"
            ),
            Engine::Sqlite => "sqlite3 -bail db".into(),
        };
        self.server.write("script", sql);
        run(&["sh", "-c", &format!("{client} <script")], &self.server.folder).trim_end().into()
    }
}

/// Debian keeps them off the path, in a folder for each version.
fn postgres_program(name: &str) -> String {
    let versions = fs::read_dir(Path::new("/usr/lib/postgresql")).into_iter().flatten().flatten();
    let paths = versions.map(|version| version.path().join("bin").join(name));
    paths.filter(|path| path.exists()).max().map_or(name.into(), |path| path.display().to_string())
}
