//! The loops that append one column of a run.

use super::buffer::{Buffer, Way};
use super::run::RunColumn;
use crate::DataType;
use crate::convert::{self, Zones, quick};

/// Values up to this length are copied in one step of fixed size, whatever their own length.
const MAX_STEP: usize = 96;

impl Buffer {
    /// Appends values up to the first that needs a note, which may be left behind them. Gives how
    /// many came before it, and a bound on the bytes of those whose size varies.
    pub(super) fn push_run(&mut self, run: RunColumn<'_>, zones: &mut Zones) -> (usize, usize) {
        let (before, bytes) = (self.length, self.values.len());
        match (&self.way, self.data_type) {
            _ if self.is_narrow() => {}
            (Way::Copied, _) => self.copy_run(run),
            (&Way::Integer { min, max }, _) => self.fixed_run(run, |bytes, length| {
                let value = quick::integer(bytes, length);
                let value = value.or_else(|| convert::integer(&bytes[..length]).ok())?;
                (min <= value && value <= max).then(|| value.to_le_bytes())
            }),
            (Way::Dated, DataType::Date) => self.fixed_run(run, |bytes, length| {
                Some(
                    (quick::date(bytes.first_chunk().filter(|_| length == 10)?)? as i32)
                        .to_le_bytes(),
                )
            }),
            (Way::Dated, data_type) => self.fixed_run(run, |bytes, length| {
                let (micros, is_utc) = quick::timestamp(bytes, length)?;
                (is_utc || data_type == DataType::Timestamp).then(|| micros.to_le_bytes())
            }),
            (Way::Converted, DataType::Numeric { precision, scale }) => {
                self.fixed_run(run, |bytes, length| {
                    let exact = || match convert::numeric(&bytes[..length], precision, scale) {
                        Ok((value, None)) => Some(value),
                        _ => None,
                    };
                    Some(
                        quick::numeric(bytes, length, precision, scale)
                            .or_else(exact)?
                            .to_le_bytes(),
                    )
                })
            }
            (Way::Converted, DataType::Float) => self.fixed_run(run, |bytes, length| {
                let value = quick::float(bytes, length);
                Some(value.or_else(|| convert::float(&bytes[..length]).ok())?.to_le_bytes())
            }),
            (Way::Converted, DataType::Boolean) => self.fixed_run(run, |bytes, length| {
                let value = quick::boolean(bytes, length);
                Some([value.or_else(|| convert::boolean(&bytes[..length]).ok())?.into()])
            }),
            _ => {}
        }

        let (mut rows, mut varying) = (self.length - before, 0);
        if self.size == 0 {
            varying = self.values.len() - bytes;
        }
        if rows < run.rows() {
            for value in run.values().skip(rows) {
                match value {
                    None => self.push_null(),
                    Some((bytes, length)) if self.push(bytes, length, zones).is_none() => {
                        varying += length
                    }
                    Some(_) => break,
                }
                rows += 1;
            }
        }
        (rows, varying)
    }

    /// Appends values for as long as `convert` knows them.
    #[inline(never)]
    fn fixed_run<const SIZE: usize>(
        &mut self,
        run: RunColumn<'_>,
        convert: impl Fn(&[u8], usize) -> Option<[u8; SIZE]>,
    ) {
        let (start, mut row) = (self.values.len(), self.length);
        self.values.resize(start + SIZE * run.rows(), 0);
        for (slot, value) in self.values[start..].as_chunks_mut().0.iter_mut().zip(run.values()) {
            match value.map(|(bytes, length)| convert(bytes, length)) {
                None => self.nulls.push(row as u32),
                Some(Some(converted)) => *slot = converted,
                Some(None) => break,
            }
            row += 1;
        }
        self.length = row;
        self.values.truncate(row * SIZE);
    }

    fn copy_run(&mut self, run: RunColumn<'_>) {
        let measure = |run: RunColumn<'_>| {
            run.lengths().fold((0, 0), |(sum, longest), length| (sum + length, length.max(longest)))
        };
        let (mut run, (mut sum, longest)) = (run, measure(run));
        if longest > self.width {
            run = run.first(run.lengths().take_while(|&length| length <= self.width).count());
            sum = measure(run).0;
        }
        match longest {
            ..=16 => self.copy_in_steps::<16>(run, sum),
            17..=32 => self.copy_in_steps::<32>(run, sum),
            33..=48 => self.copy_in_steps::<48>(run, sum),
            49..=64 => self.copy_in_steps::<64>(run, sum),
            _ => self.copy_in_steps::<MAX_STEP>(run, sum),
        }
    }

    /// Each step copies too much, and the next value overwrites the excess.
    #[inline(never)]
    fn copy_in_steps<const STEP: usize>(&mut self, run: RunColumn<'_>, sum: usize) {
        let (mut end, first) = (self.values.len(), self.offsets.len());
        self.values.resize(end + sum + STEP, 0);
        self.offsets.resize(first + run.rows(), 0);
        let (values, offsets) = (&mut self.values[..], &mut self.offsets[first..]);
        for ((offset, value), row) in offsets.iter_mut().zip(run.values()).zip(self.length..) {
            match value {
                None => self.nulls.push(row as u32),
                Some((bytes, length)) => {
                    match bytes.first_chunk::<STEP>().zip(values[end..].first_chunk_mut()) {
                        Some((step, place)) if length <= STEP => *place = *step,
                        _ => copy(&bytes[..length], &mut values[end..]),
                    }
                    end += length;
                }
            }
            *offset = end as u32;
        }
        self.length += run.rows();
        self.values.truncate(end);
    }
}

/// Apart, so that the compiler does not merge the steps into it.
#[inline(never)]
fn copy(value: &[u8], place: &mut [u8]) {
    place[..value.len()].copy_from_slice(value);
}
