//! A table of rejects. Users keep these, so a column never changes or goes.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Int64Array, StringArray};

use crate::Table;
use crate::batches::UPSERT_STAGE;
use crate::error::{Error, Result};
use crate::names::quote_text;
use crate::origin::{Origin, Place, Reject};

/// Vertica's ten columns, then ours.
pub const COLUMNS: [(&str, &str); 17] = [
    ("node_name", "VARCHAR"),
    ("file_name", "VARCHAR"),
    ("session_id", "VARCHAR"),
    ("transaction_id", "BIGINT"),
    ("statement_id", "BIGINT"),
    ("batch_number", "BIGINT"),
    ("row_number", "BIGINT"),
    ("rejected_data", "VARCHAR"),
    ("rejected_data_orig_length", "BIGINT"),
    ("rejected_reason", "VARCHAR"),
    ("rejected_bytes", "BLOB"),
    ("rejected_by", "VARCHAR"),
    ("rejected_at", "TIMESTAMPTZ"),
    ("ktopic", "VARCHAR"),
    ("kpartition", "BIGINT"),
    ("koffset", "BIGINT"),
    ("last_koffset", "BIGINT"),
];

/// A table gets this column when a reject first has a header.
pub const HEADER: &str = "rejected_header";

/// The most rejects, and about the most bytes, that are taken out at a time.
pub const PAGE_ROWS: usize = 5000;
pub const PAGE_BYTES: u64 = 16 << 20;

/// The condition on the rejects with this `batch_number` that can be loaded again. A tombstone's has only a key.
pub fn is_replayed(settings: i64) -> String {
    format!(
        "coalesce(batch_number, 0) = {settings} AND rejected_by IS DISTINCT FROM {}",
        quote_text(UPSERT_STAGE)
    )
}

/// An open table of rejects. All that it does belongs to the open transaction of the connection that made it.
pub trait RejectTable: Send {
    /// Adds a row for each reject. `settings` stands for those of their load, and is their `batch_number`.
    fn write(&mut self, rejects: &[Reject], settings: i64) -> Result<()>;

    /// Deletes and gives the next few of the rejects with these `settings` that the table had at the first call.
    /// It must not be called again once it has given none.
    fn take(&mut self, settings: i64) -> Result<Vec<Reject>>;
}

/// Fails unless a table, which the user calls `name`, has the columns of one.
pub fn check(table: &Table, name: &[String]) -> Result<()> {
    let missing = COLUMNS.iter().find(|(name, _)| table.column(name).is_none());
    missing.map_or(Ok(()), |(missing, _)| {
        let name = name.join(".");
        Err(Error::invalid(format!("{name} is not a table of rejects: it has no column {missing}")))
    })
}

/// The columns that differ from one reject of a load to the next.
pub fn columns(rejects: &[Reject], has_header: bool) -> Vec<(&'static str, ArrayRef)> {
    let text = |of: fn(&Reject) -> Option<String>| {
        Arc::new(rejects.iter().map(of).collect::<StringArray>()) as ArrayRef
    };
    let number = |of: fn(&Reject) -> Option<i64>| {
        Arc::new(rejects.iter().map(of).collect::<Int64Array>()) as ArrayRef
    };
    let header =
        has_header.then(|| (HEADER, text(|reject| reject.header.as_deref().map(Into::into))));
    let columns = [
        ("file_name", text(|reject| Some(file_name(&reject.place)))),
        ("row_number", number(|reject| Some(reject.origin.first))),
        ("rejected_data", text(|reject| Some(String::from_utf8_lossy(&reject.data).into()))),
        ("rejected_data_orig_length", number(|reject| Some(reject.data.len() as i64))),
        ("rejected_reason", text(|reject| Some(reject.reason.clone()))),
        (
            "rejected_bytes",
            Arc::new(BinaryArray::from_iter_values(rejects.iter().map(|reject| &reject.data))),
        ),
        ("rejected_by", text(|reject| Some(reject.stage.to_string()))),
        ("ktopic", text(|reject| Some(reject.place.partition()?.0.to_owned()))),
        ("kpartition", number(|reject| Some(reject.place.partition()?.1.into()))),
        ("koffset", number(|reject| reject.place.partition().and(Some(reject.origin.first)))),
        ("last_koffset", number(|reject| reject.place.partition().and(Some(reject.origin.last)))),
    ];
    columns.into_iter().chain(header).collect()
}

/// The reject in a row of a place, `row_number`, `last_koffset`, `kpartition`, `ktopic`, `file_name`, `rejected_by`,
/// the header, `rejected_data` and the bytes in hexadecimal. A record's text counts if it has been changed.
pub fn stored(row: Vec<Option<String>>) -> Reject {
    let [first, last, partition] =
        std::array::from_fn(|index| row[index + 1].as_ref()?.parse::<i64>().ok());
    let mut texts = row.into_iter().skip(4);
    let [topic, file, stage, header, text, bytes] = std::array::from_fn(|_| texts.next().flatten());
    let place = match topic.zip(partition) {
        Some((topic, partition)) => Place::Partition { topic, partition: partition as i32 },
        None => Place::File(file.unwrap_or_default()),
    };
    // PostgreSQL's text cannot hold NUL, nor what the database's encoding lacks.
    let is_unchanged = |bytes: &Vec<u8>| {
        let shown = String::from_utf8_lossy(bytes);
        let forms = || [shown.to_string(), shown.replace('\0', "\u{FFFD}"), in_ascii(&shown)];
        text.as_ref().is_none_or(|text| forms().contains(text))
    };
    let bytes = bytes.and_then(|digits| hex::decode(digits).ok()).filter(is_unchanged);
    Reject {
        place: Arc::new(place),
        origin: Origin { first: first.unwrap_or(0), last: last.or(first).unwrap_or(0) },
        stage: stage.unwrap_or_default().into(),
        data: bytes.or(text.map(String::into_bytes)).unwrap_or_default(),
        reason: String::new(),
        header: header.map(Into::into),
    }
}

/// The text with an escape such as `\u{20ac}` in place of NUL and of each character outside ASCII.
pub fn in_ascii(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\x01'..='\x7f' => escaped.push(character),
            other => escaped.extend(other.escape_unicode()),
        }
    }
    escaped
}

fn file_name(place: &Place) -> String {
    match place {
        Place::File(name) | Place::Records(name) => name.clone(),
        Place::Partition { topic, partition } => format!("{topic}|{partition}"),
    }
}
