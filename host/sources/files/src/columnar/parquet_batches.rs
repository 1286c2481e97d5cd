//! How many rows of a Parquet row group make a batch, so that its size follows a bound and not the values'.

use std::sync::Arc;

use parquet::basic::Type as Physical;
use parquet::column::page::{Page, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::ChunkReader;
use parquet::file::serialized_reader::SerializedPageReader;

use super::BATCH_ROWS;

const BATCH_BYTES: u64 = 16 << 20;

pub(super) fn batch_rows<'a, R: ChunkReader + 'static>(
    file: &Arc<R>,
    chunks: impl Iterator<Item = &'a ColumnChunkMetaData>,
    rows: i64,
) -> Result<usize> {
    let mut bytes: u64 = 0;
    for chunk in chunks {
        let stored =
            chunk.unencoded_byte_array_data_bytes().unwrap_or(0).max(chunk.uncompressed_size());
        let repeated =
            longest_in_dictionary(file, chunk, rows)?.saturating_mul(chunk.num_values() as u64);
        bytes = bytes.saturating_add(repeated.max(stored as u64));
    }
    Ok((BATCH_BYTES / (bytes / rows.max(1) as u64).max(1)).clamp(1, BATCH_ROWS as u64) as usize)
}

/// A dictionary stores a value once, however many rows have it. One that is too small to matter is not read.
fn longest_in_dictionary<R: ChunkReader + 'static>(
    file: &Arc<R>,
    chunk: &ColumnChunkMetaData,
    rows: i64,
) -> Result<u64> {
    let is_small = chunk.uncompressed_size() as u64 <= BATCH_BYTES / BATCH_ROWS as u64;
    if chunk.column_type() != Physical::BYTE_ARRAY
        || chunk.unencoded_byte_array_data_bytes().is_some()
        || is_small
    {
        return Ok(0);
    }
    let mut pages = SerializedPageReader::new(file.clone(), chunk, rows as usize, None)?;
    if pages.peek_next_page()?.is_none_or(|page| !page.is_dict) {
        return Ok(0);
    }
    let Some(Page::DictionaryPage { buf, .. }) = pages.get_next_page()? else { return Ok(0) };
    // Each value follows its length.
    let (mut rest, mut longest) = (&buf[..], 0);
    while let Some((length, after)) = rest.split_first_chunk::<4>() {
        let length = u32::from_le_bytes(*length);
        (rest, longest) = (after.get(length as usize..).unwrap_or_default(), longest.max(length));
    }
    Ok(longest.into())
}
