//! One plugin as one DuckDB scalar function.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, ListArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType as Arrow, Field, Schema};
use duckdb_neo::bind_arguments::BindArguments;
use duckdb_neo::connection::{Connection, Context};
use duckdb_neo::data_chunk::VectorCollection;
use duckdb_neo::enums::{FunctionProperty, FunctionPropertyStability};
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::scalar::{
    ScalarBindCallbacks, ScalarCallbacks, ScalarFunctionBuilder, ScalarInitCallbacks,
    ScalarResolveTypesCallbacks,
};
use duckdb_neo::signature::{FunctionParameter, FunctionParameterKind, SignatureBuilder};
use duckdb_neo::types::{Any, UncheckedString};
use duckdb_neo::vector::{StorageKind, Unknown, Vector};
use duckdb_neo::{DuckDBType, Error, Result};
use penstock_runtime::{Function, Kind, Plugin, arrow_field};
use penstock_sdk::Values;
use penstock_sdk::contract::{Argument, OpenRequest, Properties, Property};

use crate::{chunks, settings};

/// A component gets about this much of a chunk in one call, so that it fits the memory cap.
const COMPONENT_INPUT_BYTES: usize = 256 << 10;

/// Arrow's offsets have 31 bits, and a chunk's results are one array.
const MAX_CHUNK_RESULT_BYTES: usize = 1 << 30;

pub(crate) fn register(connection: &Connection, plugin: &Plugin) -> Result<()> {
    let description = plugin.description();
    let mut signature = SignatureBuilder::new().return_type(Any::logical_type(connection)?);
    for argument in &description.arguments {
        if argument.format != "u" {
            return Err(failed(format!(
                "{}: the argument {} is not text",
                plugin.name(),
                argument.name
            )));
        }
        signature = signature.param(FunctionParameter::new::<String>(&argument.name));
    }
    let parameters =
        FunctionParameter::new::<Any>("parameters").kind(FunctionParameterKind::NamedVariadic);
    let stability = match description.properties.is_set("volatile") {
        true => FunctionPropertyStability::Volatile,
        false => FunctionPropertyStability::Consistent,
    };
    ScalarFunctionBuilder::new(plugin.name(), signature.param(parameters), Stub(plugin.clone()))
        .set_property(FunctionProperty::Stability(stability))
        .set_property(FunctionProperty::HasSpecialNullHandling(
            description.properties.is_set("called-on-null"),
        ))
        .set_property(FunctionProperty::IsFallible(true))
        .with_resolve_types()
        .with_bind()
        .with_init()
        .register(connection)
}

fn failed(error: impl ToString) -> Error {
    Error::invalid_input(error.to_string())
}

struct Stub(Plugin);

impl Stub {
    fn open(&self, request: &OpenRequest) -> Result<Function> {
        self.0.open_function(request.clone(), &penstock_runtime::Context::default()).map_err(failed)
    }

    /// The function's one result column.
    fn result(&self, function: &Function) -> Result<Field> {
        let [column] = function.columns().collect::<Vec<_>>()[..] else {
            return Err(failed(format!(
                "{} gives several columns, which is not supported",
                self.0.name()
            )));
        };
        Ok(arrow_field(column))
    }

    /// What DuckDB gets for each input row.
    fn schema(&self, result: &Field) -> Schema {
        match self.0.kind() {
            Kind::Table => {
                Schema::new(vec![Field::new("rows", Arrow::List(result.clone().into()), true)])
            }
            _ => Schema::new(vec![result.clone()]),
        }
    }

    /// Gives the results of all rows, and for a table-valued function how many each row has.
    fn call(
        &self,
        function: &mut Function,
        rows: usize,
        arguments: &[Vec<Option<&str>>],
    ) -> Result<(ArrayRef, Vec<usize>)> {
        let mut counts = vec![0; if self.0.kind() == Kind::Table { rows } else { 0 }];
        let (mut parts, mut bytes, mut start) = (Vec::new(), 0, 0);
        while start < rows || parts.is_empty() {
            let end = if self.0.is_native() { rows } else { end_of_call(arguments, start, rows) };
            let values = arguments.iter().map(|values| {
                Values::Text(if values.len() == 1 { values } else { &values[start..end] })
            });
            let mut batch =
                function.call(end - start, &values.collect::<Vec<_>>()).map_err(failed)?;
            if !counts.is_empty() {
                batch.sources.iter().for_each(|source| counts[start + source.start as usize] += 1);
            }
            start += batch.progress.consumed as usize;
            bytes += batch.columns[0].get_buffer_memory_size();
            if bytes > MAX_CHUNK_RESULT_BYTES {
                return Err(failed(format!(
                    "{} gives more than 1 GiB for {rows} rows",
                    self.0.name()
                )));
            }
            parts.push(batch.columns.remove(0));
        }
        let parts: Vec<&dyn Array> = parts.iter().map(AsRef::as_ref).collect();
        Ok((arrow_select::concat::concat(&parts).map_err(failed)?, counts))
    }
}

fn end_of_call(arguments: &[Vec<Option<&str>>], start: usize, rows: usize) -> usize {
    let mut bytes = 0;
    let fills = |row: &usize| {
        bytes +=
            arguments.iter().filter_map(|values| *values.get(*row)?).map(str::len).sum::<usize>();
        bytes >= COMPONENT_INPUT_BYTES
    };
    (start..rows).find(fills).map_or(rows, |last| last + 1)
}

impl ScalarBindCallbacks for Stub {
    fn bind(&self, context: &Context, call: BindArguments<'_>) -> Result<OpenRequest> {
        let mut columns = self.0.description().arguments.clone();
        for (index, column) in columns.iter_mut().enumerate() {
            let constant =
                call.value(index)?.map(|value| settings::text(&value)).transpose()?.flatten();
            column.properties.extend(constant.map(|text| Property::new("constant", text)));
        }
        let mut given = Vec::new();
        for index in columns.len()..call.len()? {
            let name = call.name(index)?;
            let not_constant =
                || failed(format!("{}: the parameter {name} must be a constant", self.0.name()));
            let value = settings::text(&call.value(index)?.ok_or_else(not_constant)?)?;
            given.push(Argument { name, value: value.map(String::into_bytes) });
        }
        settings::add_defaults(context, &self.0, &mut given)?;
        let arguments = self.0.check_arguments(&given).map_err(failed)?;
        Ok(OpenRequest {
            function: self.0.name().to_owned(),
            arguments,
            columns,
            ..OpenRequest::default()
        })
    }
}

impl ScalarResolveTypesCallbacks for Stub {
    fn resolve_types(&self, context: &Context, call: BindArguments<'_>) -> Result<LogicalType> {
        let result = self.result(&self.open(&self.bind(context, call)?)?)?;
        chunks::importer(context, &self.schema(&result))?.schema()?.field_type(0)
    }
}

impl ScalarInitCallbacks for Stub {
    fn init(&self, _: Option<&OpenRequest>, _: &Context) -> Result<Option<Function>> {
        Ok(None)
    }
}

impl ScalarCallbacks for Stub {
    type BindData = OpenRequest;
    /// One thread's instance. It is opened on first use, and dropped after a failure.
    type InitData = Option<Function>;

    fn exec(
        &self,
        request: Option<&OpenRequest>,
        instance: Option<&mut Option<Function>>,
        context: &Context,
        input: &mut VectorCollection,
        output: Vector<'_, Unknown>,
    ) -> Result<()> {
        let (request, instance) =
            request.zip(instance).ok_or_else(|| failed("the function was not bound"))?;
        let mut function = instance.take().map_or_else(|| self.open(request), Ok)?;
        let rows = input.row_count()?;
        for index in 0..request.columns.len() {
            if input.get_untyped_vector_at(index)?.storage_kind() == StorageKind::Other {
                input.get_untyped_vector_at_mut(index)?.flatten()?;
            }
        }
        let argument = |index: usize| {
            // DuckDB has checked that a VARCHAR is UTF-8.
            let texts = input.get_vector_at::<UncheckedString>(index)?.reader()?;
            let count = if texts.storage_kind() == StorageKind::Constant { 1 } else { rows };
            Ok(texts.iter().take(count).collect())
        };
        let arguments = (0..request.columns.len()).map(argument).collect::<Result<Vec<_>>>()?;

        let (mut results, counts) = self.call(&mut function, rows, &arguments)?;
        let result = self.result(&function)?;
        let schema = Arc::new(self.schema(&result));
        if self.0.kind() == Kind::Table {
            let lists = ListArray::try_new(
                result.into(),
                OffsetBuffer::from_lengths(counts),
                results,
                None,
            );
            results = Arc::new(lists.map_err(failed)?);
        }
        *instance = Some(function);
        let batch = RecordBatch::try_new(schema, vec![results]).map_err(failed)?;
        chunks::to_chunks(context, batch)?
            .front()
            .map_or(Ok(()), |chunk| chunks::lend(chunk, 0, output))
    }
}
