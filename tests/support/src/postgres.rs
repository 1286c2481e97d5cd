//! A stock PostgreSQL server. Tests log in as roles that are no superusers.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::namespaces::as_nobody;
use crate::network::{Host, SUBNET};
use crate::server::{Server, free_ports, run, shared};

/// That of every role.
pub const PASSWORD: &str = "s3cret-of-remote";

const READY: &str = "ready to accept";

/// An authority, the server's certificate for `localhost`, the role `certified`'s, and another authority.
const CERTIFICATES: &str = r#"
    new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
    $new -nodes -subj /CN=authority -keyout ca.key -out ca.crt
    $new -nodes -subj /CN=stranger -keyout stranger.key -out stranger.crt
    new="$new -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:false"
    $new -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout data/server.key -out data/server.crt
    $new -passout pass:of-the-key -subj /CN=certified -keyout client.key -out client.crt
    sed -i '1i hostssl all certified 127.0.0.1/32 cert' data/pg_hba.conf
"#;

pub struct Postgres {
    pub port: u16,
    server: Server,
}

impl Postgres {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Postgres> = LazyLock::new(|| {
            Postgres::start(&["TimeZone=UTC", "max_connections=300", "fsync=off"])
        });
        shared(&SHARED)
    }

    /// It takes TLS, and does not require it. Its superuser is `me`.
    pub fn start(settings: &[&str]) -> Self {
        Self::initialize(Server::new(), settings)
    }

    /// One on a host of the test's own network.
    pub fn start_on(host: &Host, settings: &[&str]) -> Self {
        Self::initialize(Server::on(host), settings)
    }

    fn initialize(server: Server, settings: &[&str]) -> Self {
        server.write("password", PASSWORD);
        let create = "-D data -U me --pwfile password -A scram-sha-256 -E UTF8 --locale C.UTF-8 -N";
        let hosts = ["all", "replication"].map(|database| {
            format!("echo host {database} all {SUBNET}.0/24 scram-sha-256 >>data/pg_hba.conf\n")
        });
        let script = format!("{} {create}{CERTIFICATES}{}", program("initdb"), hosts.concat());
        Self::serve(server, &script, &[&["ssl_ca_file=../ca.crt"], settings].concat())
    }

    /// A streaming replica of it, for which it does not wait.
    pub fn replica_on(&self, host: &Host, settings: &[&str]) -> Self {
        let script = format!(
            "{} -D data -R -N --checkpoint=fast -d {}",
            program("pg_basebackup"),
            self.url("me", "postgres")
        );
        Self::serve(Server::on(host), &script, settings)
    }

    /// `script` makes its folder `data`.
    fn serve(mut server: Server, script: &str, settings: &[&str]) -> Self {
        // It refuses to run as root, and needs a user that has a name.
        let (user, [port]) = (as_nobody(&server.folder), free_ports());
        run(&user.split(' ').chain(["sh", "-ec", script]).collect::<Vec<_>>(), &server.folder);
        let serve =
            format!("{user} {} -D data -h {} -p {port} -l", program("postgres"), server.host);
        let settings =
            ["unix_socket_directories="].iter().chain(settings).flat_map(|setting| ["-c", setting]);
        server.start(&serve.split(' ').chain(settings).collect::<Vec<_>>(), |log| {
            log.contains(READY)
        });
        Self { port, server }
    }

    /// PgBouncer in front of it, for one role and with a `pool_mode`.
    pub fn pooler(&self, role: &str, mode: &str) -> Self {
        let (mut server, [port]) = (Server::new(), free_ports());
        server.write("users", format!("\"{role}\" \"{PASSWORD}\"\n"));
        server.write("settings", format!(
        "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
         unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\npool_mode = {mode}\n",
        self.port
    ));
        let serve = format!("{} /usr/sbin/pgbouncer settings", as_nobody(&server.folder));
        server.start(&serve.split(' ').collect::<Vec<_>>(), |log| log.contains("process up"));
        Self { port, server }
    }

    /// Kills it, and starts it again.
    pub fn restart(&self) {
        self.server.restart(READY);
    }

    /// One of the files that [`CERTIFICATES`] makes.
    pub fn file(&self, name: &str) -> PathBuf {
        self.server.folder.join(name)
    }

    pub fn log(&self) -> String {
        self.server.log()
    }

    pub fn url(&self, role: &str, database: &str) -> String {
        format!("postgres://{role}:{PASSWORD}@{}/{database}", self.address())
    }

    /// Its host and its port.
    pub fn address(&self) -> String {
        format!("{}:{}", self.server.host, self.port)
    }

    /// Makes a database, and a role of the same name that owns it. Gives that name.
    pub fn create_database(&self) -> String {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("loader{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.create_role(&name);
        self.run("me", "postgres", &format!("CREATE DATABASE {name} OWNER {name}"));
        name
    }

    pub fn create_role(&self, name: &str) {
        self.run("me", "postgres", &format!("CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'"));
    }

    /// Runs statements with psql.
    pub fn run(&self, role: &str, database: &str, sql: &str) -> String {
        let script = tempfile::NamedTempFile::new().unwrap();
        fs::write(&script, sql).unwrap();
        let (url, script) = (self.url(role, database), script.path().display().to_string());
        let psql = "env PGCLIENTENCODING=UTF8 psql -XAtq -v ON_ERROR_STOP=1 -f".split(' ');
        run(&psql.chain([&*script, &url]).collect::<Vec<_>>(), &self.server.folder)
            .trim_end()
            .into()
    }
}

/// Debian keeps them off the path, in a folder for each version. `$PENSTOCK_TEST_POSTGRES` names the folder of another.
fn program(name: &str) -> String {
    if let Ok(folder) = std::env::var("PENSTOCK_TEST_POSTGRES") {
        return format!("{folder}/{name}");
    }
    let versions = fs::read_dir(Path::new("/usr/lib/postgresql")).into_iter().flatten().flatten();
    let paths = versions.map(|version| version.path().join("bin").join(name));
    paths.filter(|path| path.exists()).max().map_or(name.into(), |path| path.display().to_string())
}
