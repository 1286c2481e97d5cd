//! Where the incremental loads of each table go on.

use penstock_core::{
    Checkpoint, CheckpointTable, Error, ErrorKind, Result, Table, Transaction, quote_qualified,
};

use crate::Catalog;

/// The checkpoints of one table, which belong to its name.
pub struct TableCheckpoints<'a> {
    catalog: Catalog<'a>,
    owner: String,
}

impl<'a> TableCheckpoints<'a> {
    /// There are none for a table of another database, since a transaction can write to only one. `session` tells
    /// a temporary table from those of other sessions.
    pub fn of(catalog: Catalog<'a>, table: &Table, session: &str) -> Option<Self> {
        let schema = match &table.parts[..] {
            _ if table.is_temporary => session,
            [database, schema, _] if database == catalog.database_name => schema,
            _ => return None,
        };
        Some(Self {
            catalog,
            owner: quote_qualified(&[schema.to_owned(), table.parts.last()?.clone()]),
        })
    }

    fn table(&self) -> CheckpointTable {
        CheckpointTable {
            name: self.catalog.table("checkpoints"),
            key: &[("owner", "VARCHAR"), ("split", "VARCHAR")],
            token: "token",
        }
    }

    /// The checkpoint of a split, which is made if there is none. Where the database can, it first waits for any
    /// other load of the split to end; elsewhere one of the two gets a conflict.
    pub fn claim(&self, transaction: &dyn Transaction, split: &str) -> Result<Checkpoint> {
        let database = transaction.database();
        let table = self.table();
        let key = vec![self.owner.clone(), split.to_owned()];
        transaction.lock(&key.join(" "))?;
        database.execute(&table.insert_statement(std::slice::from_ref(&key)), &[])?;
        let all = table.read(&self.owner, |sql, sink| database.query(sql, &[], sink))?;
        let found = all.into_iter().find(|checkpoint| checkpoint.key == key);
        found.ok_or_else(|| {
            Error::of(ErrorKind::Conflict, "another transaction has made the checkpoint")
        })
    }

    /// Moves checkpoints that were [claimed](Self::claim) in this transaction.
    pub fn advance(&self, transaction: &dyn Transaction, moves: &[Checkpoint]) -> Result<()> {
        transaction.advance(&self.table(), moves)
    }

    /// Deletes them all, for a table that is dropped or made anew.
    pub fn forget(&self) -> Result<()> {
        let rows = format!("FROM {} WHERE owner = $1", self.table().name);
        // Even a statement that deletes nothing would tie the transaction to this database.
        if self.catalog.database.exists(&format!("SELECT 1 {rows}"), &[&self.owner])? {
            self.catalog.database.execute(&format!("DELETE {rows}"), &[&self.owner])?;
        }
        Ok(())
    }

    /// Gives them to the same table under its new name.
    pub fn move_to(&self, renamed: &Self) -> Result<()> {
        let database = self.catalog.database;
        let table = self.table().name;
        if renamed.owner == self.owner {
            return Ok(());
        }
        renamed.forget()?;
        if database.exists(&format!("SELECT 1 FROM {table} WHERE owner = $1"), &[&self.owner])? {
            database.execute(
                &format!("UPDATE {table} SET owner = $2 WHERE owner = $1"),
                &[&self.owner, &renamed.owner],
            )?;
        }
        Ok(())
    }
}
