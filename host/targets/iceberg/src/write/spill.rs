//! The rows of partitions that have no open file, set aside in one temporary file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use penstock_core::{Error, Result};

use super::partitions::Partition;

/// Past either, the partitions get their files. The second bounds the memory of the index.
const MAX_BYTES: u64 = 4 << 30;
const MAX_CHUNKS: usize = 500_000;

#[derive(Default)]
pub(super) struct Spill {
    file: Option<File>,
    bytes: u64,
    chunks: usize,
    /// Where each partition's batches lie in the file.
    index: BTreeMap<Partition, Vec<Range<u64>>>,
}

impl Spill {
    pub(super) fn add(&mut self, partition: &Partition, rows: &RecordBatch) -> Result<()> {
        let mut writer = StreamWriter::try_new(Vec::new(), rows.schema_ref())?;
        writer.write(rows)?;
        let chunk = writer.into_inner()?;
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok).map_err(failed)?;
        self.file.insert(file).write_all(&chunk).map_err(failed)?;
        let place = self.bytes..self.bytes + chunk.len() as u64;
        (self.bytes, self.chunks) = (place.end, self.chunks + 1);
        self.index.entry(partition.clone()).or_default().push(place);
        Ok(())
    }

    pub(super) fn has(&self, partition: &Partition) -> bool {
        self.index.contains_key(partition)
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes > MAX_BYTES || self.chunks > MAX_CHUNKS
    }

    /// Takes a partition out, with the places of its batches. Once there is none, the file is gone.
    pub(super) fn pop(&mut self) -> Option<(Partition, Vec<Range<u64>>)> {
        if self.index.is_empty() {
            *self = Self::default();
        }
        self.index.pop_first()
    }

    pub(super) fn read(&self, place: Range<u64>) -> Result<RecordBatch> {
        let mut chunk = vec![0; (place.end - place.start) as usize];
        self.file
            .iter()
            .try_for_each(|file| file.read_exact_at(&mut chunk, place.start))
            .map_err(failed)?;
        Ok(StreamReader::try_new(&*chunk, None)?
            .next()
            .ok_or_else(|| Error::internal("a batch that was set aside is gone"))??)
    }
}

fn failed(error: io::Error) -> Error {
    Error::io(format!("cannot set rows aside in {}: {error}", std::env::temp_dir().display()))
}
