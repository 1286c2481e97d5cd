//! What the parts of one session's catalog have in common.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use penstock_core::{Cancel, CatalogRequest, Database, Error, ErrorKind, Result, Warnings};
use penstock_files::Settings;

use crate::layout::Layout;
use crate::ledger::{Batch, Ledger};
use crate::name::TableName;
use crate::pointers::{Jdbc, Pointers, Rest, StoredTable};
use crate::record::{RecordKey, Standing};
use crate::storage::Storage;

/// The parameters that only a REST catalog has.
const OF_REST: [&str; 5] = ["prefix", "token", "credential", "oauth2_server_uri", "scope"];

/// How often a commit is tried while others come first, and the pause that each try adds.
const TRIES: u32 = 30;
const PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct Context {
    name: String,
    loader: String,
    database: Arc<dyn Database>,
    schema: String,
    pub connect: Box<dyn Fn() -> Result<Arc<dyn Database>> + Send + Sync>,
    pub pointers: Box<dyn Pointers>,
    /// With the user's own settings.
    pub storage: Arc<Storage>,
    pub key: RecordKey,
    pub cancel: Cancel,
    pub warnings: Warnings,
    pub transaction: Mutex<Touched>,
}

/// What the open transaction has done.
#[derive(Default)]
pub(crate) struct Touched {
    pub tables: BTreeSet<TableName>,
    /// The data files that it has started, and when it started the first.
    pub files: Vec<(Arc<Storage>, String)>,
    pub first_file: Option<SystemTime>,
}

impl Context {
    pub(crate) fn new(request: CatalogRequest) -> Result<Self> {
        let CatalogRequest {
            name,
            arguments,
            folder,
            database,
            schema,
            connect,
            environment,
            parameters,
            cancel,
            warnings,
        } = request;
        let argument = |name: &str| {
            let value = arguments
                .iter()
                .find(|argument| argument.name.eq_ignore_ascii_case(name))?
                .value
                .as_deref()?;
            Some(String::from_utf8_lossy(value).into_owned())
        };
        let mut settings = Settings { parameters, environment };
        for name in Settings::names_for_clouds() {
            argument(name)
                .map_or(Ok(()), |value| settings.set(name, Some(&value)))
                .map_err(Error::invalid)?;
        }
        let storage = Arc::new(Storage::new(settings));
        let pointers: Box<dyn Pointers> = match (argument("uri"), argument("warehouse")) {
            (Some(uri), _) => {
                Box::new(Rest::new(&uri, &argument, storage.clone(), cancel.clone())?)
            }
            (None, Some(warehouse)) if !warehouse.is_empty() => {
                if let Some(name) = OF_REST.iter().find(|name| argument(name).is_some()) {
                    return Err(Error::invalid(format!("{name} needs the uri of a REST catalog")));
                }
                let warehouse = if warehouse.contains(":/") {
                    warehouse
                } else {
                    format!(
                        "file://{}",
                        std::path::absolute(folder.join(warehouse)).map_err(Error::io)?.display()
                    )
                };
                let warehouse = warehouse.trim_end_matches('/').to_owned();
                Box::new(Jdbc { warehouse, storage: storage.clone(), cancel: cancel.clone() })
            }
            (None, _) => {
                return Err(Error::invalid(
                    "give a warehouse, such as a folder, or the uri of a REST catalog",
                ));
            }
        };
        let loader = argument("loader").ok_or_else(|| Error::invalid("loader must not be NULL"))?;
        let (key, transaction) = (RecordKey::of(&loader), Mutex::default());
        Ok(Self {
            name,
            loader,
            database,
            schema,
            connect,
            pointers,
            storage,
            key,
            cancel,
            warnings,
            transaction,
        })
    }

    /// The ledger as the session sees it.
    pub(crate) fn ledger(&self) -> Ledger<'_> {
        self.ledger_on(&*self.database)
    }

    pub(crate) fn ledger_on<'a>(&'a self, database: &'a dyn Database) -> Ledger<'a> {
        Ledger { database, schema: &self.schema, catalog: &self.name }
    }

    pub(crate) fn layout(&self, table: &StoredTable) -> Layout {
        Layout::of(&table.metadata, &self.loader)
    }

    /// The last batch that a table has got from this loader.
    pub(crate) fn record(&self, table: &StoredTable) -> Batch {
        self.key.read(table.metadata.properties()).unwrap_or_default()
    }

    /// Fails if a table and the database do not agree on what has been loaded.
    pub(crate) fn check_standing(&self, name: &TableName, table: &StoredTable) -> Result<()> {
        let uuid = table.metadata.uuid();
        let publication = self.ledger().of(uuid).publication()?.unwrap_or_default();
        if Standing::of(&self.record(table), &publication).check(name).is_ok() {
            return Ok(());
        }
        // A batch may have been published between the two reads, which an open transaction need not see.
        let database = (self.connect)()?;
        let ledger = self.ledger_on(&*database);
        let before = ledger.of(uuid).publication()?.unwrap_or_default();
        let table = self.pointers.load(ledger, name)?.ok_or_else(|| name.unknown())?;
        let after = ledger.of(uuid).publication()?.unwrap_or_default();
        // Publishers go on only while the two agree.
        if before.batch == after.batch {
            Standing::of(&self.record(&table), &before).check(name)
        } else {
            Ok(())
        }
    }

    /// Tries again for as long as `attempt` meets a conflict, within a bound.
    pub(crate) fn retrying<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        for tried in 1..TRIES {
            match attempt() {
                Err(error) if error.kind == ErrorKind::Conflict => self.pause(PAUSE * tried)?,
                done => return done,
            }
        }
        attempt()
    }

    pub(crate) fn pause(&self, time: Duration) -> Result<()> {
        std::thread::sleep(time);
        self.check_cancel()
    }

    pub(crate) fn check_cancel(&self) -> Result<()> {
        if self.cancel.is_set() {
            Err(Error::of(ErrorKind::Cancelled, "cancelled"))
        } else {
            Ok(())
        }
    }
}
