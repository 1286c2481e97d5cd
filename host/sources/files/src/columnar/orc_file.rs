//! ORC, a stripe at a time.

use std::io;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, FieldRef, Schema};
use bytes::{Buf, Bytes};
use orc_rust::ArrowReaderBuilder;
use orc_rust::projection::ProjectionMask;
use orc_rust::reader::ChunkReader;
use penstock_core::{Cancel, Result};

use super::orc_root::{self, Unsupported};
use super::orc_timestamps::Corrections;
use super::{BATCH_ROWS, Batches, Footer, catch_panics, with_leaves};
use crate::File;

type Builder = ArrowReaderBuilder<ExtendedFile>;

pub(crate) fn open(file: &File, cancel: &Cancel) -> Result<Footer, String> {
    let bare = ExtendedFile { file: file.clone(), cancel: cancel.clone(), tail: Bytes::new() };
    let layout =
        orc_root::layout(&bare).map_err(|error| match error.downcast::<Unsupported>() {
            Ok(limit) => limit.to_string(),
            Err(damage) => format!("it is damaged: {damage}"),
        })?;
    let with_tail = move |tail: Bytes| {
        Builder::try_new(ExtendedFile { tail, ..bare.clone() }).map_err(|error| error.to_string())
    };
    let builder = with_tail(layout.tail())?;
    let schema = builder.schema();
    let rows = builder.file_metadata().number_of_rows();
    let fields = schema.fields().clone();
    let start = move |columns: &[usize]| {
        let corrections = Corrections::of(&layout);
        let timed: Vec<usize> =
            columns.iter().copied().filter(|&column| has_timestamp(&fields[column])).collect();
        let mut seconds = None;
        if corrections.needs_seconds && !timed.is_empty() {
            seconds = Some(read(with_tail(layout.tail_for_seconds())?, &timed));
        }
        let corrected = move |batch: Result<RecordBatch, String>| {
            let seconds = seconds.as_mut().and_then(Iterator::next).transpose()?;
            corrections.apply(batch?, seconds)
        };
        Ok(Box::new(read(builder, columns).map(corrected)) as Batches)
    };
    Ok(Footer { schema, rows, start: Box::new(start) })
}

fn has_timestamp(field: &FieldRef) -> bool {
    let mut is_found = false;
    with_leaves(field, &mut |leaf| {
        is_found |= matches!(leaf.data_type(), DataType::Timestamp(..));
        leaf
    });
    is_found
}

fn read(builder: Builder, columns: &[usize]) -> Batches {
    let root = builder.file_metadata().root_data_type();
    let indexes = columns.iter().map(|&column| root.children()[column].data_type().column_index());
    let mask = ProjectionMask::roots(root, indexes);
    let builder = builder.with_batch_size(BATCH_ROWS).with_projection(mask);
    let fields: Vec<FieldRef> = builder
        .schema()
        .fields()
        .iter()
        .map(|field| with_leaves(field, &mut in_nanoseconds))
        .collect();
    let schema = Arc::new(Schema::new(fields));
    let reader = builder.with_schema(schema.clone()).build();
    // Its batches have lost the metadata of their columns.
    let with_metadata = move |batch: RecordBatch| {
        let fields = batch.schema_ref().fields().iter().zip(schema.fields());
        let fields =
            fields.map(|(own, asked)| own.as_ref().clone().with_metadata(asked.metadata().clone()));
        RecordBatch::try_new(
            Schema::new(fields.collect::<Vec<_>>()).into(),
            batch.columns().to_vec(),
        )
    };
    catch_panics(
        reader.map(move |batch| batch.and_then(&with_metadata).map_err(|error| error.to_string())),
    )
}

/// orc-rust fails on a timestamp that 64 bits cannot hold exactly, but gives any as an exact number
/// of seconds. The field's metadata says what that number is.
fn in_nanoseconds(leaf: Field) -> Field {
    let DataType::Timestamp(_, zone) = leaf.data_type() else { return leaf };
    let metadata = (penstock_dataflow::IS_UTC.into(), zone.is_some().to_string());
    leaf.with_data_type(DataType::Decimal128(38, 9)).with_metadata([metadata].into())
}

/// A file, with more bytes after its end.
#[derive(Clone)]
pub(crate) struct ExtendedFile {
    file: File,
    cancel: Cancel,
    tail: Bytes,
}

impl ChunkReader for ExtendedFile {
    type T = bytes::buf::Reader<Bytes>;

    fn len(&self) -> u64 {
        self.file.size.unwrap_or(0) + self.tail.len() as u64
    }

    fn get_read(&self, start: u64) -> io::Result<Self::T> {
        Ok(self.get_bytes(start, self.len().saturating_sub(start))?.reader())
    }

    fn get_bytes(&self, start: u64, length: u64) -> io::Result<Bytes> {
        let size = self.file.size.unwrap_or(0);
        let end = start.saturating_add(length);
        if end <= size || end > self.len() {
            return self.file.read(start, length, &self.cancel);
        }
        let own = self.file.read(start.min(size), size.saturating_sub(start), &self.cancel)?;
        Ok([&own, &self.tail[start.saturating_sub(size) as usize..(end - size) as usize]]
            .concat()
            .into())
    }
}
