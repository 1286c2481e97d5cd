//! `/metrics` for Prometheus and `/health`, from the views of the running schedulers.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::RwLock;
use penstock_core::{Cancel, Database, Error, Result, quote_value};
use penstock_server::Remote;
use penstock_session::{Instance, Session};
use penstock_sql::Link;
use penstock_vkconfig::tools::{self, Detail, State, Status};
use prometheus::TextEncoder;
use prometheus::proto::{self, Counter, Gauge, LabelPair, MetricFamily, MetricType};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::reach::MEMORY;
use crate::registry::is_server;

const MAX_REQUEST_BYTES: usize = 16 << 10;
const MAX_CONNECTIONS: usize = 64;

/// How long a client gets to send its request, and how long its connection may last in all.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(60);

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

const OF_STATE: Metric = ("microbatch_state", "", "1 for the state that it is in.");
const OF_HEALTH: Metric =
    ("microbatch_healthy", "", "Whether it is running or stopped, with no loss to acknowledge.");
const OF_LOSS: Metric = (
    "microbatch_unacknowledged_loss",
    "",
    "Whether it has lost anything upstream that nobody has seen to.",
);
const OF_PLUGIN: Metric = ("plugin_seconds_total", "", "Time spent in a filter or parser.");

type Rows = Vec<Vec<Option<String>>>;
type Query<'a> = &'a mut dyn FnMut(&str) -> Result<Rows, Error>;

/// A database on a server, while this process runs a scheduler on it. Each process tells of its own.
#[derive(Clone, Default)]
pub(crate) struct Held(Arc<RwLock<Option<Instance>>>);

impl Held {
    pub(crate) fn during<T>(&self, database: &Instance, work: impl FnOnce() -> T) -> T {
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
        return Err(Error::invalid("--metrics needs a database in a file"));
    }
    let failed = |error: io::Error| {
        Error::invalid(format!("cannot answer for metrics on {address}: {error}"))
    };
    // With one blocking thread, the database gets one request at a time.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(1)
        .enable_all()
        .build()
        .map_err(failed)?;
    let listener = runtime.block_on(TcpListener::bind(address)).map_err(failed)?;
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr().map_err(failed)?);
    let endpoint = Endpoint {
        location: location.to_owned(),
        scheduler: scheduler.map(str::to_owned),
        held: held.clone(),
    };
    let serve = move || runtime.block_on(Arc::new(endpoint).serve(listener));
    std::thread::Builder::new().name("metrics".into()).spawn(serve).map(drop).map_err(failed)
}

struct Endpoint {
    location: String,
    scheduler: Option<String>,
    held: Held,
}

impl Endpoint {
    async fn serve(self: Arc<Self>, listener: TcpListener) {
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(REQUEST_TIMEOUT);
        http.max_buf_size(MAX_REQUEST_BYTES).keep_alive(false).half_close(true);
        let mut connections = JoinSet::new();
        loop {
            if connections.len() == MAX_CONNECTIONS {
                connections.join_next().await;
            }
            let Ok((stream, _)) = listener.accept().await else { continue };
            let endpoint = self.clone();
            let service = service_fn(move |request| {
                let endpoint = endpoint.clone();
                tokio::task::spawn_blocking(move || {
                    endpoint.answer(request.method(), request.uri().path())
                })
            });
            let connection = http.serve_connection(TokioIo::new(stream), service);
            connections.spawn(tokio::time::timeout(CONNECTION_TIMEOUT, connection));
        }
    }

    fn answer(&self, method: &Method, path: &str) -> Response<String> {
        let made = |detail, make| match self.make(detail, make) {
            Ok(body) => (StatusCode::OK, body),
            Err(error) => (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")),
        };
        let (status, body) = match (method.as_str(), path) {
            ("GET" | "HEAD", "/metrics") => made(Detail::Lag, Self::metrics),
            ("GET" | "HEAD", "/health") => made(Detail::State, Self::health),
            _ => (StatusCode::NOT_FOUND, "there are GET /metrics and GET /health\n".into()),
        };
        let mut response = Response::new(body);
        *response.status_mut() = status;
        let format = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
        response.headers_mut().insert(CONTENT_TYPE, format);
        response
    }

    fn make(
        &self,
        detail: Detail,
        make: fn(&Self, Query<'_>, &[Status]) -> Result<String, Error>,
    ) -> Result<String, Error> {
        let closed = || Error::invalid("the database is not open");
        if is_server(&self.location) {
            let held = self.held.0.read().clone();
            let database = held.ok_or_else(closed)?;
            let statuses =
                tools::statuses(&mut Session::new(&database)?, self.scheduler.as_deref(), detail)?;
            return make(self, &mut |sql| database.engine().connect()?.rows(sql, &[]), &statuses);
        }
        let link = Remote::attach(&self.location, "penstock metrics", &Cancel::default())?;
        let mut link = link.ok_or_else(closed)?;
        let statuses = tools::statuses(&mut link, self.scheduler.as_deref(), detail)?;
        make(self, &mut |sql| Ok(link.query(sql)?.rows), &statuses)
    }

    fn rows(&self, query: Query<'_>, columns: &str, view: &str) -> Result<Rows, Error> {
        let is_wanted = format!(
            "lower(scheduler) = lower(coalesce({}, scheduler))",
            quote_value(self.scheduler.as_deref())
        );
        query(&format!("SELECT {columns} FROM v_monitor.{view} WHERE {is_wanted}"))
    }

    /// It names no cause, since anyone who reaches the port can ask, and an error can quote data.
    fn health(&self, query: Query<'_>, statuses: &[Status]) -> Result<String, Error> {
        if self.rows(query, "1", "scheduler_status")?.is_empty() && self.scheduler.is_some() {
            return Err(Error::invalid("the scheduler is not running"));
        }
        let failing = "CASE WHEN error IS NOT NULL THEN 'microbatch ' || microbatch || ' of ' || scheduler || ' is failing' END";
        let mut failing: Vec<String> = self
            .rows(query, failing, "microbatch_status")?
            .into_iter()
            .flatten()
            .flatten()
            .collect();
        for Status { scheduler, name, state, loss, .. } in
            statuses.iter().filter(|status| !status.is_healthy)
        {
            // Each process tells of its own failures.
            let is_told = matches!(state, State::Failing | State::Running | State::Stopped);
            failing
                .extend((!is_told).then(|| format!("microbatch {name} of {scheduler} is {state}")));
            failing.extend(loss.as_ref().map(|_| {
                format!("microbatch {name} of {scheduler} has a loss that nobody has acknowledged")
            }));
        }
        if failing.is_empty() { Ok("ok\n".into()) } else { Err(Error::invalid(failing.join("\n"))) }
    }

    fn metrics(&self, query: Query<'_>, statuses: &[Status]) -> Result<String, Error> {
        let mut families = Vec::new();
        for (view, names, metrics) in [
            ("scheduler_status", &["scheduler"][..], &OF_SCHEDULER[..]),
            ("microbatch_status", &["scheduler", "microbatch"], &OF_MICROBATCH),
        ] {
            let columns: Vec<&str> =
                names.iter().copied().chain(metrics.iter().map(|(_, sql, _)| *sql)).collect();
            let rows = self.rows(query, &columns.join(", "), view)?;
            for (metric, column) in metrics.iter().zip(names.len()..) {
                let sample = |row: &Vec<Option<String>>| {
                    Some((labels(names, row), row[column].as_ref()?.parse().ok()?))
                };
                let idle = statuses.iter().filter(|status| metric.1 == "lag" && !status.is_live);
                let idle =
                    idle.filter_map(|status| Some((labels_of(status, 2), status.lag? as f64)));
                families.push(family(metric, rows.iter().filter_map(sample).chain(idle)));
            }
        }
        let mut samples = Vec::new();
        for mut row in
            self.rows(query, "scheduler, microbatch, plugin_seconds", "microbatch_status")?
        {
            let times: BTreeMap<String, f64> =
                serde_json::from_str(&row[2].take().unwrap_or_default()).map_err(Error::invalid)?;
            for (plugin, seconds) in times {
                row[2] = Some(plugin);
                samples.push((labels(&["scheduler", "microbatch", "plugin"], &row), seconds));
            }
        }
        families.push(family(&OF_PLUGIN, samples.into_iter()));
        families.push(family(&OF_STATE, statuses.iter().map(|status| (labels_of(status, 3), 1.0))));
        families.push(family(
            &OF_HEALTH,
            statuses
                .iter()
                .map(|status| (labels_of(status, 2), u8::from(status.is_healthy).into())),
        ));
        families.push(family(
            &OF_LOSS,
            statuses
                .iter()
                .map(|status| (labels_of(status, 2), u8::from(status.loss.is_some()).into())),
        ));
        families.retain(|family| !family.get_metric().is_empty());
        TextEncoder::new().encode_to_string(&families).map_err(Error::invalid)
    }
}

/// The first so many of a microbatch's scheduler, name and state.
fn labels_of(status: &Status, count: usize) -> Vec<LabelPair> {
    let values =
        [status.scheduler.clone(), status.name.clone(), status.state.to_string()].map(Some);
    labels(&["scheduler", "microbatch", "state"][..count], &values)
}

fn labels(names: &[&str], values: &[Option<String>]) -> Vec<LabelPair> {
    let label = |(&name, value): (&&str, &Option<String>)| {
        let mut label = LabelPair::default();
        label.set_name(name.into());
        label.set_value(value.clone().unwrap_or_default());
        label
    };
    names.iter().zip(values).map(label).collect()
}

fn family(
    (name, _, help): &Metric,
    samples: impl Iterator<Item = (Vec<LabelPair>, f64)>,
) -> MetricFamily {
    let is_counter = name.ends_with("_total");
    let mut family = MetricFamily::default();
    family.set_name(format!("penstock_{name}"));
    family.set_help((*help).into());
    family.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
    for (labels, value) in samples {
        let mut sample = proto::Metric::from_label(labels);
        if is_counter {
            let mut counter = Counter::default();
            counter.set_value(value);
            sample.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            sample.set_gauge(gauge);
        }
        family.mut_metric().push(sample);
    }
    family
}
