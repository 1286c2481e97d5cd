//! Pointers in Penstock's own database, in the tables of Iceberg's JDBC catalog.
//!
//! A pointer goes back in time with its database. So each commit also leaves the name of its metadata in the table's
//! folder, as `version-hint.text`. That shows when the pointer has gone back, and lets a reader do without the database.

use std::io::Read;
use std::sync::Arc;

use flate2::read::GzDecoder;
use iceberg::spec::{FormatVersion, SortOrder, TableMetadata, TableMetadataBuilder};
use penstock_core::{Cancel, Error, Result};
use uuid::Uuid;

use super::table::{Commit, Pointers, StoredTable, TableDraft};
use crate::errors::{conflict, of_metadata};
use crate::layout::{file_name, folder};
use crate::ledger::{IS_NAMED, Ledger};
use crate::name::TableName;
use crate::storage::Storage;

const ENDING: &str = ".metadata.json";
const HINT: &str = "version-hint.text";

pub(crate) struct Jdbc {
    /// A location, without a slash at its end.
    pub warehouse: String,
    pub storage: Arc<Storage>,
    pub cancel: Cancel,
}

impl Jdbc {
    /// Where Penstock makes a table of this name.
    fn location(&self, name: &TableName) -> String {
        let levels = name.namespace.split('.').chain([&*name.table]);
        let plain =
            levels.map(|level| level.replace(|it: char| !it.is_alphanumeric() && it != '-', "_"));
        format!("{}/{}", self.warehouse, plain.collect::<Vec<_>>().join("/"))
    }

    fn in_metadata_folder(&self, name: &TableName, file: &str) -> String {
        format!("{}/metadata/{file}", self.location(name))
    }

    fn read(&self, location: &str) -> Result<Option<StoredTable>> {
        let Some(mut json) = self.storage.find(location, &self.cancel)? else { return Ok(None) };
        if location.ends_with(".gz.metadata.json") {
            let mut plain = Vec::new();
            GzDecoder::new(&*json).read_to_end(&mut plain).map_err(of_metadata)?;
            json = plain.into();
        }
        let table = StoredTable::parse(&json, self.storage.clone())
            .map_err(|error| error.concerning(location))?;
        Ok(Some(StoredTable { location: Some(location.to_owned()), ..table }))
    }

    /// Writes the metadata that follows that of `base`, and moves the pointer there if it has not moved.
    fn replace(
        &self,
        ledger: Ledger<'_>,
        name: &TableName,
        base: &StoredTable,
        metadata: &TableMetadata,
    ) -> Result<StoredTable> {
        let number = base.location.as_deref().map_or(0, |location| version(location) + 1);
        let location =
            format!("{}/{number:05}-{}{ENDING}", folder(metadata, "metadata"), Uuid::new_v4());
        let json = bytes::Bytes::from(serde_json::to_vec(metadata).map_err(of_metadata)?);
        self.storage.write(&location, json.clone(), &self.cancel)?;
        let texts = [&name.texts()[..], &[&location]].concat();
        let moved = match &base.pointer {
            Some(old) => {
                let sql = format!(
                    "UPDATE :schema.iceberg_tables SET metadata_location = $4, previous_metadata_location = $5 WHERE {IS_NAMED} AND metadata_location = $5"
                );
                ledger.execute(&sql, &[&texts[..], &[old]].concat())?
            }
            None => {
                let sql = "INSERT INTO :schema.iceberg_namespace_properties VALUES ($1, $2, 'exists', 'true') ON CONFLICT DO NOTHING";
                ledger.execute(sql, &texts[..2])?;
                let sql = "INSERT INTO :schema.iceberg_tables VALUES ($1, $2, $3, $4, NULL, 'TABLE') ON CONFLICT DO NOTHING";
                ledger.execute(sql, &texts)?
            }
        };
        if moved == 0 {
            self.storage.delete(&location, &self.cancel)?;
            return Err(conflict("its pointer has moved"));
        }
        let (pointer, location) = (Some(location.clone()), Some(location));
        let table =
            StoredTable { pointer, location, ..StoredTable::parse(&json, self.storage.clone())? };
        self.complete(name, &table).map(|()| table)
    }
}

impl Pointers for Jdbc {
    fn check(&self) -> Result<()> {
        self.storage.check(&self.warehouse)
    }

    fn load(&self, ledger: Ledger<'_>, name: &TableName) -> Result<Option<StoredTable>> {
        // A commit writes the hint after the pointer, so the hint is read first.
        let hint = self.storage.find(&self.in_metadata_folder(name, HINT), &self.cancel)?;
        let hint = hint
            .map(|text| format!("{}{ENDING}", file_name(String::from_utf8_lossy(&text).trim())));
        let sql = format!(
            "SELECT metadata_location FROM :schema.iceberg_tables WHERE {IS_NAMED} AND coalesce(iceberg_type, 'TABLE') = 'TABLE'"
        );
        let pointer = ledger.rows(&sql, &name.texts())?.concat().pop();
        let pointed = pointer.as_deref().map_or(Ok(None), |location| self.read(location))?;
        let is_later = |hint: &String| {
            pointed.is_none() || pointer.as_deref().is_none_or(|own| version(hint) > version(own))
        };
        let hinted = hint
            .filter(is_later)
            .map_or(Ok(None), |hint| self.read(&self.in_metadata_folder(name, &hint)))?;
        let table = match (pointed, hinted, &pointer) {
            (Some(pointed), Some(hinted), _)
                if pointed.metadata.uuid() == hinted.metadata.uuid() =>
            {
                hinted
            }
            (Some(table), ..) | (None, Some(table), Some(_)) => table,
            (None, None, Some(location)) => {
                return Err(Error::io(format!(
                    "the metadata of table {name} is gone from {location}"
                )));
            }
            (None, None, None) => return Ok(None),
            (None, Some(hinted), None) => {
                // If the database remembers having loaded it, another engine has dropped or renamed it.
                if ledger
                    .of(hinted.metadata.uuid())
                    .publication()?
                    .is_some_and(|known| known.published() > 0)
                {
                    return Ok(None);
                }
                hinted
            }
        };
        Ok(Some(StoredTable { pointer, ..table }))
    }

    fn stage(
        &self,
        name: &TableName,
        TableDraft { schema, spec, properties }: TableDraft,
    ) -> Result<StoredTable> {
        let builder = TableMetadataBuilder::new(
            schema,
            spec,
            SortOrder::unsorted_order(),
            self.location(name),
            FormatVersion::V2,
            properties,
        );
        let built = builder.and_then(TableMetadataBuilder::build).map_err(of_metadata)?;
        Ok(StoredTable::new(built.metadata, self.storage.clone()))
    }

    fn create(&self, ledger: Ledger<'_>, name: &TableName, staged: &TableMetadata) -> Result<()> {
        self.replace(ledger, name, &StoredTable::new(staged.clone(), self.storage.clone()), staged)
            .map(drop)
    }

    fn commit(
        &self,
        ledger: Ledger<'_>,
        name: &TableName,
        base: &StoredTable,
        commit: Commit,
    ) -> Result<StoredTable> {
        // The requirements were made from `base`, and hold if the pointer has not moved.
        let builder = (*base.metadata).clone().into_builder(base.location.clone());
        let builder =
            commit.updates.into_iter().try_fold(builder, |builder, update| update.apply(builder));
        let built = builder.and_then(TableMetadataBuilder::build).map_err(of_metadata)?;
        let table = self.replace(ledger, name, base, &built.metadata)?;
        if table
            .metadata
            .properties()
            .get("write.metadata.delete-after-commit.enabled")
            .is_some_and(|on| on == "true")
        {
            for old in built.expired_metadata_logs {
                self.storage.delete(&old.metadata_file, &self.cancel)?;
            }
        }
        Ok(table)
    }

    fn complete(&self, name: &TableName, table: &StoredTable) -> Result<()> {
        let in_folder = table
            .location
            .as_ref()
            .and_then(|it| it.strip_prefix(&self.in_metadata_folder(name, "")));
        match in_folder.and_then(|file| file.strip_suffix(ENDING)) {
            Some(hint) => self.storage.write(
                &self.in_metadata_folder(name, HINT),
                hint.to_owned().into(),
                &self.cancel,
            ),
            None => Ok(()),
        }
    }

    fn remove(&self, ledger: Ledger<'_>, name: &TableName) -> Result<()> {
        self.storage.delete(&self.in_metadata_folder(name, HINT), &self.cancel)?;
        ledger
            .execute(&format!("DELETE FROM :schema.iceberg_tables WHERE {IS_NAMED}"), &name.texts())
            .map(drop)
    }
}

/// The number with which the name of a metadata file starts.
fn version(location: &str) -> u64 {
    file_name(location).split('-').next().and_then(|digits| digits.parse().ok()).unwrap_or(0)
}
