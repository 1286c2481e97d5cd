//! Where a table's files lie, and which of them are ours.
//!
//! They are named as Java names them, since some stores accept nothing else. The UUID in each name starts with a
//! digest of the table's own and of the loader, so that a clean-up touches no file of another table or program.

use iceberg::spec::TableMetadata;
use sha2::{Digest, Sha256};
use uuid::Uuid;

/// The first two groups of a UUID.
const TAG_LENGTH: usize = 13;

#[derive(Clone)]
pub(crate) struct Layout {
    pub data_folder: String,
    pub metadata_folder: String,
    tag: String,
}

impl Layout {
    pub(crate) fn of(metadata: &TableMetadata, loader: &str) -> Self {
        let digest = hex::encode(Sha256::digest(format!("{} {loader}", metadata.uuid())));
        Self {
            data_folder: folder(metadata, "data"),
            metadata_folder: folder(metadata, "metadata"),
            tag: format!("{}-{}", &digest[..8], &digest[8..12]),
        }
    }

    pub(crate) fn new_data_file(&self) -> String {
        format!("{}/{}.parquet", self.data_folder, self.new_id())
    }

    pub(crate) fn new_manifest(&self) -> String {
        format!("{}/{}-m0.avro", self.metadata_folder, self.new_id())
    }

    pub(crate) fn new_manifest_list(&self, snapshot: i64) -> String {
        format!("{}/snap-{snapshot}-0-{}.avro", self.metadata_folder, self.new_id())
    }

    /// Whether this loader has made the file for this table.
    pub(crate) fn is_ours(&self, location: &str) -> bool {
        file_name(location).contains(&self.tag)
    }

    fn new_id(&self) -> String {
        format!("{}{}", self.tag, &Uuid::new_v4().to_string()[TAG_LENGTH..])
    }
}

/// The folder of a table's `data` or of its `metadata`.
pub(crate) fn folder(metadata: &TableMetadata, kind: &str) -> String {
    match metadata.properties().get(&format!("write.{kind}.path")) {
        Some(folder) => folder.trim_end_matches('/').to_owned(),
        None => format!("{}/{kind}", metadata.location().trim_end_matches('/')),
    }
}

pub(crate) fn file_name(location: &str) -> &str {
    location.rsplit('/').next().unwrap_or(location)
}
