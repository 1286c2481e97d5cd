//! Instances of plugins. Each call goes to the component or its native twin, and its result is checked.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use penstock_core::Result;
use penstock_sdk::contract::{
    Argument, Filtered, OpenRequest, Properties, Property, Reject, Rewritten, Scan, Warning,
};
use penstock_sdk::convert::Style;
use penstock_sdk::{
    Column, DataType, Error, FilterInstance, FunctionInstance, Host, Input, Nesting, Open,
    ParserInstance, Progress, Shape, Span, Values, Wanted,
};

use crate::check::{self, require};
use crate::context::Imports;
use crate::objects::ObjectRows;
use crate::sandbox::{Component, SandboxedFilter, SandboxedFunction, SandboxedParser};
use crate::{Batch, Context, Converter, Failure, Kind, Plugin, PluginError, arguments};

impl Plugin {
    /// Starts an instance of a filter, for one input.
    pub fn open_filter(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Filter, PluginError> {
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let twin = guard.call(|| {
            Ok(match self.build(context)? {
                Build::Native(library) => Twin::Native(library.open_filter(&open)?.into()),
                Build::Sandboxed(component) => {
                    Twin::Sandboxed(component.open_filter(request.clone(), &guard.imports)?.into())
                }
            })
        })?;
        Ok(Filter { guard, twin, input: open.shape(), output: self.output(open.shape()) })
    }

    /// Starts an instance of a parser, for one input.
    pub fn open_parser(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Parser, PluginError> {
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let converters = guard.call(|| Ok(self.share_conversion(&mut request, context)?))?;
        let objects = self
            .gives_objects()
            .then(|| {
                guard.call(|| {
                    Ok(ObjectRows::new(&Open { request: &request, host: guard.imports.clone() })?)
                })
            })
            .transpose()?;
        if objects.is_some() {
            request.columns = Wanted::to_fields(&[ObjectRows::column()]);
        }
        let open = Open { request: &request, host: guard.imports.clone() };
        let twin = guard.call(|| {
            Ok(match self.build(context)? {
                Build::Native(library) => Twin::Native(library.open_parser(&open)?.into()),
                Build::Sandboxed(component) => {
                    Twin::Sandboxed(component.open_parser(request.clone(), &guard.imports)?.into())
                }
            })
        })?;
        Ok(Parser { guard, twin, input: open.shape(), objects, converters })
    }

    /// Gives the host's converters, and asks the parser for each column in a form that leaves to the host
    /// whatever the parser's description does not say that it does.
    fn share_conversion(
        &self,
        request: &mut OpenRequest,
        context: &Context,
    ) -> Result<Vec<Converter>, Error> {
        let properties = &self.description().properties;
        let knows_options = properties.is_set("column-options");
        let keeps_to_allow = (knows_options && properties.is_set("allow")) || self.gives_objects();
        let mut columns = Wanted::from_fields(&request.columns)?;
        let deletes = columns.iter().any(|wanted| wanted.role() == Some("deleted"));
        let mut converters = Vec::new();
        for wanted in &mut columns {
            let mut converted = wanted.clone();
            if keeps_to_allow {
                // The host must not decode the bytes a second time.
                if matches!(wanted.column.data_type, DataType::Binary | DataType::PaddedBinary) {
                    converted.options.retain(|option| option.name != "format");
                }
            } else if needs_host(wanted, knows_options, &request.properties)? {
                *wanted = Column::new(&wanted.column.name, DataType::Text).into();
            } else {
                wanted.column.width = None;
            }
            // A row that deletes has no values, and the plugin says which rows those are.
            converted.column.not_null &= !deletes;
            converters.push(Converter::new(&converted, &request.properties, context)?);
        }
        request.columns = Wanted::to_fields(&columns);
        Ok(converters)
    }

    /// Starts an instance of a scalar or table-valued function, which then names its result
    /// columns.
    pub fn open_function(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Function, PluginError> {
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let (twin, converters) = guard.call(|| {
            let (twin, binding) = match self.build(context)? {
                Build::Native(library) => {
                    let (function, binding) = library.open_function(&open)?;
                    (Twin::Native(function.into()), binding)
                }
                Build::Sandboxed(component) => {
                    let (function, binding) =
                        component.open_function(request.clone(), &guard.imports)?;
                    (Twin::Sandboxed(function.into()), binding)
                }
            };
            let columns = binding.columns.iter().map(Column::from_field);
            let columns = columns.collect::<Result<Vec<_>, _>>()?;
            check::result_columns(&columns, self.kind)?;
            let converter =
                |column: Column| Converter::new(&column.into(), &request.properties, context);
            Ok((twin, columns.into_iter().map(converter).collect::<Result<_, _>>()?))
        })?;
        Ok(Function { guard, twin, converters })
    }

    /// Asks a rewriter for the SQL of one scan of a remote database.
    pub fn rewrite(&self, mut scan: Scan, context: &Context) -> Result<Rewritten, PluginError> {
        scan.function.clone_from(&self.description().name);
        let guard = self.guard(&scan.arguments, context);
        let columns = scan.local_columns.len();
        guard.call(|| {
            let rewritten = match self.build(context)? {
                Build::Native(library) => library.rewrite(&scan, &*guard.imports)?,
                Build::Sandboxed(component) => component.rewrite(scan, &guard.imports)?,
            };
            let exist = rewritten.columns.iter().all(|&column| (column as usize) < columns);
            require(exist, "it names a column that the table lacks")?;
            Ok(rewritten)
        })
    }

    pub(crate) fn build(&self, context: &Context) -> Result<Build<'_>, Failure> {
        match self.library.native.as_deref().filter(|_| self.is_native) {
            Some(native) => Ok(Build::Native(native)),
            None => self.library.code.component(&context.cancel).map(Build::Sandboxed),
        }
    }

    pub(crate) fn guard(&self, arguments: &[Argument], context: &Context) -> Guard {
        let secrets = arguments::secrets(&self.description().parameters, arguments);
        let imports = Imports::new(context, self.name(), secrets)
            .limited(self.library.limits, self.library.code.memory.clone());
        Guard { plugin: self.clone(), imports }
    }
}

/// Whether a parser that does not keep to `allow` must give a column as text. One that `knows_options`
/// converts text itself, and would round a number or drop part of a time unasked.
fn needs_host(wanted: &Wanted, knows_options: bool, request: &[Property]) -> Result<bool, Error> {
    let has_style = Style::of(wanted, request)?.is_some();
    Ok(match wanted.column.data_type {
        _ if wanted.nesting != Nesting::Flat || wanted.is_narrow() => true,
        DataType::Text
        | DataType::Char
        | DataType::Json
        | DataType::Binary
        | DataType::PaddedBinary => has_style,
        _ if !knows_options => has_style,
        DataType::Numeric { .. } => true,
        other => {
            other.is_temporal()
                || wanted.allowed().is_some_and(|allowed| allowed.round || allowed.null)
        }
    })
}

/// The build of a library that a plugin runs as.
pub(crate) enum Build<'a> {
    Native(&'a penstock_sdk::Library),
    Sandboxed(&'a Component),
}

/// An instance of either build of a plugin.
pub(crate) enum Twin<Native: ?Sized, Sandboxed> {
    Native(Box<Native>),
    Sandboxed(Box<Sandboxed>),
}

/// Turns what goes wrong in an instance into an error that names it.
pub(crate) struct Guard {
    plugin: Plugin,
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
        if let Some(state) = &self.imports.context.state {
            state.lock().end_call(result.is_ok() && self.imports.failure.get().is_none());
        }
        let failure = match (result, self.imports.failure.get()) {
            (_, Some(error)) => Failure::Error(error.clone()),
            (Ok(value), None) => return Ok(value),
            (Err(Failure::Trap(cause)), None) if self.plugin.is_native() => {
                Failure::Trap(self.imports.sanitize(&cause))
            }
            (Err(Failure::Error(mut error)), None) => {
                error.message = self.imports.sanitize(&error.message);
                Failure::Error(error)
            }
            (Err(other), None) => other,
        };
        Err(self.plugin.error(failure))
    }

    /// The rejects' sources must have been checked.
    fn check_rejects_and_warnings(
        &self,
        rejects: &mut [Reject],
        warnings: &mut [Warning],
        input: &Input<'_>,
        shape: Shape,
    ) -> Result<(), Failure> {
        check::rejects_and_warnings(rejects, warnings, input, shape, self.imports.limits.returned)?;
        self.imports.sanitize_all(rejects, warnings);
        Ok(())
    }
}

fn length_of(input: &Input<'_>, shape: Shape) -> usize {
    match shape {
        Shape::Messages => input.ends.len(),
        Shape::Stream => input.data.len(),
    }
}

/// A running instance of a filter.
pub struct Filter {
    guard: Guard,
    twin: Twin<FilterInstance, SandboxedFilter>,
    input: Shape,
    output: Shape,
}

impl Filter {
    /// Calls the filter once, and checks what it returns.
    pub fn process(&mut self, input: &Input<'_>) -> Result<Filtered, PluginError> {
        self.guard.call(|| {
            let mut filtered = match &mut self.twin {
                Twin::Native(filter) => filter.process(input)?,
                Twin::Sandboxed(filter) => filter.process(input, length_of(input, self.input))?,
            };
            check::filtered(&filtered, length_of(input, self.input), self.input, self.output)?;
            let Filtered { rejects, warnings, .. } = &mut filtered;
            self.guard.check_rejects_and_warnings(rejects, warnings, input, self.input)?;
            Ok(filtered)
        })
    }
}

/// A running instance of a parser.
pub struct Parser {
    guard: Guard,
    twin: Twin<ParserInstance, SandboxedParser>,
    input: Shape,
    /// Set if the parser gives objects in place of columns.
    objects: Option<ObjectRows>,
    converters: Vec<Converter>,
}

impl Parser {
    /// Calls the parser once, checks what it returns, and converts that to the columns' types.
    pub fn process(&mut self, input: &Input<'_>) -> Result<Batch, PluginError> {
        self.guard.call(|| {
            let length = length_of(input, self.input);
            let rows = match (
                self.objects.as_ref().and_then(|objects| objects.replayed(input)),
                &mut self.twin,
            ) {
                (Some(rows), _) => rows,
                (_, Twin::Native(parser)) => parser.process(input)?,
                (_, Twin::Sandboxed(parser)) => parser.process(input, length)?,
            };
            let mut batch = match &mut self.objects {
                Some(objects) => objects.convert(rows, length, &mut self.converters)?,
                None => Batch::new(rows, None, length, &mut self.converters)?,
            };
            self.guard.check_rejects_and_warnings(
                &mut batch.rejects,
                &mut batch.warnings,
                input,
                self.input,
            )?;
            check::changes(&batch.warnings, &self.converters)?;
            Ok(batch)
        })
    }
}

/// A running instance of a scalar or table-valued function.
pub struct Function {
    guard: Guard,
    twin: Twin<FunctionInstance, SandboxedFunction>,
    converters: Vec<Converter>,
}

impl Function {
    /// The columns of the function's result.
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
            let mut batch = Batch::new(rows, None, length, &mut self.converters)?;
            // A query has no account to add them to.
            for warning in batch.warnings.drain(..) {
                self.guard.imports.log("warn", &warning.example);
            }
            if let Some(reject) = batch.rejects.first() {
                return Err(Error::input(&reject.reason).into());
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
