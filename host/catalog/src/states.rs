//! The logs of plugins' states. Each belongs to a checkpoint, which says whether it counts, and whose version numbers its parts.

use arrow_array::cast::AsArray;
use arrow_schema::DataType as Arrow;
use penstock_core::{Batches, Result};

use crate::Catalog;

/// The logs of one table.
pub struct StateLogs<'a> {
    pub(crate) catalog: Catalog<'a>,
    pub(crate) owner: &'a str,
}

impl StateLogs<'_> {
    /// Gives `read` the parts of a split's log, in their order.
    pub fn read<T>(
        &self,
        split: &str,
        read: impl FnOnce(&mut dyn Iterator<Item = &[u8]>) -> T,
    ) -> Result<T> {
        let sql = format!(
            "SELECT changes FROM {} WHERE owner = $1 AND split = $2 ORDER BY number",
            self.table()
        );
        let mut result = Batches::of(&[Arrow::Binary]);
        self.catalog.database.query(&sql, &[self.owner, split], &mut result)?;
        Ok(read(
            &mut result
                .batches
                .iter()
                .flat_map(|batch| batch.column(0).as_binary::<i32>())
                .flatten(),
        ))
    }

    /// Adds a part. If that `is_whole`, it takes the place of the others.
    pub fn add(&self, split: &str, number: i64, changes: Vec<u8>, is_whole: bool) -> Result<()> {
        let (database, table) = (self.catalog.database, self.table());
        if is_whole {
            database.execute(
                &format!("DELETE FROM {table} WHERE owner = $1 AND split = $2"),
                &[self.owner, split],
            )?;
        }
        database
            .execute_with_bytes(
                &format!("INSERT INTO {table} VALUES ($1, $2, {number}, $3)"),
                &[self.owner, split],
                changes,
            )
            .map(drop)
    }

    pub(crate) fn forget(&self) -> Result<()> {
        self.catalog
            .database
            .execute(&format!("DELETE FROM {} WHERE owner = $1", self.table()), &[self.owner])
            .map(drop)
    }

    pub(crate) fn move_to(&self, owner: &str) -> Result<()> {
        self.catalog
            .database
            .execute(
                &format!("UPDATE {} SET owner = $2 WHERE owner = $1", self.table()),
                &[self.owner, owner],
            )
            .map(drop)
    }

    fn table(&self) -> String {
        self.catalog.table("plugin_states")
    }
}
