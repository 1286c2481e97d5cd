//! Which target has the table of a name: the session's database, or an external catalog.

use std::sync::Arc;

use parking_lot::Mutex;
use penstock_catalog::SCHEMA;
use penstock_catalog::external::{self, Definition};
use penstock_core::{
    CatalogRequest, ClientEnvironment, Error, ExternalCatalog, Name, Result, SessionParameters,
    Table, Target, TransactionEnd, external_name, quote_name,
};
use penstock_syntax::parse_call;

use super::Session;
use crate::instance::upgraded;

/// A table of an external catalog, which need not exist.
pub struct ExternalTable {
    pub catalog: Arc<dyn ExternalCatalog>,
    /// Its [`external_name`].
    pub name: Vec<String>,
}

/// The catalogs that a session has opened, the latest last. One whose settings have changed stays until the
/// transaction ends, of which it must hear.
#[derive(Default)]
pub(super) struct OpenCatalogs(Mutex<Vec<OpenCatalog>>);

struct OpenCatalog {
    name: String,
    definition: Definition,
    parameters: SessionParameters,
    environment: Arc<ClientEnvironment>,
    catalog: Arc<dyn ExternalCatalog>,
}

impl OpenCatalogs {
    pub(super) fn check_commit(&self) -> Result<()> {
        self.0.lock().iter().try_for_each(|open| open.catalog.check_commit())
    }

    /// Gives the tables that the transaction has loaded or changed.
    pub(super) fn end_transaction(&self, end: TransactionEnd) -> Vec<ExternalTable> {
        let (mut all, mut changed) = (self.0.lock(), Vec::new());
        for open in std::mem::take(&mut *all) {
            let table = |name| ExternalTable { catalog: open.catalog.clone(), name };
            changed.extend(open.catalog.end_transaction(end).into_iter().map(table));
            // A writer that lasts from one transaction to the next has its catalog still.
            all.retain(|other| other.name != open.name || Arc::strong_count(&other.catalog) > 1);
            all.push(open);
        }
        changed
    }
}

impl Session {
    /// The table that a name stands for, if that is in an external catalog.
    pub fn external(&self, name: &[String]) -> Result<Option<ExternalTable>> {
        let Some(name) = external_name(self.instance.name(), name) else { return Ok(None) };
        Ok(self.external_catalog(&name[0])?.map(|catalog| ExternalTable { catalog, name }))
    }

    /// What takes the rows of a table.
    pub fn target(&self, table: &Table) -> Result<Arc<dyn Target>> {
        Ok(self
            .catalog_of(table)?
            .map_or(self.database.clone(), |catalog| catalog as Arc<dyn Target>))
    }

    /// The catalog of a table, if that is external.
    pub fn catalog_of(&self, table: &Table) -> Result<Option<Arc<dyn ExternalCatalog>>> {
        if !table.is_external {
            return Ok(None);
        }
        let missing = || Error::invalid(format!("catalog {} does not exist", table.parts[0]));
        self.external_catalog(&table.parts[0])?.ok_or_else(missing).map(Some)
    }

    /// The table that a statement names. An error points at the name.
    pub fn table(&self, name: &Name) -> Result<Table> {
        let described = self.external(&name.parts).and_then(|external| match external {
            Some(ExternalTable { catalog, name }) => catalog.describe(&name),
            None => self.database.describe(&name.parts),
        });
        described.map_err(|error| error.placed(name.span.start))
    }

    /// The external catalog with this name, in lower case.
    pub fn external_catalog(&self, name: &str) -> Result<Option<Arc<dyn ExternalCatalog>>> {
        let Some(definition) = external::find(self.catalog(), name)? else { return Ok(None) };
        let mut all = self.catalogs.0.lock();
        let is_current = |open: &&OpenCatalog| {
            open.name == name
                && open.definition == definition
                && open.parameters == self.parameters
                && Arc::ptr_eq(&open.environment, &self.environment)
        };
        if let Some(open) = all.iter().find(is_current) {
            return Ok(Some(open.catalog.clone()));
        }
        let catalog = self
            .open_catalog(name, &definition)
            .map_err(|error| error.unplaced().concerning(format!("catalog {name}")))?;
        all.push(OpenCatalog {
            name: name.to_owned(),
            definition,
            parameters: self.parameters.clone(),
            environment: self.environment.clone(),
            catalog: catalog.clone(),
        });
        Ok(Some(catalog))
    }

    fn open_catalog(
        &self,
        name: &str,
        definition: &Definition,
    ) -> Result<Arc<dyn ExternalCatalog>> {
        let call = parse_call(&definition.call)?;
        let types = &self.instance.0.registry.catalog_types;
        let Some(kind) = types.iter().find(|kind| call.is_named(kind.name())) else {
            let names: Vec<_> = types.iter().map(|kind| kind.name()).collect();
            return Err(Error::invalid(format!(
                "there is no type {}; the types are {}",
                call.name,
                names.join(", ")
            )));
        };
        // A login over TCP uses a catalog as its owner has defined it, and cannot send its credentials elsewhere.
        let (environment, parameters) = match self.environment.confinement() {
            Some(_) => (Arc::new(self.environment.unconfined()), SessionParameters::new()),
            None => (self.environment.clone(), self.parameters.clone()),
        };
        let arguments = crate::arguments::checked(
            &environment,
            kind.name(),
            &kind.parameters(),
            &call.arguments,
            0,
        )?;
        let shared = Arc::downgrade(&self.instance.0);
        let (cancel, warnings) = (self.cancel.clone(), self.warnings.clone());
        kind.open(CatalogRequest {
            name: name.to_owned(),
            arguments,
            folder: definition.folder.clone().into(),
            database: self.database.clone(),
            schema: format!("{}.{SCHEMA}", quote_name(self.instance.name())),
            connect: Box::new(move || {
                Ok(upgraded(&shared)?.connect("", cancel.clone(), warnings.clone())?.0)
            }),
            environment,
            parameters,
            cancel: self.cancel.clone(),
            warnings: self.warnings.clone(),
        })
    }

    /// Has its commits publish nothing, since its owner gathers many and publishes those together.
    pub fn defer_publishing(&mut self) {
        self.defers_publishing = true;
    }

    /// A failure is no error of the commit, which would tempt the user to load the same rows again.
    pub(super) fn publish_tables(&self, tables: Vec<ExternalTable>) {
        for ExternalTable { catalog, name } in
            tables.into_iter().filter(|_| !self.defers_publishing)
        {
            if let Err(error) = catalog.publish(&name, None) {
                let name = name.join(".");
                self.warnings.warn(format!(
                    "the transaction has committed, but table {name} does not show it yet: {error}; \
                     the next load publishes it, and so does ALTER TABLE {name} PUBLISH"
                ));
            }
        }
    }
}
