//! `penstock load`, which is told nothing of its input, as whole processes into a database file.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::process::Command;

use penstock_test_support::{Broker, installed};

use crate::events::{self, Format};
use crate::files::{ROWS, write_text};
use crate::shell::{Shell, penstock};
use crate::{MESSAGES, medians, seconds, speed};

/// Times a command that fills the table `t` of a new database, and checks the table.
fn timed(command: &dyn Fn(&str) -> Command, check: &str, rows: u64) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let database = folder.path().join("db").display().to_string();
    let mut command = command(&database);
    let time = seconds(|| {
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    });
    assert_eq!(Shell::start(&database, "auto").ask(check), events::expected(rows));
    time
}

fn load(input: &str, check: &str, rows: u64) -> f64 {
    let command = |database: &str| {
        let mut load = penstock();
        load.args(["load", input, "--into", "t", "-d", database]);
        load
    };
    timed(&command, check, rows)
}

fn write(path: &Path, format: Format) {
    let (records, mut file) = (path.with_extension("records"), File::create(path).unwrap());
    write_text(&records, format, ROWS);
    if let Format::Csv = format {
        writeln!(file, "id,ts,url,user_id,user_name,amount,ok,agent").unwrap();
    }
    io::copy(&mut File::open(records).unwrap(), &mut file).unwrap();
    file.sync_all().unwrap();
}

pub fn files(table: &mut Vec<String>) {
    for format in [Format::Csv, Format::Json] {
        eprintln!("guessing and loading {format}");
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(format!("events.{}", format.topic()));
        write(&path, format);
        let path = path.display().to_string();
        // DuckDB makes floats of the amounts. In JSON it makes a struct of the user, and leaves the times as text.
        let check = events::CHECK
            .replace("sum(amount)", "sum(amount::NUMERIC(10,2))")
            .replace("(ts ", "(ts::TIMESTAMP ");
        let (own_check, peer_check) = match format {
            Format::Csv => (check.replace("user.", "user_"), check.replace("user.", "user_")),
            Format::Json => (check.clone(), check.replace("\"user.", "t.user.\"")),
        };
        let theirs = |keeps_order: bool| {
            let sql = format!(
                "SET preserve_insertion_order = {keeps_order}; CREATE TABLE t AS FROM '{path}'"
            );
            let command = |database: &str| {
                let mut duckdb = Command::new(installed("peers/bin/duckdb"));
                duckdb.args([database, "-c", &sql]);
                duckdb
            };
            timed(&command, &peer_check, ROWS)
        };
        let [ours, ordered, unordered] =
            medians([&|| load(&path, &own_check, ROWS), &|| theirs(true), &|| theirs(false)]);
        let work = format!("`penstock load` of {format}");
        let beside = "DuckDB's `CREATE TABLE … AS FROM 'file'`";
        table.push(speed(&work, beside, ours, ordered.min(unordered), "≥ 1.1×"));
    }
}

pub fn topic(broker: &Broker, table: &mut Vec<String>) {
    eprintln!("guessing and loading a topic");
    let copy = Format::Json.copy(&broker.address, "stream='json', stop_on_eof=true");
    let sql = format!("CREATE TABLE t ({}); COPY t {copy}", events::COLUMNS.join(", "));
    let typed = |database: &str| {
        let mut shell = penstock();
        shell.args(["sql", "-d", database, "-c", &sql]);
        shell
    };
    let input = format!("kafka://{}/json", broker.address);
    let [ours, peer] = medians([&|| load(&input, events::CHECK, MESSAGES), &|| {
        timed(&typed, events::CHECK, MESSAGES)
    }]);
    table.push(speed(
        "`penstock load` of a topic",
        "the same `COPY`, with types given",
        ours,
        peer,
        "≥ 0.9×",
    ));
}
