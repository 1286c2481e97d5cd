//! HDFS, through its REST interface.

use super::Stamp;
use std::collections::HashMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use penstock_core::Cancel;
use penstock_http::{RETRIES, failure, wait};
use reqwest::{Client, Response, Url};
use serde_json::Value;

use super::{File, MATCHING, Reader, WILDCARDS, chunks, pattern};
use crate::Settings;

const MAX_LISTING_BYTES: usize = 256 << 20;

/// `rest` is the URL after `://`.
pub(super) fn find(
    scheme: &str,
    rest: &str,
    settings: &Settings,
    cancel: &Cancel,
) -> io::Result<Vec<File>> {
    let (service, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let protocol = if scheme == "swebhdfs" { "https" } else { "http" };
    let url = |host: &String| {
        Url::parse(&format!("{protocol}://{host}/webhdfs/v1")).map_err(io::Error::other)
    };
    let cluster = Arc::new(Cluster {
        client: penstock_http::client().build().map_err(|error| failure(&error))?,
        user: settings.environment.variable("HADOOP_USER_NAME"),
        name_nodes: name_nodes(service, protocol, settings)?
            .iter()
            .map(url)
            .collect::<io::Result<_>>()?,
    });

    // Each path with the length of its file, or none for a folder.
    let (start, steps) = path
        .split_at(path.find(WILDCARDS).and_then(|at| path[..at].rfind('/')).unwrap_or(path.len()));
    let mut found = vec![(
        start.to_owned(),
        length(&cluster.json(start, "GETFILESTATUS", cancel)?["FileStatus"]),
    )];
    if steps.is_empty() && found[0].1.is_none() {
        return Err(ErrorKind::IsADirectory.into());
    }
    for step in steps.split('/').filter(|step| !step.is_empty()) {
        let pattern = pattern(step)?;
        for (folder, _) in
            std::mem::take(&mut found).into_iter().filter(|(_, length)| length.is_none())
        {
            let listing = cluster.json(&folder, "LISTSTATUS", cancel)?;
            for status in listing["FileStatuses"]["FileStatus"].as_array().into_iter().flatten() {
                let name = status["pathSuffix"]
                    .as_str()
                    .filter(|name| pattern.matches_with(name, MATCHING));
                found.extend(name.map(|name| (format!("{folder}/{name}"), length(status))));
            }
        }
    }
    let file = |(path, status): (String, Option<(u64, u64)>)| {
        let cluster = cluster.clone();
        let (size, millis) = status?;
        let whole = 0..size;
        let modified = UNIX_EPOCH.checked_add(Duration::from_millis(millis));
        let stamp = Stamp { version: format!("{size} {millis}"), modified, ..Stamp::default() };
        let name = format!("{scheme}://{service}{path}");
        Some(File::remote(name, Some(size), stamp, move |part, cancel| {
            Ok(cluster.clone().read(path.clone(), part.unwrap_or(whole.clone()), cancel.clone()))
        }))
    };
    Ok(found.into_iter().filter_map(file).collect())
}

/// A file's length, and the time of its last change in milliseconds.
fn length(status: &Value) -> Option<(u64, u64)> {
    let length = status["length"].as_u64().filter(|_| status["type"] != "DIRECTORY")?;
    Some((length, status["modificationTime"].as_u64().unwrap_or(0)))
}

/// The addresses to try. `service` is a host and port, a name service, or empty for the default one.
fn name_nodes(service: &str, protocol: &str, settings: &Settings) -> io::Result<Vec<String>> {
    if service.contains(':') {
        return Ok(vec![service.to_owned()]);
    }
    let folders = settings
        .text("HadoopConfDir")
        .map(str::to_owned)
        .or(settings.environment.variable("HADOOP_CONF_DIR"));
    for folder in folders.as_deref().unwrap_or("/etc/hadoop/conf").split(':') {
        let config = configuration(&settings.environment.allowed_path(folder)?.to_string_lossy())?;
        let default = config
            .get("fs.defaultFS")
            .and_then(|url| Some(Url::parse(url).ok()?.host_str()?.to_owned()));
        let Some(name) = Some(service).filter(|name| !name.is_empty()).or(default.as_deref())
        else {
            continue;
        };
        let key = format!("dfs.namenode.{protocol}-address");
        let keys: Vec<String> = match config.get(&format!("dfs.ha.namenodes.{name}")) {
            Some(nodes) => {
                nodes.split(',').map(|node| format!("{key}.{name}.{}", node.trim())).collect()
            }
            None => vec![format!("{key}.{name}")],
        };
        let mut hosts: Vec<String> =
            keys.iter().filter_map(|key| config.get(key).cloned()).collect();
        if hosts.is_empty() && default.as_deref() == Some(name) {
            let usual = if protocol == "https" { "0.0.0.0:9871" } else { "0.0.0.0:9870" };
            hosts.push(config.get(&key).map_or(usual, String::as_str).replace("0.0.0.0", name));
        }
        if !hosts.is_empty() {
            return Ok(hosts);
        }
    }
    Err(io::Error::other(
        "no configuration names its name node; set HadoopConfDir, or write webhdfs://host:port/path",
    ))
}

fn configuration(folder: &str) -> io::Result<HashMap<String, String>> {
    let mut config = HashMap::new();
    for path in ["core-site.xml", "hdfs-site.xml"].map(|name| format!("{folder}/{name}")) {
        let wrong = |error: &dyn std::fmt::Display| io::Error::other(format!("{path}: {error}"));
        let xml = match fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            other => other.map_err(|error| wrong(&error))?,
        };
        let document = roxmltree::Document::parse(&xml).map_err(|error| wrong(&error))?;
        for property in document.descendants().filter(|node| node.has_tag_name("property")) {
            let text = |tag: &str| {
                Some(property.children().find(|it| it.has_tag_name(tag))?.text()?.trim().to_owned())
            };
            config.extend(text("name").zip(text("value")));
        }
    }
    Ok(config)
}

struct Cluster {
    client: Client,
    name_nodes: Vec<Url>,
    user: Option<String>,
}

impl Cluster {
    /// Asks each name node until one is up and active.
    fn ask(&self, path: &str, query: &[(&str, String)], cancel: &Cancel) -> io::Result<Response> {
        let mut last = io::Error::other("it has no name node");
        for mut url in self.name_nodes.iter().cloned() {
            url.path_segments_mut()
                .iter_mut()
                .for_each(|parts| _ = parts.extend(path.split('/').skip(1)));
            url.query_pairs_mut()
                .extend_pairs(query)
                .extend_pairs(self.user.iter().map(|user| ("user.name", user)));
            last = match penstock_http::send(&|| self.client.get(url.clone()), cancel) {
                Ok(answer) if answer.status().is_success() => return Ok(answer),
                Ok(answer) => {
                    let status = answer.status();
                    let body = penstock_http::body(answer, MAX_LISTING_BYTES, cancel)?;
                    let exception = &serde_json::from_slice::<Value>(&body).unwrap_or_default()["RemoteException"];
                    let message =
                        exception["message"].as_str().and_then(|message| message.lines().next());
                    let error = io::Error::other(
                        message.map_or(format!("the name node answers {status}"), str::to_owned),
                    );
                    if exception["exception"] != "StandbyException" {
                        return Err(error);
                    }
                    error
                }
                Err(error) => error,
            };
        }
        Err(last)
    }

    fn json(&self, path: &str, operation: &str, cancel: &Cancel) -> io::Result<Value> {
        let path = if path.is_empty() { "/" } else { path };
        let body = penstock_http::body(
            self.ask(path, &[("op", operation.into())], cancel)?,
            MAX_LISTING_BYTES,
            cancel,
        )?;
        serde_json::from_slice(&body).map_err(|_| io::Error::other("the server is no name node"))
    }

    /// A download that breaks goes on from where it was.
    fn read(self: Arc<Self>, path: String, mut part: Range<u64>, cancel: Cancel) -> Reader {
        let (mut open, mut breaks): (Option<Response>, _) = (None, 0);
        chunks(move || {
            while !part.is_empty() {
                let offset = part.start.to_string();
                let length = (part.end - part.start).to_string();
                let query = [("op", "OPEN".into()), ("offset", offset), ("length", length)];
                let mut answer =
                    open.take().map_or_else(|| self.ask(&path, &query, &cancel), Ok)?;
                match wait(async || answer.chunk().await, &cancel)? {
                    Ok(Some(chunk)) => {
                        (part.start, open, breaks) =
                            (part.start + chunk.len() as u64, Some(answer), 0);
                        return Ok(Some(chunk));
                    }
                    _ if breaks < RETRIES => breaks += 1,
                    Ok(None) => {
                        return Err(io::Error::other("it is shorter than its listing says"));
                    }
                    Err(error) => return Err(failure(&error)),
                }
            }
            Ok(None)
        })
    }
}
