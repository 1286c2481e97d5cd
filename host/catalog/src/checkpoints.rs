//! What each table has been loaded with.

use std::io;
use std::sync::Arc;

use penstock_core::{
    Checkpoint, CheckpointTable, Error, ErrorKind, Heading, Position, Result, RowSink, Table,
    Target, Transaction, quote_qualified,
};

use crate::Catalog;
use crate::states::StateLogs;

/// Stands between the values of a list. No split, token or state holds a control character.
const SEPARATOR: &str = "\x1f";

/// The split whose state says which of a table's columns Penstock has made.
pub const OWN_COLUMNS: &str = "columns:";

/// The checkpoints of one table, which belong to its name.
pub struct TableCheckpoints<'a> {
    catalog: Catalog<'a>,
    owner: String,
    table: Table,
    /// Set once they are [opened](Self::open).
    identity: String,
    /// What holds the table, if it is external and they are opened.
    external: Option<Arc<dyn Target>>,
}

impl<'a> TableCheckpoints<'a> {
    /// There are none for a table of another database, since a transaction can write to only one. `session` tells
    /// a temporary table from those of other sessions.
    pub fn of(catalog: Catalog<'a>, table: &Table, session: &str) -> Option<Self> {
        let owner = match &table.parts[..] {
            [.., name] if table.is_temporary => {
                quote_qualified(&[session.to_owned(), name.clone()])
            }
            all if table.is_external => quote_qualified(all),
            [database, rest @ ..] if database == catalog.database_name => quote_qualified(rest),
            _ => return None,
        };
        Some(Self { catalog, table: table.clone(), identity: String::new(), owner, external: None })
    }

    fn table(&self) -> CheckpointTable {
        CheckpointTable {
            name: self.catalog.table("checkpoints"),
            key: &[("owner", "VARCHAR"), ("split", "VARCHAR")],
            token: "token",
        }
    }

    /// Like [`Self::of`], for a load. If another program has replaced the table by an empty one, they are forgotten.
    /// One that has rows keeps them, since it may have been restored or rebuilt.
    pub fn open(
        catalog: Catalog<'a>,
        table: &Table,
        session: &str,
        external: Option<Arc<dyn Target>>,
    ) -> Result<Option<Self>> {
        let Some(own) = Self::of(catalog, table, session) else { return Ok(None) };
        let mut own = Self { external, ..own };
        own.identity = own.target().identity(table)?;
        let (name, texts) = (own.table().name, [&*own.owner, &own.identity]);
        let is_of_other = "WHERE owner = $1 AND table_identity <> $2";
        if !own.identity.is_empty()
            && catalog.database.exists(&format!("SELECT 1 FROM {name} {is_of_other}"), &texts)?
        {
            let is_gone = !own.has_rows()?
                && catalog.database.exists(
                    &format!("SELECT 1 FROM {name} {is_of_other} AND table_identity <> ''"),
                    &texts,
                )?;
            let change = if is_gone {
                format!("DELETE FROM {name}")
            } else {
                format!("UPDATE {name} SET table_identity = $2")
            };
            catalog.database.execute(&format!("{change} {is_of_other}"), &texts)?;
        }
        Ok(Some(own))
    }

    fn target(&self) -> &dyn Target {
        self.external.as_deref().unwrap_or(self.catalog.database)
    }

    /// The logs of its plugins' states.
    pub fn state_logs(&self) -> StateLogs<'_> {
        StateLogs { catalog: self.catalog, owner: &self.owner }
    }

    /// Whether the table has any row, or may have one that the user cannot see.
    pub fn has_rows(&self) -> Result<bool> {
        let database = self.catalog.database;
        let look = || database.exists(&format!("SELECT 1 FROM {}", self.table.sql_name), &[]);
        self.target().may_have_hidden_rows(&self.table)?.map_or_else(look, Ok)
    }

    /// Waits for any other load of a split to end, where the database can. Elsewhere one of the two gets a conflict.
    pub fn lock(&self, transaction: &dyn Transaction, split: &str) -> Result<()> {
        transaction.lock(&format!("{} {split}", self.owner))
    }

    /// Gives `each` those whose splits start with `prefix`, and holds none of them. The key of each is its split alone.
    pub fn scan(&self, prefix: &str, each: &mut dyn FnMut(Checkpoint)) -> Result<()> {
        let sql = format!(
            "SELECT split, next_offset, offset_version, token, state FROM {} WHERE owner = $1 AND starts_with(split, $2)",
            self.table().name
        );
        self.catalog.database.query(&sql, &[&self.owner, prefix], &mut Scan(each))
    }

    /// All those whose splits start with `prefix`.
    pub fn all(&self, prefix: &str) -> Result<Vec<Checkpoint>> {
        let mut all = Vec::new();
        self.scan(prefix, &mut |checkpoint| all.push(checkpoint)).map(|()| all)
    }

    /// The name of another table that has a checkpoint for a split.
    pub fn other_table(&self, split: &str) -> Result<Option<String>> {
        let sql = format!(
            "SELECT owner FROM {} WHERE owner <> $1 AND split = $2 LIMIT 1",
            self.table().name
        );
        Ok(self.catalog.texts(&sql, &[&self.owner, split])?.pop().map(|[owner]| owner))
    }

    /// Moves checkpoints that were [scanned](Self::scan), and adds [new](Checkpoint::new) ones, in the open transaction.
    /// It fails with a conflict if another transaction has done the same to any.
    pub fn advance(&self, transaction: &dyn Transaction, moves: Vec<Checkpoint>) -> Result<()> {
        let (new, mut known): (Vec<_>, Vec<_>) =
            moves.into_iter().partition(|moved| moved.version == 0);
        self.insert(&new, "").map_err(|error| match error.kind {
            ErrorKind::Constraint => {
                Error::of(ErrorKind::Conflict, "another load has taken the same input meanwhile")
            }
            _ => error,
        })?;
        known.iter_mut().for_each(|moved| moved.key.insert(0, self.owner.clone()));
        transaction.advance(&self.table(), &known)
    }

    /// Adds those whose splits have none, and gives how many they are.
    pub fn add(&self, new: &[Checkpoint]) -> Result<u64> {
        self.insert(new, "ON CONFLICT DO NOTHING")
    }

    fn insert(&self, new: &[Checkpoint], on_conflict: &str) -> Result<u64> {
        if new.is_empty() {
            return Ok(0);
        }
        let list = |value: fn(&Checkpoint) -> String| {
            new.iter().map(|each| value(each) + SEPARATOR).collect::<String>()
        };
        let lists = [
            list(|each| each.key[0].clone()),
            list(|each| each.position.offset.to_string()),
            list(|each| each.position.token.clone().unwrap_or_default()),
            list(|each| each.position.state.clone().unwrap_or_default()),
        ];
        // Lists are far quicker to parse than so many rows of VALUES.
        let sql = format!(
            "INSERT INTO {} (owner, table_identity, split, next_offset, token, state, offset_version, is_given) \
             SELECT $1, $2, split, CAST(next AS BIGINT), nullif(token, ''), nullif(state, ''), 1, false FROM (\
             SELECT unnest(string_to_array($3, chr(31))) AS split, unnest(string_to_array($4, chr(31))) AS next, \
             unnest(string_to_array($5, chr(31))) AS token, unnest(string_to_array($6, chr(31))) AS state) AS lists \
             WHERE split <> '' {on_conflict}",
            self.table().name
        );
        let [splits, offsets, tokens, states] = &lists;
        self.catalog
            .database
            .execute(&sql, &[&self.owner, &self.identity, splits, offsets, tokens, states])
    }

    /// Deletes the checkpoint of a split.
    pub fn remove(&self, split: &str) -> Result<()> {
        let sql = format!("DELETE FROM {} WHERE owner = $1 AND split = $2", self.table().name);
        self.catalog.database.execute(&sql, &[&self.owner, split]).map(drop)
    }

    /// Deletes them all, for a table that is dropped or made anew.
    pub fn forget(&self) -> Result<()> {
        let rows = format!("FROM {} WHERE owner = $1", self.table().name);
        // Even a statement that deletes nothing would tie the transaction to this database.
        if self.catalog.database.exists(&format!("SELECT 1 {rows}"), &[&self.owner])? {
            self.catalog.database.execute(&format!("DELETE {rows}"), &[&self.owner])?;
            self.state_logs().forget()?;
        }
        Ok(())
    }

    /// Deletes all but that of [`OWN_COLUMNS`], for a table that is emptied.
    pub fn forget_inputs(&self) -> Result<()> {
        let sql = format!("DELETE FROM {} WHERE owner = $1 AND split <> $2", self.table().name);
        self.catalog.database.execute(&sql, &[&self.owner, OWN_COLUMNS])?;
        self.state_logs().forget()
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
            self.state_logs().move_to(&renamed.owner)?;
        }
        Ok(())
    }
}

struct Scan<'a>(&'a mut dyn FnMut(Checkpoint));

impl RowSink for Scan<'_> {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let number =
            |index: usize| values[index].unwrap_or_default().parse().map_err(io::Error::other);
        let text = |index: usize| values[index].map(str::to_owned);
        let position = Position {
            offset: number(1)?,
            token: text(3),
            is_given: false,
            first: None,
            state: text(4),
        };
        self.0(Checkpoint { key: Vec::from_iter(text(0)), position, version: number(2)? });
        Ok(())
    }
}
