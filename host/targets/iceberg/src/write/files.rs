//! The data files of one load, in bounded memory however many partitions it has.
//!
//! The first few partitions are written as their rows come. The others are set aside, and then written one at a time,
//! so each still gets as few files as its size allows.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use arrow_array::RecordBatch;
use penstock_core::Result;

use super::data_file::{DataFile, FileFormat};
use super::partitions::Partition;
use super::spill::Spill;
use crate::change::WrittenFile;
use crate::context::Context;
use crate::layout::Layout;
use crate::storage::Storage;

/// An open file takes memory for each column, even with few rows. So it is their columns that are bounded too.
const MAX_OPEN_FILES: usize = 16;
const MAX_OPEN_COLUMNS: usize = 256;

/// When the unwritten row groups hold more, the largest is written.
const MAX_BUFFERED_BYTES: usize = 64 << 20;

pub(super) struct Files {
    context: Arc<Context>,
    pub storage: Arc<Storage>,
    pub layout: Layout,
    format: FileFormat,
    open: HashMap<Partition, DataFile>,
    spill: Spill,
    /// Those that are yet to be recorded.
    pub finished: Vec<WrittenFile>,
}

impl Files {
    pub(super) fn new(
        context: Arc<Context>,
        storage: Arc<Storage>,
        layout: Layout,
        format: FileFormat,
    ) -> Self {
        Self {
            context,
            storage,
            layout,
            format,
            open: HashMap::new(),
            spill: Spill::default(),
            finished: Vec::new(),
        }
    }

    /// Forgets what a load that has failed has left.
    pub(super) fn clear(&mut self) {
        (self.open, self.spill, self.finished) = Default::default();
    }

    pub(super) fn write(&mut self, partition: &Partition, rows: &RecordBatch) -> Result<()> {
        let has_room =
            self.open.len() < (MAX_OPEN_COLUMNS / rows.num_columns()).clamp(1, MAX_OPEN_FILES);
        if self.open.contains_key(partition) || (has_room && !self.spill.has(partition)) {
            self.append(partition, rows)
        } else {
            self.spill.add(partition, rows)
        }
    }

    pub(super) fn has_full_spill(&self) -> bool {
        self.spill.is_full()
    }

    /// Gives one partition that was set aside its files. Says whether there was one.
    pub(super) fn write_spilled_partition(&mut self) -> Result<bool> {
        let Some((partition, places)) = self.spill.pop() else { return Ok(false) };
        for place in places {
            self.context.check_cancel()?;
            self.append(&partition, &self.spill.read(place)?)?;
        }
        self.close(&partition).map(|()| true)
    }

    pub(super) fn close_all(&mut self) -> Result<()> {
        self.open
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .iter()
            .try_for_each(|partition| self.close(partition))
    }

    fn append(&mut self, partition: &Partition, rows: &RecordBatch) -> Result<()> {
        if !self.open.contains_key(partition) {
            self.open.insert(partition.clone(), self.start()?);
        }
        if let Some(file) = self.open.get_mut(partition) {
            file.write(rows)?;
            if file.bytes() >= self.format.target_bytes {
                self.close(partition)?;
            }
        }
        if self.open.values().map(DataFile::buffered).sum::<usize>() > MAX_BUFFERED_BYTES {
            self.open
                .values_mut()
                .max_by_key(|file| file.buffered())
                .map_or(Ok(()), DataFile::flush)?;
        }
        Ok(())
    }

    fn start(&self) -> Result<DataFile> {
        let location = self.layout.new_data_file();
        let mut touched = self.context.transaction.lock();
        touched.first_file.get_or_insert_with(SystemTime::now);
        touched.files.push((self.storage.clone(), location.clone()));
        DataFile::new(self.storage.start(&location)?, location, &self.format)
    }

    fn close(&mut self, partition: &Partition) -> Result<()> {
        let Some(mut file) = self.open.remove(partition) else { return Ok(()) };
        let written = file.close(partition, &self.format)?;
        self.storage.finish(&written.location, file.inner(), &self.context.cancel)?;
        self.finished.push(written);
        Ok(())
    }
}
