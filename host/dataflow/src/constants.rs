//! Columns that have one value for a whole input, such as a part of its path.

use std::sync::Arc;

use arrow_array::StringArray;
use penstock_core::Result;
use penstock_runtime::{Batch, Context, Converted, Converter};

use crate::error::LoadError;
use crate::plan::{Constant, Plan};
use crate::source::SourceInput;

/// One input's value for each constant column, and its converter.
pub(crate) struct Constants(Vec<(Option<String>, Converter)>);

impl Constants {
    pub(crate) fn new(
        plan: &Plan,
        input: &SourceInput,
        context: &Context,
    ) -> Result<Self, LoadError> {
        let constant = |constant: &Constant| {
            Ok(((constant.value)(input), plan.converter(&constant.column, context)?))
        };
        Ok(Self(plan.constants.iter().map(constant).collect::<Result<_, LoadError>>()?))
    }

    pub(crate) fn add_to(&mut self, batch: &mut Batch) -> Result<(), LoadError> {
        let mut converted = Converted::default();
        for (value, converter) in &mut self.0 {
            let texts: StringArray =
                std::iter::repeat_n(value.as_deref(), batch.sources.len()).collect();
            let column = converter.convert(Arc::new(texts), &mut converted);
            batch.columns.push(column.map_err(|failure| LoadError::Source(failure.to_string()))?);
        }
        batch.apply(converted);
        Ok(())
    }
}
