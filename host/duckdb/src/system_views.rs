//! Vertica's system tables, under their own names.
//!
//! They are views in the catalog's schema. They answer only where the user has no table of that
//! name, and stay off the search path, so `SHOW TABLES` lists the user's alone.

use duckdb_neo::Result;
use duckdb_neo::connection::Context;
use duckdb_neo::instance::Instance;
use duckdb_neo::qualified_name::QualifiedName;
use duckdb_neo::replacement_scan::{
    ReplacementHandle, ReplacementScanBuilder, ReplacementScanCallbacks, ReplacementType,
};

/// Each with Vertica's schema for it.
const VIEWS: [(&str, &str); 3] = [
    ("v_monitor", "load_streams"),
    ("v_catalog", "user_functions"),
    ("v_monitor", "user_libraries"),
];

pub(crate) fn register(instance: &Instance) -> Result<()> {
    ReplacementScanBuilder::new(SystemViews).register(instance)
}

struct SystemViews;

impl ReplacementScanCallbacks for SystemViews {
    fn scan(&self, _: &Context, name: &QualifiedName, handle: ReplacementHandle<'_>) -> Result<()> {
        let name = name.parts()?.join(".").to_lowercase();
        let is_named =
            |(schema, view): &&(&str, &str)| name == *view || name == format!("{schema}.{view}");
        let Some((_, view)) = VIEWS.iter().find(is_named) else { return Ok(()) };
        handle.set_reference(ReplacementType::Subquery(format!("FROM penstock_catalog.{view}")))?;
        handle.set_alias(view)
    }
}
