//! A pipeline of many small files, beside one `COPY` of them all.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use crate::events::{COLUMNS, Format};
use crate::shell::{mebibytes, penstock};
use crate::{growth, medians, seconds, speed};

const FILES: u64 = 10_000;
const ROWS: u64 = 10;

fn write(folder: &Path, files: Range<u64>) {
    fs::create_dir_all(folder.join("in")).unwrap();
    for file in files {
        let lines: String =
            (file * ROWS..(file + 1) * ROWS).map(|id| Format::Json.event(id) + "\n").collect();
        fs::write(folder.join(format!("in/{file}.json")), lines).unwrap();
    }
}

fn run(folder: &Path, arguments: &[&str]) -> String {
    let output =
        penstock().current_dir(folder).env_remove("PENSTOCK_DB").args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

const COPY: &str = "COPY t FROM 'in/*.json' ON ANY NODE PARSER FJSONPARSER()";

/// Makes a new database file with the table and its pipeline.
fn set_up(folder: &Path, columns: &str, copy: &str) {
    ["penstock.duckdb", "penstock.duckdb.wal"]
        .iter()
        .for_each(|name| _ = fs::remove_file(folder.join(name)));
    run(
        folder,
        &["sql", "-c", &format!("CREATE TABLE t ({columns}); CREATE PIPELINE p AS {copy}")],
    );
}

fn check(folder: &Path, files: u64) {
    assert_eq!(
        run(folder, &["sql", "-Atc", "SELECT count(*), count(DISTINCT id) FROM t"]),
        format!("{0}|{0}\n", files * ROWS)
    );
}

/// The peak memory of a `penstock run --once`.
fn peak_mib(folder: &Path) -> f64 {
    let mut child = penstock()
        .current_dir(folder)
        .env_remove("PENSTOCK_DB")
        .args(["run", "--once"])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut peak = 0.0;
    while child.try_wait().unwrap().is_none() {
        peak = mebibytes(child.id(), "VmHWM:").unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    peak
}

pub fn files(table: &mut Vec<String>) {
    eprintln!("following {FILES} small files");
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    write(folder, 0..FILES);
    let timed = |arguments: &[&str]| {
        set_up(folder, &COLUMNS.join(", "), COPY);
        let time = seconds(|| drop(run(folder, arguments)));
        check(folder, FILES);
        time
    };
    let [ours, peer] = medians([&|| timed(&["run", "--once"]), &|| timed(&["sql", "-c", COPY])]);
    table.push(speed(
        "10,000 small files → database file, by a pipeline",
        "one `COPY` of them all",
        ours,
        peer,
        "≥ 0.8×",
    ));

    let peaks = [FILES, 10 * FILES].map(|files| {
        write(folder, FILES..files);
        let fillers = COLUMNS.map(|column| column.replacen(' ', " FILLER ", 1)).join(", ");
        set_up(
            folder,
            "seen BOOLEAN",
            &COPY.replacen(" FROM", &format!(" ({fillers}, seen AS true) FROM"), 1),
        );
        let constant = peak_mib(folder);
        assert_eq!(
            run(folder, &["sql", "-Atc", "SELECT count(*) FROM t"]),
            format!("{}\n", files * ROWS)
        );
        set_up(folder, &COLUMNS.join(", "), COPY);
        let peaks = [constant, peak_mib(folder), peak_mib(folder)];
        check(folder, files);
        peaks
    });
    let works = [
        "a pipeline of 100,000 files, a constant for each row",
        "the same with all columns",
        "a poll of 100,000 loaded files",
    ];
    for (index, work) in works.into_iter().enumerate() {
        table.push(growth(work, [peaks[1][index], peaks[0][index]]));
    }
    let [ours, peer] = medians([&|| seconds(|| drop(run(folder, &["run", "--once"]))), &|| {
        let find = || {
            std::process::Command::new("find")
                .arg(folder.join("in"))
                .args(["-printf", "%s %T@"])
                .output()
                .unwrap()
        };
        seconds(|| assert!(find().status.success()))
    }]);
    table.push(speed(
        "a poll of 100,000 loaded files, with the start of the process",
        "`find` of their sizes and times",
        ours,
        peer,
        "",
    ));
}
