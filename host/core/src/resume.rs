//! How a load goes on from the checkpoints of its table.

use std::fmt;
use std::str::FromStr;

use penstock_sdk::convert;
use serde::{Deserialize, Serialize};

use crate::clock::offset_zones;
use crate::error::{Error, Result};

/// What makes a load remember its input, as `penstock load` and pipelines do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Resume {
    pub repeat: Repeat,
    /// Input from before it, which has no checkpoint yet, counts as loaded from now on.
    pub start: Option<StartAt>,
    pub pace: Pace,
}

/// What a load does with input that its table has had before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub enum Repeat {
    #[default]
    Skip,
    Again,
    /// It is loaded again, in place of all the table's rows.
    Replace,
}

/// What follows a load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub enum Pace {
    /// Nothing does.
    #[default]
    Once,
    /// Another load does, until there is no more. So each may take a part.
    CatchUp,
    /// Loads follow for ever. So each may also leave what has only just come.
    Follow,
}

/// Where a source is first read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum StartAt {
    Earliest,
    /// After all that it has now.
    Latest,
    /// Microseconds from 1970 in UTC.
    Time(i64),
}

/// Reads a moment as microseconds from 1970. One that names no zone is in UTC, so that it is the same on every machine.
pub fn read_moment(text: &str) -> Result<i64> {
    let read = convert::timestamp(text.as_bytes(), &mut offset_zones());
    let micros =
        read.ok().map(|(micros, _)| micros).filter(|micros| (0..i64::MAX).contains(micros));
    micros.ok_or_else(|| {
        Error::invalid(format!(
            "'{text}' is no time from 1970 on, such as '2026-11-06 12:00:00+01'"
        ))
    })
}

impl FromStr for StartAt {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match &*text.to_lowercase() {
            "earliest" => Ok(Self::Earliest),
            "latest" => Ok(Self::Latest),
            _ => read_moment(text).map(Self::Time),
        }
    }
}

impl fmt::Display for StartAt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Earliest => formatter.write_str("earliest"),
            Self::Latest => formatter.write_str("latest"),
            Self::Time(micros) => {
                formatter.write_str(&convert::show::timestamp(i128::from(micros) * 1000, true))
            }
        }
    }
}
