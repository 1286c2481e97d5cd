//! Between the contract's arrays and Arrow's. The bytes are moved, not copied.

use std::collections::HashMap;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Time64MicrosecondType};
use arrow_array::{ArrayRef, make_array};
use arrow_buffer::Buffer;
use arrow_data::ArrayData;
use arrow_schema::{DataType as Arrow, Field, IntervalUnit, TimeUnit};
use penstock_core::Result;
use penstock_sdk::contract::Array;
use penstock_sdk::{Column, DataType, Nesting, Wanted};

const MICROS_PER_DAY: i64 = 86_400_000_000;

fn arrow_type(data_type: DataType) -> Arrow {
    match data_type {
        DataType::Boolean => Arrow::Boolean,
        DataType::Integer { .. } => Arrow::Int64,
        DataType::WideInteger { .. } => Arrow::Decimal128(38, 0),
        DataType::Float => Arrow::Float64,
        DataType::Numeric { precision, scale } => Arrow::Decimal128(precision, scale as i8),
        DataType::Text | DataType::Char | DataType::Json | DataType::TimeTz => Arrow::Utf8,
        DataType::Binary | DataType::PaddedBinary => Arrow::Binary,
        DataType::Date => Arrow::Date32,
        DataType::Time => Arrow::Time64(TimeUnit::Microsecond),
        DataType::Timestamp => Arrow::Timestamp(TimeUnit::Microsecond, None),
        DataType::TimestampTz => Arrow::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        DataType::Interval => Arrow::Interval(IntervalUnit::MonthDayNano),
        DataType::Uuid => Arrow::FixedSizeBinary(16),
    }
}

/// The Arrow field that holds a flat column's values. It is always nullable.
pub fn arrow_field(column: &Column) -> Field {
    let field = Field::new(&column.name, arrow_type(column.data_type), true);
    match column.data_type {
        DataType::Uuid => {
            let extension = ("ARROW:extension:name".to_owned(), "arrow.uuid".to_owned());
            field.with_metadata(HashMap::from([extension]))
        }
        _ => field,
    }
}

/// The Arrow field that holds a column's values, which may be lists or structs.
pub fn wanted_field(wanted: &Wanted) -> Field {
    let data_type = match &wanted.nesting {
        Nesting::Flat => return arrow_field(&wanted.column),
        Nesting::List(item) => Arrow::List(wanted_field(item).into()),
        Nesting::Struct(members) => Arrow::Struct(members.iter().map(wanted_field).collect()),
    };
    Field::new(&wanted.column.name, data_type, true)
}

/// Like [`to_arrow`] for the node at `index` and those inside it, which it takes out of `nodes`.
pub(crate) fn tree_to_arrow(
    nodes: &mut [Array],
    index: usize,
    wanted: &Wanted,
) -> Result<ArrayRef, String> {
    let node =
        nodes.get_mut(index).map(std::mem::take).filter(|node| node.format == wanted.format());
    let node = node.ok_or("an array inside it is missing, or has another format")?;
    if wanted.nesting == Nesting::Flat {
        return to_arrow(node, wanted.column.data_type);
    }
    let children = node.children.iter().zip(wanted.children());
    let children =
        children.map(|(&index, child)| Ok(tree_to_arrow(nodes, index as usize, child)?.to_data()));
    let children = children.collect::<Result<Vec<_>, String>>()?;
    let offsets =
        matches!(wanted.nesting, Nesting::List(_)).then(|| Buffer::from_vec(node.offsets));
    if offsets.is_none() && children.iter().any(|child| child.len() != node.length as usize) {
        return Err("the members of a struct have not one value for each".into());
    }
    let data = ArrayData::builder(wanted_field(wanted).data_type().clone())
        .len(node.length as usize)
        .null_bit_buffer(validity_of(node.validity, node.length)?)
        .buffers(offsets.into_iter().collect())
        .child_data(children)
        .build();
    Ok(make_array(data.map_err(|error| error.to_string())?))
}

fn validity_of(bits: Vec<u8>, length: u32) -> Result<Option<Buffer>, &'static str> {
    match bits.len() {
        0 => Ok(None),
        bytes if bytes < (length as usize).div_ceil(8) => Err("its validity bits are too few"),
        _ => Ok(Some(Buffer::from_vec(bits))),
    }
}

/// Every length, offset and string here comes from a plugin. Arrow's full validation checks them
/// all; the ranges that it leaves out, and that a database would store unseen, are checked after.
pub(crate) fn to_arrow(array: Array, data_type: DataType) -> Result<ArrayRef, String> {
    let Array { length, validity, offsets, values, .. } = array;
    let mut buffers = vec![Buffer::from_vec(values)];
    if data_type.size().is_none() {
        buffers.insert(0, Buffer::from_vec(offsets));
    }
    let data = ArrayData::builder(arrow_type(data_type))
        .len(length as usize)
        .null_bit_buffer(validity_of(validity, length)?)
        .buffers(buffers)
        .align_buffers(true)
        .build();
    let array = make_array(data.map_err(|error| error.to_string())?);
    let in_range = match array.data_type() {
        Arrow::Decimal128(precision, _) => {
            array.as_primitive::<Decimal128Type>().validate_decimal_precision(*precision).is_ok()
        }
        Arrow::Time64(_) => {
            let mut times = array.as_primitive::<Time64MicrosecondType>().iter().flatten();
            times.all(|time| (0..=MICROS_PER_DAY).contains(&time))
        }
        _ => true,
    };
    if in_range {
        Ok(array)
    } else {
        Err(format!("it has a value out of the range of {data_type}"))
    }
}

/// Copies an array of the given type into the contract's form.
pub fn from_arrow(array: &ArrayRef, data_type: DataType) -> Array {
    let format = data_type.format();
    if let Some(strings) = array.as_string_opt::<i32>() {
        return Array::pack(&format, strings.iter().map(|text| text.map(str::as_bytes)));
    }
    if let Some(binary) = array.as_binary_opt::<i32>() {
        return Array::pack(&format, binary.iter());
    }
    let values = match array.as_boolean_opt() {
        Some(booleans) => booleans.values().sliced().to_vec(),
        None => {
            let (data, size) = (array.to_data(), data_type.size().unwrap_or(0));
            data.buffers()[0][data.offset() * size..][..data.len() * size].to_vec()
        }
    };
    let validity = array.nulls().map(|nulls| nulls.inner().sliced().to_vec()).unwrap_or_default();
    Array { format, length: array.len() as u32, validity, values, ..Array::default() }
}
