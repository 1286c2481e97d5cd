//! The settings that PostgreSQL's clients expect, and the statements by which drivers manage
//! their connections. The engine knows none of them.

use std::io;

use penstock_core::{Error, Heading, Result, TextRows, quote_text};
use penstock_sql::{Done, Link};
use penstock_syntax::words;
use pgwire::messages::startup::ParameterStatus;

use super::Connection;
use crate::answer::Answer;
use crate::catalog::SERVER_VERSION;

/// Each with the start of the values that mean the same.
const FIXED: [(&str, &str, &[&str]); 8] = [
    ("server_version", SERVER_VERSION, &[]),
    ("server_encoding", "UTF8", &[]),
    ("client_encoding", "UTF8", &["utf8", "utf-8", "unicode"]),
    ("DateStyle", "ISO, MDY", &["iso"]),
    ("IntervalStyle", "postgres", &["postgres"]),
    ("integer_datetimes", "on", &[]),
    ("standard_conforming_strings", "on", &["on"]),
    // A float is always written with the digits that give it back exactly.
    ("extra_float_digits", "1", &["1", "2", "3"]),
];

const ISOLATION: (&str, &str) = ("transaction_isolation", "repeatable read");

/// The name and the value, if the statement shows a setting of the protocol.
pub(crate) fn shown(sql: &str) -> Option<(&'static str, &'static str)> {
    let words = words(sql, 5).join(" ").to_lowercase();
    match words.strip_prefix("show ")? {
        "transaction isolation level" | "transaction_isolation" => Some(ISOLATION),
        name => FIXED
            .iter()
            .find(|(known, ..)| known.eq_ignore_ascii_case(name))
            .map(|&(name, value, _)| (name, value)),
    }
}

impl Connection<'_> {
    pub(crate) fn greet(&mut self, zone: Option<&str>) -> io::Result<()> {
        if self.line.is_own {
            return self.line.send(ParameterStatus::new(
                "database".into(),
                self.session.database_name().into(),
            ));
        }
        if let Some(Err(error)) =
            zone.map(|zone| self.session.change(&format!("SET TimeZone = {}", quote_text(zone))))
        {
            self.session.warnings().warn(format!("the server's time zone is used: {error}"));
        }
        let first = "SELECT current_setting('TimeZone'), current_setting('search_path')";
        let values = self
            .session
            .database()
            .rows(first, &[])
            .map_err(io::Error::other)?
            .into_iter()
            .flatten()
            .flatten();
        let setting =
            |(name, value): (&str, String)| format!("SET {name} = {}", quote_text(&value));
        self.first_settings =
            ["TimeZone", "search_path"].into_iter().zip(values).map(setting).collect();
        FIXED.iter().try_for_each(|&(name, value, _)| {
            self.line.send(ParameterStatus::new(name.into(), value.into()))
        })?;
        self.send_zone()
    }

    pub(crate) fn send_zone(&self) -> io::Result<()> {
        let zone = self.session.time_zone().ok().filter(|_| !self.line.is_own);
        zone.map_or(Ok(()), |zone| self.line.send(ParameterStatus::new("TimeZone".into(), zone)))
    }

    /// Gives back their first values to the settings that the engine shares with PostgreSQL.
    fn reset(&mut self) -> Result<()> {
        self.first_settings.iter().try_for_each(|sql| self.session.change(sql).map(drop))?;
        self.send_zone().map_err(Error::unwritten)
    }

    /// Gives `None` for a statement that is the session's.
    pub(crate) fn of_protocol(
        &mut self,
        sql: &str,
        answer: &mut Answer<'_>,
    ) -> Option<Result<Done, Error>> {
        if let Some((name, value)) = shown(sql) {
            let sent = TextRows::send(vec![Heading::text(name)], [[Some(value)]], answer);
            return Some(sent.map(|()| Done::Rows).map_err(Error::unwritten));
        }
        let given = words(sql, 10);
        let lower: Vec<String> = given.iter().map(|word| word.to_lowercase()).collect();
        let tag = match lower.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["deallocate", "all"] | ["deallocate", "prepare", "all"] => {
                self.prepared.clear();
                "DEALLOCATE ALL"
            }
            ["deallocate", ..] => self.prepared.remove(given.last()?).map(|_| "DEALLOCATE")?,
            // Pools send these between their users. No connection listens to a channel.
            ["unlisten", _] => "UNLISTEN",
            ["reset", "all"] => return Some(self.reset().map(|()| Done::Tag("RESET".into()))),

            // Drivers set one around each statement. It costs nothing until it is needed.
            ["savepoint", _] => "SAVEPOINT",
            ["release", _] | ["release", "savepoint", _] => "RELEASE",
            ["rollback", "to", ..] | ["rollback", "work" | "transaction", "to", ..] => {
                let reason = "this database cannot roll back to a savepoint, so the whole transaction has been rolled back";
                self.session.abandon(reason.into());
                return Some(Err(Error::invalid(reason)));
            }
            ["set", "application_name", "=" | "to", _] => {
                self.line.handle.set_label(&given[3]);
                "SET"
            }
            [
                "set",
                "session",
                "characteristics",
                "as",
                "transaction",
                "isolation",
                "level",
                "read" | "repeatable",
                _,
            ] => "SET",
            ["set", name, "=" | "to", value, ..] => {
                let (name, fixed, same) =
                    FIXED.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name))?;
                if !same.iter().any(|start| value.starts_with(start)) {
                    return Some(Err(Error::invalid(format!("{name} is always {fixed} here"))));
                }
                "SET"
            }
            _ => return None,
        };
        Some(Ok(Done::Tag(tag.into())))
    }
}
