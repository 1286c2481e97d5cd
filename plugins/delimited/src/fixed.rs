//! `FIXEDWIDTH`: fields are told apart by their places in the record.

use penstock_sdk::contract::Properties;
use penstock_sdk::{Error, Input, Open, Parser, Progress, Result, Rows, Span, Wanted, simd};

use crate::format::one_byte;
use crate::records::{End, Piece, Skip, each_record};

/// The host's limit on a record.
const MAX_BYTES: usize = 32 << 20;

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn Parser>> {
    let (columns, sizes) = (open.wanted()?, open.required::<String>("colsizes")?);
    let size = |text: &str| text.trim().parse().ok().filter(|size| (1..=MAX_BYTES).contains(size));
    let sizes: Option<Vec<usize>> = sizes.split(',').map(size).collect();
    let sizes =
        sizes.ok_or_else(|| Error::parameter("each of COLSIZES must be from 1 byte to 32 MiB"))?;
    if sizes.len() != columns.len() {
        let (sizes, columns) = (sizes.len(), columns.len());
        return Err(Error::parameter(format!("COLSIZES has {sizes} sizes for {columns} columns")));
    }
    let slot = |(wanted, &size): (&Wanted, &usize)| {
        let byte = |name: &str| {
            let own = wanted.options.value(name).map(|own| Ok(own.as_bytes().to_vec()));
            one_byte(&own.unwrap_or_else(|| open.required(name))?, &name.to_uppercase())
        };
        // Taking the zeros off 100 would make it 1.
        let is_safe =
            |trim: &u8| !trim.is_ascii_digit() || wanted.column.data_type.size().is_none();
        Ok(Slot { size, null: byte("null")?, trim: byte("trim")?.filter(is_safe) })
    };
    let terminator: Option<Vec<u8>> = open.optional("record_terminator")?;
    Ok(Box::new(FixedWidth {
        slots: columns.iter().zip(&sizes).map(slot).collect::<Result<_>>()?,
        size: sizes.iter().fold(0, |sum, &size| size.saturating_add(sum)),
        counts_characters: open.required("characters")?,
        allows_crlf: terminator.is_none(),
        terminator: terminator.unwrap_or(b"\n".into()),
        skip_bytes: if open.at_start() { open.required("skip_bytes")? } else { 0 },
        skip: Skip::new(open)?,
    }))
}

struct Slot {
    size: usize,
    null: Option<u8>,
    trim: Option<u8>,
}

struct FixedWidth {
    slots: Vec<Slot>,
    size: usize,
    counts_characters: bool,
    /// It may be empty.
    terminator: Vec<u8>,
    allows_crlf: bool,
    skip_bytes: u64,
    skip: Skip,
}

impl FixedWidth {
    /// Where each byte or character starts.
    fn units<'a>(&self, data: &'a [u8]) -> impl Iterator<Item = usize> + use<'a> {
        let counts_bytes = !self.counts_characters;
        (0..data.len()).filter(move |&at| counts_bytes || data[at] >> 6 != 2)
    }

    /// The bytes of the first `size` units, if `data` has more than that.
    fn measure(&self, data: &[u8], size: usize) -> Option<usize> {
        match self.counts_characters {
            true => self.units(data).nth(size),
            false => (size < data.len()).then_some(size),
        }
    }

    /// The length of the first record, and that with its terminator.
    fn record_end(&self, data: &[u8]) -> Option<(usize, usize)> {
        let Some(&first) = self.terminator.first() else {
            return self.measure(data, self.size).map(|end| (end, end));
        };
        let mut end = simd::find(data, 0, |lanes| lanes.equal(first));
        while !data[end..].starts_with(&self.terminator) {
            data.get(end)?;
            end = simd::find(data, end + 1, |lanes| lanes.equal(first));
        }
        let after_return = self.allows_crlf && data[..end].ends_with(b"\r");
        Some((end - usize::from(after_return), end + self.terminator.len()))
    }

    fn next_record(&mut self, piece: Piece<'_>, start: usize, rows: &mut Rows) -> Option<usize> {
        let (rest, is_open) = (&piece.data[start..], piece.end == End::Open);
        if self.skip_bytes > 0 {
            let skipped = self.skip_bytes.min(rest.len() as u64);
            self.skip_bytes -= skipped;
            return Some(start + skipped as usize);
        }
        let (length, next) =
            self.record_end(rest).or((!is_open).then_some((rest.len(), rest.len())))?;
        let (record, source) = (&rest[..length], Span::new(start, start + length));
        let is_blank = matches!(record, b"" | b"\n" | b"\r\n") && record.len() != self.size;
        if self.skip.left > 0 {
            self.skip.left -= 1;
        } else if !is_blank && let Err(reason) = self.write_row(record, source, rows) {
            rows.reject(source, reason);
        }
        Some(start + next)
    }

    fn write_row(&self, mut record: &[u8], source: Span, rows: &mut Rows) -> Result<(), String> {
        let (size, unit) = match self.counts_characters {
            true => (self.units(record).count(), "characters"),
            false => (record.len(), "bytes"),
        };
        if size != self.size {
            return Err(format!(
                "the record has {size} {unit}, and COLSIZES adds up to {}",
                self.size
            ));
        }
        for (column, slot) in self.slots.iter().enumerate() {
            let field;
            (field, record) =
                record.split_at(self.measure(record, slot.size).unwrap_or(record.len()));
            let is_kept = |byte: &u8| Some(*byte) != slot.trim;
            let kept = &field[field.iter().position(is_kept).unwrap_or(field.len())..];
            let kept = &kept[..kept.iter().rposition(is_kept).map_or(0, |last| last + 1)];
            let is_null = field.iter().all(|&byte| Some(byte) == slot.null)
                || (kept.trim_ascii().is_empty()
                    && rows.columns()[column].data_type.size().is_some());
            let put = if is_null { rows.put_null(column) } else { rows.put_bytes(column, kept) };
            put.map_err(|fault| fault.reason)?;
        }
        rows.finish_row(source).map_err(|fault| fault.reason)
    }
}

impl Parser for FixedWidth {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        self.skip.warn_if_idle(rows);
        each_record(input, rows, |piece, at, rows| Ok(self.next_record(piece, at, rows)))
    }
}
