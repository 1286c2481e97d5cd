//! The changes to values that a statement can ask for with `ALLOW`.

use std::fmt;
use std::str::FromStr;

use super::Loss;

/// A kind of change to a value. Unless it is allowed, the value's record is a reject.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Leaves out the end of a text, the time of a date, or the zone of a time.
    Cut,
    Round,
    /// Stores NULL in place of a value that is not of its column's type.
    Null,
}

impl Change {
    pub const ALL: [Self; 3] = [Self::Cut, Self::Round, Self::Null];

    /// The change that a warning of this kind counts, if it counts one.
    pub fn of_warning(kind: &str) -> Option<Self> {
        match kind {
            "cut" | "time-dropped" | "zone-dropped" => Some(Self::Cut),
            "rounded" => Some(Self::Round),
            "null-stored" => Some(Self::Null),
            _ => None,
        }
    }

    /// Its name in `ALLOW`.
    pub fn word(self) -> &'static str {
        match self {
            Self::Cut => "CUT",
            Self::Round => "ROUND",
            Self::Null => "NULL",
        }
    }
}

impl From<Loss> for Change {
    fn from(loss: Loss) -> Self {
        match loss {
            Loss::Cut | Loss::TimeDropped | Loss::ZoneDropped => Self::Cut,
            Loss::Rounded => Self::Round,
        }
    }
}

/// The changes that may be made to values. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allowed {
    pub cut: bool,
    pub round: bool,
    pub null: bool,
}

impl Allowed {
    pub fn has(self, change: Change) -> bool {
        match change {
            Change::Cut => self.cut,
            Change::Round => self.round,
            Change::Null => self.null,
        }
    }

    pub fn any(self) -> bool {
        self != Self::default()
    }
}

/// Reads names with commas between, in any case.
impl FromStr for Allowed {
    type Err = String;

    fn from_str(words: &str) -> Result<Self, String> {
        let mut allowed = Self::default();
        for word in words.split(',').map(str::trim).filter(|word| !word.is_empty()) {
            match &*word.to_ascii_lowercase() {
                "cut" => allowed.cut = true,
                "round" => allowed.round = true,
                "null" => allowed.null = true,
                _ => return Err(format!("{word} is none of CUT, ROUND and NULL")),
            }
        }
        Ok(allowed)
    }
}

/// Writes the value of a field's property `allow`.
impl fmt::Display for Allowed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes = Change::ALL.into_iter().filter(|&change| self.has(change));
        let words: Vec<_> = changes.map(Change::word).collect();
        formatter.write_str(&words.join(",").to_ascii_lowercase())
    }
}
