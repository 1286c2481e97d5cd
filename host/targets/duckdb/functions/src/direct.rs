//! Writes the commonest types straight into DuckDB's vectors.
//!
//! DuckDB's importer would check each string's UTF-8 again, which Arrow's types already vouch for.
//! That took a quarter of the time of writing a row.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ByteArrayType, Date32Type, Decimal128Type, Float64Type, Int64Type, TimestampMicrosecondType,
};
use arrow_array::{Array, ArrowPrimitiveType, GenericByteArray};
use arrow_schema::{DataType as Arrow, Field, TimeUnit};
use duckdb_neo::vector::{Arena, StorageKind, Unknown, Vector};
use duckdb_neo::{FromRaw, Result, ffi};

use crate::failed;

/// The most bytes of a string that DuckDB keeps in its sixteen, after the length.
const INLINE: usize = ffi::DUCKDB_V2_BYTES_INLINE_LENGTH as usize;

pub(crate) fn takes(field: &Field) -> bool {
    use Arrow::*;
    field.metadata().is_empty()
        && matches!(
            field.data_type(),
            Boolean
                | Int64
                | Float64
                | Date32
                | Timestamp(TimeUnit::Microsecond, _)
                | Decimal128(..=18, _)
                | Utf8
                | Binary
        )
}

/// Fills `output` with these rows of `array`.
///
/// # Safety
/// [`takes`] holds for the array's field, and the vector has the type that DuckDB's importer gives it.
pub(crate) unsafe fn write(
    array: &dyn Array,
    rows: Range<usize>,
    mut output: Vector<'_, Unknown>,
) -> Result<()> {
    fn values<'a, T: ArrowPrimitiveType>(
        array: &'a dyn Array,
        rows: &Range<usize>,
    ) -> impl Iterator<Item = T::Native> + 'a {
        array.as_primitive::<T>().values()[rows.clone()].iter().copied()
    }
    output.set_size(rows.len())?;
    if output.storage_kind() != StorageKind::Flat {
        return Err(failed("DuckDB's output is not flat"));
    }
    let decimals = || values::<Decimal128Type>(array, &rows);
    // SAFETY: each arm gives a value for each row, in the layout that DuckDB has for that type.
    unsafe {
        match array.data_type() {
            Arrow::Boolean => {
                fill(&output, array.as_boolean().values().slice(rows.start, rows.len()).iter())
            }
            Arrow::Int64 => fill(&output, values::<Int64Type>(array, &rows)),
            Arrow::Float64 => fill(&output, values::<Float64Type>(array, &rows)),
            Arrow::Date32 => fill(&output, values::<Date32Type>(array, &rows)),
            Arrow::Timestamp(..) => fill(&output, values::<TimestampMicrosecondType>(array, &rows)),
            Arrow::Decimal128(..=4, _) => fill(&output, decimals().map(|value| value as i16)),
            Arrow::Decimal128(..=9, _) => fill(&output, decimals().map(|value| value as i32)),
            Arrow::Decimal128(..) => fill(&output, decimals().map(|value| value as i64)),
            Arrow::Utf8 => strings(array.as_string::<i32>(), &rows, &output),
            _ => strings(array.as_binary::<i32>(), &rows, &output),
        }?;
    }
    // A vector with no mask takes DuckDB's faster paths.
    if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
        let nulls = nulls.inner().slice(rows.start, rows.len());
        let mut writer = output.writer()?;
        // SAFETY: every row has been written, and these types have no children.
        let mask = unsafe { writer.validity_mut() }?;
        mask.iter_mut().zip(nulls.bit_chunks().iter_padded()).for_each(|(word, bits)| *word = bits);
    }
    Ok(())
}

/// Reads a vector's private handle. The only public way to its data and its arena is
/// `Vector::writer`, which would give every vector a mask of NULLs.
fn handle(vector: &Vector<'_, Unknown>) -> ffi::duckdb_v2_vector_handle {
    // SAFETY: `Vector` is `repr(C)` and starts with its handle, in the version that build.rs allows.
    unsafe { std::ptr::from_ref(vector).cast::<ffi::duckdb_v2_vector_handle>().read() }
}

fn check(code: ffi::DUCKDB_V2_ERROR) -> Result<()> {
    let is_done = code == ffi::DUCKDB_V2_ERROR::DUCKDB_V2_ERROR_NONE;
    if is_done { Ok(()) } else { Err(failed("DuckDB's output cannot be written")) }
}

/// # Safety
/// The vector is flat, and stores a `T` for each row.
#[inline(always)]
unsafe fn fill<T>(output: &Vector<'_, Unknown>, values: impl Iterator<Item = T>) -> Result<()> {
    let mut data = std::ptr::null_mut();
    // SAFETY: the handle is alive, and no more is written than the vector's size.
    unsafe {
        check(ffi::duckdb_v2_vector_get_data_mutable(
            handle(output),
            &mut data,
            std::ptr::null_mut(),
        ))?;
        (0..output.len())
            .zip(values)
            .for_each(|(row, value)| data.cast::<T>().add(row).write_unaligned(value));
    }
    Ok(())
}

/// The bytes go to the vector's arena in one copy, so that it owns them however long it is kept.
///
/// # Safety
/// The vector is flat, has the size of `rows`, and stores strings that are like the array's.
unsafe fn strings<T: ByteArrayType<Offset = i32>>(
    array: &GenericByteArray<T>,
    rows: &Range<usize>,
    output: &Vector<'_, Unknown>,
) -> Result<()> {
    let offsets = &array.value_offsets()[rows.start..=rows.end];
    let first = offsets[0] as usize;
    let bytes = array.value_data();
    let length = offsets[rows.len()] as usize - first;
    // SAFETY: the arena lives as long as the vector. The copy and its padding fill what was allocated.
    let copy = unsafe {
        let mut arena = std::ptr::null_mut();
        check(ffi::duckdb_v2_vector_get_arena(handle(output), &mut arena, std::ptr::null_mut()))?;
        let copy = Arena::from_raw(arena).allocate(length + 16)?;
        copy.copy_from_nonoverlapping(bytes[first..][..length].as_ptr(), length);
        copy.add(length).write_bytes(0, 16);
        std::slice::from_raw_parts(copy, length + 16)
    };
    // After its length a string has its bytes and zeros, or its first four bytes and an address.
    let string = |ends: &[i32]| {
        let bytes = &copy[ends[0] as usize - first..];
        let length = (ends[1] - ends[0]) as usize;
        let head =
            u128::from_le_bytes(*bytes.first_chunk().expect("it is padded")) << 32 | length as u128;
        let [low, high] = MASKS[length.min(INLINE)];
        let address = bytes.as_ptr().expose_provenance() as u64;
        [
            head as u64 & low,
            std::hint::select_unpredictable(length <= INLINE, (head >> 64) as u64 & high, address),
        ]
    };
    // SAFETY: that is the layout of `duckdb_v2_bytes`, on the processors that the assertion allows.
    unsafe { fill(output, offsets.windows(2).map(string)) }
}

const _: () = assert!(cfg!(all(target_endian = "little", target_pointer_width = "64")));

/// For each length, the bytes of an inline string that count.
const MASKS: [[u64; 2]; INLINE + 1] = {
    let mut masks = [[0; 2]; INLINE + 1];
    let mut length = 0;
    while length <= INLINE {
        let mask = u128::MAX >> (8 * (INLINE - length));
        masks[length] = [mask as u64, (mask >> 64) as u64];
        length += 1;
    }
    masks
};
