//! Apache Iceberg tables as a target: `CREATE CATALOG … TYPE iceberg`.
//!
//! A load writes Parquet files, and records their names in the *ledger*, which is in Penstock's database and in the
//! load's transaction. A publisher claims all that is committed for a table as a numbered *batch*, and adds that as
//! one snapshot. The same commit puts the batch's number into the table, which is how a batch is never added twice.
//!
//! The `iceberg` crate reads and writes metadata. Its transactions are not used, since they apply their actions again
//! to whatever the table has become, and a batch must fail if that is not what was checked.

mod catalog;
mod change;
mod context;
mod errors;
mod layout;
mod ledger;
mod manifests;
mod name;
mod pointers;
mod publish;
mod record;
mod recovery;
mod snapshot;
mod storage;
mod types;
mod upkeep;
mod write;

use std::sync::Arc;

use penstock_core::{CatalogRequest, CatalogType, ExternalCatalog, Result};
use penstock_files::Settings;
use penstock_sdk::Parameter;

use crate::catalog::IcebergCatalog;
use crate::context::Context;

/// The type `iceberg`.
pub struct IcebergType;

impl CatalogType for IcebergType {
    fn name(&self) -> &'static str {
        "iceberg"
    }

    fn parameters(&self) -> Vec<Parameter> {
        let own = [
            Parameter::text("warehouse", "where the tables lie, or what a REST catalog calls them"),
            Parameter::text("uri", "the address of a REST catalog"),
            Parameter::text("prefix", "what follows v1/ in its paths, if it does not say"),
            Parameter::text("token", "its bearer token").secret(),
            Parameter::text("credential", "an OAuth client's id, a colon, and its secret").secret(),
            Parameter::text("oauth2_server_uri", "where that client gets tokens"),
            Parameter::text("scope", "the scope of those tokens"),
            Parameter::text(
                "loader",
                "what tells this database from others that load the same tables",
            )
            .with_default("default"),
        ];
        let of_cloud = |name: &str| {
            let parameter = Parameter::text(name, "as the session parameter");
            let is_secret = ["Auth", "Token", "Credentials"].iter().any(|end| name.ends_with(end));
            if is_secret { parameter.secret() } else { parameter }
        };
        own.into_iter().chain(Settings::names_for_clouds().map(of_cloud)).collect()
    }

    fn open(&self, request: CatalogRequest) -> Result<Arc<dyn ExternalCatalog>> {
        Ok(Arc::new(IcebergCatalog::new(Context::new(request)?)))
    }
}
