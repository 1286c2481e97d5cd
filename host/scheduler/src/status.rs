//! The figures of the running schedulers, as the views `scheduler_status` and `microbatch_status`.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Changes, Clock, show_time};
use penstock_dataflow::Report;
use penstock_duckdb::LiveView;
use serde_json::Value;

const SCHEDULERS: &[(&str, &str)] = &[
    ("scheduler", "VARCHAR"),
    ("instance_name", "VARCHAR"),
    ("launched_at", "TIMESTAMPTZ"),
    ("lanes", "BIGINT"),
    ("frames", "BIGINT"),
    ("last_frame_seconds", "DOUBLE"),
    ("total_frame_seconds", "DOUBLE"),
];

const MICROBATCHES: &[(&str, &str)] = &[
    ("scheduler", "VARCHAR"),
    ("microbatch", "VARCHAR"),
    ("lag", "BIGINT"),
    ("messages_per_second", "DOUBLE"),
    ("messages", "BIGINT"),
    ("rows_loaded", "BIGINT"),
    ("rows_rejected", "BIGINT"),
    ("dropped_messages", "BIGINT"),
    ("gone_offsets", "BIGINT"),
    ("errors", "BIGINT"),
    ("plugin_seconds", "JSON"),
    ("last_commit", "TIMESTAMPTZ"),
    ("error", "VARCHAR"),
    ("cut_values", "BIGINT"),
    ("rounded_values", "BIGINT"),
    ("null_values", "BIGINT"),
    ("behind_seconds", "DOUBLE"),
];

/// A rate is over this long, or over two frames if that is longer.
const RATE_TIME: Duration = Duration::from_secs(10);

/// The schedulers that run in this process, by their names in lower case.
#[derive(Clone, Default)]
pub(crate) struct Statuses(Arc<Mutex<BTreeMap<String, Status>>>);

pub(crate) struct Status {
    pub name: String,
    pub instance: Option<String>,
    pub clock: Arc<dyn Clock>,
    pub launched: SystemTime,
    pub lanes: usize,
    pub frame: Duration,
    pub frames: u64,
    pub work: (Duration, Duration),
    pub microbatches: BTreeMap<i64, Figures>,
}

/// The counts are since the launch.
#[derive(Default)]
pub(crate) struct Figures {
    pub name: String,
    /// For each part, how many offsets it is behind, and what it fails with.
    pub lags: BTreeMap<usize, i64>,
    pub failures: BTreeMap<usize, String>,
    /// Why a pipeline's topics cannot be found.
    pub discovery_failure: Option<String>,
    /// Why the rows of an external table cannot be published.
    pub publishing_failure: Option<String>,
    /// Since when it has had a lag and no commit.
    behind_since: Option<Instant>,
    pub errors: u64,
    pub gone: u64,
    messages: u64,
    rows: u64,
    rejects: u64,
    dropped: u64,
    changes: Changes,
    plugin_times: BTreeMap<String, Duration>,
    last_commit: Option<SystemTime>,
    recent: VecDeque<(Instant, u64)>,
}

impl Figures {
    pub(crate) fn add(
        &mut self,
        report: &Report,
        messages: u64,
        times: Vec<(String, Duration)>,
        frame: Duration,
        clock: &dyn Clock,
    ) {
        self.behind_since = None;
        self.messages += messages;
        self.rows += report.rows;
        self.rejects += report.rejects;
        self.changes.add(report.changes);
        self.dropped += report.dropped.values().sum::<u64>();
        times
            .into_iter()
            .for_each(|(plugin, time)| *self.plugin_times.entry(plugin).or_default() += time);
        self.last_commit = Some(clock.date());
        self.recent.push_back((clock.now(), messages));
        while self.recent.pop_front_if(|(at, _)| clock.since(*at) > rate_time(frame)).is_some() {}
    }

    pub(crate) fn set_lag(&mut self, part: usize, lag: i64, clock: &dyn Clock) {
        self.lags.insert(part, lag);
        let is_behind = self.lags.values().any(|&lag| lag > 0);
        self.behind_since = is_behind.then(|| self.behind_since.unwrap_or_else(|| clock.now()));
    }

    pub(crate) fn failure(&self) -> Option<&String> {
        self.failures
            .values()
            .next()
            .or(self.discovery_failure.as_ref())
            .or(self.publishing_failure.as_ref())
    }

    fn row(&self, status: &Status) -> Vec<Option<String>> {
        let window = rate_time(status.frame);
        let recent: u64 = self
            .recent
            .iter()
            .filter(|(at, _)| status.clock.since(*at) <= window)
            .map(|(_, messages)| messages)
            .sum();
        let seconds = status
            .clock
            .date()
            .duration_since(status.launched)
            .unwrap_or_default()
            .clamp(Duration::from_millis(1), window)
            .as_secs_f64();
        let times: BTreeMap<_, _> =
            self.plugin_times.iter().map(|(plugin, time)| (plugin, time.as_secs_f64())).collect();
        let lag = (!self.lags.is_empty()).then(|| self.lags.values().sum::<i64>().to_string());
        let counts = [self.messages, self.rows, self.rejects, self.dropped, self.gone, self.errors]
            .map(|count| Some(count.to_string()));
        let start = [
            Some(status.name.clone()),
            Some(self.name.clone()),
            lag,
            Some(format!("{:.1}", recent as f64 / seconds)),
        ];
        let end = [
            serde_json::to_string(&times).ok(),
            self.last_commit.map(show_time),
            self.failure().cloned(),
        ];
        let Changes { cut, rounded, null } = self.changes;
        let changes = [cut, rounded, null].map(|count| Some(count.to_string()));
        start
            .into_iter()
            .chain(counts)
            .chain(end)
            .chain(changes)
            .chain([self
                .behind_since
                .map(|since| format!("{:.1}", status.clock.since(since).as_secs_f64()))])
            .collect()
    }
}

fn rate_time(frame: Duration) -> Duration {
    RATE_TIME.max(2 * frame)
}

impl Status {
    fn row(&self) -> Vec<Option<String>> {
        let numbers = [
            self.lanes as f64,
            self.frames as f64,
            self.work.0.as_secs_f64(),
            self.work.1.as_secs_f64(),
        ];
        let start =
            [Some(self.name.clone()), self.instance.clone(), Some(show_time(self.launched))];
        start.into_iter().chain(numbers.map(|number| Some(number.to_string()))).collect()
    }
}

impl Statuses {
    pub(crate) fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Status>> {
        self.0.lock()
    }

    /// The rows of both views, each as a JSON list of objects.
    pub(crate) fn json(&self) -> [String; 2] {
        self.views().map(|LiveView { columns, rows, .. }| {
            let object = |row: Vec<Option<String>>| {
                let texts = row.into_iter().map(|text| text.map(|it| it.replace('\0', "\u{FFFD}")));
                Value::from_iter(columns.iter().map(|(name, _)| *name).zip(texts))
            };
            Value::from_iter(rows().into_iter().map(object)).to_string()
        })
    }

    pub(crate) fn views(&self) -> [LiveView; 2] {
        let (one, other) = (self.clone(), self.clone());
        let schedulers = move || one.lock().values().map(Status::row).collect();
        let microbatches = move || {
            other
                .lock()
                .values()
                .flat_map(|status| {
                    status.microbatches.values().map(move |figures| figures.row(status))
                })
                .collect()
        };
        [
            LiveView { name: "scheduler_status", columns: SCHEDULERS, rows: Box::new(schedulers) },
            LiveView {
                name: "microbatch_status",
                columns: MICROBATCHES,
                rows: Box::new(microbatches),
            },
        ]
    }
}
