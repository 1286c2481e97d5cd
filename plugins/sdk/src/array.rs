//! Reading and packing an [`Array`] of text or bytes.

use crate::contract::Array;

impl Array {
    /// Packs values into an array of the format `u` or `z`.
    pub fn pack<'a>(format: &str, values: impl Iterator<Item = Option<&'a [u8]>>) -> Self {
        let mut array = Self { format: format.to_owned(), offsets: vec![0], ..Self::default() };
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

    /// The value in an array of 64-bit integers, times or timestamps.
    #[inline]
    pub fn integer(&self, row: usize) -> Option<i64> {
        let bytes = self.values.as_chunks().0.get(row).filter(|_| !self.is_null(row))?;
        Some(i64::from_le_bytes(*bytes))
    }
}
