//! ORC, a stripe at a time.

use std::io;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, FieldRef, Schema};
use bytes::{Buf, Bytes};
use orc_rust::ArrowReaderBuilder;
use orc_rust::projection::ProjectionMask;
use orc_rust::reader::ChunkReader;
use penstock_files::File;
use penstock_runtime::Cancel;

use crate::{BATCH_ROWS, Batches, Footer, orc_root, with_leaves};

pub(crate) fn open(file: &File, cancel: &Cancel) -> Result<Footer, String> {
    let mut bytes = Extended { file: file.clone(), cancel: cancel.clone(), tail: Bytes::new() };
    bytes.tail =
        orc_root::wrapping_tail(&bytes).map_err(|error| format!("it is damaged: {error}"))?;
    let builder = ArrowReaderBuilder::try_new(bytes).map_err(|error| error.to_string())?;
    let builder = builder.with_batch_size(BATCH_ROWS);
    let (schema, rows) = (builder.schema(), builder.file_metadata().number_of_rows());
    let start = move |columns: &[usize]| {
        let root = builder.file_metadata().root_data_type();
        let indexes =
            columns.iter().map(|&column| root.children()[column].data_type().column_index());
        let mask = ProjectionMask::roots(root, indexes);
        let builder = builder.with_projection(mask);
        let fields: Vec<FieldRef> = builder
            .schema()
            .fields()
            .iter()
            .map(|field| with_leaves(field, &mut in_nanoseconds))
            .collect();
        let schema = Arc::new(Schema::new(fields));
        let reader = builder.with_schema(schema.clone()).build();
        // Its batches have lost the metadata of their columns.
        let marked = move |batch: RecordBatch| {
            let fields = batch.schema_ref().fields().iter().zip(schema.fields());
            let fields = fields
                .map(|(own, asked)| own.as_ref().clone().with_metadata(asked.metadata().clone()));
            RecordBatch::try_new(
                Schema::new(fields.collect::<Vec<_>>()).into(),
                batch.columns().to_vec(),
            )
        };
        Ok(Box::new(
            reader.map(move |batch| batch.and_then(&marked).map_err(|error| error.to_string())),
        ) as Batches)
    };
    Ok(Footer { schema, rows, start: Box::new(start) })
}

/// orc-rust fails on a timestamp that 64 bits cannot hold exactly, but gives any as an exact number
/// of seconds. The field's metadata says what that number is.
fn in_nanoseconds(leaf: Field) -> Field {
    let DataType::Timestamp(_, zone) = leaf.data_type() else { return leaf };
    let mark = (crate::text::IS_UTC.into(), zone.is_some().to_string());
    leaf.with_data_type(DataType::Decimal128(38, 9)).with_metadata([mark].into())
}

/// A file, with more bytes after its end.
pub(crate) struct Extended {
    file: File,
    cancel: Cancel,
    tail: Bytes,
}

impl ChunkReader for Extended {
    type T = bytes::buf::Reader<Bytes>;

    fn len(&self) -> u64 {
        self.file.size.unwrap_or(0) + self.tail.len() as u64
    }

    fn get_read(&self, start: u64) -> io::Result<Self::T> {
        Ok(self.get_bytes(start, self.len().saturating_sub(start))?.reader())
    }

    fn get_bytes(&self, start: u64, length: u64) -> io::Result<Bytes> {
        let (size, end) = (self.file.size.unwrap_or(0), start.saturating_add(length));
        if end <= size || end > self.len() {
            return self.file.read(start, length, &self.cancel);
        }
        let own = self.file.read(start.min(size), size.saturating_sub(start), &self.cancel)?;
        Ok([&own, &self.tail[start.saturating_sub(size) as usize..(end - size) as usize]]
            .concat()
            .into())
    }
}
