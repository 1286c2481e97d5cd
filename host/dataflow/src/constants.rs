//! Columns that have one value for a whole input, such as a part of its path.

use std::sync::Arc;

use arrow_array::StringArray;
use penstock_runtime::{Batch, Context, Converted, Converter};
use penstock_sdk::Column;

use crate::{LoadError, Plan, SourceInput};

#[derive(Clone)]
pub struct Constant {
    pub column: Column,
    pub value: Arc<ValueOf>,
}

/// Gives text, which is converted as a field would be.
type ValueOf = dyn Fn(&SourceInput) -> Option<String> + Send + Sync;

/// Those of one input.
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
