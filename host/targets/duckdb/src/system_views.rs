//! Vertica's system tables, under their own names, and ours beside them.
//!
//! They answer only where the user has no table of that name, and stay off the search path, so
//! `SHOW TABLES` lists the user's alone.

use std::sync::Arc;

use duckdb_neo::Result;
use duckdb_neo::connection::Context;
use duckdb_neo::instance::Instance;
use duckdb_neo::qualified_name::QualifiedName;
use duckdb_neo::replacement_scan::{
    ReplacementHandle, ReplacementScanBuilder, ReplacementScanCallbacks, ReplacementType,
};
use parking_lot::RwLock;
use penstock_syntax::quote_value;

/// Those in the catalog's schema, each with Vertica's schema for it.
const STORED: [(&str, &str); 10] = [
    ("v_catalog", "certificates"),
    ("v_catalog", "cryptographic_keys"),
    ("v_catalog", "notifiers"),
    ("v_catalog", "notifier_policies"),
    ("v_catalog", "tls_authorities"),
    ("v_catalog", "tls_configurations"),
    ("v_monitor", "load_streams"),
    ("v_catalog", "resource_pools"),
    ("v_catalog", "user_functions"),
    ("v_monitor", "user_libraries"),
];

/// The view in the catalog's schema that a name in lower case stands for.
pub fn stored_view(name: &str) -> Option<&'static str> {
    STORED.iter().find(|(schema, view)| is_named(name, schema, view)).map(|&(_, view)| view)
}

fn is_named(name: &str, schema: &str, view: &str) -> bool {
    name == view || name == format!("{schema}.{view}")
}

type Rows = Vec<Vec<Option<String>>>;

/// A table of `v_monitor` whose rows are made when a query is bound.
pub struct LiveView {
    pub name: &'static str,
    /// Each with its type.
    pub columns: &'static [(&'static str, &'static str)],
    pub rows: Box<dyn Fn() -> Rows + Send + Sync>,
}

impl LiveView {
    fn sql(&self) -> String {
        let mut rows = (self.rows)();
        let limit = rows.len();
        rows.push(vec![None; self.columns.len()]);
        let row = |row: &Vec<Option<String>>| {
            let values: Vec<_> = row.iter().map(|value| quote_value(value.as_deref())).collect();
            format!("({})", values.join(", "))
        };
        let column =
            |(index, (name, of)): (usize, &(&str, &str))| format!("col{index}::{of} AS {name}");
        let columns: Vec<_> = self.columns.iter().enumerate().map(column).collect();
        let rows: Vec<_> = rows.iter().map(row).collect();
        format!("SELECT {} FROM (VALUES {}) LIMIT {limit}", columns.join(", "), rows.join(", "))
    }
}

#[derive(Clone, Default)]
pub(crate) struct SystemViews(Arc<RwLock<Vec<LiveView>>>);

impl SystemViews {
    pub(crate) fn register(instance: &Instance) -> Result<Self> {
        let views = Self::default();
        ReplacementScanBuilder::new(views.clone()).register(instance).map(|()| views)
    }

    pub(crate) fn add(&self, view: LiveView) {
        self.0.write().push(view);
    }
}

impl ReplacementScanCallbacks for SystemViews {
    fn scan(&self, _: &Context, name: &QualifiedName, handle: ReplacementHandle<'_>) -> Result<()> {
        let name = name.parts()?.join(".").to_lowercase();
        let stored = stored_view(&name).map(|view| (view, format!("FROM penstock_catalog.{view}")));
        let live = || {
            let views = self.0.read();
            views
                .iter()
                .find(|view| is_named(&name, "v_monitor", view.name))
                .map(|view| (view.name, view.sql()))
        };
        let Some((view, sql)) = stored.or_else(live) else { return Ok(()) };
        handle.set_reference(ReplacementType::Subquery(sql))?;
        handle.set_alias(view)
    }
}
