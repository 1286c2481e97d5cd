//! Time, as a value that a test can replace.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use penstock_sdk::{Host, convert};

/// Tells the time and lets it pass.
pub trait Clock: Send + Sync {
    /// A time that never goes back, for measuring.
    fn now(&self) -> Instant;

    /// The time by the calendar, for records.
    fn date(&self) -> SystemTime;

    /// Returns once so much time has passed.
    fn sleep(&self, time: Duration);

    /// The time that has passed from `earlier`.
    fn since(&self, earlier: Instant) -> Duration {
        self.now().saturating_duration_since(earlier)
    }
}

/// The clock of the operating system.
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn date(&self) -> SystemTime {
        SystemTime::now()
    }

    fn sleep(&self, time: Duration) {
        thread::sleep(time);
    }
}

/// Reads an interval's text as a time above zero. The error is the end of a sentence.
pub fn read_duration(text: &str) -> Result<Duration, &'static str> {
    // A bare number would be days, which nobody means.
    if convert::float(text.as_bytes()).is_ok() {
        return Err("it has no unit");
    }
    let (interval, _) = convert::interval(text.as_bytes())?;
    let days = i128::from(interval.months) * 30 + i128::from(interval.days);
    let micros = days * 86_400_000_000 + i128::from(interval.nanoseconds / 1000);
    let micros = i64::try_from(micros).map_err(|_| "it is too long")?;
    u64::try_from(micros)
        .ok()
        .filter(|&micros| micros > 0)
        .map(Duration::from_micros)
        .ok_or("it is not above zero")
}

/// Time zones for reading times that are in UTC or give their offsets. No zone is known by its name.
pub fn offset_zones() -> convert::Zones {
    convert::Zones::new("UTC", Arc::new(NoZones))
}

struct NoZones;

impl Host for NoZones {
    fn log(&self, _: &str, _: &str) {}

    fn lookup(&self, _: &str, _: &str) -> penstock_sdk::Result<Option<Vec<u8>>> {
        Ok(None)
    }
}
