//! Hands Arrow's batches to DuckDB.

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

use crate::{direct, failed};

/// The most rows of a chunk that DuckDB's operators take.
const CHUNK_ROWS: usize = 2048;

pub(crate) fn importer<'a>(context: &'a Context, schema: &Schema) -> Result<ArrowImporter<'a>> {
    let schema =
        FFI_ArrowSchema::try_from(schema).map_err(|error| Error::api_error(error.to_string()))?;
    // SAFETY: both types are the C data interface's `ArrowSchema`, and the duty to release it moves.
    let schema = unsafe {
        ArrowSchema::from_raw(std::mem::transmute::<FFI_ArrowSchema, ffi::ArrowSchema>(schema))
    };
    ArrowImporter::new(context, schema, Some(CHUNK_ROWS))
}

/// The chunks share the batch's buffers, and keep them alive.
fn to_chunks(context: &Context, batch: RecordBatch) -> Result<VecDeque<DataChunk<'static>>> {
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
fn reference(chunk: &DataChunk<'static>, column: usize, output: Vector<'_, Unknown>) -> Result<()> {
    // SAFETY: DuckDB counts references to a vector's buffers, so they live while `output` is read,
    // and nothing writes to a chunk that was imported.
    unsafe { output.reference(chunk.get_vector_at::<Unknown>(column)?) }.map(drop)
}

/// Declares the fields of `schema` as the result columns of a table function.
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

/// Shows the one column of `batch`, which is at most a chunk, as a function's result.
///
/// # Safety
/// The vector has the type that [`importer`] gives the column.
pub(crate) unsafe fn give_result(
    context: &Context,
    batch: RecordBatch,
    output: Vector<'_, Unknown>,
) -> Result<()> {
    if direct::takes(batch.schema_ref().field(0)) {
        // SAFETY: as the caller promises.
        return unsafe { direct::write(batch.column(0), 0..batch.num_rows(), output) };
    }
    to_chunks(context, batch)?.front().map_or(Ok(()), |chunk| reference(chunk, 0, output))
}

/// Hands Arrow batches to DuckDB a chunk at a time, for one thread of a table function.
#[derive(Default)]
pub struct Chunks {
    batch: Option<RecordBatch>,
    given: usize,
    /// The columns that cannot be written directly.
    imported: VecDeque<DataChunk<'static>>,
    /// One for each column, from the first call on.
    transfers: Vec<Transfer>,
}

/// How a column gets into its vector.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Transfer {
    Written,
    Referenced,
    Cast,
}

fn transfers(
    context: &Context,
    schema: &Schema,
    output: &mut DataChunkRef<'_>,
) -> Result<Vec<Transfer>> {
    let types = importer(context, schema)?.schema()?;
    let transfer = |index: usize| {
        let wanted = output.get_vector_at_mut::<Unknown>(index)?.logical_type().to_text()?;
        Ok(if types.field_type(index)?.to_text()? != wanted {
            Transfer::Cast
        } else if direct::takes(schema.field(index)) {
            Transfer::Written
        } else {
            Transfer::Referenced
        })
    };
    (0..schema.fields().len()).map(transfer).collect()
}

impl Chunks {
    /// Shows the next rows as the function's output, from `next_batch` if none are left. After the
    /// last batch the output stays empty. `declared` is that of the batches, and the same at each call.
    /// A column that the function has declared with another type is cast.
    pub fn give(
        &mut self,
        context: &Context,
        declared: &Schema,
        mut output: DataChunkRef<'_>,
        mut next_batch: impl FnMut() -> Result<Option<RecordBatch>>,
    ) -> Result<()> {
        let batch = loop {
            if let Some(batch) = self.batch.take().filter(|batch| self.given < batch.num_rows()) {
                break self.batch.insert(batch);
            }
            let Some(batch) = next_batch()? else { return Ok(()) };
            let fields = declared.fields().iter();
            let given = batch.columns().iter();
            if !fields.map(|field| field.data_type()).eq(given.map(|array| array.data_type())) {
                return Err(Error::api_error("a batch has other types than were declared"));
            }
            if self.transfers.is_empty() {
                self.transfers = transfers(context, declared, &mut output)?;
            }
            let others = (0..batch.num_columns())
                .filter(|&index| self.transfers[index] != Transfer::Written);
            self.imported = match others.collect::<Vec<_>>() {
                none if none.is_empty() => VecDeque::new(),
                others => to_chunks(context, batch.project(&others).map_err(failed)?)?,
            };
            (self.batch, self.given) = (Some(batch), 0);
        };
        let imported = self.imported.pop_front();
        let count = imported.as_ref().map_or(Ok(CHUNK_ROWS), |chunk| chunk.row_count())?;
        let rows = self.given..batch.num_rows().min(self.given + count);
        let mut other = 0;
        for (index, (&transfer, array)) in self.transfers.iter().zip(batch.columns()).enumerate() {
            let vector = output.get_vector_at_mut(index)?;
            if transfer == Transfer::Written {
                // SAFETY: the array has the field's type, which `transfers` has compared with the vector's.
                unsafe { direct::write(array, rows.clone(), vector) }?;
                continue;
            }
            let chunk = imported.as_ref().ok_or_else(|| failed("rows went missing"))?;
            match transfer {
                Transfer::Cast => {
                    drop(vector.cast_rows(chunk.get_vector_at::<Unknown>(other)?, context)?)
                }
                _ => reference(chunk, other, vector)?,
            }
            other += 1;
        }
        self.given = rows.end;
        Ok(())
    }
}
