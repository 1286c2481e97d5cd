//! Manifests and their lists as bytes, and how ours are merged so that a table's list stays short.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use iceberg::io::FileIO;
use iceberg::spec::{
    DataContentType, DataFile, DataFileBuilder, DataFileFormat, Datum, FormatVersion, Literal,
    Manifest, ManifestContentType, ManifestFile, ManifestList, ManifestListWriter, ManifestWriter,
    ManifestWriterBuilder, PartitionSpec, PrimitiveType, SchemaRef, Snapshot, StructType,
};
use penstock_core::{Cancel, Result};
use penstock_http::wait;

use crate::change::WrittenFile;
use crate::errors::of_metadata;
use crate::layout::Layout;
use crate::storage::Storage;

/// So many manifests of about one size become one. An entry is thus written again only a few times.
const MERGED_AT_ONCE: usize = 16;

/// A larger manifest is merged no further.
const MAX_MERGED_BYTES: i64 = 512 << 10;

/// The sequence number that an entry takes from its snapshot.
const INHERITED: i64 = -1;

/// Reads and writes the manifests of one table.
pub(crate) struct Manifests<'a> {
    pub storage: &'a Storage,
    pub layout: &'a Layout,
    pub cancel: &'a Cancel,
}

impl Manifests<'_> {
    pub(crate) fn list(&self, snapshot: &Snapshot) -> Result<Vec<ManifestFile>> {
        let bytes = self.storage.read(snapshot.manifest_list(), self.cancel)?;
        let list =
            ManifestList::parse_with_version(&bytes, FormatVersion::V2).map_err(of_metadata)?;
        Ok(list.consume_entries().into_iter().collect())
    }

    pub(crate) fn read(&self, listed: &ManifestFile) -> Result<Manifest> {
        Manifest::parse_avro(&self.storage.read(&listed.manifest_path, self.cancel)?)
            .map_err(of_metadata)
    }

    /// Writes the file that a snapshot names as its list.
    pub(crate) fn write_list(
        &self,
        snapshot: &Snapshot,
        manifests: Vec<ManifestFile>,
    ) -> Result<()> {
        let (memory, location) = (FileIO::new_with_memory(), snapshot.manifest_list());
        let encode = async || {
            let output = memory.new_output(location)?.writer().await?;
            let mut list = ManifestListWriter::v2(
                output,
                snapshot.snapshot_id(),
                snapshot.parent_snapshot_id(),
                snapshot.sequence_number(),
            );
            list.add_manifests(manifests.into_iter())?;
            list.close().await?;
            memory.new_input(location)?.read().await
        };
        self.storage.write(
            location,
            wait(encode, self.cancel).map_err(of_metadata)?.map_err(of_metadata)?,
            self.cancel,
        )
    }

    /// Writes the manifest of files that a snapshot adds.
    pub(crate) fn write_new(
        &self,
        snapshot: i64,
        schema: SchemaRef,
        spec: &PartitionSpec,
        files: &[WrittenFile],
    ) -> Result<ManifestFile> {
        let (listed, bytes) = self.encode_new(snapshot, schema, spec, files)?;
        self.storage.write(&listed.manifest_path, bytes, self.cancel).map(|()| listed)
    }

    /// Fails if the files could not be published.
    pub(crate) fn check(
        &self,
        schema: SchemaRef,
        spec: &PartitionSpec,
        files: &[WrittenFile],
    ) -> Result<()> {
        Manifest::parse_avro(&self.encode_new(0, schema, spec, files)?.1)
            .map(drop)
            .map_err(of_metadata)
    }

    fn encode_new(
        &self,
        snapshot: i64,
        schema: SchemaRef,
        spec: &PartitionSpec,
        files: &[WrittenFile],
    ) -> Result<(ManifestFile, Bytes)> {
        let partition_type = spec.partition_type(&schema).map_err(of_metadata)?;
        self.encode(snapshot, schema, spec, |writer| {
            let add = |file| {
                writer
                    .add_file(data_file(file, spec.spec_id(), &partition_type)?, INHERITED)
                    .map_err(of_metadata)
            };
            files.iter().try_for_each(add)
        })
    }

    /// The library writes only through its own kind of storage, so it is given one in memory.
    fn encode(
        &self,
        snapshot: i64,
        schema: SchemaRef,
        spec: &PartitionSpec,
        fill: impl FnOnce(&mut ManifestWriter) -> Result<()>,
    ) -> Result<(ManifestFile, Bytes)> {
        let (memory, location) = (FileIO::new_with_memory(), self.layout.new_manifest());
        let output = memory.new_output(&location).map_err(of_metadata)?;
        let mut writer = ManifestWriterBuilder::new(output, Some(snapshot), schema, spec.clone())
            .build_v2_data();
        fill(&mut writer)?;
        let encode = async || {
            Ok::<_, iceberg::Error>((
                writer.write_manifest_file().await?,
                memory.new_input(&location)?.read().await?,
            ))
        };
        wait(encode, self.cancel).map_err(of_metadata)?.map_err(of_metadata)
    }

    /// The list with those of our own small manifests merged of which there are enough.
    pub(crate) fn merged(
        &self,
        snapshot: i64,
        all: Vec<ManifestFile>,
    ) -> Result<Vec<ManifestFile>> {
        let (mut kept, mut tiers) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for listed in all {
            let is_small = listed.manifest_length < MAX_MERGED_BYTES
                && listed.content == ManifestContentType::Data;
            if is_small && self.layout.is_ours(&listed.manifest_path) {
                let files = listed.added_files_count.unwrap_or(0)
                    + listed.existing_files_count.unwrap_or(0);
                tiers
                    .entry((listed.partition_spec_id, files.max(1).ilog(MERGED_AT_ONCE as u32)))
                    .or_default()
                    .push(listed);
            } else {
                kept.push(listed);
            }
        }
        for group in tiers.values().flat_map(|tier| tier.chunks(MERGED_AT_ONCE)) {
            kept.extend(if group.len() < MERGED_AT_ONCE {
                group.to_vec()
            } else {
                self.merge(snapshot, group)?
            });
        }
        Ok(kept)
    }

    /// Gives one manifest, or several if a column of the partitions has changed its type.
    fn merge(&self, snapshot: i64, group: &[ManifestFile]) -> Result<Vec<ManifestFile>> {
        let mut read = Vec::new();
        for listed in group {
            let manifest = self.read(listed)?;
            let partition_type =
                manifest.metadata().partition_spec.partition_type(&manifest.metadata().schema);
            read.push((listed, manifest, partition_type.map_err(of_metadata)?));
        }
        read.sort_by_key(|(listed, ..)| listed.min_sequence_number);
        let merge = |alike: &[(&ManifestFile, Manifest, StructType)]| {
            let latest = alike[alike.len() - 1].1.metadata();
            let (listed, bytes) = self.encode(
                snapshot,
                Arc::clone(&latest.schema),
                &latest.partition_spec,
                |writer| {
                    for (listed, manifest, _) in alike {
                        for entry in manifest.entries().iter().filter(|entry| entry.is_alive()) {
                            // Delete files find their rows by these numbers, so each entry keeps its own.
                            let [data, file] = [entry.sequence_number, entry.file_sequence_number]
                                .map(|own| own.unwrap_or(listed.sequence_number));
                            let added_by = entry.snapshot_id.unwrap_or(listed.added_snapshot_id);
                            writer
                                .add_existing_file(
                                    entry.data_file.clone(),
                                    added_by,
                                    data,
                                    Some(file),
                                )
                                .map_err(of_metadata)?;
                        }
                    }
                    Ok(())
                },
            )?;
            self.storage.write(&listed.manifest_path, bytes, self.cancel).map(|()| listed)
        };
        read.chunk_by(|one, other| one.2 == other.2).map(merge).collect()
    }
}

fn data_file(file: &WrittenFile, spec_id: i32, partition_type: &StructType) -> Result<DataFile> {
    let datum = |digits: &str, of: PrimitiveType| {
        Datum::try_from_bytes(&hex::decode(digits).map_err(of_metadata)?, of).map_err(of_metadata)
    };
    let mut partition = Vec::new();
    for (value, field) in file.partition.iter().zip(partition_type.fields()) {
        let typed = value.as_deref().zip(field.field_type.as_primitive_type());
        partition.push(
            typed.map(|(digits, of)| datum(digits, of.clone()).map(Literal::from)).transpose()?,
        );
    }
    // A manifest holds a bound as these same bytes, whatever its type.
    let bounds = |side: usize| {
        let bounded =
            file.columns.iter().filter_map(|column| Some((column.id, column.bounds.as_ref()?)));
        bounded
            .map(|(id, bounds)| Ok((id, datum(&bounds[side], PrimitiveType::Binary)?)))
            .collect::<Result<_>>()
    };
    let columns = || file.columns.iter();
    DataFileBuilder::default()
        .content(DataContentType::Data)
        .file_format(DataFileFormat::Parquet)
        .file_path(file.location.clone())
        .file_size_in_bytes(file.bytes)
        .record_count(file.rows)
        .partition_spec_id(spec_id)
        .partition(partition.into_iter().collect())
        .split_offsets(Some(file.offsets.clone()))
        .column_sizes(columns().map(|column| (column.id, column.bytes)).collect())
        .value_counts(columns().map(|column| (column.id, file.rows)).collect())
        .null_value_counts(columns().map(|column| (column.id, column.nulls)).collect())
        .nan_value_counts(columns().filter_map(|column| Some((column.id, column.nans?))).collect())
        .lower_bounds(bounds(0)?)
        .upper_bounds(bounds(1)?)
        .build()
        .map_err(of_metadata)
}
