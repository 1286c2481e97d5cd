//! Which server to reach and how: a `postgres://` URL, and the `PG*` variables for what it leaves out.
//!
//! No error here quotes a value, since a misplaced character can make a password part of any.

mod passwords;
mod tls;

use std::collections::BTreeMap;
use std::error::Error as _;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use penstock_core::{ClientEnvironment, Error, Result};
use percent_encoding::percent_decode_str;
use postgres_openssl::MakeTlsConnector;
use tokio_postgres::Config;
use tokio_postgres::config::LoadBalanceHosts;

/// Each parameter that libpq's URLs have and this takes, with its variable if it has one.
pub(crate) const PARAMETERS: [(&str, &str); 23] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslpassword", ""),
    ("sslcrl", "PGSSLCRL"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("keepalives", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("tcp_user_timeout", ""),
];

/// To go on without one of these could reach another server, or a less trusted one.
const REFUSED_VARIABLES: [&str; 4] = ["PGSERVICE", "PGREQUIREAUTH", "PGREQUIREPEER", "PGSSLCRLDIR"];

/// A server that has vanished is given up after about a minute.
const DEFAULTS: [(&str, &str); 5] = [
    ("port", "5432"),
    ("connect_timeout", "10"),
    ("keepalives_idle", "30"),
    ("keepalives_interval", "5"),
    ("keepalives_retries", "5"),
];

pub(crate) type Parameters = BTreeMap<&'static str, String>;

/// It is shown without its password and parameters.
#[derive(Clone)]
pub(crate) struct Address {
    /// One for each host, unless the client is to pick among them at random.
    pub(crate) configs: Vec<Config>,
    /// The index of the one that last took a login. It is tried first, since one before it may never answer again.
    pub(crate) last_reached: Arc<AtomicUsize>,
    pub(crate) tls: MakeTlsConnector,
    pub(crate) time_zone: Option<String>,
    shown: String,
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.shown)
    }
}

impl Address {
    pub(crate) fn is_url(location: &str) -> bool {
        location.starts_with("postgres://") || location.starts_with("postgresql://")
    }

    pub(crate) fn new(url: &str, environment: &ClientEnvironment) -> Result<Self> {
        let variable = |name: &str| environment.variable(name).filter(|value| !value.is_empty());
        if let Some(name) = REFUSED_VARIABLES.iter().find(|name| variable(name).is_some()) {
            return Err(Error::invalid(format!("${name} is not supported; unset it")));
        }
        let mut given = parse(url)?;
        let of_variables = PARAMETERS.iter().filter(|(_, name)| !name.is_empty());
        let of_variables = of_variables.filter_map(|&(key, name)| Some((key, variable(name)?)));
        let user = variable("USER").or(variable("LOGNAME")).map(|user| ("user", user));
        for (key, value) in
            of_variables.chain(DEFAULTS.map(|(key, it)| (key, it.into()))).chain(user)
        {
            given.entry(key).or_insert(value);
        }
        let user = given.get("user").cloned();
        let user =
            user.ok_or_else(|| Error::invalid("neither the URL nor $PGUSER names a user"))?;
        given.entry("dbname").or_insert_with(|| user.clone());
        let host = given.get("hostaddr").cloned().unwrap_or_else(socket_folder);
        given.entry("host").or_insert(host);

        // The client knows a server only by whether it takes writes.
        if let Some(wanted) = given.get_mut("target_session_attrs") {
            match &**wanted {
                "primary" => *wanted = "read-write".into(),
                "standby" => *wanted = "read-only".into(),
                _ => {}
            }
        }

        let home = variable("HOME").unwrap_or_default();
        let file = given.remove("passfile").unwrap_or(format!("{home}/.pgpass"));
        if !given.contains_key("password") {
            given.extend(passwords::find(Path::new(&file), &given).map(|it| ("password", it)));
        }
        let tls = tls::connector(&mut given, &Path::new(&home).join(".postgresql"))?;
        // The whole is parsed first, for its errors.
        let whole = config(&given)?;
        let hosts = whole.get_hosts().len();
        let configs = if whole.get_load_balance_hosts() == LoadBalanceHosts::Random {
            vec![whole]
        } else {
            (0..hosts).map(|index| config(&of_host(&given, index, hosts))).collect::<Result<_>>()?
        };
        let [host, port, database] = ["host", "port", "dbname"].map(|key| &given[key]);
        let shown = format!("postgres://{user}@{host}:{port}/{database}");
        Ok(Self { configs, last_reached: Arc::default(), tls, time_zone: variable("PGTZ"), shown })
    }
}

fn config(given: &Parameters) -> Result<Config> {
    let pairs = given.iter().map(|(key, value)| {
        format!("{key}='{}' ", value.replace('\\', "\\\\").replace('\'', "\\'"))
    });
    pairs.collect::<String>().parse().map_err(|error: tokio_postgres::Error| {
        let cause = error.source().map_or(error.to_string(), ToString::to_string);
        Error::invalid(format!("the URL or a PG variable has an {cause}"))
    })
}

/// The parameters for one of so many `hosts`. A list of another length stays, for the client to refuse.
fn of_host(given: &Parameters, index: usize, hosts: usize) -> Parameters {
    let mut own = given.clone();
    for (_, list) in own.iter_mut().filter(|(key, _)| ["host", "hostaddr", "port"].contains(key)) {
        let items: Vec<_> = list.split(',').collect();
        if items.len() == hosts {
            *list = items[index].to_owned();
        }
    }
    own
}

/// Debian's, or else PostgreSQL's own.
fn socket_folder() -> String {
    const DEBIAN: &str = "/var/run/postgresql";
    if Path::new(DEBIAN).is_dir() { DEBIAN } else { "/tmp" }.into()
}

fn parse(url: &str) -> Result<Parameters> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let pairs: Vec<_> = query.split('&').filter(|pair| !pair.is_empty()).collect();
    let is_misplaced = |pair: &&str| pair.split('=').next().is_some_and(|key| key.contains('@'));
    if database.contains('@') || pairs.iter().any(is_misplaced) {
        return Err(Error::invalid(
            "in a URL's password or database, write / as %2F, ? as %3F and @ as %40",
        ));
    }
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let place = |place| match str::rsplit_once(place, ':') {
        Some((host, port)) if !port.ends_with(']') => (host.trim_matches(['[', ']']), port),
        _ => (place.trim_matches(['[', ']']), ""),
    };
    let (names, ports): (Vec<&str>, Vec<&str>) = hosts.split(',').map(place).unzip();
    let has_port = ports.iter().any(|port| !port.is_empty());
    let (names, ports) = (names.join(","), if has_port { ports.join(",") } else { String::new() });

    let own = [
        ("user", user),
        ("password", password),
        ("host", &names),
        ("port", &ports),
        ("dbname", database),
    ];
    let mut given = Parameters::new();
    let pairs = pairs.iter().map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    for (key, value) in own.into_iter().chain(pairs) {
        let (key, _) = PARAMETERS
            .iter()
            .find(|(known, _)| *known == key)
            .ok_or_else(|| Error::invalid(format!("the URL's parameter {key} is not supported")))?;
        let value = percent_decode_str(value).decode_utf8().ok().filter(|it| !it.contains('\0'));
        let value = value.ok_or_else(|| Error::invalid(format!("the URL's {key} is no text")))?;
        if !value.is_empty() {
            given.insert(key, value.into());
        }
    }
    Ok(given)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(url: &str) -> String {
        let pairs = |given: Parameters| given.into_iter().map(|(key, it)| format!("{key}={it}"));
        parse(url).map_or_else(|error| error.message, |it| pairs(it).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn a_url_is_read_as_libpq_reads_it() {
        assert_eq!(parsed("postgres://"), "");
        assert_eq!(
            parsed("postgres://me:p@s%2Fs@[::1]:6,b/d%20b?sslmode=require"),
            "dbname=d b host=::1,b password=p@s/s port=6, sslmode=require user=me"
        );
        assert_eq!(parsed("postgresql://%2Frun/d?host=h&user=a@b"), "dbname=d host=h user=a@b");
        assert_eq!(parsed("postgres://[::1]"), "host=::1");
        assert_eq!(
            parsed("postgres://h?service=x"),
            "the URL's parameter service is not supported"
        );
    }

    #[test]
    fn a_password_that_breaks_the_url_is_not_shown() {
        for url in ["postgres://me:12/secret@h/d", "postgres://me:12?secret@h/d"] {
            assert!(parsed(url).starts_with("in a URL's password"), "{}", parsed(url));
        }
    }
}
