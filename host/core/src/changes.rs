//! The count of the values that a load was allowed to change.

use penstock_sdk::contract::Warning;
use penstock_sdk::convert::Change;

/// How many values were changed on their way into the table, as the statement allowed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub cut: u64,
    pub rounded: u64,
    pub null: u64,
}

impl Changes {
    /// The changes that a converter's warnings tell of.
    pub fn of(warnings: &[Warning]) -> Self {
        let [cut, rounded, null] = Change::ALL.map(|change| {
            let own =
                warnings.iter().filter(|warning| Change::of_warning(&warning.kind) == Some(change));
            own.fold(0_u64, |sum, warning| sum.saturating_add(warning.count))
        });
        Self { cut, rounded, null }
    }

    /// Adds the counts of another part of the same load.
    pub fn add(&mut self, other: Self) {
        self.cut = self.cut.saturating_add(other.cut);
        self.rounded = self.rounded.saturating_add(other.rounded);
        self.null = self.null.saturating_add(other.null);
    }
}
