//! The records that queries and loads of files are timed on: made-up ones of four forms, and real ones.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use penstock_test_support::{has_real_data, real_records, real_text};

use crate::events::{self, Event, Format};

const WIDE_FIELDS: usize = 100;
const DEEP_LEVELS: usize = 8;

pub struct Records {
    pub name: &'static str,
    pub format: Format,
    /// Each column's name, which is its path in JSON, and its type in words that both loaders take alike.
    pub columns: Vec<(String, &'static str)>,
    /// A string to select from JSON.
    pub selector: Option<String>,
    line: Box<dyn Fn(u64) -> String>,
}

impl Records {
    /// Writes lines until there are `rows` or about `bytes`. Gives how many.
    pub fn write(&self, path: &Path, rows: u64, bytes: usize) -> u64 {
        let (mut file, mut written) = (BufWriter::new(File::create(path).unwrap()), 0);
        let write = |&id: &u64| {
            let line = (self.line)(id);
            written += line.len() + 1;
            written <= bytes && writeln!(file, "{line}").is_ok()
        };
        let count = (0..rows).take_while(write).count() as u64;
        file.into_inner().unwrap().sync_all().unwrap();
        count
    }

    pub fn create_table(&self, name: &str) -> String {
        let columns = self.columns.iter().map(|(name, kind)| format!("\"{name}\" {kind}"));
        format!("CREATE TABLE {name} ({})", columns.collect::<Vec<_>>().join(", "))
    }
}

/// From a list such as `id BIGINT, name VARCHAR`.
fn columns(list: &'static str) -> Vec<(String, &'static str)> {
    let column =
        |text: &'static str| text.split_once(' ').map(|(name, kind)| (name.to_owned(), kind));
    list.split(", ").filter_map(column).collect()
}

/// Flat records, from values as JSON writes them.
fn flat(
    name: &'static str,
    format: Format,
    columns: Vec<(String, &'static str)>,
    selector: &str,
    values: fn(u64) -> Vec<String>,
) -> Records {
    let keys: Vec<String> = columns.iter().map(|(name, _)| name.clone()).collect();
    let line = move |id: u64| match format {
        Format::Csv => values(id).join(",").replace('"', ""),
        Format::Json => {
            let members =
                keys.iter().zip(values(id)).map(|(key, value)| format!("\"{key}\":{value}"));
            format!("{{{}}}", members.collect::<Vec<_>>().join(","))
        }
    };
    Records { name, format, columns, selector: Some(selector.into()), line: Box::new(line) }
}

pub fn events(format: Format) -> Records {
    let columns = columns(
        "id BIGINT, ts TIMESTAMP, url VARCHAR, user.id BIGINT, user.name VARCHAR, amount NUMERIC(10,2), ok BOOLEAN, agent VARCHAR",
    );
    let (selector, line) = (Some("user.name".into()), Box::new(move |id| format.event(id)));
    Records { name: "events", format, columns, selector, line }
}

fn narrow(format: Format) -> Records {
    flat("narrow", format, columns("id BIGINT, value DOUBLE, tag VARCHAR"), "tag", |id| {
        let Event { user, cents, .. } = Event::new(id);
        vec![id.to_string(), format!("{}.{}", cents / 100, cents % 100), format!("\"t{user:x}\"")]
    })
}

fn wide(format: Format) -> Records {
    let kinds = ["BIGINT", "VARCHAR", "DOUBLE", "BOOLEAN"];
    let columns = (0..WIDE_FIELDS).map(|field| (format!("field_{field}"), kinds[field % 4]));
    flat("wide", format, columns.collect(), "field_49", |id| {
        let value =
            |field: usize| match (field % 4, events::noise(id * WIDE_FIELDS as u64 + field as u64))
            {
                (0, bits) => (bits % 1_000_000).to_string(),
                (1, bits) => format!("\"v{:x}\"", bits >> (bits % 40)),
                (2, bits) => format!("{}.{}", bits % 1000, bits % 997),
                (_, bits) => bits.is_multiple_of(3).to_string(),
            };
        (0..WIDE_FIELDS).map(value).collect()
    })
}

/// Each level has a number, a list that no column wants, and the next level.
fn deep() -> Records {
    let path = |level: usize, key: &str| format!("{}{key}", "inner.".repeat(level));
    let numbers = (0..DEEP_LEVELS).map(|level| (path(level, "n"), "BIGINT"));
    let name = path(DEEP_LEVELS, "name");
    let line = |id: u64| {
        let wrap = |inner: String, level: u64| {
            let bits = events::noise(id * DEEP_LEVELS as u64 + level);
            format!(
                r#"{{"n":{},"tags":["a{}",{{"k":null}}],"inner":{inner}}}"#,
                bits % 100_000,
                bits % 97
            )
        };
        (0..DEEP_LEVELS as u64).fold(format!(r#"{{"name":"leaf-{id}"}}"#), wrap)
    };
    let columns = numbers.chain([(name.clone(), "VARCHAR")]).collect();
    Records {
        name: "deep",
        format: Format::Json,
        columns,
        selector: Some(name),
        line: Box::new(line),
    }
}

/// The records of a file in `PENSTOCK_TEST_DATA`, each on one line, over and over.
fn real(name: &'static str, list: &'static str, selector: Option<&str>) -> Option<Records> {
    if !has_real_data() {
        return None;
    }
    let (format, lines): (_, Vec<String>) = match name.ends_with(".csv") {
        true => (
            Format::Csv,
            real_text(&format!("csv-real/{name}")).lines().skip(1).map(str::to_owned).collect(),
        ),
        false => (
            Format::Json,
            real_records(name).iter().map(|it| it.lines().map(str::trim).collect()).collect(),
        ),
    };
    let line = Box::new(move |id: u64| lines[id as usize % lines.len()].clone());
    Some(Records {
        name,
        format,
        columns: columns(list),
        selector: selector.map(str::to_owned),
        line,
    })
}

pub fn json() -> Vec<Records> {
    let real = [
        real(
            "earthquakes.json",
            "id VARCHAR, properties.mag DOUBLE, properties.place VARCHAR, properties.time BIGINT, properties.url VARCHAR, \
             properties.felt BIGINT, properties.status VARCHAR, properties.rms DOUBLE, properties.title VARCHAR, geometry.type VARCHAR",
            Some("properties.title"),
        ),
        real(
            "football.json",
            "date DATE, division VARCHAR, home_team VARCHAR, away_team VARCHAR, home_score BIGINT, away_score BIGINT",
            Some("away_team"),
        ),
        real("gsm8k-test.jsonl", "question VARCHAR, answer VARCHAR", Some("answer")),
    ];
    let made = [events(Format::Json), narrow(Format::Json), wide(Format::Json), deep()];
    made.into_iter().chain(real.into_iter().flatten()).collect()
}

pub fn csv() -> Vec<Records> {
    let real = [
        real(
            "airports.csv",
            "iata VARCHAR, name VARCHAR, city VARCHAR, state VARCHAR, country VARCHAR, latitude DOUBLE, longitude DOUBLE",
            None,
        ),
        real(
            "seattle-weather.csv",
            "date DATE, precipitation DOUBLE, temp_max DOUBLE, temp_min DOUBLE, wind DOUBLE, weather VARCHAR",
            None,
        ),
    ];
    let made = [events(Format::Csv), narrow(Format::Csv), wide(Format::Csv)];
    made.into_iter().chain(real.into_iter().flatten()).collect()
}
