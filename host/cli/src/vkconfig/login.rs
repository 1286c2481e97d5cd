//! Which database a call means: `--database`, and Vertica's flags for a login.

use std::path::Path;

use penstock_core::Error;
use penstock_vkconfig::Flags;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::reach;
use crate::registry::is_server;

/// Each flag, and the parameter of a `postgres://` URL that it stands for.
const PARAMETERS: [(&str, &str); 4] =
    [("dbhost", "host"), ("dbport", "port"), ("username", "user"), ("password", "password")];

/// A file's path, or a URL that has all that the flags say.
pub(super) fn location(flags: &Flags) -> Result<String, Error> {
    let named = flags.get("database").map(str::to_owned).or(std::env::var(reach::VARIABLE).ok());
    let named = named.as_deref().map(reach::with_keywords_as_url);
    let jdbc = flags.get("jdbc-url");
    // A file of Vertica's flags beside the default database still means that.
    let means_server = jdbc.is_some_and(|url| url.starts_with("jdbc:postgresql:"))
        || (flags.has_any(&["dbhost", "dbport", "jdbc-url"])
            && !Path::new(reach::DEFAULT).exists());
    let url = match named {
        Some(location) if !is_server(&location) => return Ok(location),
        None if !means_server => return Ok(reach::DEFAULT.into()),
        url => url.unwrap_or("postgres://".into()),
    };
    let (url, mut parameters) = match (jdbc, flags.get("jdbc-opt")) {
        (Some(_), Some(_)) => {
            return Err(Error::invalid("--jdbc-opt cannot be used with --jdbc-url"));
        }
        (Some(jdbc), None) => {
            let rest = ["jdbc:postgresql://", "jdbc:vertica://"]
                .iter()
                .find_map(|it| jdbc.strip_prefix(it));
            let rest = rest
                .ok_or_else(|| Error::invalid("--jdbc-url must start with jdbc:postgresql://"))?;
            let (place, options) = rest.split_once('?').unwrap_or((rest, ""));
            (format!("postgres://{place}"), translate(options))
        }
        (None, options) => (url, translate(options.unwrap_or_default())),
    };
    // A file gives Vertica's host to every call, and a JDBC URL takes its place.
    for (flag, name) in PARAMETERS {
        let is_in_url = jdbc.is_some() && (flag.starts_with("db") || has(&parameters, name));
        if let Some(value) = flags.get(flag).filter(|_| !is_in_url) {
            parameters.push(format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)));
        }
    }
    Ok(format!("{url}{}{}", if url.contains('?') { '&' } else { '?' }, parameters.join("&")))
}

fn has(parameters: &[String], name: &str) -> bool {
    parameters.iter().any(|pair| pair.split('=').next() == Some(name))
}

/// From JDBC's options to libpq's. Any other goes on as it is, to be taken or refused by name.
fn translate(options: &str) -> Vec<String> {
    let pair = |option: &str| {
        let (name, value) = option.split_once('=').unwrap_or((option, "true"));
        let is_on = ["true", "1"].contains(&&*value.to_lowercase());
        match &*name.to_lowercase() {
            "ssl" => format!("sslmode={}", if is_on { "verify-full" } else { "prefer" }),
            "tlsmode" => format!("sslmode={}", value.to_lowercase()),
            "applicationname" | "label" => format!("application_name={value}"),
            "connecttimeout" | "logintimeout" => format!("connect_timeout={value}"),
            "connectionloadbalance" | "loadbalancehosts" => {
                format!("load_balance_hosts={}", if is_on { "random" } else { "disable" })
            }
            _ => format!("{name}={value}"),
        }
    };
    // A later one counts, and `sslmode` counts above `ssl`.
    let mut options: Vec<_> = options.split('&').filter(|option| !option.is_empty()).collect();
    options.sort_by_key(|option| option.split('=').next() != Some("ssl"));
    options.into_iter().map(pair).collect()
}
