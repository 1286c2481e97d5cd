//! One plugin as one DuckDB scalar function.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray, ListArray, RecordBatch, StructArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::DataType as Arrow;
use duckdb_neo::bind_arguments::BindArguments;
use duckdb_neo::connection::{Connection, Context, FFILink};
use duckdb_neo::data_chunk::VectorCollection;
use duckdb_neo::enums::{FunctionProperty, FunctionPropertyStability};
use duckdb_neo::extension::Extension;
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::scalar::{
    ScalarBindCallbacks, ScalarCallbacks, ScalarFunctionBuilder, ScalarInitCallbacks,
    ScalarResolveTypesCallbacks,
};
use duckdb_neo::signature::{FunctionParameter, FunctionParameterKind, SignatureBuilder};
use duckdb_neo::types::Any;
use duckdb_neo::vector::{StorageKind, Unknown, Vector};
use duckdb_neo::{DuckDBType, Result};
use penstock_runtime::{Function, Kind, Plugin};
use penstock_sdk::contract;

use super::bind::{self, BoundCall};
use crate::arguments::{self, Argument};
use crate::{Caller, Functions, chunks, failed, names, settings};

/// A component gets about this much of a chunk in one call, so that it fits the memory cap.
const COMPONENT_INPUT_BYTES: usize = 256 << 10;

/// Arrow's offsets have 31 bits, and a chunk's results are one array.
const MAX_CHUNK_RESULT_BYTES: usize = 1 << 30;

/// The host's side of a function that runs whichever plugin a call's named arguments choose.
pub trait Chooser: Sync {
    /// Gives the plugin, and its own arguments once they are checked.
    fn choose(
        &self,
        context: &Context,
        named: Vec<contract::Argument>,
    ) -> Result<(Plugin, Vec<contract::Argument>)>;

    /// Runs the plugin's work on one chunk, in which it may log.
    fn watch(
        &self,
        context: &Context,
        work: &mut dyn FnMut() -> Result<ArrayRef>,
    ) -> Result<ArrayRef>;
}

pub(crate) fn register(
    connection: &Connection,
    plugin: &Plugin,
    is_built_in: bool,
    functions: &Arc<Functions>,
) -> Result<()> {
    let functions = functions.clone();
    let stub = if is_built_in {
        Stub::BuiltIn(plugin.clone(), Some(functions))
    } else {
        Stub::Named(plugin.name().to_owned(), functions)
    };
    builder(connection, plugin.name(), plugin.is_volatile(), stub)?.register(connection)
}

/// Registers built-in functions in a database that has no sessions of ours.
pub fn register_built_ins(extension: &Extension, plugins: &[Plugin]) -> Result<()> {
    settings::register_all(extension, plugins)?;
    plugins.iter().try_for_each(|plugin| {
        let stub = Stub::BuiltIn(plugin.clone(), None);
        builder(extension, plugin.name(), plugin.is_volatile(), stub)?.register(extension)
    })
}

/// Registers a function that runs whichever plugin `chooser` picks for each call.
pub fn register_chosen(
    extension: &Extension,
    name: &str,
    chooser: &'static dyn Chooser,
) -> Result<()> {
    builder(extension, name, true, Stub::Chosen(chooser))?.register(extension)
}

/// A user's function takes any arguments, since a later version may take others.
fn builder(
    link: &impl FFILink,
    name: &str,
    is_volatile: bool,
    stub: Stub,
) -> Result<ScalarFunctionBuilder<Stub>> {
    let any = |name: &str, kind| FunctionParameter::new::<Any>(name).kind(kind);
    let mut signature = SignatureBuilder::new().return_type(Any::logical_type(link)?);
    let takes_text = |plugin: &Plugin| {
        plugin.description().arguments.iter().all(|argument| argument.format == "u")
    };
    let mut sees_nulls = true;
    match &stub {
        Stub::BuiltIn(plugin, _) if takes_text(plugin) => {
            for argument in &plugin.description().arguments {
                signature = signature.param(FunctionParameter::new::<String>(&argument.name));
            }
            sees_nulls = plugin.is_called_on_null();
        }
        _ => {
            signature = signature.param(any("arguments", FunctionParameterKind::PositionalVariadic))
        }
    }
    let signature = signature.param(any("parameters", FunctionParameterKind::NamedVariadic));
    let stability = if is_volatile {
        FunctionPropertyStability::Volatile
    } else {
        FunctionPropertyStability::Consistent
    };
    Ok(ScalarFunctionBuilder::new(name, signature, stub)
        .set_property(FunctionProperty::Stability(stability))
        .set_property(FunctionProperty::HasSpecialNullHandling(sees_nulls))
        .set_property(FunctionProperty::IsFallible(true))
        .with_resolve_types()
        .with_bind()
        .with_init())
}

/// How a function finds its plugin.
enum Stub {
    BuiltIn(Plugin, Option<Arc<Functions>>),
    /// The calling session has it under this name.
    Named(String, Arc<Functions>),
    Chosen(&'static dyn Chooser),
}

impl ScalarBindCallbacks for Stub {
    fn bind(&self, context: &Context, call: BindArguments<'_>) -> Result<BoundCall> {
        let caller = match self {
            Self::BuiltIn(_, Some(functions)) | Self::Named(_, functions) => {
                functions.session(context)?
            }
            _ => Caller::default(),
        };
        let plugin = match self {
            Self::BuiltIn(plugin, _) => plugin.clone(),
            Self::Named(name, _) => names::find(&caller, name)?,
            Self::Chosen(chooser) => {
                let (plugin, given) =
                    chooser.choose(context, bind::named("the call", &call, None)?)?;
                return BoundCall::bind(plugin, given, caller, context, &call);
            }
        };
        let has_session = !matches!(self, Self::BuiltIn(_, None));
        let environment = has_session.then_some(&*caller.environment);
        let mut given = bind::named(plugin.name(), &call, environment)?;
        settings::add_defaults(context, &plugin, &mut given)?;
        let given = plugin.check_arguments(&given).map_err(failed)?;
        BoundCall::bind(plugin, given, caller, context, &call)
    }
}

impl ScalarResolveTypesCallbacks for Stub {
    fn resolve_types(&self, context: &Context, call: BindArguments<'_>) -> Result<LogicalType> {
        let call = self.bind(context, call)?;
        chunks::importer(context, &call.schema(&call.open()?))?.schema()?.field_type(0)
    }
}

impl ScalarInitCallbacks for Stub {
    fn init(&self, _: Option<&BoundCall>, _: &Context) -> Result<Option<Function>> {
        Ok(None)
    }
}

impl ScalarCallbacks for Stub {
    type BindData = BoundCall;
    /// One thread's instance. It is opened on first use, and dropped after a failure.
    type InitData = Option<Function>;

    fn exec(
        &self,
        call: Option<&BoundCall>,
        instance: Option<&mut Option<Function>>,
        context: &Context,
        input: &mut VectorCollection,
        output: Vector<'_, Unknown>,
    ) -> Result<()> {
        let (call, instance) =
            call.zip(instance).ok_or_else(|| failed("the function was not bound"))?;
        let mut function = match instance.take() {
            Some(function) => function,
            None => open(call, context, output.logical_type())?,
        };
        let rows = input.row_count()?;
        let mut casts = Vec::new();
        for (index, column) in call.columns.iter().enumerate() {
            if input.get_untyped_vector_at(index)?.storage_kind() == StorageKind::Other {
                input.get_untyped_vector_at_mut(index)?.flatten()?;
            }
            casts.push(arguments::cast(context, input.get_untyped_vector_at(index)?, column)?);
        }
        let mut arguments = Vec::new();
        for (index, (column, cast)) in call.columns.iter().zip(&casts).enumerate() {
            let vector = match cast {
                Some(chunk) => chunk.get_vector_at::<Unknown>(0)?,
                None => input.get_untyped_vector_at(index)?,
            };
            arguments.push(Argument::read(vector, rows, column.data_type)?);
        }

        let mut work = || results(&call.plugin, &mut function, rows, &arguments);
        let results = match self {
            Self::Chosen(chooser) => chooser.watch(context, &mut work)?,
            _ => work()?,
        };
        let batch = RecordBatch::try_new(call.schema(&function), vec![results]).map_err(failed)?;
        *instance = Some(function);
        // SAFETY: `open` has compared the vector's type with that of this schema.
        unsafe { chunks::give_result(context, batch, output) }
    }
}

/// Each instance says what its result is, and DuckDB has planned for what the first one said.
fn open(call: &BoundCall, context: &Context, planned: &LogicalType) -> Result<Function> {
    let function = call.open()?;
    let result = chunks::importer(context, &call.schema(&function))?.schema()?.field_type(0)?;
    if result.to_text()? != planned.to_text()? {
        return Err(failed(format!("{} has changed the type of its result", call.plugin.name())));
    }
    Ok(function)
}

/// A value for each row, which for a table-valued function is a list.
fn results(
    plugin: &Plugin,
    function: &mut Function,
    rows: usize,
    arguments: &[Argument<'_>],
) -> Result<ArrayRef> {
    let mut counts = vec![0; if plugin.kind() == Kind::Table { rows } else { 0 }];
    let mut scratch = vec![contract::Array::default(); arguments.len()];
    let (mut parts, mut bytes, mut start): (Vec<ArrayRef>, _, _) = (Vec::new(), 0, 0);
    let result = BoundCall::result(function);
    while start < rows || parts.is_empty() {
        let end = if plugin.is_native() { rows } else { end_of_call(arguments, start, rows) };
        let values = arguments
            .iter()
            .zip(&mut scratch)
            .map(|(each, scratch)| each.part(start..end, scratch));
        let mut batch = function.call(end - start, &values.collect::<Vec<_>>()).map_err(failed)?;
        if !counts.is_empty() {
            batch.sources.iter().for_each(|source| counts[start + source.start as usize] += 1);
        }
        start += batch.progress.consumed as usize;
        let part = match result.data_type() {
            Arrow::Struct(fields) => {
                Arc::new(StructArray::try_new(fields.clone(), batch.columns, None).map_err(failed)?)
            }
            _ => batch.columns.remove(0),
        };
        // A call that finishes no row is charged for a full output, so that tiny ones end soon too.
        bytes += part.get_buffer_memory_size().max(if batch.progress.consumed == 0 {
            4 << 20
        } else {
            0
        });
        if bytes > MAX_CHUNK_RESULT_BYTES.min(plugin.limits().output as usize) {
            let cause =
                "it keeps asking to be called again, past its cap of output for one batch of rows";
            return Err(failed(plugin.error(penstock_runtime::Failure::Contract(cause.into()))));
        }
        parts.push(part);
    }
    let parts: Vec<&dyn Array> = parts.iter().map(AsRef::as_ref).collect();
    let mut results = arrow_select::concat::concat(&parts).map_err(failed)?;
    if plugin.kind() == Kind::Table {
        let lists =
            ListArray::try_new(result.into(), OffsetBuffer::from_lengths(counts), results, None);
        results = Arc::new(lists.map_err(failed)?);
    }
    if plugin.is_called_on_null() || !arguments.iter().any(Argument::has_nulls) {
        return Ok(results);
    }
    let has_null = |row: usize| Some(arguments.iter().any(|argument| argument.is_null(row)));
    arrow_select::nullif::nullif(&results, &(0..rows).map(has_null).collect::<BooleanArray>())
        .map_err(failed)
}

fn end_of_call(arguments: &[Argument<'_>], start: usize, rows: usize) -> usize {
    if arguments.iter().all(|argument| matches!(argument, Argument::Fixed(_))) {
        return rows;
    }
    let mut bytes = 0;
    let fills = |row: &usize| {
        bytes += arguments.iter().map(|argument| argument.size(*row)).sum::<usize>();
        bytes >= COMPONENT_INPUT_BYTES
    };
    (start..rows).find(fills).map_or(rows, |last| last + 1)
}
