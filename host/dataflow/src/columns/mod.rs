//! A file's columns in the table's types. What does not fit as it is goes by way of text, so that it
//! meets the rules, rejects and warnings of every other format.

mod new_fields;
mod text;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryArray, RecordBatch, new_null_array};
use arrow_cast::CastOptions;
use arrow_schema::{DataType as Arrow, Field, Schema, TimeUnit};
use penstock_core::Result;
use penstock_runtime::{Batch, Converted, Converter, wanted_field};
use penstock_sdk::contract::Warning;
use penstock_sdk::{DataType, Nesting, NewFields, Span, Wanted, json};
use text::TextWriter;

use crate::error::LoadError;
use crate::plan::Plan;
use crate::source::ReadRows;

pub use text::{IS_INTERVAL, IS_UTC};

/// A key in an Arrow field's metadata: the field's text is that of numbers, so no date or time is
/// read from it.
pub const IS_NUMBER: &str = "penstock:is-number";

/// A key in an Arrow field's metadata: the field's bytes are the text of values whose type is not known.
const IS_UNTYPED: &str = "penstock:is-untyped";

/// Converts the Arrow columns that a source reads to those of a plan. Each thread has its own.
pub struct Columns {
    /// For each, one for a file's own text, and one without options for the text made of its values.
    converters: Vec<[Converter; 2]>,
    new_fields: NewFields,
    /// The names of the columns that the load does not read, in lower case.
    other_columns: HashSet<String>,
}

impl Columns {
    /// Makes a converter for each of the plan's columns.
    pub fn new(plan: &Plan) -> Result<Self, LoadError> {
        let converter = |wanted: &Wanted| {
            Converter::new(wanted, &plan.style, &plan.context)
                .map_err(|error| LoadError::Plan(error.message))
        };
        let both = |wanted: &Wanted| {
            let mut plain = wanted.clone();
            plain.options.retain(|option| option.name != "format");
            Ok([converter(wanted)?, converter(&plain)?])
        };
        let converters = plan.columns.iter().map(both).collect::<Result<_, LoadError>>()?;
        let other_columns = plan.other_columns.iter().map(|name| name.to_lowercase()).collect();
        Ok(Self { converters, new_fields: plan.new_fields, other_columns })
    }

    /// Finds each plan column's index in `schema`: by its exact name, or else by that name in any
    /// case, among the fields that no other column has taken. Two fields to choose from are an
    /// error.
    pub fn places(&self, schema: &Schema) -> Result<Vec<Option<usize>>, String> {
        let names = || schema.fields().iter().map(|field| field.name());
        let exact = |[converter, _]: &[Converter; 2]| {
            let own = [&*converter.column().name, converter.wanted().field_name()];
            own.into_iter().find_map(|own| names().position(|name| name == own))
        };
        let mut places: Vec<_> = self.converters.iter().map(exact).collect();
        for (index, [converter, _]) in self.converters.iter().enumerate() {
            if places[index].is_none() {
                let own = converter.column().name.to_lowercase();
                let is_free = |&(place, name): &(usize, &String)| {
                    name.to_lowercase() == own && !places.contains(&Some(place))
                };
                places[index] = match names().enumerate().filter(is_free).collect::<Vec<_>>()[..] {
                    [] => None,
                    [(place, _)] => Some(place),
                    [(_, first), (_, second), ..] => {
                        let name = &converter.column().name;
                        return Err(format!(
                            "column \"{name}\" could be its field {first} or {second}; spell the column as one of them"
                        ));
                    }
                };
            }
        }
        Ok(places)
    }

    /// Converts a batch to the plan's types. `first` is the number of the batch's first record.
    pub fn convert(&mut self, read: RecordBatch, first: i64) -> Result<ReadRows, LoadError> {
        let mut found = Converted::default();
        let mut columns = Vec::new();
        let places = self.places(read.schema_ref()).map_err(LoadError::Source)?;
        self.report_new_fields(&read, &places, &mut found);
        for ([styled, plain], place) in self.converters.iter_mut().zip(places) {
            let converted = match place
                .map(|place| (read.schema_ref().field(place), read.column(place)))
            {
                None => plain.convert(new_null_array(&Arrow::Binary, read.num_rows()), &mut found),
                Some((field, array)) => {
                    let is_text = matches!(field.data_type(), Arrow::Utf8 | Arrow::Binary);
                    let array = cast_losslessly(field, array, plain.wanted());
                    let array = array.unwrap_or_else(|array| as_text(field, array, plain.wanted()));
                    if is_number(field) && styled.column().data_type.is_temporal() {
                        styled.convert_numbers(array, &mut found)
                    } else if is_text {
                        styled.convert(array, &mut found)
                    } else {
                        plain.convert(array, &mut found)
                    }
                }
            };
            columns.push(converted.map_err(|failure| LoadError::Source(failure.to_string()))?);
        }
        let mut batch = Batch {
            columns,
            sources: (0..read.num_rows()).map(Span::at).collect(),
            ..Batch::default()
        };
        batch.apply(found);
        Ok(ReadRows {
            batch,
            first,
            show: Box::new(move |row| TextWriter::record(&read, row)),
            progress: 0,
        })
    }

    /// Converts an earlier reject, whose record is a JSON object.
    pub fn replay(&mut self, record: Vec<u8>, number: i64) -> Result<ReadRows, LoadError> {
        let (mut key_text, mut scratch) = (Vec::new(), Vec::new());
        let members = json::members(&record).map(|(key, value)| {
            let name =
                String::from_utf8_lossy(json::text_of(key, &mut key_text).unwrap_or_default());
            let keys = [IS_UNTYPED]
                .into_iter()
                .chain(matches!(value[0], b'-' | b'0'..=b'9').then_some(IS_NUMBER));
            let metadata = keys.map(|key| (key.to_owned(), String::new()));
            let field =
                Field::new(name, Arrow::Binary, true).with_metadata(HashMap::from_iter(metadata));
            (
                field,
                Arc::new(BinaryArray::from(vec![json::text_of(value, &mut scratch)])) as ArrayRef,
            )
        });
        let (fields, arrays): (Vec<_>, Vec<_>) = members.unzip();
        let read = RecordBatch::try_new(Schema::new(fields).into(), arrays).map_err(|_| {
            LoadError::Source(format!("the reject of record {number} is not a JSON object"))
        })?;
        Ok(ReadRows { show: Box::new(move |_| record.clone()), ..self.convert(read, number)? })
    }

    /// Gives a warning for each column that [`Self::places`] did not find in `file`.
    pub fn lacking(&self, places: &[Option<usize>], file: &str) -> Vec<Warning> {
        let lacking = self.converters.iter().zip(places).filter(|(_, place)| place.is_none());
        let warning = |([converter, _], _): (&[Converter; 2], _)| {
            let subject = converter.column().name.clone();
            let example = format!("a file has no column \"{subject}\", as in {file}");
            Warning { kind: "no-field".into(), subject, count: 1, example }
        };
        lacking.map(warning).collect()
    }
}

fn is_number(field: &Field) -> bool {
    let has = |key: &str| field.metadata().contains_key(key);
    has(IS_NUMBER) || (field.data_type().is_numeric() && !has(text::IS_UTC))
}

/// The array in the column's type, if no value changes or is refused on the way.
fn cast_losslessly<'a>(
    field: &Field,
    array: &'a ArrayRef,
    wanted: &Wanted,
) -> Result<ArrayRef, &'a ArrayRef> {
    let target = wanted_field(wanted).data_type().clone();
    let cast = |array: &ArrayRef, target: &Arrow| {
        arrow_cast::cast_with_options(
            array,
            target,
            &CastOptions { safe: false, ..CastOptions::default() },
        )
        .ok()
    };
    let kept = match (field.data_type(), wanted.column.data_type) {
        (Arrow::Utf8 | Arrow::Binary, _) => Some(array.clone()),
        _ if wanted.is_narrow() => None,
        (Arrow::Boolean, DataType::Boolean)
        | (Arrow::Float32 | Arrow::Float64, DataType::Float)
        | (Arrow::Date32, DataType::Date)
        | (Arrow::FixedSizeBinary(16), DataType::Uuid) => cast(array, &target),
        (given, DataType::Integer { min, max }) if given.is_integer() => cast(array, &target)
            .filter(|all| {
                all.as_primitive::<Int64Type>()
                    .iter()
                    .flatten()
                    .all(|value| (min..=max).contains(&value))
            }),
        (given, DataType::Numeric { precision, .. })
            if *given == target && field.metadata().get(text::IS_UTC).is_none() =>
        {
            array
                .as_primitive::<Decimal128Type>()
                .validate_decimal_precision(precision)
                .ok()
                .map(|()| array.clone())
        }
        (
            Arrow::Timestamp(TimeUnit::Microsecond, zone),
            DataType::Timestamp | DataType::TimestampTz,
        ) if zone.is_some() || wanted.column.data_type == DataType::Timestamp => {
            let data = array.to_data().into_builder().data_type(target).build();
            data.ok().map(arrow_array::make_array)
        }
        _ => None,
    };
    kept.ok_or(array)
}

fn writer_for(wanted: &Wanted) -> TextWriter {
    let is_binary = matches!(wanted.column.data_type, DataType::Binary | DataType::PaddedBinary);
    TextWriter { text: Vec::new(), is_exact: is_binary || wanted.nesting != Nesting::Flat }
}

/// One value of a batch's column, as text that converts to it again.
pub fn text_at(array: &dyn Array, row: usize, wanted: &Wanted) -> Option<Vec<u8>> {
    let mut writer = writer_for(wanted);
    array.is_valid(row).then(|| writer.plain(&Field::new("", Arrow::Null, true), array, row))?;
    Some(writer.text)
}

fn as_text(field: &Field, array: &ArrayRef, wanted: &Wanted) -> ArrayRef {
    let (data_type, mut writer) = (wanted.column.data_type, writer_for(wanted));
    let mut texts = BinaryBuilder::new();
    for row in 0..array.len() {
        writer.text.clear();
        match (text::is_null(array, row), data_type) {
            (true, _) => {
                texts.append_null();
                continue;
            }
            (false, DataType::Json) => writer.json(field, array, row),
            (false, _) => _ = writer.plain(field, array, row),
        }
        texts.append_value(&writer.text);
    }
    Arc::new(texts.finish())
}

/// The column type that holds every value of an Arrow field.
pub fn natural_type(field: &Field) -> DataType {
    match *field.data_type() {
        Arrow::Boolean => DataType::Boolean,
        Arrow::UInt64 => DataType::Numeric { precision: 20, scale: 0 },
        ref other if other.is_integer() => DataType::INTEGER,
        ref other if other.is_floating() => DataType::Float,
        ref other if other.is_nested() => DataType::Json,
        Arrow::Decimal128(precision, scale @ 0..) => {
            DataType::Numeric { precision, scale: scale as u8 }
        }
        _ if field.metadata().contains_key(text::IS_INTERVAL) => DataType::Interval,
        Arrow::Binary | Arrow::FixedSizeBinary(_) => DataType::Binary,
        Arrow::Date32 => DataType::Date,
        Arrow::Time32(_) | Arrow::Time64(_) => DataType::Time,
        Arrow::Timestamp(_, None) => DataType::Timestamp,
        Arrow::Timestamp(..) => DataType::TimestampTz,
        _ => DataType::Text,
    }
}
