//! Names the format of an input that Penstock cannot read.

use penstock_core::{Error, Result};

/// Formats of data that the `infer` crate does not know, each with bytes that it has near its start.
const OF_DATA: [(&[u8], &str); 9] = [
    (b"ARROW1\0", "an Arrow or Feather file"),
    (b"FEA1", "a Feather file"),
    (b"\x89HDF\r\n", "an HDF5 file"),
    (b"DUCK@", "a database of DuckDB"),
    (b"PGDMP", "a dump of PostgreSQL"),
    (b"Standard Jet DB", "a database of Access"),
    (b"Standard ACE DB", "a database of Access"),
    (b"\xC2\xEA\x81\x60\xB3\x14", "a file of SAS"),
    (b"$FL2@", "a file of SPSS"),
];

/// How the scripts start that the usual programs dump a database to.
const DUMPS: [&str; 5] = [
    "-- MySQL dump",
    "-- MariaDB dump",
    "-- PostgreSQL database dump",
    "PRAGMA foreign_keys=OFF;",
    "INSERT INTO ",
];

const READABLE: &str = "Penstock reads CSV, JSON, workbooks, Avro, Parquet, ORC and Protobuf";

/// Fails unless the start of an input is text that could be CSV or JSON.
pub(crate) fn check(name: &str, sample: &[u8]) -> Result<()> {
    let start = &sample[..sample.len().min(4096)];
    let has = |part: &[u8], within: usize| {
        start.windows(part.len()).take(within).any(|window| window == part)
    };
    // Hive puts the bytes 1 to 3 between fields.
    let control = start.iter().position(|&byte| byte == 0 || (4..b'\t').contains(&byte));
    let is_markup = start.trim_ascii_start().starts_with(b"<");
    // The marks of some formats are also how a header may start, as BM is.
    let known = infer::get(sample)
        .filter(|_| control.is_some() || is_markup || start.starts_with(b"%PDF-"));
    let format = match (OF_DATA.iter().find(|(mark, _)| control.is_some() && has(mark, 64)), known)
    {
        (Some((_, format)), _) => (*format).to_owned(),
        (None, Some(known)) => {
            format!("{} ({})", known.extension().to_uppercase(), known.mime_type())
        }
        _ if is_markup && (has(b"</", usize::MAX) || has(b"/>", usize::MAX)) => "XML".into(),
        _ if DUMPS.iter().any(|dump| {
            start.split(|&byte| byte == b'\n').take(2).any(|line| line.starts_with(dump.as_bytes()))
        }) =>
        {
            "a script of SQL, which `penstock sql -f` runs".into()
        }
        _ => {
            let Some(at) = control else { return Ok(()) };
            let line = 1 + start[..at].iter().filter(|&&byte| byte == b'\n').count();
            return Err(Error::invalid(format!(
                "line {line} has the byte {:#04x}, so {name} is in no format that can be guessed; --format names one, \
                 --encoding UTF-16LE reads such text where it has no byte-order mark, and --proto reads Protobuf",
                start[at]
            )));
        }
    };
    Err(Error::invalid(format!("{name} is {format}; {READABLE}")))
}
