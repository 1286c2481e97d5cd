//! A result's chunks as Arrow batches, each column in the type that its reader wants.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, IntervalMonthDayNano};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Date32Array, FixedSizeBinaryArray, Float64Array,
    Int64Array, IntervalMonthDayNanoArray, StringArray, Time64MicrosecondArray,
    TimestampMicrosecondArray,
};
use arrow_schema::{ArrowError, DataType as Arrow, IntervalUnit, TimeUnit};
use duckdb_neo::DuckDBType;
use duckdb_neo::connection::Connection;
use duckdb_neo::data_chunk::DataChunk;
use duckdb_neo::logical_type::{LogicalType, LogicalTypeID as Id};
use duckdb_neo::query_result::{QueryResult, ResultType, StatementType};
use duckdb_neo::types::{
    BlobValue, DateValue, IntervalValue, TimeValue, TimestampTzValue, TimestampValue,
    UncheckedString, UuidValueRaw,
};
use duckdb_neo::vector::Unknown;
use penstock_core::{
    Error, Heading, HeadingKind, Outcome, Result, ResultSink, result_batch, show_binary,
};

/// Before it, a zone's offset may have seconds, which DuckDB leaves out of a moment's text.
const FIRST_YEAR_OF_WHOLE_MINUTES: &str = "1973";

pub(crate) fn heading(name: String, logical_type: &LogicalType) -> duckdb_neo::Result<Heading> {
    let kind = match logical_type.id()? {
        Id::Boolean => HeadingKind::Boolean,
        Id::Blob => HeadingKind::Binary,
        id if is_number(id) => HeadingKind::Number,
        _ if logical_type.name().is_ok_and(|name| name.eq_ignore_ascii_case("json")) => {
            HeadingKind::Json
        }
        _ => HeadingKind::Other,
    };
    Ok(Heading { name, kind, type_name: logical_type.to_text().unwrap_or_default() })
}

/// Runs a statement to its end. `failed` makes the error of an engine's.
pub(crate) fn stream(
    connection: &Connection,
    mut result: QueryResult<'_>,
    sink: &mut dyn ResultSink,
    failed: impl Fn(duckdb_neo::Error) -> Error,
) -> Result<Outcome> {
    let mut run = || {
        // A statement that DuckDB expands into several, as it does PIVOT, has a type only once it runs.
        let mut chunk = if result.result_type().is_err() { result.next_chunk()? } else { None };
        match result.result_type()? {
            ResultType::QueryResult => {}
            ResultType::ChangedRows if result.statement_type()? != StatementType::Create => {
                return Ok(Ok(Outcome::Changed(result.drain()? as u64)));
            }
            _ => return result.drain().map(|_| Ok(Outcome::Nothing)),
        }
        let columns = result.schema()?.get_all()?;
        let types = columns
            .iter()
            .map(|(_, logical_type)| logical_type.id())
            .collect::<duckdb_neo::Result<Vec<_>>>()?;
        // A statement that fails on its first rows shows no headings.
        if chunk.is_none() {
            chunk = result.next_chunk()?;
        }
        let headings = columns.into_iter().map(|(name, of)| heading(name, &of));
        let mut taken = sink.start(headings.collect::<duckdb_neo::Result<_>>()?);
        while let (Ok(()), Some(mut rows)) = (&taken, chunk.take()) {
            let column = |(index, &id): (usize, &Id)| {
                array(connection, &mut rows, index, id, sink.wanted(index))
            };
            let columns =
                types.iter().enumerate().map(column).collect::<duckdb_neo::Result<_>>()?;
            taken = sink.batch(result_batch(columns, rows.row_count()?).map_err(failed_array)?);
            if taken.is_ok() {
                chunk = result.next_chunk()?;
            }
        }
        Ok(taken.map(|()| Outcome::Rows))
    };
    run().map_err(failed)?.map_err(Error::unwritten)
}

/// One column of a chunk. DuckDB casts it to the wanted type.
fn array(
    connection: &Connection,
    chunk: &mut DataChunk<'_>,
    index: usize,
    id: Id,
    wanted: Arrow,
) -> duckdb_neo::Result<ArrayRef> {
    chunk.get_vector_at_mut::<Unknown>(index)?.flatten()?;
    // Gives `$read` the values, once they have the type that `$cast` stands for.
    macro_rules! values {
        ($cast:ty, $element:ty, |$values:ident| $read:expr) => {{
            let mut cast =
                DataChunk::create(connection, vec![<$cast>::logical_type(connection)?], true)?;
            cast.get_vector_at_mut::<Unknown>(0)?
                .cast_rows(chunk.get_vector_at::<Unknown>(index)?, connection)?
                .flatten()?;
            let $values = cast.get_vector_at::<$element>(0)?.reader()?.iter();
            Arc::new($read) as ArrayRef
        }};
        ($element:ty => $array:ty, $convert:expr) => {
            values!($element, $element, |values| values
                .map(|value| value.map($convert))
                .collect::<$array>())
        };
    }
    Ok(match wanted {
        Arrow::Boolean => values!(bool => BooleanArray, |value| *value),
        Arrow::Int64 => values!(i64 => Int64Array, |value| *value),
        Arrow::Float64 => values!(f64 => Float64Array, |value| *value),
        Arrow::Binary => values!(BlobValue => BinaryArray, |bytes| bytes),
        Arrow::Date32 => values!(DateValue => Date32Array, |days| days.0),
        Arrow::Time64(TimeUnit::Microsecond) => {
            values!(TimeValue => Time64MicrosecondArray, |micros| micros.0)
        }
        Arrow::Timestamp(TimeUnit::Microsecond, None) => {
            values!(TimestampValue => TimestampMicrosecondArray, |micros| micros.0)
        }
        Arrow::Timestamp(TimeUnit::Microsecond, zone) => {
            values!(TimestampTzValue, TimestampTzValue, |values| {
                values
                    .map(|micros| Some(micros?.0))
                    .collect::<TimestampMicrosecondArray>()
                    .with_timezone_opt(zone)
            })
        }
        Arrow::Interval(IntervalUnit::MonthDayNano) => {
            values!(IntervalValue, IntervalValue, |values| {
                values
                    .map(|value| value.map(interval).transpose())
                    .collect::<duckdb_neo::Result<IntervalMonthDayNanoArray>>()?
            })
        }
        Arrow::FixedSizeBinary(16) => values!(UuidValueRaw, UuidValueRaw, |values| {
            FixedSizeBinaryArray::try_from_sparse_iter_with_size(
                values.map(|uuid| Some(uuid?.to_bytes())),
                16,
            )
            .map_err(failed_array)?
        }),
        Arrow::Utf8 if id == Id::Blob => values!(BlobValue => StringArray, show_binary),
        Arrow::Utf8 => {
            let texts = values!(String, UncheckedString, |texts| texts
                .map(|text| Some(respell(text?, id)))
                .collect::<StringArray>());
            let may_lack_seconds =
                |text: &str| text < FIRST_YEAR_OF_WHOLE_MINUTES || text.contains("(BC)");
            if id != Id::TimestampTz
                || !texts.as_string::<i32>().iter().flatten().any(may_lack_seconds)
            {
                return Ok(texts);
            }
            let clocks = values!(TimestampValue => Int64Array, |micros| micros.0);
            let moments = values!(TimestampTzValue => Int64Array, |micros| micros.0);
            let offsets =
                clocks.as_primitive::<Int64Type>().iter().zip(moments.as_primitive::<Int64Type>());
            let exact = |(text, (clock, moment)): (Option<&str>, (Option<i64>, Option<i64>))| {
                Some(with_offset(text?, clock?.saturating_sub(moment?) / 1_000_000))
            };
            Arc::new(
                texts.as_string::<i32>().iter().zip(offsets).map(exact).collect::<StringArray>(),
            )
        }
        other => {
            return Err(duckdb_neo::Error::invalid_input(format!(
                "a result cannot be read as {other}"
            )));
        }
    })
}

/// A moment's text with all of its offset, which is so many seconds east of Greenwich.
fn with_offset(text: &str, east: i64) -> String {
    let Some((clock, _)) = text.rsplit_once(['+', '-']).filter(|_| east % 60 != 0) else {
        return text.to_owned();
    };
    let (sign, seconds) = (if east < 0 { '-' } else { '+' }, east.abs());
    format!("{clock}{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

fn interval(
    &IntervalValue { months, days, micros }: &IntervalValue,
) -> duckdb_neo::Result<IntervalMonthDayNano> {
    let nanoseconds = micros
        .checked_mul(1000)
        .ok_or_else(|| duckdb_neo::Error::invalid_input("an interval has too many hours"))?;
    Ok(IntervalMonthDayNano { months, days, nanoseconds })
}

fn failed_array(error: ArrowError) -> duckdb_neo::Error {
    duckdb_neo::Error::invalid_input(error.to_string())
}

fn is_number(id: Id) -> bool {
    let signed = [Id::TinyInt, Id::SmallInt, Id::Integer, Id::BigInt, Id::HugeInt, Id::BigNum];
    let unsigned = [Id::UTinyInt, Id::USmallInt, Id::UInteger, Id::UBigInt, Id::UHugeInt];
    signed.contains(&id)
        || unsigned.contains(&id)
        || matches!(id, Id::Decimal | Id::Float | Id::Double)
}

/// A value as vsql would show it.
fn respell(text: &str, id: Id) -> &str {
    match (id, text) {
        (Id::Boolean, _) => &text[..1],
        (Id::Float | Id::Double, "nan" | "-nan") => "NaN",
        (Id::Float | Id::Double, "inf") => "Infinity",
        (Id::Float | Id::Double, "-inf") => "-Infinity",
        (Id::Float | Id::Double, _) => text.strip_suffix(".0").unwrap_or(text),
        _ => text,
    }
}
