//! One scheduler's schema: making and upgrading it, and reading and writing its rows.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use penstock_sql::{Error, ErrorKind, Link, Rows, State};
use penstock_syntax::{quote_name, quote_text};

use crate::Result;

/// The script that makes each format version from the one before.
const VERSIONS: [&str; 2] =
    [include_str!("../../../ddl/scheduler/1.sql"), include_str!("../../../ddl/scheduler/2.sql")];

pub(crate) const TABLES: [&str; 13] = [
    "stream_scheduler",
    "stream_clusters",
    "stream_sources",
    "stream_targets",
    "stream_load_specs",
    "stream_microbatches",
    "stream_microbatch_source_map",
    "stream_microbatch_history",
    "stream_events",
    "stream_lock",
    "stream_scheduler_history",
    "partition_offsets",
    "expired_history",
];

/// How often a change is tried while it conflicts with another, and the wait between.
const TRIES: u32 = 500;
const PAUSE: Duration = Duration::from_millis(30);

/// Columns, each with its value as SQL.
pub(crate) type Values = Vec<(&'static str, String)>;

pub(crate) struct Store<'a> {
    pub link: &'a mut dyn Link,
    pub name: String,
    /// As SQL. In DuckDB it has its database, whose name may be the same.
    pub schema: String,
}

/// A row. A column that it lacks reads as NULL.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Record(pub HashMap<String, String>);

impl Record {
    pub(crate) fn get(&self, column: &str) -> Option<&str> {
        self.0.get(column).map(String::as_str)
    }

    pub(crate) fn text(&self, column: &str) -> &str {
        self.get(column).unwrap_or_default()
    }

    pub(crate) fn optional_number(&self, column: &str) -> Option<i64> {
        self.get(column)?.parse().ok()
    }

    pub(crate) fn number(&self, column: &str) -> i64 {
        self.optional_number(column).unwrap_or_default()
    }

    pub(crate) fn is(&self, column: &str) -> bool {
        self.get(column) == Some("t")
    }

    pub(crate) fn duration(&self, column: &str) -> Option<Duration> {
        penstock_kafka::duration(self.get(column)?).ok()
    }
}

impl<'a> Store<'a> {
    pub(crate) fn new(link: &'a mut dyn Link, name: &str) -> Self {
        let schema = match link.is_postgres() {
            true => quote_name(&name.to_ascii_lowercase()),
            false => format!("{}.{}", quote_name(link.database_name()), quote_name(name)),
        };
        Self { link, name: name.to_owned(), schema }
    }

    pub(crate) fn version() -> String {
        format!("v{}", VERSIONS.len())
    }

    /// On PostgreSQL, the SQL for the number under which its advisory locks are taken.
    pub(crate) fn lock_key(&self) -> String {
        format!("{}::regclass::oid", quote_text(&format!("{}.stream_lock", self.schema)))
    }

    /// In `sql`, `:schema` stands for the scheduler's.
    pub(crate) fn sql(&self, sql: &str) -> String {
        penstock_syntax::substitute(sql, |name| (name == "schema").then_some(&self.schema))
    }

    pub(crate) fn query(&mut self, sql: &str) -> Result<Rows> {
        self.link.query(&self.sql(sql)).map_err(unplaced)
    }

    pub(crate) fn change(&mut self, sql: &str) -> Result<u64> {
        self.link.change(&self.sql(sql)).map_err(unplaced)
    }

    pub(crate) fn records(&mut self, sql: &str) -> Result<Vec<Record>> {
        let Rows { headings, rows } = self.query(sql)?;
        let record = |row: Vec<Option<String>>| {
            Record(
                headings
                    .iter()
                    .zip(row)
                    .filter_map(|(heading, value)| Some((heading.name.clone(), value?)))
                    .collect(),
            )
        };
        Ok(rows.into_iter().map(record).collect())
    }

    /// The first row of one of its tables that meets a condition.
    pub(crate) fn find(&mut self, table: &str, condition: &str) -> Result<Option<Record>> {
        Ok(self.records(&format!("SELECT * FROM :schema.{table} WHERE {condition} LIMIT 1"))?.pop())
    }

    pub(crate) fn insert(&mut self, table: &str, values: Values) -> Result<()> {
        let (columns, values): (Vec<_>, Vec<_>) = values.into_iter().unzip();
        self.change(&format!(
            "INSERT INTO :schema.{table} ({}) VALUES ({})",
            columns.join(", "),
            values.join(", ")
        ))
        .map(drop)
    }

    /// Inserts a row under a new id, and gives that.
    pub(crate) fn create(&mut self, table: &str, mut values: Values) -> Result<i64> {
        let id = self.note_change()?;
        values.push(("id", id.to_string()));
        self.insert(table, values).map(|()| id)
    }

    pub(crate) fn update(&mut self, table: &str, condition: &str, values: Values) -> Result<()> {
        let sets: Vec<_> =
            values.iter().map(|(column, value)| format!("{column} = {value}")).collect();
        if !sets.is_empty() {
            self.change(&format!(
                "UPDATE :schema.{table} SET {} WHERE {condition}",
                sets.join(", ")
            ))?;
        }
        Ok(())
    }

    /// Tells a running scheduler to read its configuration again. Gives a number that is new.
    pub(crate) fn note_change(&mut self) -> Result<i64> {
        self.change("UPDATE :schema.stream_scheduler SET config_version = config_version + 1")?;
        let row = self.find("stream_scheduler", "true")?;
        Ok(row.ok_or_else(|| self.damaged("its settings are"))?.number("config_version"))
    }

    /// Does `work` in one transaction, and again if that conflicts with another.
    pub(crate) fn atomically<T>(
        &mut self,
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.link.state() == State::Open {
            return work(self);
        }
        // DuckDB has only this level: one snapshot, and a conflict where two change a row.
        for tried in 1.. {
            let done = self
                .change("BEGIN ISOLATION LEVEL REPEATABLE READ")
                .and_then(|_| work(self))
                .and_then(|done| self.change("COMMIT").map(|_| done));
            if self.link.state() != State::Idle {
                _ = self.change("ROLLBACK");
            }
            match done {
                Err(error) if error.kind == ErrorKind::Conflict && tried < TRIES => {
                    std::thread::sleep(PAUSE)
                }
                done => return done,
            }
        }
        unreachable!("the last try returns")
    }

    /// Which of a scheduler's tables the schema has.
    pub(crate) fn tables(&mut self) -> Result<Vec<&'static str>> {
        let found = self.records(&format!(
            "SELECT table_name FROM information_schema.tables WHERE table_catalog = {} AND lower(table_schema) = lower({})",
            quote_text(self.link.database_name()),
            quote_text(&self.name)
        ))?;
        Ok(TABLES
            .into_iter()
            .filter(|table| found.iter().any(|row| row.text("table_name") == *table))
            .collect())
    }

    pub(crate) fn has_schema(&mut self, name: &str) -> Result<bool> {
        let found = self.query(&format!(
            "SELECT 1 FROM information_schema.schemata WHERE catalog_name = {} AND {}",
            quote_text(self.link.database_name()),
            is_named("schema_name", name)
        ))?;
        Ok(found.value().is_some())
    }

    pub(crate) fn missing(&self) -> Error {
        let (name, database) = (&self.name, self.link.database_name());
        let seen = if self.link.is_postgres() { " that this role may use" } else { "" };
        Error::new(format!(
            "database {database} has no scheduler {name}{seen}; `vkconfig scheduler --create` makes one"
        ))
    }

    fn damaged(&self, what: &str) -> Error {
        Error::new(format!(
            "scheduler {} is damaged: {what} gone; `vkconfig scheduler --update --fix-config` mends it",
            self.name
        ))
    }

    /// The format version, which must be one that this release knows.
    pub(crate) fn stored_version(&mut self) -> Result<usize> {
        let row = self
            .find("stream_scheduler", "true")?
            .ok_or_else(|| self.damaged("its settings are"))?;
        let (version, name, latest) = (row.text("version"), &self.name, Self::version());
        match version.strip_prefix('v').map(str::parse::<usize>) {
            Some(Ok(number)) if (1..=VERSIONS.len()).contains(&number) => Ok(number),
            Some(Ok(1..)) => Err(Error::new(format!(
                "scheduler {name} has the format {version}, and this Penstock knows {latest}; use a later release"
            ))),
            _ => Err(Error::new(format!(
                "scheduler {name} has the version {version}, which is none of Penstock's; `vkconfig import` takes over Vertica's"
            ))),
        }
    }

    /// Fails unless it exists and is whole. One of an earlier format is brought to this release's.
    pub(crate) fn check(&mut self) -> Result<()> {
        let tables = self.tables()?;
        if tables.is_empty() {
            return Err(self.missing());
        }
        let version = tables.contains(&TABLES[0]).then(|| self.stored_version()).transpose()?;
        if let Some(table) = TABLES.iter().find(|table| !tables.contains(table)) {
            return Err(self.damaged(&format!("its table {table} is")));
        } else if version == Some(VERSIONS.len()) {
            return Ok(());
        }
        let upgraded = self
            .atomically(|store| store.stored_version().and_then(|version| store.upgrade(version)));
        upgraded.map(drop).map_err(|error| Error {
            message: format!(
                "scheduler {} has an earlier format, and its owner must run `vkconfig scheduler --upgrade`: {error}",
                self.name
            ),
            ..error
        })
    }

    /// Runs the scripts that follow a version, which is 0 for none. Says whether there were any.
    pub(crate) fn upgrade(&mut self, from: usize) -> Result<bool> {
        self.run_scripts(from..VERSIONS.len()).map(|()| from < VERSIONS.len())
    }

    pub(crate) fn run_scripts(&mut self, versions: std::ops::Range<usize>) -> Result<()> {
        // PostgreSQL wants the right to create a schema even where there is one.
        let has_schema = self.link.is_postgres() && self.has_schema(&self.name.clone())?;
        for version in versions {
            penstock_syntax::statements(VERSIONS[version])
                .into_iter()
                .filter(|(_, sql)| !has_schema || penstock_syntax::tag(sql) != "CREATE SCHEMA")
                .try_for_each(|(_, sql)| self.change(sql).map(drop))?;
            self.update(
                "stream_scheduler",
                "true",
                vec![("version", format!("'v{}'", version + 1))],
            )?;
        }
        Ok(())
    }
}

/// The user did not write the statement.
fn unplaced(error: Error) -> Error {
    Error { at: None, detail: None, ..error }
}

/// The condition that a column holds a name, in any case.
pub(crate) fn is_named(column: &str, name: &str) -> String {
    format!("lower({column}) = lower({})", quote_text(name))
}

pub(crate) fn interval(time: Duration) -> String {
    format!("INTERVAL '{} microseconds'", time.as_micros())
}

/// In the session's time zone, as Vertica's tables have it.
pub(crate) fn timestamp(time: SystemTime) -> String {
    format!("'{}'::TIMESTAMPTZ::TIMESTAMP", penstock_sql::show_time(time))
}

pub(crate) fn number_or_null(number: Option<impl ToString>) -> String {
    number.map_or("NULL::BIGINT".into(), |number| number.to_string())
}
