//! A temporary file that holds what has been unpacked, one member after another.

use std::fs;
use std::io::{self, BufWriter, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use penstock_core::{Cancel, lowered_limit};

use super::{File, Stamp, chunks};

/// An archive may unpack to so many times its size, and to this much in any case.
const MAX_RATIO: u64 = 250;
const ALWAYS_ALLOWED_BYTES: usize = 1 << 30;

const CHUNK_BYTES: u64 = 256 << 10;

/// It has no name, so it is gone however the process ends.
pub(super) struct Spool {
    file: Arc<fs::File>,
    length: u64,
}

/// How much more may be unpacked of one archive.
pub(super) struct Budget<'a> {
    left: u64,
    cancel: &'a Cancel,
}

impl<'a> Budget<'a> {
    pub(super) fn of(archive: &File, cancel: &'a Cancel) -> Self {
        let least = lowered_limit("unpacked-bytes", ALWAYS_ALLOWED_BYTES) as u64;
        Self { left: archive.size.unwrap_or(0).saturating_mul(MAX_RATIO).max(least), cancel }
    }

    pub(super) fn unlimited(cancel: &'a Cancel) -> Self {
        Self { left: u64::MAX, cancel }
    }

    /// A writer that fails once the budget is spent, and on a cancel.
    pub(super) fn writer<W: Write>(&mut self, inner: W) -> impl Write {
        struct Limited<'a, 'b, W>(&'a mut Budget<'b>, W);

        impl<W: Write> Write for Limited<'_, '_, W> {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                if self.0.cancel.is_set() {
                    return Err(io::Error::other("cancelled"));
                }
                let too_large = || {
                    io::Error::other(format!(
                        "it unpacks to more than {MAX_RATIO} times its size; unpack it first"
                    ))
                };
                self.0.left = self.0.left.checked_sub(bytes.len() as u64).ok_or_else(too_large)?;
                self.1.write_all(bytes).map(|()| bytes.len())
            }

            fn flush(&mut self) -> io::Result<()> {
                self.1.flush()
            }
        }

        Limited(self, inner)
    }
}

impl Spool {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { file: Arc::new(tempfile::tempfile()?), length: 0 })
    }

    /// A file with the bytes that `fill` writes.
    pub(super) fn add(
        &mut self,
        name: String,
        budget: &mut Budget<'_>,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<File> {
        let mut writer = BufWriter::with_capacity(CHUNK_BYTES as usize, budget.writer(&*self.file));
        fill(&mut writer).and_then(|()| writer.flush())?;
        let (spool, start) = (self.file.clone(), self.length);
        self.length = (&*self.file).stream_position()?;
        let size = self.length - start;
        let open = move |part: Option<Range<u64>>, _: &Cancel| {
            let (spool, Range { start: mut at, end }) = (spool.clone(), part.unwrap_or(0..size));
            Ok(chunks(move || {
                let mut bytes = vec![0; (end - at).min(CHUNK_BYTES) as usize];
                spool.read_exact_at(&mut bytes, start + at)?;
                at += bytes.len() as u64;
                Ok((!bytes.is_empty()).then(|| Bytes::from(bytes)))
            }))
        };
        Ok(File { is_remote: false, ..File::remote(name, Some(size), Stamp::default(), open) })
    }
}
