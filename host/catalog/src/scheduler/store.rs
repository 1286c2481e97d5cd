//! One scheduler's schema: making and upgrading it, and reading and writing its rows.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use penstock_core::{
    Error, ErrorKind, Result, Rows, TransactionState, Warnings, quote_text, read_duration,
    show_time,
};

use super::statements::Statements;

/// The script that makes each format version from the one before.
const VERSIONS: [&str; 2] = [
    include_str!("../../../../ddl/scheduler/1.sql"),
    include_str!("../../../../ddl/scheduler/2.sql"),
];

/// The tables of a scheduler's schema. The first holds its settings, and the next five have ids.
pub const TABLES: [&str; 13] = [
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
pub type Values = Vec<(&'static str, String)>;

/// One scheduler's schema, reached through `link`. In its SQL, `:schema` stands for that schema.
pub struct Store<'a, Link: Statements + ?Sized> {
    pub link: &'a mut Link,
    pub warnings: Warnings,
    /// The scheduler's name, as the user wrote it.
    pub name: String,
    /// The schema as SQL.
    pub schema: String,
}

/// A row. A column that it lacks reads as NULL.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record(pub HashMap<String, String>);

impl Record {
    /// The value of a column, unless it is NULL.
    pub fn get(&self, column: &str) -> Option<&str> {
        self.0.get(column).map(String::as_str)
    }

    /// The value of a column, which is empty for NULL.
    pub fn text(&self, column: &str) -> &str {
        self.get(column).unwrap_or_default()
    }

    /// The value of a column of whole numbers, unless it is NULL.
    pub fn optional_number(&self, column: &str) -> Option<i64> {
        self.get(column)?.parse().ok()
    }

    /// The value of a column of whole numbers, which is 0 for NULL.
    pub fn number(&self, column: &str) -> i64 {
        self.optional_number(column).unwrap_or_default()
    }

    /// Whether a boolean column is true.
    pub fn is(&self, column: &str) -> bool {
        self.get(column) == Some("t")
    }

    /// The value of a column of intervals, if it is above zero.
    pub fn duration(&self, column: &str) -> Option<Duration> {
        read_duration(self.get(column)?).ok()
    }
}

/// The format that this release writes, as `stream_scheduler.version` has it.
pub fn format_version() -> String {
    format!("v{}", VERSIONS.len())
}

impl<'a, Link: Statements + ?Sized> Store<'a, Link> {
    /// The scheduler need not exist.
    pub fn new(link: &'a mut Link, name: &str) -> Self {
        let schema = link.dialect().schema(link.database_name(), name);
        Self { warnings: link.warnings().clone(), link, name: name.to_owned(), schema }
    }

    /// The table that stands for the right to run the scheduler, as SQL.
    pub fn lock_table(&self) -> String {
        format!("{}.stream_lock", self.schema)
    }

    /// The catalog's table of secrets, as SQL.
    pub fn secrets_table(&self) -> String {
        crate::secrets::secrets_table(self.link.database_name())
    }

    /// The statement with the schema in place of `:schema`.
    pub fn sql(&self, sql: &str) -> String {
        penstock_syntax::substitute(sql, |name| (name == "schema").then_some(&self.schema))
    }

    /// The whole of a small result.
    pub fn query(&mut self, sql: &str) -> Result<Rows> {
        let mut rows = Rows::default();
        self.link.select(&self.sql(sql), &mut rows).map_err(unplaced).map(|()| rows)
    }

    /// Runs a statement with no result, and gives the number of rows that it changed.
    pub fn change(&mut self, sql: &str) -> Result<u64> {
        self.link.change(&self.sql(sql)).map_err(unplaced)
    }

    /// Whether any process runs the scheduler.
    pub fn is_running(&mut self) -> Result<bool> {
        let sql = self.link.dialect().running_scheduler(&self.name, &self.lock_table());
        Ok(!self.query(&sql)?.rows.is_empty())
    }

    /// How often the scheduler has been asked to shut down.
    pub fn shutdowns(&mut self) -> Result<i64> {
        Ok(self.find("stream_lock", "true")?.unwrap_or_default().number("shutdown_count"))
    }

    /// The rows of a query, by the names of its columns.
    pub fn records(&mut self, sql: &str) -> Result<Vec<Record>> {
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
    pub fn find(&mut self, table: &str, condition: &str) -> Result<Option<Record>> {
        Ok(self.records(&format!("SELECT * FROM :schema.{table} WHERE {condition} LIMIT 1"))?.pop())
    }

    /// Adds a row to one of its tables.
    pub fn insert(&mut self, table: &str, values: Values) -> Result<()> {
        let (columns, values): (Vec<_>, Vec<_>) = values.into_iter().unzip();
        self.change(&format!(
            "INSERT INTO :schema.{table} ({}) VALUES ({})",
            columns.join(", "),
            values.join(", ")
        ))
        .map(drop)
    }

    /// Inserts a row under a new id, and gives that.
    pub fn create(&mut self, table: &str, mut values: Values) -> Result<i64> {
        let id = self.note_change()?;
        values.push(("id", id.to_string()));
        self.insert(table, values).map(|()| id)
    }

    /// Sets columns in the rows of one of its tables that meet a condition.
    pub fn update(&mut self, table: &str, condition: &str, values: Values) -> Result<()> {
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
    pub fn note_change(&mut self) -> Result<i64> {
        self.change("UPDATE :schema.stream_scheduler SET config_version = config_version + 1")?;
        let row = self.find("stream_scheduler", "true")?;
        Ok(row.ok_or_else(|| self.damaged("its settings are"))?.number("config_version"))
    }

    /// Does `work` in one transaction, and again if that conflicts with another.
    pub fn atomically<T>(&mut self, mut work: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        if self.link.state() == TransactionState::Open {
            return work(self);
        }
        // DuckDB has only this level: one snapshot, and a conflict where two change a row.
        for tried in 1.. {
            let done =
                self.link.begin("BEGIN ISOLATION LEVEL REPEATABLE READ").and_then(|()| work(self));
            let done = done.and_then(|done| self.link.commit().map(|()| done).map_err(unplaced));
            self.link.roll_back();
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
    pub fn tables(&mut self) -> Result<Vec<&'static str>> {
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

    /// Whether the database has a schema of this name, in any case.
    pub fn has_schema(&mut self, name: &str) -> Result<bool> {
        let found = self.query(&format!(
            "SELECT 1 FROM information_schema.schemata WHERE catalog_name = {} AND {}",
            quote_text(self.link.database_name()),
            is_named("schema_name", name)
        ))?;
        Ok(found.value().is_some())
    }

    /// The error for a scheduler that does not exist.
    pub fn missing(&self) -> Error {
        let (name, database) = (&self.name, self.link.database_name());
        let seen =
            if self.link.dialect().roles().is_some() { " that this role may use" } else { "" };
        Error::invalid(format!(
            "database {database} has no scheduler {name}{seen}; `vkconfig scheduler --create` makes one"
        ))
    }

    fn damaged(&self, what: &str) -> Error {
        Error::invalid(format!(
            "scheduler {} is damaged: {what} gone; `vkconfig scheduler --update --fix-config` mends it",
            self.name
        ))
    }

    /// The format version, which must be one that this release knows.
    pub fn stored_version(&mut self) -> Result<usize> {
        let row = self
            .find("stream_scheduler", "true")?
            .ok_or_else(|| self.damaged("its settings are"))?;
        let (version, name, latest) = (row.text("version"), &self.name, format_version());
        match version.strip_prefix('v').map(str::parse::<usize>) {
            Some(Ok(number)) if (1..=VERSIONS.len()).contains(&number) => Ok(number),
            Some(Ok(1..)) => Err(Error::invalid(format!(
                "scheduler {name} has the format {version}, and this Penstock knows {latest}; use a later release"
            ))),
            _ => Err(Error::invalid(format!(
                "scheduler {name} has the version {version}, which is none of Penstock's; `vkconfig import` takes over Vertica's"
            ))),
        }
    }

    /// Fails unless it exists and is whole. One of an earlier format is brought to this release's.
    pub fn check(&mut self) -> Result<()> {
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
    pub fn upgrade(&mut self, from: usize) -> Result<bool> {
        self.run_scripts(from..VERSIONS.len()).map(|()| from < VERSIONS.len())
    }

    /// Runs the scripts from each of these format versions to the next.
    pub fn run_scripts(&mut self, versions: std::ops::Range<usize>) -> Result<()> {
        // A database may want the right to create a schema even where there is one.
        let has_schema = self.has_schema(&self.name.clone())?;
        for version in versions {
            let replication = self.link.dialect().allow_replication(&self.schema);
            penstock_syntax::statements(VERSIONS[version])
                .into_iter()
                .filter(|(_, sql)| !has_schema || penstock_syntax::tag(sql) != "CREATE SCHEMA")
                .try_for_each(|(_, sql)| self.change(sql).map(drop))?;
            replication.iter().try_for_each(|sql| self.link.change(sql).map(drop))?;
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
pub fn is_named(column: &str, name: &str) -> String {
    format!("lower({column}) = lower({})", quote_text(name))
}

/// A duration as SQL.
pub fn interval(time: Duration) -> String {
    format!("INTERVAL '{} microseconds'", time.as_micros())
}

/// A moment as SQL, in the session's time zone, as Vertica's tables have it.
pub fn timestamp(time: SystemTime) -> String {
    format!("'{}'::TIMESTAMPTZ::TIMESTAMP", show_time(time))
}

/// A whole number as SQL.
pub fn number_or_null(number: Option<impl ToString>) -> String {
    number.map_or("NULL::BIGINT".into(), |number| number.to_string())
}
