//! Hands Arrow's buffers to DuckDB without copying them.

use std::collections::VecDeque;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::{Array, RecordBatch, StructArray};
use arrow_schema::Schema;
use duckdb_neo::arrow::{ArrowArray, ArrowImporter, ArrowSchema};
use duckdb_neo::connection::Context;
use duckdb_neo::data_chunk::{DataChunk, DataChunkRef};
use duckdb_neo::table_function::BindFunctionHandle;
use duckdb_neo::vector::{Unknown, Vector};
use duckdb_neo::{Error, Result, ffi};

/// The most rows of a chunk that DuckDB's operators take.
const CHUNK_ROWS: usize = 2048;

pub fn importer<'a>(context: &'a Context, schema: &Schema) -> Result<ArrowImporter<'a>> {
    let schema =
        FFI_ArrowSchema::try_from(schema).map_err(|error| Error::api_error(error.to_string()))?;
    // SAFETY: both types are the C data interface's `ArrowSchema`, and the duty to release it moves.
    let schema = unsafe {
        ArrowSchema::from_raw(std::mem::transmute::<FFI_ArrowSchema, ffi::ArrowSchema>(schema))
    };
    ArrowImporter::new(context, schema, Some(CHUNK_ROWS))
}

/// The chunks share the batch's buffers, and keep them alive.
pub fn to_chunks(context: &Context, batch: RecordBatch) -> Result<VecDeque<DataChunk<'static>>> {
    let mut importer = importer(context, batch.schema_ref())?;
    let array = FFI_ArrowArray::new(&StructArray::from(batch).into_data());
    // SAFETY: both types are the C data interface's `ArrowArray`, and the duty to release it moves.
    let array = unsafe {
        ArrowArray::from_raw(std::mem::transmute::<FFI_ArrowArray, ffi::ArrowArray>(array))
    };
    importer.append_consumed(array, true)?;
    std::iter::from_fn(|| importer.next_chunk().transpose()).collect()
}

/// Makes `output` show one column of `chunk`.
pub fn lend(chunk: &DataChunk<'static>, column: usize, output: Vector<'_, Unknown>) -> Result<()> {
    // SAFETY: DuckDB counts references to a vector's buffers, so they live while `output` is read,
    // and nothing writes to a chunk that was imported.
    unsafe { output.reference(chunk.get_vector_at::<Unknown>(column)?) }.map(drop)
}

/// Gives a table function the columns of its batches.
pub fn declare_columns(
    context: &Context,
    schema: &Schema,
    result: &BindFunctionHandle<'_>,
) -> Result<()> {
    for (name, logical_type) in importer(context, schema)?.schema()?.get_all()? {
        result.add_result_column(&name, &logical_type)?;
    }
    Ok(())
}

/// Shows the next of `chunks` as a table function's output, refilling them from `next_batch`.
/// After the last batch the output stays empty.
pub fn give_chunk(
    context: &Context,
    chunks: &mut VecDeque<DataChunk<'static>>,
    mut output: DataChunkRef<'_>,
    mut next_batch: impl FnMut() -> Result<Option<RecordBatch>>,
) -> Result<()> {
    loop {
        if let Some(chunk) = chunks.pop_front() {
            return (0..chunk.col_count())
                .try_for_each(|column| lend(&chunk, column, output.get_vector_at_mut(column)?));
        }
        let Some(batch) = next_batch()? else { return Ok(()) };
        *chunks = to_chunks(context, batch)?;
    }
}
