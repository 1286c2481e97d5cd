//! How each microbatch of a database is, whether or not its scheduler runs.

use std::fmt;
use std::time::Duration;

use penstock_catalog::scheduler::{Microbatch, PIPELINES, Record, Settings, is_named};
use penstock_core::{ClientEnvironment, Result, Warnings, quote_name};
use penstock_dataflow::streams::PartitionState;
use penstock_dataflow::{Connector, Endpoint};
use penstock_sql::Link;
use serde::Serialize;

use super::{Store, schedulers};
use crate::kafka::KafkaFlags;

/// A microbatch is stuck once it has had a lag and no commit for three of its frames, and this much more.
const PATIENCE: Duration = Duration::from_secs(60);

/// What a microbatch is doing. Of those that apply, it has the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Paused,
    /// Its scheduler was launched, has not ended as it should, and is gone.
    Dead,
    Failing,
    Stuck,
    /// Most of its recent records are rejects.
    Rejecting,
    Stopped,
    Running,
}

impl fmt::Display for State {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// One pipeline or microbatch, as `penstock status` shows it.
#[derive(Serialize)]
pub struct Status {
    pub scheduler: String,
    pub name: String,
    pub target: String,
    pub state: State,
    /// Whether it is running or stopped, and has lost nothing that is not acknowledged.
    pub is_healthy: bool,
    /// Whether a running scheduler has figures for it.
    #[serde(skip)]
    pub is_live: bool,
    /// The offsets or the files that wait.
    pub lag: Option<i64>,
    pub rows: Option<i64>,
    pub rejects: Option<i64>,
    pub last_load: Option<String>,
    pub error: Option<String>,
    /// What has been lost upstream, and how to acknowledge it.
    pub loss: Option<String>,
}

/// How much work a [`Status`] is worth.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Detail {
    State,
    /// The brokers are asked for the lag of a microbatch that does not run.
    Lag,
    /// The history is summed too.
    Totals,
}

/// The end of a sentence that says how to acknowledge a loss.
pub(super) fn acknowledgement(scheduler: &str, name: &str) -> String {
    let plain = |name: &str| {
        if name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_') {
            name.to_owned()
        } else {
            quote_name(name)
        }
    };
    let scheduler = if scheduler == PIPELINES { String::new() } else { plain(scheduler) + "." };
    format!("once you have seen to it, run ALTER PIPELINE {scheduler}{} ACKNOWLEDGE", plain(name))
}

/// Those of one scheduler, or of all.
pub fn statuses(
    link: &mut (dyn Link + 'static),
    only: Option<&str>,
    detail: Detail,
) -> Result<Vec<Status>> {
    let mut all = Vec::new();
    for name in schedulers(link)?
        .iter()
        .filter(|name| only.is_none_or(|only| only.eq_ignore_ascii_case(name)))
    {
        let mut store = Store::new(link, name);
        store.check()?;
        all.extend(of_scheduler(&mut store, detail)?);
    }
    Ok(all)
}

fn of_scheduler(store: &mut Store<'_>, detail: Detail) -> Result<Vec<Status>> {
    let (frame, is_running) = (Settings::read(store)?.frame, store.is_running()?);
    let is_dead = !is_running && store.find("stream_lock", "is_launched")?.is_some();
    let live = store.records(&format!(
        "SELECT * FROM v_monitor.microbatch_status WHERE {}",
        is_named("scheduler", &store.name)
    ))?;
    let offsets = store.records("SELECT * FROM :schema.partition_offsets")?;
    let losses =
        store.records("SELECT id AS microbatch_id, loss FROM :schema.stream_microbatches")?;
    let totals = match detail {
        Detail::Totals => store.records(
            "SELECT microbatch_id, sum(loaded)::BIGINT AS loaded, sum(rejected)::BIGINT AS rejected, max(ended) AS ended FROM (\
             SELECT microbatch_id, rows_loaded AS loaded, rows_rejected AS rejected, CASE WHEN partition_messages > 0 THEN batch_end END AS ended \
             FROM :schema.stream_microbatch_history \
             UNION ALL SELECT microbatch_id, rows_loaded, rejected_messages, NULL FROM :schema.expired_history) AS history GROUP BY 1",
        )?,
        _ => Vec::new(),
    };
    let scheduler = store.name.clone();
    let status = |microbatch: Microbatch| {
        let own = |rows| of(rows, microbatch.id);
        let live: Vec<_> = live
            .iter()
            .filter(|row| microbatch.is_enabled && row.text("microbatch") == microbatch.name)
            .collect();
        let error = live.iter().find_map(|row| row.get("error")).map(str::to_owned);
        let limit = (PATIENCE + 3 * microbatch.every().unwrap_or(frame)).as_secs_f64();
        let recent = own(&offsets)
            .filter_map(|row| serde_json::from_str::<PartitionState>(row.get("state")?).ok());
        let (rows, rejects) =
            recent.fold((0, 0), |sums, state| (sums.0 + state.recent.0, sums.1 + state.recent.1));
        let state = match () {
            () if !microbatch.is_enabled => State::Paused,
            () if is_dead => State::Dead,
            () if error.is_some() => State::Failing,
            () if live.iter().any(|row| {
                row.text("behind_seconds").parse().is_ok_and(|seconds: f64| seconds > limit)
            }) =>
            {
                State::Stuck
            }
            () if rejects > rows => State::Rejecting,
            () if is_running => State::Running,
            () => State::Stopped,
        };
        let lag = live
            .iter()
            .filter_map(|row| row.optional_number("lag"))
            .reduce(|one, other| one + other);
        let loss = own(&losses).find_map(|row| row.get("loss"));
        let total = |column| {
            (detail == Detail::Totals).then(|| own(&totals).map(|row| row.number(column)).sum())
        };
        Status {
            scheduler: scheduler.clone(),
            target: microbatch.target.join("."),
            state,
            is_healthy: matches!(state, State::Running | State::Stopped) && loss.is_none(),
            is_live: !live.is_empty(),
            lag: lag.or_else(|| {
                (detail >= Detail::Lag && live.is_empty())
                    .then(|| ask_lag(&microbatch, own(&offsets)))
                    .flatten()
            }),
            rows: total("loaded"),
            rejects: total("rejected"),
            last_load: own(&totals)
                .find_map(|row| Some(row.get("ended")?.split('.').next()?.to_owned())),
            error,
            loss: loss.map(|loss| {
                format!(
                    "{}; {}",
                    loss.replace('\n', "; "),
                    acknowledgement(&scheduler, &microbatch.name)
                )
            }),
            name: microbatch.name.clone(),
        }
    };
    Ok(Microbatch::read(store, "true")?.into_iter().map(status).collect())
}

fn of(rows: &[Record], microbatch: i64) -> impl Iterator<Item = &Record> {
    rows.iter().filter(move |row| row.number("microbatch_id") == microbatch)
}

/// There is none if the brokers do not answer at once, or if the source is no topic.
fn ask_lag<'a>(microbatch: &Microbatch, offsets: impl Iterator<Item = &'a Record>) -> Option<i64> {
    let source = microbatch.sources.first().filter(|source| !source.is_polled())?;
    let connector =
        KafkaFlags::default().connector(&ClientEnvironment::default(), &Warnings::to(drop)).ok()?;
    let streams = connector
        .connect(&Endpoint {
            name: source.cluster.clone(),
            address: source.hosts.clone(),
            ..Endpoint::default()
        })
        .ok()?;
    let partitions = microbatch.partitions();
    let splits: Vec<_> =
        partitions.iter().map(|(source, number)| (source.topic.clone(), *number)).collect();
    let (mut starts, ends) =
        (streams.earliest(&splits, None).ok()?, streams.ends(&splits, None).ok()?);
    for row in offsets {
        let is_it = |(source, number): &(penstock_catalog::scheduler::Source, i32)| {
            (source.id, i64::from(*number))
                == (row.number("source_id"), row.number("source_partition"))
        };
        partitions
            .iter()
            .position(is_it)
            .into_iter()
            .for_each(|index| starts[index] = starts[index].max(row.number("next_offset")));
    }
    Some(ends.iter().zip(starts).map(|(end, start)| (end - start).max(0)).sum())
}
