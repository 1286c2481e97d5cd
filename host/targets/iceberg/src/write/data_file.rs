//! One Parquet file, and the statistics by which readers skip it.

use std::collections::HashMap;
use std::fs::File;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use iceberg::spec::{Datum, NestedFieldRef, PrimitiveType};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::{BrotliLevel, Compression, GzipLevel, ZstdLevel};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::statistics::Statistics;
use penstock_core::{Error, Result};

use super::partitions::Partition;
use crate::change::{ColumnStatistics, WrittenFile};
use crate::errors::of_data_file;

/// Iceberg's own default.
const TARGET_BYTES: usize = 512 << 20;

/// The bounds of texts are cut to so many bytes.
const BOUND_BYTES: usize = 16;

/// How the files of one writer are written, by its table's properties.
pub(super) struct FileFormat {
    fields: Vec<NestedFieldRef>,
    schema: SchemaRef,
    properties: WriterProperties,
    /// For each field, whether the table's metadata may hold its bounds.
    has_bounds: Vec<bool>,
    pub target_bytes: usize,
}

impl FileFormat {
    pub(super) fn new(
        fields: Vec<NestedFieldRef>,
        schema: SchemaRef,
        table: &HashMap<String, String>,
    ) -> Result<Self> {
        let property = |name: &str| table.get(name).map(|value| value.to_lowercase());
        let compression = match property("write.parquet.compression-codec").as_deref() {
            None | Some("zstd") => Compression::ZSTD(ZstdLevel::default()),
            Some("snappy") => Compression::SNAPPY,
            Some("gzip") => Compression::GZIP(GzipLevel::default()),
            Some("brotli") => Compression::BROTLI(BrotliLevel::default()),
            Some("lz4" | "lz4_raw") => Compression::LZ4_RAW,
            Some("uncompressed") => Compression::UNCOMPRESSED,
            Some(other) => {
                return Err(Error::invalid(format!(
                    "Penstock cannot write the table's compression, {other}"
                )));
            }
        };
        let has_bounds = |field: &NestedFieldRef| {
            let mode = property(&format!("write.metadata.metrics.column.{}", field.name));
            !matches!(
                mode.or(property("write.metadata.metrics.default")).as_deref(),
                Some("none" | "counts")
            )
        };
        let properties = WriterProperties::builder()
            .set_compression(compression)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_statistics_truncate_length(Some(BOUND_BYTES));
        Ok(Self {
            has_bounds: fields.iter().map(has_bounds).collect(),
            target_bytes: property("write.target-file-size-bytes")
                .and_then(|bytes| bytes.parse().ok())
                .unwrap_or(TARGET_BYTES),
            properties: properties.build(),
            fields,
            schema,
        })
    }
}

pub(super) struct DataFile {
    location: String,
    writer: ArrowWriter<File>,
    /// For each column of floats, how many are not a number. Parquet's bounds leave those out.
    nans: Vec<Option<u64>>,
}

impl DataFile {
    pub(super) fn new(file: File, location: String, format: &FileFormat) -> Result<Self> {
        let options = ArrowWriterOptions::new()
            .with_properties(format.properties.clone())
            .with_skip_arrow_metadata(true);
        let writer = ArrowWriter::try_new_with_options(file, format.schema.clone(), options)
            .map_err(of_data_file)?;
        let nans = format
            .fields
            .iter()
            .map(|field| field.field_type.is_floating_type().then_some(0))
            .collect();
        Ok(Self { location, writer, nans })
    }

    pub(super) fn write(&mut self, rows: &RecordBatch) -> Result<()> {
        for (count, column) in self.nans.iter_mut().zip(rows.columns()) {
            *count = count.map(|count| count + nans(column) as u64);
        }
        self.writer.write(rows).map_err(of_data_file)
    }

    /// About how large it would be if it were closed now.
    pub(super) fn bytes(&self) -> usize {
        self.writer.bytes_written() + self.writer.in_progress_size()
    }

    /// The memory of its unwritten row group.
    pub(super) fn buffered(&self) -> usize {
        self.writer.memory_size()
    }

    /// Ends its row group.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.writer.flush().map_err(of_data_file)
    }

    pub(super) fn inner(&self) -> &File {
        self.writer.inner()
    }

    pub(super) fn close(
        &mut self,
        partition: &Partition,
        format: &FileFormat,
    ) -> Result<WrittenFile> {
        let metadata = self.writer.finish().map_err(of_data_file)?;
        Ok(WrittenFile {
            location: self.location.clone(),
            bytes: self.inner().metadata().map_err(of_data_file)?.len(),
            rows: metadata.file_metadata().num_rows() as u64,
            partition: partition.iter().map(|value| value.as_ref().map(hex::encode)).collect(),
            offsets: metadata
                .row_groups()
                .iter()
                .map(|group| group.column(0).byte_range().0 as i64)
                .collect(),
            columns: self.statistics(&metadata, format),
        })
    }

    /// Those of the columns that are no lists, maps or structs.
    fn statistics(&self, metadata: &ParquetMetaData, format: &FileFormat) -> Vec<ColumnStatistics> {
        let (schema, mut all) = (metadata.file_metadata().schema_descr(), Vec::new());
        for leaf in 0..schema.num_columns() {
            let index = schema.get_column_root_idx(leaf);
            let Some(of) = format.fields[index].field_type.as_primitive_type() else { continue };
            let chunks: Vec<_> =
                metadata.row_groups().iter().map(|group| group.column(leaf)).collect();
            let Some(nulls) = chunks.iter().map(|chunk| chunk.statistics()?.null_count_opt()).sum()
            else {
                continue;
            };
            all.push(ColumnStatistics {
                id: format.fields[index].id,
                bytes: chunks.iter().map(|chunk| chunk.compressed_size() as u64).sum(),
                nulls,
                nans: self.nans[index],
                bounds: bounds(&chunks, of).filter(|_| format.has_bounds[index]),
            });
        }
        all
    }
}

fn nans(column: &ArrayRef) -> usize {
    match column.as_primitive_opt::<Float64Type>() {
        Some(doubles) => doubles.iter().flatten().filter(|value| value.is_nan()).count(),
        None => column
            .as_primitive::<Float32Type>()
            .iter()
            .flatten()
            .filter(|value| value.is_nan())
            .count(),
    }
}

/// There are none unless every chunk that has a value has them.
fn bounds(chunks: &[&ColumnChunkMetaData], of: &PrimitiveType) -> Option<[String; 2]> {
    let mut all: Option<[Datum; 2]> = None;
    for chunk in chunks {
        let statistics = chunk.statistics()?;
        if statistics.null_count_opt()? == chunk.num_values() as u64 {
            continue;
        }
        let datum = |bytes: Option<&[u8]>| {
            let mut bytes = bytes?.to_vec();
            // Parquet has a short decimal as an integer, with its lowest byte first.
            if matches!(
                (of, statistics),
                (PrimitiveType::Decimal { .. }, Statistics::Int32(_) | Statistics::Int64(_))
            ) {
                bytes.reverse();
            }
            Datum::try_from_bytes(&bytes, of.clone()).ok().filter(|datum| !datum.is_nan())
        };
        let (low, high) = (datum(statistics.min_bytes_opt())?, datum(statistics.max_bytes_opt())?);
        all = Some(match all {
            Some([least, most]) => {
                [if low < least { low } else { least }, if high > most { high } else { most }]
            }
            None => [low, high],
        });
    }
    let [low, high] = all?.map(|datum| datum.to_bytes().ok().map(hex::encode));
    Some([low?, high?])
}
