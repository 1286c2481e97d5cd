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
use penstock_core::{quote_value, stored_view};

/// A table of `v_monitor` whose rows are made when a query is bound.
pub struct LiveView {
    pub name: &'static str,
    /// The name and the type of each column.
    pub columns: &'static [(&'static str, &'static str)],
    pub rows: Box<dyn Fn() -> Vec<Vec<Option<String>>> + Send + Sync>,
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
                .find(|view| name.strip_prefix("v_monitor.").unwrap_or(&name) == view.name)
                .map(|view| (view.name, view.sql()))
        };
        let Some((view, sql)) = stored.or_else(live) else { return Ok(()) };
        handle.set_reference(ReplacementType::Subquery(sql))?;
        handle.set_alias(view)
    }
}
