//! The server's values as a function's positional arguments.

use std::sync::Arc;

use penstock_runtime::Lookup;
use penstock_runtime::{Plugin, TimeZones, show_arguments};
use penstock_sdk::contract::{Array, OpenRequest};
use penstock_sdk::convert::show;
use penstock_sdk::{self as sdk, FaultKind, Host, Open, Progress, Rows, Span};

use crate::Result;
use crate::bridge::{Cell, Column, Type};
use crate::cells::{EPOCH_DAYS, MICROS_PER_DAY, ZONE_BITS};

/// Converts each value to the type that the plugin declares, as a load would, but never rounds one.
pub(crate) struct Arguments {
    given: Vec<Column>,
    rows: Rows,
    length: usize,
}

struct Zones;

impl Host for Zones {
    fn log(&self, _: &str, _: &str) {}

    fn lookup(&self, kind: &str, key: &str) -> sdk::Result<Option<Vec<u8>>> {
        TimeZones.lookup(kind, key)
    }
}

impl Arguments {
    pub(crate) fn new(plugin: &Plugin, given: &[Column], request: &OpenRequest) -> Result<Self> {
        let (name, fields) = (plugin.name(), &plugin.description().arguments);
        if given.len() != fields.len() {
            let (wanted, count) = (show_arguments(fields), given.len());
            return Err(format!("{name} takes the arguments ({wanted}), but is given {count}"));
        }
        if let Some(place) = given.iter().position(|column| column.kind == Type::Other) {
            return Err(format!("{name}: cast the argument {} to VARCHAR", fields[place].name));
        }
        let open = Open { request, host: Arc::new(Zones) };
        let rows = Rows::new(open.columns().map_err(|error| error.message)?, &open);
        Ok(Self { given: given.to_vec(), rows, length: 0 })
    }

    pub(crate) fn count(&self) -> usize {
        self.given.len()
    }

    pub(crate) fn push(&mut self, cells: &[Cell], bytes: &[u8]) -> Result<()> {
        cells.iter().enumerate().try_for_each(|(place, cell)| self.put(place, cell, bytes))?;
        self.length += 1;
        self.rows.finish_row(Span::at(self.length - 1)).map_err(|fault| fault.reason)
    }

    /// An array for each argument.
    pub(crate) fn take(&mut self) -> Result<Vec<Array>> {
        self.length = 0;
        Ok(self.rows.take(Progress::default()).map_err(|error| error.message)?.columns)
    }

    fn put(&mut self, place: usize, cell: &Cell, bytes: &[u8]) -> Result<()> {
        let (rows, column, value) = (&mut self.rows, &self.given[place], cell.value);
        let out_of_range = || format!("argument {} is out of a plugin's range", place + 1);
        let held = || &bytes[value as usize..][..cell.length as usize];
        let (is_infinite, nanos) =
            (value.unsigned_abs() == i64::MAX as u64, i128::from(value) * 1000);
        let put = match column.kind {
            _ if cell.is_null => rows.put_null(place),
            Type::Boolean => rows.put_boolean(place, value != 0),
            Type::Integer => rows.put_integer(place, value),
            Type::Float => rows.put_float(place, f64::from_bits(value as u64)),
            Type::Numeric => {
                let number = number(held()).zip(u8::try_from(column.scale).ok());
                let (number, scale) = number.ok_or_else(out_of_range)?;
                rows.put_decimal(place, number, scale)
            }
            Type::Date | Type::Timestamp | Type::TimestampTz if is_infinite => {
                rows.put_plain(place, if value < 0 { "-infinity" } else { "infinity" })
            }
            Type::Date => {
                let days = value.checked_add(EPOCH_DAYS).and_then(|days| days.try_into().ok());
                rows.put_date(place, days.ok_or_else(out_of_range)?)
            }
            Type::Timestamp | Type::TimestampTz => {
                let micros = value.checked_add(EPOCH_DAYS * MICROS_PER_DAY);
                let is_utc = column.kind == Type::TimestampTz;
                rows.put_timestamp(place, micros.ok_or_else(out_of_range)?, is_utc)
            }
            Type::Time => rows.put_plain(place, &show::time(nanos)),
            Type::TimeTz => rows.put_plain(place, &time_tz(value)),
            Type::Interval => {
                let nanos = i128::from(value % MICROS_PER_DAY) * 1000;
                rows.put_plain(place, &show::interval(0, value / MICROS_PER_DAY, nanos))
            }
            Type::IntervalYm => rows.put_plain(place, &show::interval(value, 0, 0)),
            _ => rows.put_bytes(place, held()),
        };
        put.map_err(|fault| match fault.kind {
            FaultKind::Changed | FaultKind::Length => {
                format!("an argument would change: {}; or cast it", fault.reason)
            }
            _ => fault.reason,
        })
    }
}

/// From words of 64 bits, the highest first.
fn number(words: &[u8]) -> Option<i128> {
    let (first, rest) = words.as_chunks().0.split_first()?;
    rest.iter().try_fold(i64::from_ne_bytes(*first).into(), |number: i128, word| {
        number.checked_mul(1 << 64)?.checked_add(u64::from_ne_bytes(*word).into())
    })
}

fn time_tz(value: i64) -> String {
    let west = i128::from(value & ((1 << ZONE_BITS) - 1)) - 86_400;
    let local = i128::from(value >> ZONE_BITS) * 1000 - west * 1_000_000_000;
    let sign = if west > 0 { '-' } else { '+' };
    format!("{}{sign}{}", show::time(local), show::time(west.abs() * 1_000_000_000))
}
