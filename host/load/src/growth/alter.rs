//! Changes a table in the middle of a load.

use penstock_core::{Alteration, Error, ErrorKind, Result, TableColumn, quote_name};
use penstock_sdk::DataType;

use crate::destination::TableSink;
use crate::own_columns::OwnColumn;

/// The changes that are made at once.
#[derive(Default)]
pub(crate) struct Alterations {
    added: Vec<(String, OwnColumn)>,
    widened: Vec<(String, DataType)>,
}

impl Alterations {
    pub(crate) fn add(&mut self, name: &str, column: OwnColumn) {
        self.added.push((name.to_owned(), column));
    }

    pub(super) fn widen(&mut self, name: &str, data_type: DataType) {
        self.widened.push((name.to_owned(), data_type));
    }
}

impl TableSink<'_> {
    /// Makes the changes in the open transaction, notes each as an event, and plans the load's output anew.
    pub(crate) fn alter(&mut self, Alterations { added, widened }: Alterations) -> Result<()> {
        if added.is_empty() && widened.is_empty() {
            return Ok(());
        }
        self.finish()?;
        let (session, spec, table) =
            (self.session, &self.destination.spec, &self.destination.output.table);
        // Each of two loads would wait for the other to let go of the table.
        if !session.transaction()?.try_lock(&format!("alter {}", table.sql_name))? {
            return Err(Error::of(
                ErrorKind::Conflict,
                format!("another load is changing the columns of table {}", spec.table),
            ));
        }
        let column = |name: &str, data_type: DataType| {
            session.column_of_type(name, &session.database().dialect().column_type(data_type))
        };
        let (mut own, mut alterations, mut listed) =
            (self.destination.output.own.clone(), Vec::new(), Vec::new());
        for (name, new) in added {
            alterations.push(Alteration::Add(
                column(&name, DataType::named(&new.type_name).unwrap_or(DataType::Text))?,
                new.absent.clone(),
            ));
            let default = new
                .absent
                .as_ref()
                .map(|value| format!(" (its default '{value:.40}' in the older rows)"));
            listed.push(format!(
                "{} {}{}",
                quote_name(&name),
                new.type_name,
                default.unwrap_or_default()
            ));
            own.columns.insert(name, new);
        }
        let what = if listed.len() == 1 { "a new column" } else { "new columns" };
        let mut events = Vec::from_iter(
            (!listed.is_empty())
                .then(|| format!("table {} has {what}: {}", spec.table, listed.join(", "))),
        );
        for (name, data_type) in widened {
            let Some(old) = own
                .columns
                .get_mut(&name)
                .map(|own| std::mem::replace(&mut own.type_name, data_type.to_string()))
            else {
                continue;
            };
            alterations.push(Alteration::Widen(column(&name, data_type)?));
            events.push(format!(
                "column {} of table {} is widened from {old} to {data_type}",
                quote_name(&name),
                spec.table
            ));
        }
        own.store(session, table)?;
        session.target(table)?.alter(table, &alterations).map_err(|error| {
                // No row is to blame.
                let kind = if error.kind.is_of_row() { ErrorKind::Database } else { error.kind };
                let message = format!("table {} cannot grow: {error}; ON NEW FIELD REJECT or IGNORE would leave it as it is", spec.table);
                Error::of(kind, message) })?;
        self.report.events.extend(events);
        self.destination.plan_again(session)
    }

    /// Whether a column can take another type, which must hold all of its values.
    pub(super) fn can_widen(&self, name: &str, old: DataType, new: DataType) -> Result<bool> {
        let table = &self.destination.output.table;
        let wider =
            TableColumn { data_type: Some(new), ..TableColumn::new(name, &new.to_string()) };
        if !self.session.target(table)?.can_widen(table, &wider)? {
            return Ok(false);
        }
        let (DataType::Numeric { precision, scale }, DataType::Numeric { .. } | DataType::INTEGER) =
            (new, old)
        else {
            return Ok(true);
        };
        let whole_digits = precision - scale;
        if whole_digits
            >= if let DataType::Numeric { precision, scale } = old { precision - scale } else { 19 }
        {
            return Ok(true);
        }
        let large = format!(
            "SELECT 1 FROM {} WHERE {} NOT BETWEEN -{2} AND {2}",
            table.sql_name,
            quote_name(name),
            "9".repeat(whole_digits.into())
        );
        Ok(!self.session.database().exists(&large, &[])?)
    }
}
