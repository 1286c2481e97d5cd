//! The caps on a library's components. Native twins are trusted, and only `output`, `poison` and `state`
//! apply to them.

use std::ops::RangeInclusive;
use std::time::Duration;

use penstock_core::{Result, did_you_mean};
use penstock_sdk::convert;

const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

/// The caps on the memory, time and output of one library's plugins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The bytes of one instance's memories.
    pub memory: u64,
    /// The bytes of all the library's instances together.
    pub total_memory: u64,
    /// One call, or an instance's start.
    pub time: Duration,
    /// The bytes that one call may return.
    pub returned: u64,
    /// The bytes that a filter or parser may give for one piece of input.
    pub output: u64,
    /// How many messages in a row may be rejected for trapping.
    pub poison: u64,
    /// The bytes of one stage's state, for one partition or for all files.
    pub state: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: 256 * MIB,
            total_memory: 4 * GIB,
            time: Duration::from_secs(10),
            returned: 128 * MIB,
            output: GIB,
            poison: 10,
            state: 64 * MIB,
        }
    }
}

impl Limits {
    /// The names that [`Self::set`] takes.
    pub const NAMES: [&str; 7] =
        ["memory", "total_memory", "time", "returned", "output", "poison", "state"];

    /// Sets one limit from a user's text, such as `512MB` or `30 seconds`.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let size = |range: RangeInclusive<u64>| {
            read_size(value).filter(|bytes| range.contains(bytes)).ok_or_else(|| {
                let (least, most) = (show_size(*range.start()), show_size(*range.end()));
                format!("{name} must be a size from {least} to {most}, such as '512MB'")
            })
        };
        match &*name.to_ascii_lowercase() {
            "memory" => self.memory = size(MIB..=4 * GIB)?,
            "total_memory" => self.total_memory = size(MIB..=1024 * GIB)?,
            // A call is asked to stop at 4 MiB, and offsets have 31 bits.
            "returned" => self.returned = size(8 * MIB..=GIB)?,
            "output" => self.output = size(8 * MIB..=1024 * GIB)?,
            "state" => self.state = size(1 << 10..=512 * MIB)?,
            "time" => {
                let wrong = "time must be an interval from '100 milliseconds' to '1 hour'";
                self.time = duration(value).ok_or(wrong)?;
            }
            "poison" => {
                let count = value.parse::<u32>();
                self.poison = count.map_err(|_| "poison must be a number of messages")?.into();
            }
            _ => {
                let all = || format!("there are {}", Self::NAMES.join(", "));
                let advice = did_you_mean(name, Self::NAMES.into_iter()).unwrap_or_else(all);
                return Err(format!("there is no limit named {name}; {advice}"));
            }
        }
        Ok(())
    }
}

/// Reads a size such as `10M` as bytes. Units are powers of 1,024, however they are spelled.
pub fn read_size(text: &str) -> Option<u64> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let unit = match &*text.trim()[number.len()..].to_ascii_uppercase() {
        "" | "B" => 1,
        "K" | "KB" | "KIB" => 1 << 10,
        "M" | "MB" | "MIB" => MIB,
        "G" | "GB" | "GIB" => GIB,
        "T" | "TB" | "TIB" => 1024 * GIB,
        _ => return None,
    };
    number.trim().parse::<u64>().ok()?.checked_mul(unit)
}

fn duration(text: &str) -> Option<Duration> {
    let (interval, _) = convert::interval(text.as_bytes()).ok()?;
    let time = Duration::from_nanos(interval.nanoseconds.try_into().ok()?);
    let range = Duration::from_millis(100)..=Duration::from_secs(3600);
    ((interval.months, interval.days) == (0, 0) && range.contains(&time)).then_some(time)
}

/// Writes a number of bytes for people, as in `256 MiB`.
pub fn show_size(bytes: u64) -> String {
    match () {
        () if bytes >= GIB && bytes.is_multiple_of(GIB) => format!("{} GiB", bytes / GIB),
        () if bytes >= MIB => format!("{} MiB", bytes / MIB),
        () => format!("{} KiB", bytes.div_ceil(1 << 10)),
    }
}
