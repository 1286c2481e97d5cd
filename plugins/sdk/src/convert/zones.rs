//! Time zones by name. Their rules come from the host, so a component carries no copy of them.

use std::sync::Arc;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, civil};

use super::{Cause, OUT_OF_RANGE};
use crate::{Error, Host, Result};

const UNKNOWN: Cause = "it has a word that is no month or time zone";

/// Bad data can name any number of zones; this many answers are kept.
const REMEMBERED: usize = 256;

/// Abbreviations with one meaning in common use, and their hours east of Greenwich.
const ABBREVIATIONS: [(&str, i32); 22] = [
    ("Z", 0),
    ("UTC", 0),
    ("UT", 0),
    ("GMT", 0),
    ("ZULU", 0),
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("HST", -10),
    ("WET", 0),
    ("WEST", 1),
    ("BST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("JST", 9),
];

pub struct Zones {
    session: String,
    host: Arc<dyn Host>,
    known: Vec<(String, Option<TimeZone>)>,
    failure: Option<Error>,
}

impl Zones {
    /// `session` is the zone of a time that names none.
    pub fn new(session: &str, host: Arc<dyn Host>) -> Self {
        Self { session: session.to_owned(), host, known: Vec::new(), failure: None }
    }

    /// Fails if a zone's rules could not be had, in which case values were refused that may be good.
    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// The seconds east of Greenwich that an abbreviation stands for.
    pub(super) fn abbreviation(name: &[u8]) -> Option<i32> {
        let found =
            ABBREVIATIONS.iter().find(|(short, _)| name.eq_ignore_ascii_case(short.as_bytes()));
        found.map(|(_, hours)| hours * 3600)
    }

    /// The seconds east of Greenwich at a local time, in a zone or else the session's, and whether the
    /// clocks skip that time. As in PostgreSQL, a time that they repeat is read as standard time.
    pub(super) fn offset(
        &mut self,
        name: Option<&[u8]>,
        local_micros: i64,
    ) -> Result<(i32, bool), Cause> {
        let wanted = name.unwrap_or(self.session.as_bytes());
        let index = match self.known.iter().position(|(known, _)| known.as_bytes() == wanted) {
            Some(index) => index,
            None => self.learn(String::from_utf8_lossy(wanted).into_owned()),
        };
        let Some(zone) = &self.known[index].1 else {
            // That is no fault of the value, so it must not end as a reject.
            if name.is_none() {
                let message = format!(
                    "the session's time zone {} is not an IANA name such as Europe/Oslo",
                    self.session
                );
                self.failure.get_or_insert(Error::parameter(message));
            }
            return Err(UNKNOWN);
        };
        const EPOCH: DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);
        let local = EPOCH.checked_add(SignedDuration::from_micros(local_micros));
        match zone.to_ambiguous_timestamp(local.map_err(|_| OUT_OF_RANGE)?).offset() {
            AmbiguousOffset::Unambiguous { offset }
            | AmbiguousOffset::Fold { after: offset, .. } => Ok((offset.seconds(), false)),
            AmbiguousOffset::Gap { before, .. } => Ok((before.seconds(), true)),
        }
    }

    fn learn(&mut self, name: String) -> usize {
        let rules = self.host.lookup("time-zone", &name).unwrap_or_else(|error| {
            self.failure = Some(error);
            None
        });
        let zone = rules.and_then(|rules| TimeZone::tzif(&name, &rules).ok());
        self.known.truncate(REMEMBERED - 1);
        self.known.push((name, zone));
        self.known.len() - 1
    }
}
