//! Where bytes came from. Plugins never see this: they name positions in their own input.

use std::fmt;
use std::sync::Arc;

/// One input of a load.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    File(String),
    /// A file whose records are numbered, since it has no lines.
    Records(String),
    Partition {
        topic: String,
        partition: i32,
    },
}

impl Place {
    /// The topic and the partition, unless it is a file.
    pub fn partition(&self) -> Option<(&str, i32)> {
        match self {
            Self::File(_) | Self::Records(_) => None,
            Self::Partition { topic, partition } => Some((topic, *partition)),
        }
    }

    /// The place with its lines or offsets, in words.
    pub fn at(&self, Origin { first, last }: Origin) -> String {
        let unit = match self {
            Self::File(_) => "line",
            Self::Records(_) => "record",
            Self::Partition { .. } => "offset",
        };
        match first == last {
            true => format!("{self}, {unit} {first}"),
            false => format!("{self}, {unit}s {first} to {last}"),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(name) | Self::Records(name) => formatter.write_str(name),
            Self::Partition { topic, partition } => {
                write!(formatter, "topic {topic}, partition {partition}")
            }
        }
    }
}

/// Offsets of a partition or lines of a file, both ends included. It is more than one only where
/// a filter does not say which input gave which output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub first: i64,
    pub last: i64,
}

impl Origin {
    pub fn exactly(position: i64) -> Self {
        Self { first: position, last: position }
    }

    /// The smallest range that holds both.
    pub fn and(self, other: Option<Self>) -> Self {
        let other = other.unwrap_or(self);
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reject {
    pub place: Arc<Place>,
    pub origin: Origin,
    /// The filter or parser that refused it.
    pub stage: Arc<str>,
    /// The bytes as that stage saw them.
    pub data: Vec<u8>,
    pub reason: String,
    /// What that stage must be told to read them again.
    pub header: Option<Arc<str>>,
}

impl Reject {
    /// The memory that it takes.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.data.len() + self.reason.len()
    }
}

impl fmt::Display for Reject {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.place.at(self.origin), self.reason)
    }
}
