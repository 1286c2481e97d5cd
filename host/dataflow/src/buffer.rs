//! The bytes that pass from one stage to the next.

use penstock_core::Origin;

/// What passes from one stage to the next. A part is a message, or a stream up to a mark.
#[derive(Default)]
pub(crate) struct Buffer {
    pub data: Vec<u8>,
    pub ends: Vec<u32>,
    pub nulls: Vec<u32>,
    /// One for each end.
    pub origins: Vec<Origin>,
    /// The origin of the bytes after the last end.
    pub trailing: Option<Origin>,
}

impl Buffer {
    /// Splits the messages into runs that are all null or have no null.
    pub(crate) fn runs(&self) -> Vec<Self> {
        let parts: Vec<_> = (0..self.ends.len()).collect();
        let is_null = |part: &usize| self.nulls.binary_search(&(*part as u32)).is_ok();
        let run = |parts: &[usize]| {
            let range = parts[0]..parts[0] + parts.len();
            let start = range.start.checked_sub(1).map_or(0, |before| self.ends[before]);
            Self {
                data: self.data[start as usize..self.ends[range.end - 1] as usize].to_vec(),
                ends: self.ends[range.clone()].iter().map(|end| end - start).collect(),
                nulls: (0..parts.len() as u32).filter(|_| is_null(&range.start)).collect(),
                origins: self.origins[range].to_vec(),
                trailing: None,
            }
        };
        parts.chunk_by(|one, other| is_null(one) == is_null(other)).map(run).collect()
    }

    /// Takes out the parts that have no bytes, but for the null or the empty ones if it is to keep those. Gives how many went.
    pub(crate) fn remove_empty(&mut self, keep_nulls: bool, keep_empty: bool) -> u64 {
        let has_empty =
            self.ends.first() == Some(&0) || self.ends.windows(2).any(|pair| pair[0] == pair[1]);
        if !has_empty {
            return 0;
        }
        let ends = std::mem::take(&mut self.ends);
        let nulls = std::mem::take(&mut self.nulls);
        let origins = std::mem::take(&mut self.origins);
        for (index, (&end, origin)) in (0..).zip(ends.iter().zip(origins)) {
            let is_null = nulls.binary_search(&index).is_ok();
            let is_kept_null = keep_nulls && is_null;
            if is_kept_null {
                self.nulls.push(self.ends.len() as u32);
            }
            if is_kept_null
                || (keep_empty && !is_null)
                || end > self.ends.last().copied().unwrap_or(0)
            {
                self.ends.push(end);
                self.origins.push(origin);
            }
        }
        (ends.len() - self.ends.len()) as u64
    }
}
