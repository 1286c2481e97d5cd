//! Parquet, a row group at a time. Each wanted column of a group is one ranged read.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ArrowTimestampType, Date32Type, TimestampMicrosecondType, TimestampMillisecondType,
};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, FieldRef, Schema, TimeUnit};
use bytes::{Buf, Bytes};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, FileMetaData, ParquetMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type, TypePtr};
use penstock_core::Cancel;
use penstock_dataflow::IS_INTERVAL;

use super::calendar::{WriterZone, YEAR_1900, gregorian_clock, gregorian_day};
use super::{
    Batches, Footer, OWN_TYPE, catch_panics, parquet_batches, parquet_depth, with_leaf_arrays,
    with_leaves,
};
use crate::File;

/// Of a row group, columns up to this size together are each fetched at once, and others a page at a time.
const MAX_HELD_BYTES: u64 = 128 << 20;

pub(crate) fn open(file: &File, cancel: &Cancel) -> Result<Footer, String> {
    let mut parts = Parts { file: file.clone(), cancel: cancel.clone(), held: Vec::new() };
    parquet_depth::check(&parts.hold_footer()?)?;
    let metadata = metadata(&parts).map_err(|error| error.to_string())?;
    parts.held.clear();
    let legacy = LegacyCalendar::of(metadata.metadata().file_metadata());
    let schema = with_own_types(&metadata);
    let groups = metadata.metadata().row_groups();
    let rows =
        groups.iter().fold(0, |rows: u64, group| rows.saturating_add(group.num_rows() as u64));
    let start = move |columns: &[usize]| {
        let mask = ProjectionMask::roots(metadata.parquet_schema(), columns.iter().copied());
        let groups = (0..metadata.metadata().num_row_groups()).flat_map(move |group| {
            let failed =
                |error: ParquetError| Box::new([Err(error.to_string())].into_iter()) as Batches;
            read_group(parts.clone(), &metadata, &mask, group).unwrap_or_else(failed)
        });
        Ok(Box::new(catch_panics(groups).map(move |batch| legacy.convert(batch?))) as Batches)
    };
    Ok(Footer { schema, rows, start: Box::new(start) })
}

/// The schema, with a note on each column that is a UUID or JSON.
fn with_own_types(metadata: &ArrowReaderMetadata) -> Arc<Schema> {
    let noted = |(field, node): (&FieldRef, &TypePtr)| {
        let info = node.get_basic_info();
        let own = match (info.logical_type_ref(), info.converted_type()) {
            (Some(LogicalType::Uuid), _) => penstock_sdk::DataType::Uuid,
            (Some(LogicalType::Json), _) | (_, ConvertedType::JSON) => penstock_sdk::DataType::Json,
            _ => return field.clone(),
        };
        let note = (!field.data_type().is_nested()).then(|| (OWN_TYPE.to_owned(), own.to_string()));
        field.as_ref().clone().with_metadata(note.into_iter().collect()).into()
    };
    let fields =
        metadata.schema().fields().iter().zip(metadata.parquet_schema().root_schema().get_fields());
    Schema::new(fields.map(noted).collect::<Vec<_>>()).into()
}

/// Some writers leave the count of a file's rows at 0, or give 0 as the place of a dictionary that there is not.
fn mended(metadata: &ParquetMetaData) -> Result<Arc<ParquetMetaData>> {
    let mut groups = metadata.row_groups().to_vec();
    let is_misplaced = |chunk: &&mut ColumnChunkMetaData| chunk.dictionary_page_offset() == Some(0);
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()).filter(is_misplaced) {
        *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
    }
    let (file, rows) = (
        metadata.file_metadata(),
        groups.iter().fold(0, |rows: i64, group| rows.saturating_add(group.num_rows())),
    );
    let file = FileMetaData::new(
        file.version(),
        rows,
        file.created_by().map(Into::into),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, groups).into())
}

/// Which values of a file Spark has written in Java's old calendar; see [`super::calendar`].
struct LegacyCalendar {
    has_dates: bool,
    has_timestamps: bool,
    /// An unknown zone is an error only for a value that depends on it.
    zone: Result<WriterZone, String>,
}

impl LegacyCalendar {
    fn of(file: &FileMetaData) -> Self {
        let value = |key: &str| {
            let key = format!("org.apache.spark.{key}");
            let pair = file.key_value_metadata()?.iter().find(|pair| pair.key == key)?;
            Some(pair.value.as_deref().unwrap_or_default())
        };
        let version = value("version").and_then(|version| {
            let mut numbers = version.split('.').map(|number| number.parse::<u32>().ok());
            numbers.next()?.zip(numbers.next()?)
        });
        let is_before = |changed| version.is_some_and(|version| version < changed);
        let has_dates = is_before((3, 0)) || value("legacyDateTime").is_some();
        // Spark writes all the moments of a file in one type.
        let leaves = file.schema_descr().columns();
        let has_timestamps = if leaves.iter().any(|leaf| leaf.physical_type() == Physical::INT96) {
            is_before((3, 1)) || value("legacyINT96").is_some()
        } else {
            has_dates
        };
        Self { has_dates, has_timestamps, zone: WriterZone::named(value("timeZone")) }
    }

    fn convert(&self, batch: RecordBatch) -> Result<RecordBatch, String> {
        if !self.has_dates && !self.has_timestamps {
            return Ok(batch);
        }
        with_leaf_arrays(&batch, &mut |field, array| match field.data_type() {
            DataType::Date32 if self.has_dates => {
                let days = array.as_primitive::<Date32Type>();
                Ok(Arc::new(days.unary::<_, Date32Type>(|day| gregorian_day(day.into()) as i32)))
            }
            DataType::Timestamp(TimeUnit::Millisecond, Some(_)) if self.has_timestamps => {
                self.moments::<TimestampMillisecondType>(&array, 1000)
            }
            DataType::Timestamp(TimeUnit::Microsecond, Some(_)) if self.has_timestamps => {
                self.moments::<TimestampMicrosecondType>(&array, 1_000_000)
            }
            _ => Ok(array),
        })
    }

    fn moments<T: ArrowTimestampType>(
        &self,
        array: &ArrayRef,
        per_second: i64,
    ) -> Result<ArrayRef, String> {
        let convert = |value: i64| {
            let seconds = value.div_euclid(per_second);
            if seconds >= YEAR_1900 {
                return Ok(value);
            }
            let zone = self.zone.clone()?;
            let shift = zone.moment_of(gregorian_clock(seconds + zone.java_offset)) - seconds;
            Ok::<_, String>(value.saturating_add(shift * per_second))
        };
        let converted = array.as_primitive::<T>().try_unary::<_, T, _>(convert)?;
        Ok(Arc::new(converted.with_data_type(array.data_type().clone())))
    }
}

/// By default an INT96 is read with no zone, and as nanoseconds, which wrap round outside the years
/// 1677 to 2262. An INTERVAL loses its months.
fn metadata(parts: &Parts) -> Result<ArrowReaderMetadata> {
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let load = |options: ArrowReaderOptions| {
        ArrowReaderMetadata::try_new(
            mended(ArrowReaderMetadata::load(parts, options.clone())?.metadata())?,
            options,
        )
    };
    let mut plain = load(options.clone())?;
    let kind = |leaf: &ColumnDescPtr| {
        (leaf.physical_type() == Physical::INT96, leaf.converted_type() == ConvertedType::INTERVAL)
    };
    let kinds: Vec<(bool, bool)> = plain.parquet_schema().columns().iter().map(kind).collect();
    if kinds.iter().all(|&kind| kind == (false, false)) {
        return Ok(plain);
    }
    if kinds.iter().any(|(_, is_interval)| *is_interval) {
        let schema =
            SchemaDescriptor::new(without_intervals(&plain.parquet_schema().root_schema_ptr()));
        plain = load(options.clone().with_parquet_schema(schema.into()))?;
    }
    let mut kinds = kinds.into_iter();
    let mut change = |leaf: Field| match kinds.next() {
        Some((true, _)) => {
            leaf.with_data_type(DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())))
        }
        Some((_, true)) => leaf.with_metadata([(IS_INTERVAL.into(), String::new())].into()),
        _ => leaf,
    };
    let fields: Vec<FieldRef> =
        plain.schema().fields().iter().map(|field| with_leaves(field, &mut change)).collect();
    ArrowReaderMetadata::try_new(
        plain.metadata().clone(),
        options.with_schema(Arc::new(Schema::new(fields))),
    )
}

/// The type with each INTERVAL as its plain bytes.
fn without_intervals(node: &TypePtr) -> TypePtr {
    match &**node {
        Type::GroupType { basic_info, fields } => Type::GroupType {
            basic_info: basic_info.clone(),
            fields: fields.iter().map(without_intervals).collect(),
        }
        .into(),
        Type::PrimitiveType { basic_info, .. }
            if basic_info.converted_type() == ConvertedType::INTERVAL =>
        {
            let bytes =
                Type::primitive_type_builder(basic_info.name(), Physical::FIXED_LEN_BYTE_ARRAY)
                    .with_length(12);
            bytes.with_repetition(basic_info.repetition()).build().map_or(node.clone(), Arc::new)
        }
        _ => node.clone(),
    }
}

fn read_group(
    mut parts: Parts,
    metadata: &ArrowReaderMetadata,
    mask: &ProjectionMask,
    group: usize,
) -> Result<Batches> {
    let (own, mut room) = (metadata.metadata().row_group(group), MAX_HELD_BYTES);
    let chunks = own
        .columns()
        .iter()
        .enumerate()
        .filter(|(leaf, _)| mask.leaf_included(*leaf))
        .map(|(_, chunk)| chunk);
    for (start, length) in chunks.clone().map(ColumnChunkMetaData::byte_range) {
        if let Some(left) = room.checked_sub(length) {
            parts.held.push((start, parts.file.read(start, length, &parts.cancel)?));
            room = left;
        }
    }
    let rows = parquet_batches::batch_rows(&Arc::new(parts.clone()), chunks, own.num_rows())?;
    let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(parts, metadata.clone());
    let reader = builder
        .with_projection(mask.clone())
        .with_row_groups(vec![group])
        .with_batch_size(rows)
        .build()?;
    Ok(Box::new(reader.map(|batch| batch.map_err(|error| error.to_string()))))
}

/// A file, and the parts of it that have been fetched.
#[derive(Clone)]
struct Parts {
    file: File,
    cancel: Cancel,
    held: Vec<(u64, Bytes)>,
}

impl Parts {
    /// Fetches the end of the file: the footer, its length, and the magic bytes. Gives the footer.
    fn hold_footer(&mut self) -> Result<Bytes, String> {
        let before = |end: u64, length: u64| {
            let start = end.checked_sub(length).ok_or("its footer is cut off")?;
            let bytes = self.file.read(start, length, &self.cancel);
            bytes.map(|bytes| (start, bytes)).map_err(|error| error.to_string())
        };
        let (end, tail) = before(self.len(), 8)?;
        let length = match tail[..] {
            [a, b, c, d, b'P', b'A', b'R', b'1'] => u32::from_le_bytes([a, b, c, d]),
            _ => return Err("its footer is cut off".into()),
        };
        let (start, footer) = before(end, length.into())?;
        self.held = vec![(start, footer.clone()), (end, tail)];
        Ok(footer)
    }

    fn held_from(&self, start: u64) -> Option<Bytes> {
        let (first, bytes) = self
            .held
            .iter()
            .find(|(first, bytes)| (*first..first + bytes.len() as u64).contains(&start))?;
        Some(bytes.slice((start - first) as usize..))
    }
}

impl Length for Parts {
    fn len(&self) -> u64 {
        self.file.size.unwrap_or(0)
    }
}

impl ChunkReader for Parts {
    type T = bytes::buf::Reader<Bytes>;

    /// Outside a column that is held, only the header of a page and the last bytes of the file are read so.
    fn get_read(&self, start: u64) -> Result<Self::T> {
        let tail =
            || self.file.read(start, self.len().saturating_sub(start).min(1 << 20), &self.cancel);
        Ok(self.held_from(start).map_or_else(tail, Ok)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        match self.held_from(start).filter(|held| held.len() >= length) {
            Some(held) => Ok(held.slice(..length)),
            None => Ok(self.file.read(start, length as u64, &self.cancel)?),
        }
    }
}
