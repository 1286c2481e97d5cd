//! The default parser: the first field fills the first column, and so on.

use penstock_sdk::{DataType, Fault, Nesting, Open, Parser, Result, Rows, Wanted};

use crate::format::Format;
use crate::records::{Fields, Layout, Records, Target};

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn Parser>> {
    let columns = open.wanted()?;
    let format = Format::new(&open.request.arguments, &columns)?;
    let targets = columns.iter().map(holds_empty).enumerate().map(Some).collect();
    Ok(Box::new(Records::open(open, format, Positional(targets))?))
}

/// Whether an empty string is one of a column's values.
pub(crate) fn holds_empty(wanted: &Wanted) -> bool {
    let data_type = wanted.column.data_type;
    data_type.size().is_none() && data_type != DataType::TimeTz && wanted.nesting == Nesting::Flat
}

struct Positional(Vec<Target>);

impl Layout for Positional {
    #[inline(always)]
    fn width(&self) -> usize {
        self.0.len()
    }

    fn name(&self, field: usize, rows: &Rows) -> Option<String> {
        Some(rows.columns().get(field)?.name.clone())
    }

    #[inline(always)]
    fn write(&mut self, fields: &mut Fields<'_>, rows: &mut Rows) -> Result<(), Fault> {
        let mut targets = self.0.iter().flatten().take(fields.list.len());
        targets.try_for_each(|&(column, holds_empty)| fields.put(column, column, holds_empty, rows))
    }

    fn targets(&self) -> Option<&[Target]> {
        Some(&self.0)
    }
}
