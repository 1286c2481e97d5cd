//! `/metrics` for Prometheus and `/health`, from the views of the running schedulers.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use penstock_core::Cancel;
use penstock_server::Remote;
use penstock_sql::{Address, Database, Error, Link};
use penstock_syntax::quote_value;

use crate::reach::MEMORY;

const MAX_REQUEST_BYTES: usize = 16 << 10;

/// Requests are taken one at a time, so a slow client gets only this long.
const TIMEOUT: Duration = Duration::from_secs(2);

/// A name after `penstock_`, the SQL for its value, and what it means.
type Metric = (&'static str, &'static str, &'static str);

const OF_SCHEDULER: [Metric; 4] = [
    ("scheduler_lanes", "lanes", "Loads that can run at once."),
    ("scheduler_frames_total", "frames", "Frames that have ended."),
    (
        "scheduler_last_frame_seconds",
        "last_frame_seconds",
        "From the start of the last frame to the end of its last load.",
    ),
    ("scheduler_frame_seconds_total", "total_frame_seconds", "The same, summed over all frames."),
];

const OF_MICROBATCH: [Metric; 13] = [
    ("microbatch_lag", "lag", "Offsets between what is committed and the ends of the partitions."),
    ("microbatch_messages_per_second", "messages_per_second", "The recent rate."),
    ("microbatch_messages_total", "messages", "Messages read and committed."),
    ("microbatch_rows_total", "rows_loaded", "Rows loaded."),
    ("microbatch_rejects_total", "rows_rejected", "Records rejected."),
    ("microbatch_dropped_total", "dropped_messages", "Messages that a filter or parser dropped."),
    (
        "microbatch_gone_offsets_total",
        "gone_offsets",
        "Offsets that the broker deleted before they were read.",
    ),
    ("microbatch_cut_values_total", "cut_values", "Values cut, as ALLOW (CUT) asks."),
    ("microbatch_rounded_values_total", "rounded_values", "Values rounded, as ALLOW (ROUND) asks."),
    ("microbatch_null_values_total", "null_values", "Values stored as NULL, as ALLOW (NULL) asks."),
    ("microbatch_errors_total", "errors", "Loads that failed."),
    ("microbatch_failing", "(error IS NOT NULL)::INT", "Whether the last load failed."),
    (
        "microbatch_last_commit_timestamp_seconds",
        "epoch(last_commit)",
        "When a load last committed.",
    ),
];

const OF_PLUGIN: Metric = ("plugin_seconds_total", "", "Time spent in a filter or parser.");

type Rows = Vec<Vec<Option<String>>>;
type Query<'a> = &'a mut dyn FnMut(&str) -> Result<Rows, Error>;

/// A PostgreSQL database, while this process runs a scheduler on it. Each process tells of its own.
#[derive(Clone, Default)]
pub(crate) struct Held(Arc<RwLock<Option<Database>>>);

impl Held {
    pub(crate) fn during<T>(&self, database: &Database, work: impl FnOnce() -> T) -> T {
        let set = |it| *self.0.write() = it;
        set(Some(database.clone()));
        let done = work();
        set(None);
        done
    }
}

/// Does nothing without an address. With a `scheduler`, it tells of that one only.
pub(crate) fn start(
    address: Option<SocketAddr>,
    location: &str,
    scheduler: Option<&str>,
    held: &Held,
) -> Result<(), Error> {
    let Some(address) = address else { return Ok(()) };
    if location == MEMORY {
        return Err(Error::new("--metrics needs a database in a file"));
    }
    let failed =
        |error: io::Error| Error::new(format!("cannot answer for metrics on {address}: {error}"));
    let listener = TcpListener::bind(address).map_err(failed)?;
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr().map_err(failed)?);
    let endpoint = Endpoint {
        location: location.to_owned(),
        scheduler: scheduler.map(str::to_owned),
        held: held.clone(),
    };
    // A client that has gone needs no answer.
    let serve = move || {
        listener.incoming().for_each(|stream| _ = stream.and_then(|stream| endpoint.answer(stream)))
    };
    std::thread::Builder::new().name("metrics".into()).spawn(serve).map(drop).map_err(failed)
}

struct Endpoint {
    location: String,
    scheduler: Option<String>,
    held: Held,
}

impl Endpoint {
    fn answer(&self, mut stream: TcpStream) -> io::Result<()> {
        stream.set_read_timeout(Some(TIMEOUT)).and(stream.set_write_timeout(Some(TIMEOUT)))?;
        let (method, path) = request(&mut stream)?;
        let made = |make| match self.make(make) {
            Ok(body) => ("200 OK", body),
            Err(error) => ("503 Service Unavailable", format!("{error}\n")),
        };
        let (status, body) = match (&*method, path.split('?').next()) {
            ("GET" | "HEAD", Some("/metrics")) => made(Self::metrics),
            ("GET" | "HEAD", Some("/health")) => made(Self::health),
            _ => ("404 Not Found", "there are GET /metrics and GET /health\n".into()),
        };
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n",
            body.len()
        );
        stream.write_all(
            format!("{head}Connection: close\r\n\r\n{}", if method == "HEAD" { "" } else { &body })
                .as_bytes(),
        )
    }

    fn make(&self, make: fn(&Self, Query<'_>) -> Result<String, Error>) -> Result<String, Error> {
        let closed = || Error::new("the database is not open");
        if Address::is_url(&self.location) {
            let held = self.held.0.read().clone();
            let database = held.ok_or_else(closed)?;
            return make(self, &mut |sql| database.query_live(sql));
        }
        let link = Remote::attach(&self.location, "penstock metrics", &Cancel::default())?;
        let mut link = link.ok_or_else(closed)?;
        make(self, &mut |sql| Ok(link.query(sql)?.rows))
    }

    fn rows(&self, query: Query<'_>, columns: &str, view: &str) -> Result<Rows, Error> {
        let is_wanted = format!(
            "lower(scheduler) = lower(coalesce({}, scheduler))",
            quote_value(self.scheduler.as_deref())
        );
        query(&format!("SELECT {columns} FROM v_monitor.{view} WHERE {is_wanted}"))
    }

    /// It names no cause, since anyone who reaches the port can ask, and an error can quote data.
    fn health(&self, query: Query<'_>) -> Result<String, Error> {
        if self.rows(query, "1", "scheduler_status")?.is_empty() && self.scheduler.is_some() {
            return Err(Error::new("the scheduler is not running"));
        }
        let failing = "CASE WHEN error IS NOT NULL THEN 'microbatch ' || microbatch || ' of ' || scheduler || ' is failing' END";
        let failing: Vec<String> = self
            .rows(query, failing, "microbatch_status")?
            .into_iter()
            .flatten()
            .flatten()
            .collect();
        if failing.is_empty() { Ok("ok\n".into()) } else { Err(Error::new(failing.join("\n"))) }
    }

    fn metrics(&self, query: Query<'_>) -> Result<String, Error> {
        let mut text = String::new();
        for (view, names, metrics) in [
            ("scheduler_status", &["scheduler"][..], &OF_SCHEDULER[..]),
            ("microbatch_status", &["scheduler", "microbatch"], &OF_MICROBATCH),
        ] {
            let columns: Vec<&str> =
                names.iter().copied().chain(metrics.iter().map(|(_, sql, _)| *sql)).collect();
            let rows = self.rows(query, &columns.join(", "), view)?;
            for (metric, column) in metrics.iter().zip(names.len()..) {
                write_metric(
                    &mut text,
                    metric,
                    rows.iter().filter_map(|row| Some((labels(names, row), row[column].clone()?))),
                );
            }
        }
        let mut samples = Vec::new();
        for mut row in
            self.rows(query, "scheduler, microbatch, plugin_seconds", "microbatch_status")?
        {
            let times: BTreeMap<String, f64> =
                serde_json::from_str(&row[2].take().unwrap_or_default()).map_err(Error::new)?;
            for (plugin, seconds) in times {
                row[2] = Some(plugin);
                samples.push((
                    labels(&["scheduler", "microbatch", "plugin"], &row),
                    seconds.to_string(),
                ));
            }
        }
        write_metric(&mut text, &OF_PLUGIN, samples.into_iter());
        Ok(text)
    }
}

/// The method and the path.
fn request(stream: &mut TcpStream) -> io::Result<(String, String)> {
    let (mut bytes, mut length, started) = (vec![0; MAX_REQUEST_BYTES], 0, Instant::now());
    loop {
        match stream.read(&mut bytes[length..])? {
            more @ 1.. if started.elapsed() < TIMEOUT => length += more,
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&bytes[..length]).map_err(io::Error::other)?.is_complete() {
            return Ok((
                request.method.unwrap_or_default().into(),
                request.path.unwrap_or_default().into(),
            ));
        }
    }
}

fn labels(names: &[&str], values: &[Option<String>]) -> String {
    let label = |(name, value): (&&str, &Option<String>)| {
        format!(
            "{name}=\"{}\"",
            value
                .as_deref()
                .unwrap_or_default()
                .replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('\n', "\\n")
        )
    };
    names.iter().zip(values).map(label).collect::<Vec<_>>().join(",")
}

fn write_metric(
    text: &mut String,
    (name, _, help): &Metric,
    samples: impl Iterator<Item = (String, String)>,
) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    _ = writeln!(text, "# HELP penstock_{name} {help}\n# TYPE penstock_{name} {kind}");
    samples.for_each(|(labels, value)| _ = writeln!(text, "penstock_{name}{{{labels}}} {value}"));
}
