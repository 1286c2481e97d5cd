//! Reading and packing an [`Array`] of text or bytes.

use std::ops::Range;

use crate::contract::Array;

/// Packs bytes that are each 0 or 1 into the values of the format `b`.
pub fn pack_bits(bits: &[u8]) -> Vec<u8> {
    bits.chunks(8).map(|eight| eight.iter().rev().fold(0, |byte, &bit| byte << 1 | bit)).collect()
}

impl Array {
    /// Packs values into an array of the format `u` or `z`.
    pub fn pack<'a>(format: &str, values: impl Iterator<Item = Option<&'a [u8]>>) -> Self {
        Self::pack_into(Vec::new(), format, values)
    }

    fn pack_into<'a>(
        room: Vec<u8>,
        format: &str,
        values: impl Iterator<Item = Option<&'a [u8]>>,
    ) -> Self {
        let mut array =
            Self { format: format.to_owned(), offsets: vec![0], values: room, ..Self::default() };
        array.offsets.reserve(values.size_hint().0);
        let mut nulls = Vec::new();
        for value in values {
            match value {
                Some(value) => array.values.extend_from_slice(value),
                None => nulls.push(array.length),
            }
            array.offsets.push(array.values.len() as u32);
            array.length += 1;
        }
        array.set_nulls(&nulls);
        array
    }

    /// Like [`Self::pack`] for the format `u`, in memory that is never moved.
    pub fn pack_texts(texts: &[Option<&str>]) -> Self {
        let values = Vec::with_capacity(texts.iter().flatten().map(|text| text.len()).sum());
        Self::pack_into(values, "u", texts.iter().map(|text| text.map(str::as_bytes)))
    }

    /// A copy of some rows of an array that has no children.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        if !self.offsets.is_empty() {
            return Self::pack(&self.format, rows.map(|row| self.bytes(row)));
        }
        let values = if self.format == "b" {
            let bits: Vec<u8> =
                rows.clone().map(|row| self.values[row / 8] >> (row % 8) & 1).collect();
            pack_bits(&bits)
        } else {
            let size = self.values.len().checked_div(self.length as usize).unwrap_or(0);
            self.values[rows.start * size..rows.end * size].to_vec()
        };
        let mut array = Self {
            format: self.format.clone(),
            length: rows.len() as u32,
            values,
            ..Self::default()
        };
        let nulls = (0..).zip(rows).filter(|(_, row)| self.is_null(*row));
        array.set_nulls(&nulls.map(|(index, _)| index).collect::<Vec<_>>());
        array
    }

    /// Makes exactly these rows NULL.
    pub fn set_nulls(&mut self, rows: &[u32]) {
        self.validity.clear();
        if !rows.is_empty() {
            self.validity.resize((self.length as usize).div_ceil(8), u8::MAX);
        }
        for &row in rows {
            self.validity[row as usize / 8] &= !(1 << (row % 8));
        }
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.validity.get(row / 8).is_some_and(|bits| bits & (1 << (row % 8)) == 0)
    }

    /// The value in an array of the format `u` or `z`.
    #[inline]
    pub fn bytes(&self, row: usize) -> Option<&[u8]> {
        if self.is_null(row) {
            return None;
        }
        self.values.get(*self.offsets.get(row)? as usize..*self.offsets.get(row + 1)? as usize)
    }

    /// The values of a text array that the host has given.
    #[cfg(target_arch = "wasm32")]
    pub(crate) fn texts_of_host(&self) -> Vec<Option<&str>> {
        // SAFETY: by the contract, each value that the host gives in the format `u` is UTF-8.
        let text = |bytes| unsafe { str::from_utf8_unchecked(bytes) };
        (0..self.length as usize).map(|row| self.bytes(row).map(text)).collect()
    }

    /// The value in an array of 64-bit integers, times or timestamps.
    #[inline]
    pub fn integer(&self, row: usize) -> Option<i64> {
        let bytes = self.values.as_chunks().0.get(row).filter(|_| !self.is_null(row))?;
        Some(i64::from_le_bytes(*bytes))
    }
}
