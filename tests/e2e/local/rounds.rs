//! The way from Arrow's columns into DuckDB, on more rows than a chunk, a row group or a round holds.

use crate::common::scratch::{Scratch, numbered};

/// Strings of every length around the twelve bytes that DuckDB keeps inline, each size of exact
/// number, NULLs in each column, and a type that goes through DuckDB's importer.
#[test]
fn a_large_load_into_a_file_gives_what_duckdbs_own_reader_does() {
    let scratch = Scratch::new();
    let line = |n| {
        let fields = [
            "abcdefghijklmnopé".chars().skip(n as usize % 17).collect(),
            format!("-{}.{}", n % 100, n % 10),
            format!("{}.25", n),
            format!("{n}{n}.5"),
            (n % 3 == 0).to_string(),
            format!("2024-02-{:02} 10:11:12.{:03}", 1 + n % 29, n % 1000),
            format!("10:{:02}:00", n % 60),
        ];
        let given = fields.into_iter().zip([5, 7, 11, 13, 17, 19, 23]);
        let given = given.map(|(field, step)| if n % step == 1 { String::new() } else { field });
        format!("{n},{}", given.collect::<Vec<_>>().join(","))
    };
    scratch.write("in", numbered(260_000, line));
    let columns = "(n INT, s VARCHAR, a NUMERIC(4,1), b NUMERIC(9,2), c NUMERIC(18,3), ok BOOLEAN, ts TIMESTAMP, t TIME)";
    let compared = scratch.rows(&format!(
        "CREATE TABLE ours {columns}; CREATE TABLE theirs {columns};
         COPY ours FROM 'in' ON ANY NODE DELIMITER ',' NO ESCAPE;
         COPY theirs FROM 'in' (FORMAT csv, HEADER false, AUTO_DETECT false);
         SELECT count(*) FROM (FROM ours INTERSECT ALL FROM theirs);
         SELECT count(*) FROM ours WHERE s IN ('fghijklmnopé', 'ghijklmnopé')"
    ));
    let short = (0..260_000).filter(|n| matches!(n % 17, 5 | 6) && n % 5 != 1).count();
    assert_eq!(compared, format!("260000\n260000\n260000\n{short}"));
}
