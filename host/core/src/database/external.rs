//! Targets that are no database. `CREATE CATALOG` defines one, and the names of its tables start with its own.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;

use super::{Database, Target};
use crate::cancel::Cancel;
use crate::environment::ClientEnvironment;
use crate::error::Result;
use crate::spec::SessionParameters;
use crate::table::TableColumn;
use crate::warning::Warnings;

/// A value of `CREATE CATALOG … TYPE`.
pub trait CatalogType: Send + Sync {
    /// The word after `TYPE`.
    fn name(&self) -> &'static str;

    /// What may stand in the parentheses.
    fn parameters(&self) -> Vec<Parameter>;

    /// Opens a catalog for one session. It asks no server.
    fn open(&self, request: CatalogRequest) -> Result<Arc<dyn ExternalCatalog>>;
}

/// A catalog's definition, and what it may use of its session.
pub struct CatalogRequest {
    pub name: String,
    pub arguments: Vec<Argument>,
    /// The working folder of whoever defined it, from which a relative path counts.
    pub folder: PathBuf,
    /// The session's connection, in whose transactions the catalog records its changes.
    pub database: Arc<dyn Database>,
    /// The schema in which it may keep tables for that, as SQL.
    pub schema: String,
    /// Opens another connection, which is outside the session's transaction.
    pub connect: Box<dyn Fn() -> Result<Arc<dyn Database>> + Send + Sync>,
    pub environment: Arc<ClientEnvironment>,
    pub parameters: SessionParameters,
    pub cancel: Cancel,
    pub warnings: Warnings,
}

/// Tables outside the database, as one session sees them. A name has the three parts of [`external_name`].
///
/// **Exactly once** rests on this: a load only *records* its changes to a table, in the session's transaction. So
/// they commit with its rejects and checkpoints, or not at all. *Publishing* then shows them to the table's readers.
/// Any process may repeat that at any moment, and no change is shown twice.
pub trait ExternalCatalog: Target {
    /// Makes what it keeps in the database, in the transaction that defines it. It fails if it cannot be reached.
    fn set_up(&self) -> Result<()>;

    /// Makes a table in the open transaction. Each of `partitioning` is a column or a transform of one.
    fn create_table(
        &self,
        name: &[String],
        columns: &[TableColumn],
        partitioning: &[PartitionTerm],
    ) -> Result<()>;

    /// Removes all of a table's rows in the open transaction.
    fn truncate(&self, name: &[String]) -> Result<()>;

    /// Does what no rollback takes back. The session has no transaction.
    fn change_table(&self, name: &[String], action: TableAction) -> Result<()>;

    /// Publishes what is committed for a table, and says whether that is all. With an `interval` it never waits, and
    /// does nothing if any process has published more recently. The session has no transaction.
    fn publish(&self, name: &[String], interval: Option<Duration>) -> Result<bool>;

    /// The tables that have committed changes which are not published.
    fn unpublished_tables(&self) -> Result<Vec<Vec<String>>>;

    /// The time between two loads of a pipeline that names none.
    fn load_interval(&self) -> Duration {
        Duration::ZERO
    }

    /// Fails if the open transaction must not commit.
    fn check_commit(&self) -> Result<()> {
        Ok(())
    }

    /// Is told that the session's transaction has ended. Gives the tables that it has loaded or changed.
    fn end_transaction(&self, _: TransactionEnd) -> Vec<Vec<String>> {
        Vec::new()
    }
}

/// An item of `PARTITION BY`, such as `bucket(16, id)`.
#[derive(Debug, PartialEq, Eq)]
pub struct PartitionTerm {
    /// In lower case. There is none for a column by itself.
    pub transform: Option<String>,
    pub number: Option<u64>,
    pub column: String,
    /// The byte of the statement at which it starts.
    pub at: usize,
}

/// What a statement does to an external table, beside making and loading it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableAction {
    Drop,
    /// Takes out of the table what the database has no record of having loaded.
    Rewind,
    /// Takes the table as it is, although the database's record of it differs.
    Acknowledge,
}

/// How a transaction has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionEnd {
    Committed,
    RolledBack,
    /// Its commit has failed, and may have taken effect all the same.
    Unknown,
}

/// The catalog, the namespace and the table that a name stands for, if a catalog has its first part as its name. The
/// levels of the namespace have dots between them.
///
/// A scheduler knows a table by its schema and its own name, so there the catalog and the namespace are one part.
pub fn external_name(database_name: &str, name: &[String]) -> Option<Vec<String>> {
    let (table, qualifiers) = name.split_last()?;
    let qualifiers = match qualifiers {
        [first, rest @ ..] if first.eq_ignore_ascii_case(database_name) => rest,
        all => all,
    };
    let joined = qualifiers.join(".");
    let (catalog, namespace) = joined.split_once('.')?;
    Some(vec![catalog.to_lowercase(), namespace.to_owned(), table.clone()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Name;

    #[test]
    fn a_name_is_external_only_with_a_catalog_and_a_namespace() {
        let read = |parts: &[&str]| external_name("db", &Name::of(parts).parts);
        let hits = Some(Name::of(&["lake", "web.eu", "hits"]).parts);
        assert_eq!(read(&["Lake", "web", "eu", "hits"]), hits);
        assert_eq!(read(&["lake.web.eu", "hits"]), hits);
        assert_eq!(read(&["db", "lake.web.eu", "hits"]), hits);
        for own in [&["hits"][..], &["web", "hits"], &["DB", "web", "hits"]] {
            assert_eq!(read(own), None);
        }
    }
}
