//! Errors, warnings and notices, which all go to standard error.

use std::fmt;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use penstock_core::{Error, show_time};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;
use unicode_width::UnicodeWidthStr;

/// How many characters of a line are shown on each side of an error's place.
const CONTEXT: usize = 60;

/// With `is_quiet`, notices are left out. Warnings never are.
pub(crate) fn start(is_quiet: bool) {
    install(is_quiet, Style::Plain);
}

/// For a process that runs on. Each line starts with the time.
pub(crate) fn start_log() {
    install(false, Style::Timed);
}

/// How a line of the log looks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    Plain,
    Timed,
    /// An object with `time`, `level` and `message`.
    Json,
}

/// Whether errors are written as [`Style::Json`] too.
static IS_JSON: AtomicBool = AtomicBool::new(false);

fn json_line(level: &str, message: &str) -> String {
    format!(
        "{}\n",
        serde_json::json!({ "time": show_time(SystemTime::now()), "level": level, "message": message })
    )
}

pub(crate) fn install(is_quiet: bool, style: Style) {
    IS_JSON.store(style == Style::Json, Ordering::Relaxed);
    let level = if is_quiet { Level::WARN } else { Level::INFO };
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .event_format(style)
        .init();
}

impl<S, N> FormatEvent<S, N> for Style
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        if *self == Self::Json {
            let mut message = String::new();
            context.format_fields(Writer::new(&mut message), event)?;
            return writer.write_str(&json_line(
                if *event.metadata().level() <= Level::WARN { "warning" } else { "notice" },
                &message,
            ));
        } else if *self == Self::Timed {
            let seconds = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
            write!(writer, "{} ", show_time(UNIX_EPOCH + Duration::from_secs(seconds)))?;
        }
        writer.write_str(if *event.metadata().level() <= Level::WARN {
            "WARNING:  "
        } else {
            "NOTICE:  "
        })?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}

/// Prints an error of the statement `sql`, whose secrets are masked. `place` is its script and line, if it has any.
pub(crate) fn error(place: &str, sql: &str, error: &Error) {
    let mut text = format!("{place}ERROR:  {}\n", error.message);
    if let Some(at) = error.at {
        text += &point_at(sql, at);
    }
    if let Some(detail) = &error.detail {
        text += &format!("DETAIL:  {detail}\n");
    }
    if IS_JSON.load(Ordering::Relaxed) {
        text = json_line("error", &format!("{place}{}", error.message));
    }
    // There is nowhere left to say that this failed.
    _ = io::stderr().write_all(text.as_bytes());
}

/// The line that holds byte `at`, and under it a caret.
fn point_at(sql: &str, at: usize) -> String {
    let (before, after) = sql.split_at(sql.floor_char_boundary(at));
    let number = before.matches('\n').count() + 1;
    let mut before = before.rsplit('\n').next().unwrap_or_default().replace('\t', " ");
    let mut after = after.lines().next().unwrap_or_default().replace('\t', " ");
    if let Some((cut, _)) = before.char_indices().nth_back(CONTEXT + 3) {
        before.replace_range(..before.ceil_char_boundary(cut + 4), "...");
    }
    if let Some((cut, _)) = after.char_indices().nth(CONTEXT) {
        after.replace_range(cut.., "...");
    }
    let start = format!("LINE {number}: {before}");
    format!("{start}{after}\n{}^\n", " ".repeat(start.width()))
}
