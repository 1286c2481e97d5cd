//! Corrects the early dates and timestamps that orc-rust misreads.
//!
//! Java's writer counts them as [`super::calendar`] says. Arrow's writer stores a time before 1970
//! as whole seconds and *negative* nanoseconds, which orc-rust takes for unsigned. That gives a
//! plausible time, decades later. So the stored seconds are read a second time, to compare with.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, Decimal128Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field};
use orc_rust::proto::CalendarKind;

use super::calendar::{WriterZone, YEAR_1900, gregorian_clock, gregorian_day};
use super::orc_root::Layout;
use super::with_leaf_arrays;
use penstock_dataflow::IS_UTC;

const SECOND: i128 = 1_000_000_000;

/// ORC counts seconds from the start of 2015.
const ORC_EPOCH: i128 = 1_420_070_400;

/// What orc-rust adds to negative nanoseconds, by how many zeros they end with.
const WRAPS: [i128; 3] = [1 << 61, 1 << 63, 1 << 64];

/// The number in a footer of the Java library.
const JAVA_WRITER: u32 = 0;

pub(crate) struct Corrections {
    /// Whether [`Self::apply`] needs the stored seconds.
    pub needs_seconds: bool,
    is_of_java: bool,
    is_julian: bool,
    /// An unknown zone is an error only for a value that depends on it.
    zone: Result<WriterZone, String>,
}

impl Corrections {
    pub(crate) fn of(layout: &Layout) -> Self {
        let is_of_java = layout.footer.writer() == JAVA_WRITER;
        let is_julian = match layout.footer.calendar() {
            CalendarKind::JulianGregorian => true,
            CalendarKind::ProlepticGregorian => false,
            CalendarKind::UnknownCalendar => is_of_java,
        };
        Self {
            needs_seconds: layout.has_early_timestamps && !is_of_java,
            is_of_java,
            is_julian,
            zone: WriterZone::named(layout.zone.as_deref()),
        }
    }

    /// `seconds` has the same rows, and those columns of `batch` that hold a timestamp anywhere.
    pub(crate) fn apply(
        &self,
        mut batch: RecordBatch,
        seconds: Option<RecordBatch>,
    ) -> Result<RecordBatch, String> {
        if let Some(seconds) = seconds {
            batch = self.without_wraps(&batch, &seconds)?;
        }
        if !self.is_of_java && !self.is_julian {
            return Ok(batch);
        }
        with_leaf_arrays(&batch, &mut |field, array| match (field.data_type(), is_utc(field)) {
            (DataType::Date32, _) if self.is_julian => {
                let days = array.as_primitive::<Date32Type>();
                Ok(Arc::new(days.unary::<_, Date32Type>(|day| gregorian_day(day.into()) as i32)))
            }
            (_, Some(is_utc)) => {
                let times = array.as_primitive::<Decimal128Type>();
                let times: Decimal128Array =
                    times.try_unary(|time| self.as_written(time, is_utc))?;
                Ok(Arc::new(times.with_data_type(array.data_type().clone())))
            }
            _ => Ok(array),
        })
    }

    /// The time that the writer's calendar and clock showed, in nanoseconds from 1970.
    fn as_written(&self, time: i128, is_utc: bool) -> Result<i128, String> {
        // No zone is a day from UTC. What 32 bits of days cannot hold is a reject later.
        let early = i64::from(i32::MIN) * 86_400..YEAR_1900 + 86_400;
        let read = match i64::try_from(time.div_euclid(SECOND)) {
            Ok(read) if early.contains(&read) => read,
            _ => return Ok(time),
        };
        let mut clock = read;
        if self.is_of_java && !is_utc {
            let zone = self.zone.clone()?;
            let moment = zone.moment_of(read);
            if moment < YEAR_1900 {
                clock = moment + zone.java_offset;
            }
        }
        if self.is_julian {
            clock = gregorian_clock(clock);
        }
        Ok(time + i128::from(clock - read) * SECOND)
    }

    fn without_wraps(
        &self,
        batch: &RecordBatch,
        seconds: &RecordBatch,
    ) -> Result<RecordBatch, String> {
        let mut columns = batch.columns().to_vec();
        let mut next = 0;
        for (index, column) in columns.iter_mut().enumerate() {
            let own = batch.project(&[index]).map_err(|error| error.to_string())?;
            if !leaves(&own)?.iter().any(|(field, _)| is_utc(field).is_some()) {
                continue;
            }
            let stored = seconds.project(&[next]).map_err(|error| error.to_string())?;
            next += 1;
            let mut stored = leaves(&stored)?.into_iter();
            let corrected =
                with_leaf_arrays(&own, &mut |field, array| match (is_utc(field), stored.next()) {
                    (Some(is_utc), Some((_, stored))) => {
                        self.unwrapped(&array, stored.as_primitive::<Int64Type>(), is_utc)
                    }
                    _ => Ok(array),
                })?;
            *column = corrected.column(0).clone();
        }
        RecordBatch::try_new(batch.schema(), columns).map_err(|error| error.to_string())
    }

    fn unwrapped(
        &self,
        array: &ArrayRef,
        seconds: &Int64Array,
        is_utc: bool,
    ) -> Result<ArrayRef, String> {
        let correct = |(time, stored): (Option<i128>, Option<i64>)| {
            let Some((time, stored)) = time.zip(stored) else { return Ok(None) };
            let whole = (i128::from(stored) + ORC_EPOCH) * SECOND;
            // A zone's offset is far less than any wrap.
            let is_near = |wrap: &i128| (time - whole - wrap).abs() < 1 << 50;
            let Some(wrap) = WRAPS.into_iter().find(is_near) else { return Ok(Some(time)) };
            if !is_utc && !self.zone.clone()?.is_utc() {
                return Err("it has negative nanoseconds, which are read only in UTC".to_owned());
            }
            // Before 1970, orc-rust takes a second off where the nanoseconds are large.
            Ok(Some(time - wrap + if whole < 0 { SECOND } else { 0 }))
        };
        let times = array.as_primitive::<Decimal128Type>().iter().zip(seconds);
        let times: Decimal128Array = times.map(correct).collect::<Result<_, String>>()?;
        Ok(Arc::new(times.with_data_type(array.data_type().clone())))
    }
}

/// For a field of timestamps, whether they are moments in UTC and no local times.
fn is_utc(field: &Field) -> Option<bool> {
    field.metadata().get(IS_UTC).map(|is_utc| is_utc == "true")
}

fn leaves(batch: &RecordBatch) -> Result<Vec<(Field, ArrayRef)>, String> {
    let mut leaves = Vec::new();
    with_leaf_arrays(batch, &mut |field, array| {
        leaves.push((field.clone(), array.clone()));
        Ok(array)
    })?;
    Ok(leaves)
}
