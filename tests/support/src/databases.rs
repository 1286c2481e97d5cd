//! Databases to read by ODBC, through Debian's drivers and MySQL's own.

use std::fs;

use crate::Postgres;
pub use crate::postgres::PASSWORD;
use crate::server::{Server, free_ports, installed, run};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    PostgreSql,
    MariaDb,
    Sqlite,
    MySql,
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
                     --port={port} --socket={folder}/socket --datadir={folder}/data --tmpdir={folder} \
                     --character-set-server=utf8mb4 --default-time-zone=+02:00"
                );
                server.start(&serve.split(' ').collect::<Vec<_>>(), |log| {
                    log.contains("ready for connections")
                });
            }
            Engine::MySql => {
                run(&["cp", "-r", &installed("mysql/data"), "."], &server.folder);
                let setup = format!(
                    "CREATE DATABASE test;\nCREATE USER me IDENTIFIED BY '{PASSWORD}';\nGRANT ALL ON *.* TO me;\n"
                );
                server.write("setup.sql", setup);
                let options = format!(
                    "--no-defaults --user=root --bind-address=127.0.0.1 --port={port} --socket={folder}/socket \
                     --datadir={folder}/data --tmpdir={folder} --init-file={folder}/setup.sql --mysqlx=0 --sync-binlog=0 \
                     --performance-schema=0 --innodb-redo-log-capacity=8M --skip-innodb-doublewrite \
                     --innodb-flush-log-at-trx-commit=0 --default-time-zone=+02:00 --sql-mode= \
                     --cte-max-recursion-depth=1000000"
                );
                let program = installed("mysql/env/bin/mysqld");
                let serve: Vec<&str> = [&*program].into_iter().chain(options.split(' ')).collect();
                server.start(&serve, |log| log.contains("ready for connections"));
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
            Engine::MySql => {
                format!(
                    "Driver={};Database=test;{login}",
                    installed("mysql/env/lib/libmyodbc9w.so")
                )
            }
            Engine::Sqlite => {
                format!("Driver=SQLite3;Database={}/db", self.server.folder.display())
            }
        }
    }

    /// The command that a client of its driver runs under. conda-forge's build of MySQL's driver needs
    /// its own libraries, where the client has loaded the system's older ones.
    pub fn wrapper(&self) -> Vec<String> {
        if self.engine != Engine::MySql {
            return Vec::new();
        }
        let libraries = ["libstdc++.so.6", "libcrypto.so.3", "libssl.so.3"];
        let paths = libraries.map(|name| installed(&format!("mysql/env/lib/{name}")));
        vec!["env".into(), format!("LD_PRELOAD={}", paths.join(":"))]
    }

    /// Runs statements in another of PostgreSQL's databases.
    pub fn run_in(&self, database: &str, sql: &str) -> String {
        self.postgres.as_ref().expect("it is PostgreSQL").run("me", database, sql)
    }

    /// Runs statements with the database's own client, or for MySQL with MariaDB's.
    pub fn run(&self, sql: &str) -> String {
        if let Some(postgres) = &self.postgres {
            return postgres.run("me", "postgres", sql);
        }
        let port = self.port;
        let client = match self.engine {
            Engine::MariaDb | Engine::MySql => format!(
                "mariadb --no-defaults -N --default-character-set=utf8mb4 -u root -h 127.0.0.1 -P {port} test"
            ),
            _ => "sqlite3 -bail db".into(),
        };
        self.server.write("script", sql);
        run(&["sh", "-c", &format!("{client} <script")], &self.server.folder).trim_end().into()
    }
}
