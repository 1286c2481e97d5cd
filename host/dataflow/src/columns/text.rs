//! Arrow's values as the text that the conversions read, and nested ones as JSON.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, RecordBatch, downcast_temporal_array};
use arrow_cast::display::array_value_to_string;
use arrow_schema::{DataType, Field, TimeUnit};
use penstock_sdk::convert::show;
use penstock_sdk::json;

/// A key in an Arrow field's metadata: the field's decimals are timestamps, in seconds. The value
/// is `true` for instants in UTC, and `false` for local times.
pub const IS_UTC: &str = "penstock:is-utc";

/// A key in an Arrow field's metadata: the field's twelve bytes are months, days and milliseconds.
pub const IS_INTERVAL: &str = "penstock:is-interval";

pub(crate) struct TextWriter {
    pub text: Vec<u8>,
    /// Whether bytes stay as they are, even inside JSON, and floats keep all their digits.
    pub is_exact: bool,
}

pub(crate) fn is_null(array: &dyn Array, row: usize) -> bool {
    match array.as_union_opt() {
        Some(union) => is_null(union.child(union.type_id(row)), union.value_offset(row)),
        None => array.is_null(row) || array.data_type().is_null(),
    }
}

impl TextWriter {
    /// A record as one JSON object.
    pub(crate) fn record(batch: &RecordBatch, row: usize) -> Vec<u8> {
        let mut writer = Self { text: Vec::new(), is_exact: true };
        let members = batch.schema_ref().fields().iter().zip(batch.columns());
        writer.list(b"{}", members, |writer, (field, array)| {
            writer.member(field.name().as_bytes(), field, array, row)
        });
        writer.text
    }

    /// Writes a value that is not NULL. Says whether JSON needs quotes around it.
    pub(crate) fn plain(&mut self, field: &Field, array: &dyn Array, row: usize) -> bool {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::Second => 1_000_000_000,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1000,
            TimeUnit::Nanosecond => 1,
        };
        let count = || downcast_temporal_array!(array => i128::from(array.value(row)), _ => unreachable!("only times have a unit"));
        let float = |float: f64| (format!("{float:?}"), !float.is_finite());
        let (text, needs_quotes) = match array.data_type() {
            DataType::Utf8 => return self.bytes(array.as_string::<i32>().value(row).as_bytes()),
            DataType::Binary => return self.bytes(array.as_binary::<i32>().value(row)),
            DataType::FixedSizeBinary(_) => match array.as_fixed_size_binary().value(row) {
                bytes
                    if field.metadata().contains_key(IS_INTERVAL)
                        && let Ok(bytes) = bytes.try_into() =>
                {
                    (show::duration(bytes), true)
                }
                bytes
                    if !self.is_exact
                        && let Ok(bytes) = bytes.try_into() =>
                {
                    (show::uuid(bytes), true)
                }
                bytes => return self.bytes(bytes),
            },
            DataType::List(_) | DataType::Struct(_) | DataType::Map(..) => {
                self.nested(array, row);
                return false;
            }
            DataType::Union(fields, _) => {
                let union = array.as_union();
                let id = array.as_union().type_id(row);
                let branch =
                    fields.iter().find(|(own, _)| *own == id).map_or(field, |(_, branch)| branch);
                return self.plain(branch, union.child(id), union.value_offset(row));
            }
            DataType::Float64 => float(array.as_primitive::<Float64Type>().value(row)),
            DataType::Float32 => match array.as_primitive::<Float32Type>().value(row) {
                value if self.is_exact => float(value.into()),
                value => (format!("{value:?}"), !value.is_finite()),
            },
            DataType::Date32 => (show::date(array.as_primitive::<Date32Type>().value(row)), true),
            DataType::Time32(unit) | DataType::Time64(unit) => {
                (show::time(count() * nanoseconds(unit)), true)
            }
            DataType::Timestamp(unit, zone) => {
                (show::timestamp(count() * nanoseconds(unit), zone.is_some()), true)
            }
            DataType::Decimal128(_, scale @ 0..) => {
                let value = array.as_primitive::<Decimal128Type>().value(row);
                match field.metadata().get(IS_UTC) {
                    Some(is_utc) => (show::timestamp(value, is_utc == "true"), true),
                    None => (show::decimal(&value.to_string(), *scale as usize), false),
                }
            }
            other => {
                let is_bare = other.is_integer()
                    || matches!(other, DataType::Boolean | DataType::Decimal256(..));
                (
                    array_value_to_string(array, row).unwrap_or_else(|error| error.to_string()),
                    !is_bare,
                )
            }
        };
        self.text.extend_from_slice(text.as_bytes());
        needs_quotes
    }

    fn bytes(&mut self, bytes: &[u8]) -> bool {
        self.text.extend_from_slice(bytes);
        true
    }

    pub(crate) fn json(&mut self, field: &Field, array: &dyn Array, row: usize) {
        let start = self.text.len();
        if is_null(array, row) {
            self.text.extend_from_slice(b"null");
        } else if self.plain(field, array, row) {
            let text = self.text.split_off(start);
            if self.is_exact || str::from_utf8(&text).is_ok() {
                json::quote(&text, &mut self.text);
            } else {
                json::quote_bytes(&text, &mut self.text);
            }
        }
    }

    fn nested(&mut self, array: &dyn Array, row: usize) {
        match array.data_type() {
            DataType::List(item) => {
                let items = array.as_list::<i32>().value(row);
                self.list(b"[]", 0..items.len(), |writer, index| writer.json(item, &items, index));
            }
            DataType::Struct(fields) => {
                let members = fields.iter().zip(array.as_struct().columns());
                self.list(b"{}", members, |writer, (field, array)| {
                    writer.member(field.name().as_bytes(), field, array, row)
                });
            }
            _ => {
                let entries = array.as_map().value(row);
                self.list(b"{}", 0..entries.len(), |writer, index| {
                    let mut key = Self { text: Vec::new(), is_exact: writer.is_exact };
                    key.plain(&entries.fields()[0], entries.column(0), index);
                    writer.member(&key.text, &entries.fields()[1], entries.column(1), index);
                });
            }
        }
    }

    fn member(&mut self, key: &[u8], field: &Field, array: &dyn Array, row: usize) {
        json::quote(key, &mut self.text);
        self.text.push(b':');
        self.json(field, array, row);
    }

    fn list<T>(
        &mut self,
        brackets: &[u8; 2],
        items: impl Iterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        self.text.push(brackets[0]);
        for item in items {
            write(self, item);
            self.text.push(b',');
        }
        self.text.pop_if(|last| *last == b',');
        self.text.push(brackets[1]);
    }
}
