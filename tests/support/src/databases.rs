//! Databases to read by ODBC, through Debian's drivers.

use std::fs;

use crate::Postgres;
pub use crate::postgres::PASSWORD;
use crate::server::{Server, free_ports, run};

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
    postgres: Option<Postgres>,
}

impl RemoteDatabase {
    pub fn start(engine: Engine) -> Self {
        let (mut server, [port]) = (Server::new(), free_ports());
        let folder = server.folder.display().to_string();
        match engine {
            Engine::PostgreSql => {
                let postgres =
                    Postgres::start(&["TimeZone=Europe/Amsterdam", "fsync=off", "ssl=off"]);
                return Self { engine, port: postgres.port, server, postgres: Some(postgres) };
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
        Self { engine, port, server, postgres: None }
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
        if let Some(postgres) = &self.postgres {
            return postgres.run("me", "postgres", sql);
        }
        let port = self.port;
        let client = match self.engine {
            Engine::MariaDb => format!(
                "mariadb --no-defaults -N --default-character-set=utf8mb4 -h 127.0.0.1 -P {port} test"
            ),
            _ => "sqlite3 -bail db".into(),
        };
        self.server.write("script", sql);
        run(&["sh", "-c", &format!("{client} <script")], &self.server.folder).trim_end().into()
    }
}
