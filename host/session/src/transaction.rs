//! A session's transaction, and what must wait for its commit.
//!
//! Not every database has savepoints. So after any error the session rolls the whole transaction back at once,
//! and the failure is remembered here until the user ends it.

use penstock_core::{
    Acknowledgement, Database, Result, SplitReport, Transaction, TransactionState, quote_text,
};

use crate::events::Event;

#[derive(Default)]
pub(crate) enum SessionTransaction {
    #[default]
    Idle,
    Open(OpenTransaction),
    /// With why it failed, if no statement did.
    Failed(Option<String>),
}

pub(crate) struct OpenTransaction {
    pub transaction: Box<dyn Transaction>,
    /// Whether the statement that began it also commits it.
    pub is_implicit: bool,
    /// What sources are told after the commit, and never before.
    pub acknowledgements: Vec<Box<dyn Acknowledgement>>,
    /// The events of its loads, which wait too.
    pub events: Vec<Event>,
    /// What `KafkaOffsets()` shows, if one of its loads has changed that.
    pub splits: Option<Vec<SplitReport>>,
}

impl SessionTransaction {
    pub(crate) fn state(&self) -> TransactionState {
        match self {
            Self::Idle => TransactionState::Idle,
            Self::Open(_) => TransactionState::Open,
            Self::Failed(_) => TransactionState::Failed,
        }
    }

    pub(crate) fn open(&self) -> Option<&OpenTransaction> {
        if let Self::Open(open) = self { Some(open) } else { None }
    }
}

impl OpenTransaction {
    pub(crate) fn new(transaction: Box<dyn Transaction>, is_implicit: bool) -> Self {
        Self {
            transaction,
            is_implicit,
            acknowledgements: Vec::new(),
            events: Vec::new(),
            splits: None,
        }
    }

    pub(crate) fn owe(&mut self, later: Box<dyn Acknowledgement>) {
        if !self.acknowledgements.iter_mut().any(|earlier| earlier.absorb(&*later)) {
            self.acknowledgements.push(later);
        }
    }
}

/// Makes these the rows of a connection's `KafkaOffsets()`.
pub(crate) fn show_splits(database: &dyn Database, splits: &[SplitReport]) -> Result<()> {
    let row = |SplitReport {
                   stream,
                   partition,
                   start,
                   next,
                   messages,
                   bytes,
                   duration,
                   ending,
               }: &SplitReport| {
        format!(
            "row({}, {partition}, {start}, {}, {messages}, {bytes}, INTERVAL '{} microseconds', {}, {})",
            quote_text(stream),
            next - 1,
            duration.as_micros(),
            quote_text(ending.0),
            quote_text(ending.1),
        )
    };
    let rows: Vec<String> = splits.iter().map(row).collect();
    database.execute(&database.dialect().set_offsets(&rows.join(", ")), &[]).map(drop)
}
