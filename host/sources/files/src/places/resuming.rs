//! A download that goes on from where it broke, for as long as it makes progress.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;

use penstock_core::Cancel;
use penstock_http::{FIRST_PAUSE, RETRIES};

use super::Reader;

struct Resuming<F> {
    open: F,
    reader: Reader,
    rest: Range<u64>,
    /// How often it has broken since it last gave a byte.
    breaks: usize,
    cancel: Cancel,
}

/// Reads a range. `open` gives any part of it, always of one version of the file.
pub(super) fn resuming(
    range: Range<u64>,
    cancel: &Cancel,
    mut open: impl FnMut(Range<u64>) -> io::Result<Reader> + Send + 'static,
) -> io::Result<Reader> {
    if range.is_empty() {
        return Ok(Box::new(io::empty()));
    }
    Ok(Box::new(Resuming {
        reader: open(range.clone())?,
        open,
        rest: range,
        breaks: 0,
        cancel: cancel.clone(),
    }))
}

impl<F: FnMut(Range<u64>) -> io::Result<Reader>> Read for Resuming<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.rest.end - self.rest.start).min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        loop {
            let error = match self.reader.read(&mut buffer[..wanted]) {
                Ok(0) => ErrorKind::UnexpectedEof.into(),
                Ok(length) => {
                    (self.rest.start, self.breaks) = (self.rest.start + length as u64, 0);
                    return Ok(length);
                }
                Err(error) => error,
            };
            if self.breaks == RETRIES || self.cancel.is_set() {
                return Err(error);
            }
            std::thread::sleep(FIRST_PAUSE * self.breaks as u32);
            self.breaks += 1;
            self.reader = (self.open)(self.rest.clone())?;
        }
    }
}
