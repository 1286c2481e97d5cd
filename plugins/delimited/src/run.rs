//! Finds the values of records that need nothing but converting, for [`Rows::put_run`].

use penstock_sdk::simd::{Lanes, Wide};
use penstock_sdk::{Cells, Input, Rows, Span, simd};

use crate::format::{Format, Marks};
use crate::records::Target;
use crate::rules::Rules;
use crate::split::Field;

impl Format {
    /// Takes records from `at` on, across stops, and gives the start of the first that it leaves.
    #[inline(never)]
    pub(crate) fn run(
        &self,
        input: &Input<'_>,
        mut at: usize,
        targets: &[Target],
        rules: &Rules,
        (text, scratch): (&str, &mut Vec<u8>),
        rows: &mut Rows,
    ) -> Option<usize> {
        let data = text.as_bytes();
        let mut stops = &input.ends[input.ends.partition_point(|&stop| stop as usize <= at)..];
        let last = rows.put_run(text, |cells| {
            let rest = data.get(at..)?;
            if rest.first() == self.comment.as_ref() || !rules.is_plain(rest, self.marks.delimiter)
            {
                return None;
            }
            let (end, next) = match self.trims {
                true => self.plain_record::<true>(data, at, targets, scratch, cells),
                false => self.plain_record::<false>(data, at, targets, scratch, cells),
            }?;
            match stops {
                [stop, ..] if next > *stop as usize => return None,
                [stop, later @ ..] if next == *stop as usize => stops = later,
                _ => {}
            }
            (end > at).then(|| Span::new(std::mem::replace(&mut at, next), end))
        })?;
        Some(simd::find(data, last.end as usize, |lanes| lanes.equal(self.terminator[0])) + 1)
    }

    pub(crate) fn allows_runs(&self) -> bool {
        let Marks { delimiter, quote, escape, .. } = self.marks;
        let has_return = [Some(delimiter), quote, escape].contains(&Some(b'\r'));
        self.own.is_empty()
            && matches!(self.terminator[..], [..0x80])
            && !has_return
            && !self.is_aligned
    }

    /// Gives the end of a record that has one field for each target, and the start of the next.
    /// Escapes outside quotes, and blanks to trim, are left to [`Self::split`].
    #[inline(always)]
    fn plain_record<const TRIMS: bool>(
        &self,
        data: &[u8],
        mut at: usize,
        targets: &[Target],
        scratch: &mut Vec<u8>,
        cells: &mut Cells<'_>,
    ) -> Option<(usize, usize)> {
        let marks @ &Marks { delimiter, quote, .. } = &self.marks;
        let (line_end, escape) = (self.terminator[0], marks.escape.unwrap_or(delimiter));
        let wanted =
            |lanes: Lanes| lanes.equal(delimiter).or(lanes.equal(line_end)).or(lanes.equal(escape));
        let mut ends = Finder::new(data, at, wanted)?;
        for (index, target) in targets.iter().enumerate() {
            let (first, is_last) = (*data.get(at)?, index + 1 == targets.len());
            let mut field =
                Field { start: at, end: at, enclosed: Some(first) == quote, escaped: false };
            let mut after;
            if field.enclosed {
                (field.end, field.escaped) = marks.closing_quote(data, at + 1, first)?;
                (field.start, at) = (at + 1, field.end + 1);
                after = at;
                at += usize::from(is_last && self.allows_crlf && data.get(at) == Some(&b'\r'));
            } else {
                at = ends.first_from(at)?;
                after = at;
                if is_last && self.allows_crlf && at > field.start && data[at - 1] == b'\r' {
                    after -= 1;
                }
                field.end = after;
                if TRIMS && after > field.start && (first <= b' ' || data[after - 1] <= b' ') {
                    return None;
                }
            }
            if *data.get(at)? != if is_last { line_end } else { delimiter } {
                return None;
            }
            at += 1;
            match *target {
                Some((_, holds_empty)) if marks.is_null(data, field, holds_empty) => {}
                Some((column, _)) if field.escaped => {
                    self.unescape(marks, data, field, scratch);
                    cells.set_decoded(column, scratch);
                }
                Some((column, _)) => cells.set(column, field.start, field.end),
                None => {}
            }
            if is_last {
                return Some((after, at));
            }
        }
        None
    }
}

/// Finds the wanted bytes one after another, with one comparison for every 64 bytes.
struct Finder<'a, F> {
    data: &'a [u8],
    wanted: F,
    base: usize,
    /// A bit for each wanted byte of the 64 from `base`.
    bits: u64,
}

impl<'a, F: Fn(Lanes) -> Lanes> Finder<'a, F> {
    #[inline(always)]
    fn new(data: &'a [u8], at: usize, wanted: F) -> Option<Self> {
        let mut finder = Self { data, wanted, base: at, bits: 0 };
        finder.load(at).map(|()| finder)
    }

    /// Gives `None` near the end of the data.
    #[inline(always)]
    fn load(&mut self, at: usize) -> Option<()> {
        let bytes = self.data.get(at..)?.first_chunk::<64>()?;
        (self.base, self.bits) = (at, Wide::<4>::load(bytes).bits(&self.wanted));
        Some(())
    }

    #[inline(always)]
    fn first_from(&mut self, mut at: usize) -> Option<usize> {
        loop {
            if let Some(ahead @ 1..) = self.bits.checked_shr((at - self.base) as u32) {
                return Some(at + ahead.trailing_zeros() as usize);
            }
            at = at.max(self.base + 64);
            self.load(at)?;
        }
    }
}
