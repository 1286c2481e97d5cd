//! Open plugins. Each call goes to the component or its native twin, and its result is checked.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use penstock_sdk::Host;
use penstock_sdk::contract::{Filtered, Reject, Warning};
use penstock_sdk::{
    Column, FilterInstance, FunctionInstance, Input, ParserInstance, Progress, Shape, Span, Values,
};

use crate::check::{self, require};
use crate::context::Imports;
use crate::sandbox::{SandboxedFilter, SandboxedFunction, SandboxedParser};
use crate::{Batch, Converter, Failure, Kind, Plugin, PluginError};

pub(crate) enum Twin<Native, Sandboxed> {
    Native(Box<Native>),
    Sandboxed(Box<Sandboxed>),
}

/// Turns what goes wrong in an instance into an error that names it.
pub(crate) struct Guard {
    pub plugin: Plugin,
    pub imports: Arc<Imports>,
}

impl Guard {
    pub(crate) fn call<T>(
        &self,
        call: impl FnOnce() -> Result<T, Failure>,
    ) -> Result<T, PluginError> {
        let result =
            crate::quietly(|| catch_unwind(AssertUnwindSafe(call))).unwrap_or_else(|panic| {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
                Err(Failure::Trap(format!("panicked: {text}")))
            });
        let failure = match (result, self.imports.failure.get()) {
            (_, Some(error)) => Failure::Error(error.clone()),
            (Ok(value), None) => return Ok(value),
            (Err(Failure::Trap(cause)), None) if self.plugin.is_native() => {
                Failure::Trap(self.imports.clean(&cause))
            }
            (Err(Failure::Error(mut error)), None) => {
                error.message = self.imports.clean(&error.message);
                Failure::Error(error)
            }
            (Err(other), None) => other,
        };
        Err(self.plugin.error(failure))
    }

    /// The rejects' sources must have been checked.
    fn check_notes(
        &self,
        rejects: &mut [Reject],
        warnings: &mut [Warning],
        input: &Input<'_>,
        shape: Shape,
    ) -> Result<(), Failure> {
        check::notes(rejects, warnings, input, shape, self.imports.limits.returned)?;
        self.imports.clean_notes(rejects, warnings);
        Ok(())
    }
}

fn length_of(input: &Input<'_>, shape: Shape) -> usize {
    match shape {
        Shape::Messages => input.ends.len(),
        Shape::Stream => input.data.len(),
    }
}

pub struct Filter {
    pub(crate) guard: Guard,
    pub(crate) twin: Twin<FilterInstance, SandboxedFilter>,
    pub(crate) input: Shape,
    pub(crate) output: Shape,
}

impl Filter {
    pub fn process(&mut self, input: &Input<'_>) -> Result<Filtered, PluginError> {
        self.guard.call(|| {
            let mut filtered = match &mut self.twin {
                Twin::Native(filter) => filter.process(input)?,
                Twin::Sandboxed(filter) => filter.process(input)?,
            };
            check::filtered(&filtered, length_of(input, self.input), self.input, self.output)?;
            let Filtered { rejects, warnings, .. } = &mut filtered;
            self.guard.check_notes(rejects, warnings, input, self.input)?;
            Ok(filtered)
        })
    }
}

pub struct Parser {
    pub(crate) guard: Guard,
    pub(crate) twin: Twin<ParserInstance, SandboxedParser>,
    pub(crate) input: Shape,
    pub(crate) converters: Vec<Converter>,
}

impl Parser {
    pub fn process(&mut self, input: &Input<'_>) -> Result<Batch, PluginError> {
        self.guard.call(|| {
            let rows = match &mut self.twin {
                Twin::Native(parser) => parser.process(input)?,
                Twin::Sandboxed(parser) => parser.process(input)?,
            };
            let mut batch = Batch::new(rows, length_of(input, self.input), &mut self.converters)?;
            self.guard.check_notes(&mut batch.rejects, &mut batch.warnings, input, self.input)?;
            check::changes(&batch.warnings, &self.converters)?;
            Ok(batch)
        })
    }
}

pub struct Function {
    pub(crate) guard: Guard,
    pub(crate) twin: Twin<FunctionInstance, SandboxedFunction>,
    pub(crate) converters: Vec<Converter>,
}

impl Function {
    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.converters.iter().map(Converter::column)
    }

    /// Gives the results for the first rows of the arguments: all of them, unless the batch's
    /// progress says `more`. Each result names one input row, and they come in order.
    pub fn call(&mut self, length: usize, arguments: &[Values<'_>]) -> Result<Batch, PluginError> {
        self.guard.call(|| {
            let rows = match &mut self.twin {
                Twin::Native(function) => function.call(length, arguments)?,
                Twin::Sandboxed(function) => function.call(length, arguments)?,
            };
            let mut batch = Batch::new(rows, length, &mut self.converters)?;
            // A query has no account to add them to.
            for warning in batch.warnings.drain(..) {
                self.guard.imports.log("warn", &warning.example);
            }
            if let Some(reject) = batch.rejects.first() {
                return Err(penstock_sdk::Error::input(&reject.reason).into());
            }
            let (Progress { consumed, more }, sources) = (batch.progress, &batch.sources);
            require(more || consumed as usize == length, "it left rows unread")?;
            require(!more || consumed > 0 || !sources.is_empty(), "it makes no progress")?;
            let in_order = match self.guard.plugin.kind() {
                Kind::Scalar => sources.iter().copied().eq((0..consumed as usize).map(Span::at)),
                _ => {
                    let is_a_row =
                        |span: &Span| span.end - span.start == 1 && span.start <= consumed;
                    sources.is_sorted_by_key(|span| span.start) && sources.iter().all(is_a_row)
                }
            };
            require(in_order, "its results do not name their input rows in order")?;
            Ok(batch)
        })
    }
}
