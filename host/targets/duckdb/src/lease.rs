//! Leases on a database that only this process can write to.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::Lease;

/// It is held until it is dropped.
pub(crate) struct LocalLease {
    holders: Arc<Mutex<HashMap<String, usize>>>,
    table: String,
}

impl LocalLease {
    /// `holders` has, for each table whose lease is held, how many share it, or 0 if one holds it alone.
    pub(crate) fn take(
        holders: &Arc<Mutex<HashMap<String, usize>>>,
        table: &str,
        is_shared: bool,
    ) -> Option<Self> {
        let table = table.to_lowercase();
        let mut all = holders.lock();
        let count = match all.get(&table) {
            None => usize::from(is_shared),
            Some(count @ 1..) if is_shared => count + 1,
            Some(_) => return None,
        };
        all.insert(table.clone(), count);
        Some(Self { holders: holders.clone(), table })
    }
}

impl Lease for LocalLease {}

impl Drop for LocalLease {
    fn drop(&mut self) {
        let mut all = self.holders.lock();
        if let Some(count @ 2..) = all.remove(&self.table) {
            all.insert(self.table.clone(), count - 1);
        }
    }
}
