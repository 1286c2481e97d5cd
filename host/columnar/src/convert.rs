//! A file's columns in the table's types. What does not fit as it is goes by way of text, so that it
//! meets the rules, rejects and warnings of every other format.

use std::sync::Arc;

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryArray, RecordBatch, new_null_array};
use arrow_cast::CastOptions;
use arrow_schema::{DataType as Arrow, Field, Schema, TimeUnit};
use arrow_select::nullif::nullif;
use penstock_pipeline::{LoadError, Plan, ReadRows};
use penstock_runtime::{Batch, Converted, Converter, wanted_field};
use penstock_sdk::contract::Warning;
use penstock_sdk::{DataType, Nesting, Span, Wanted, json};

use crate::text::{self, Writer};

/// The columns of one load, for one thread.
pub struct Columns {
    /// For each, one for a file's own text, and one without options for the text made of its values.
    converters: Vec<[Converter; 2]>,
    keeps_rows: bool,
}

impl Columns {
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
        Ok(Self { converters, keeps_rows: false })
    }

    /// A value that does not fit becomes NULL with a warning, where its row would be rejected.
    pub fn keeping_rows(self) -> Self {
        Self { keeps_rows: true, ..self }
    }

    /// For each column, its place in a file: by its very name, or else by that name in any case.
    pub(crate) fn places(&self, schema: &Schema) -> Vec<Option<usize>> {
        let place = |[converter, _]: &[Converter; 2]| {
            let name = &converter.column().name;
            let in_any_case = || {
                schema
                    .fields()
                    .iter()
                    .position(|it| it.name().to_lowercase() == name.to_lowercase())
            };
            schema.fields().iter().position(|field| field.name() == name).or_else(in_any_case)
        };
        self.converters.iter().map(place).collect()
    }

    /// `first` is the number of the first record.
    pub fn convert(&mut self, read: RecordBatch, first: i64) -> Result<ReadRows, LoadError> {
        let (mut found, mut columns) = (Converted::default(), Vec::new());
        let places = self.places(read.schema_ref());
        for ([styled, plain], place) in self.converters.iter_mut().zip(places) {
            let converted = match place
                .map(|place| (read.schema_ref().field(place), read.column(place)))
            {
                None => plain.convert(new_null_array(&Arrow::Binary, read.num_rows()), &mut found),
                Some((field, array)) => {
                    let is_text = matches!(field.data_type(), Arrow::Utf8 | Arrow::Binary);
                    let converter = if is_text { styled } else { &mut *plain };
                    let array = as_it_is(field, array, converter.wanted());
                    let array =
                        array.unwrap_or_else(|array| as_text(field, array, converter.wanted()));
                    converter.convert(array, &mut found)
                }
            };
            let converted = converted.map_err(|failure| LoadError::Source(failure.to_string()))?;
            columns.push(if self.keeps_rows {
                blank_refused(converted, &plain.column().name, &mut found)?
            } else {
                converted
            });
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
            show: Box::new(move |row| Writer::record(&read, row)),
            progress: 0,
        })
    }

    /// Converts a record that was rejected, which is a JSON object.
    pub fn replay(&mut self, record: Vec<u8>, number: i64) -> Result<ReadRows, LoadError> {
        let (mut key_text, mut scratch) = (Vec::new(), Vec::new());
        let members = json::members(&record).map(|(key, value)| {
            let name =
                String::from_utf8_lossy(json::text_of(key, &mut key_text).unwrap_or_default())
                    .into_owned();
            (
                name,
                Arc::new(BinaryArray::from(vec![json::text_of(value, &mut scratch)])) as ArrayRef,
            )
        });
        let read = RecordBatch::try_from_iter(members);
        let read = read.map_err(|_| {
            LoadError::Source(format!("the reject of record {number} is not a JSON object"))
        })?;
        Ok(ReadRows { show: Box::new(move |_| record.clone()), ..self.convert(read, number)? })
    }

    pub(crate) fn lacking(&self, places: &[Option<usize>], file: &str) -> Vec<Warning> {
        let lacking = self.converters.iter().zip(places).filter(|(_, place)| place.is_none());
        let warning = |([converter, _], _): (&[Converter; 2], _)| {
            let subject = converter.column().name.clone();
            let example = format!("a file has no column \"{subject}\", as in {file}");
            Warning { kind: "no-field".into(), subject, count: 1, example }
        };
        lacking.map(warning).collect()
    }
}

fn blank_refused(
    array: ArrayRef,
    name: &str,
    found: &mut Converted,
) -> Result<ArrayRef, LoadError> {
    let Some((_, example)) = found.refused.first().cloned() else { return Ok(array) };
    let mut is_refused = vec![false; array.len()];
    found.refused.drain(..).for_each(|(row, _)| is_refused[row] = true);
    let count = is_refused.iter().filter(|&&it| it).count() as _;
    found.warnings.push(Warning { kind: "unfit".into(), subject: name.into(), count, example });
    nullif(&array, &is_refused.into()).map_err(|error| LoadError::Source(error.to_string()))
}

/// The array in the column's type, if no value changes or is refused on the way.
fn as_it_is<'a>(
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

fn as_text(field: &Field, array: &ArrayRef, wanted: &Wanted) -> ArrayRef {
    let data_type = wanted.column.data_type;
    let is_exact = wanted.nesting != Nesting::Flat
        || matches!(data_type, DataType::Binary | DataType::PaddedBinary);
    let (mut writer, mut texts) = (Writer { text: Vec::new(), is_exact }, BinaryBuilder::new());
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

/// The type of a column that holds every value of a field.
pub(crate) fn natural_type(field: &Field) -> DataType {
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
