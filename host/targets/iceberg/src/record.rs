//! A table's own record of the last batch that it has got, held against the database's.

use std::collections::HashMap;

use iceberg::TableUpdate;
use penstock_core::{Error, Result};

use crate::ledger::{Batch, Publication};
use crate::name::TableName;

/// The key of the record, among a table's properties and in the summary of each snapshot of this loader's.
pub(crate) struct RecordKey(String);

/// How a table stands to the database's last batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// It has that batch.
    Current,
    /// It has the one before, and that batch is pending.
    Ready,
    /// It has a batch that the database does not know.
    Ahead,
    /// It lacks a batch that was published.
    Behind,
}

impl RecordKey {
    pub(crate) fn of(loader: &str) -> Self {
        Self(format!("penstock.batch.{loader}"))
    }

    pub(crate) fn read(&self, properties: &HashMap<String, String>) -> Option<Batch> {
        let (number, token) = properties.get(&self.0)?.split_once(':')?;
        Some(Batch { number: number.parse().ok()?, token: token.to_owned() })
    }

    pub(crate) fn entry(&self, Batch { number, token }: &Batch) -> (String, String) {
        (self.0.clone(), format!("{number}:{token}"))
    }

    /// The update that makes a batch the table's record.
    pub(crate) fn update(&self, batch: &Batch) -> TableUpdate {
        TableUpdate::SetProperties { updates: [self.entry(batch)].into() }
    }
}

impl Standing {
    pub(crate) fn of(record: &Batch, publication: &Publication) -> Self {
        if *record == publication.batch {
            Self::Current
        } else if record.number >= publication.batch.number {
            Self::Ahead
        } else if record.number == publication.published() {
            Self::Ready
        } else {
            Self::Behind
        }
    }

    /// Fails unless the table can be loaded.
    pub(crate) fn check(self, name: &TableName) -> Result<()> {
        match self {
            Self::Current | Self::Ready => Ok(()),
            Self::Ahead => Err(Error::invalid(format!(
                "table {name} has loads that this database does not know, as after a restore or a failover, and would get \
                 their rows again; ALTER TABLE {name} REWIND takes those loads out, and ALTER TABLE {name} ACKNOWLEDGE \
                 keeps them. If another database loads the table too, give this one's catalog its own loader='…'"
            ))),
            Self::Behind => Err(Error::invalid(format!(
                "table {name} lacks loads that this database has published, as after a restore of its catalog; \
                 ALTER TABLE {name} ACKNOWLEDGE goes on without their rows"
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_batch_or_the_one_before_a_pending_one_can_be_loaded() {
        let batch = |number, token: &str| Batch { number, token: token.into() };
        let standing = |record, is_pending| {
            let mut publication = Publication::default();
            (publication.batch, publication.is_pending) = (batch(5, "own"), is_pending);
            Standing::of(&record, &publication)
        };
        for is_pending in [true, false] {
            assert_eq!(standing(batch(5, "own"), is_pending), Standing::Current);
            assert_eq!(standing(batch(5, "other"), is_pending), Standing::Ahead);
            assert_eq!(standing(batch(6, "other"), is_pending), Standing::Ahead);
            assert_eq!(standing(batch(3, "old"), is_pending), Standing::Behind);
        }
        assert_eq!(standing(batch(4, "old"), true), Standing::Ready);
        assert_eq!(standing(batch(4, "old"), false), Standing::Behind);
        assert_eq!(Standing::of(&Batch::default(), &Publication::default()), Standing::Current);
    }
}
