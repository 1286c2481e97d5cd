//! What a local file has beyond the bytes that were loaded.

use std::io::{self, Read};
use std::ops::Range;
use std::time::Duration;

use penstock_core::{Cancel, Pace};
use penstock_dataflow::Piece;
use penstock_decode::{Compression, Decoding, without_mark};

use super::Loaded;
use crate::places::is_open_for_writing;
use crate::{Cutter, File, FileInput};

/// A followed file counts as finished once nothing has been written to it for so long. The longer time is for one that
/// stops inside a line, or of which it is not known whether it is still open.
const SETTLING: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(10));

/// A file that is still being written so long after it was made is taken for a log.
const LOG_AGE: Duration = Duration::from_secs(60);

/// A log that has grown past the first size is compared only by its last bytes, so that each poll is quick.
const MAX_COMPARED_BYTES: u64 = 64 << 20;
const TAIL_BYTES: u64 = 64 << 10;

/// What is to be done with a file.
pub(super) enum Finding {
    /// There is nothing to load yet.
    Unfinished,
    /// The bytes that were loaded are no longer its start.
    Changed,
    /// With what to read of it, if anything, and what is loaded then.
    Grown(Option<Box<FileInput>>, Loaded),
}

/// Looks at the files of one load.
pub(super) struct Inspector<'a> {
    /// Without one, only whole files can be loaded.
    pub cutter: Option<&'a Cutter>,
    pub pace: Pace,
    /// Whether anything keeps the checksums.
    pub takes_sums: bool,
    pub cancel: &'a Cancel,
}

pub(super) fn has_log_name(file: &File) -> bool {
    file.name
        .rsplit('/')
        .next()
        .is_some_and(|name| name.split(['.', '-']).skip(1).any(|part| part == "log"))
}

/// Whether the records of a file that is not finished are loaded as they come.
fn is_log(file: &File) -> bool {
    has_log_name(file)
        || file.stamp.born.and_then(|born| born.elapsed().ok()).is_some_and(|age| age > LOG_AGE)
}

/// Whether a load that remembers its files would leave this one for later.
pub fn is_being_written(file: &File) -> bool {
    !file.is_pipe() && !is_log(file) && is_open_for_writing(file) == Some(true)
}

impl Inspector<'_> {
    pub(super) fn inspect(&self, input: &FileInput, before: &Loaded) -> io::Result<Finding> {
        let (file, size) = (&input.file, input.file.size.unwrap_or(0));
        let is_finished = self.is_finished(file, size)?;
        if before.bytes > size || !self.starts_as(file, size, before)? {
            return Ok(if is_finished || has_log_name(file) {
                Finding::Changed
            } else {
                Finding::Unfinished
            });
        } else if before.bytes == size {
            return Ok(Finding::Grown(None, before.clone()));
        } else if before.bytes == 0 && is_finished {
            return self.grown(
                FileInput { file: file.part(0..size), ..input.clone() },
                file,
                before,
                size,
            );
        }
        if before.bytes == 0 && !is_log(file) {
            return Ok(Finding::Unfinished);
        }
        let head = file.read(0, size.min(Piece::BYTES as u64), self.cancel)?;
        let is_plain = input.decoding.compression.unwrap_or(Compression::of(&head))
            == Compression::None
            && !head.contains(&0);
        let cutter = self.cutter.filter(|_| is_plain);
        let text = without_mark(&head);
        let header = cutter.map(|cutter| cutter.preamble(text)).transpose()?.flatten();
        let found = cutter.zip(header.map(|length| head.len() - text.len() + length));
        let Some((cutter, header)) =
            found.filter(|(_, header)| before.bytes == 0 || *header as u64 <= before.bytes)
        else {
            return Ok(if is_finished { Finding::Changed } else { Finding::Unfinished });
        };
        let Some(start) = self.next_record(file, size, before.bytes, cutter)? else {
            return Ok(Finding::Changed);
        };
        let first = start.max(header as u64);
        let end = if is_finished { size } else { self.last_record_end(file, first..size, cutter)? };
        if end == first && !is_finished {
            return Ok(Finding::Unfinished);
        }
        let line = (before.lines + u64::from(start > before.bytes) + 1) as i64;
        let part = FileInput {
            file: file.part(start..end),
            decoding: Decoding { compression: Some(Compression::None), ..input.decoding },
            spreads: input.spreads,
            continues: (start > 0).then(|| (head[..header].to_vec(), line)),
        };
        self.grown(part, file, before, end)
    }

    fn is_finished(&self, file: &File, size: u64) -> io::Result<bool> {
        let is_open = is_open_for_writing(file);
        if is_open == Some(true) || self.pace != Pace::Follow {
            return Ok(is_open != Some(true));
        }
        // A time in the future says nothing.
        let quiet =
            file.stamp.modified.and_then(|time| time.elapsed().ok()).unwrap_or(Duration::MAX);
        if quiet > SETTLING.1 || quiet < SETTLING.0 || is_open.is_none() || size == 0 {
            return Ok(quiet > SETTLING.1);
        }
        let tail = file.read(size.saturating_sub(512), size.min(512), self.cancel)?;
        // A format that is not text shows by itself whether it is whole.
        Ok(tail.ends_with(b"\n") || tail.ends_with(b"\r") || tail.contains(&0))
    }

    fn starts_as(&self, file: &File, size: u64, before: &Loaded) -> io::Result<bool> {
        Ok(
            match before
                .tail_checksum
                .filter(|_| size > before.bytes && before.identity == super::identity(file))
            {
                Some(tail) => self.sum(file, before.bytes - TAIL_BYTES..before.bytes, 0)?.0 == tail,
                None => self.sum(file, 0..before.bytes, 0)?.0 == before.checksum,
            },
        )
    }

    /// Where the record after so many bytes starts. There is none if the last of those has turned out to be longer.
    fn next_record(
        &self,
        file: &File,
        size: u64,
        bytes: u64,
        cutter: &Cutter,
    ) -> io::Result<Option<u64>> {
        let Some(last) = bytes.checked_sub(1) else { return Ok(Some(0)) };
        Ok(match file.read(last, (size - last).min(3), self.cancel)?[..] {
            [end, ..] if end == cutter.line_end() => Some(bytes),
            [_, end, ..] if end == cutter.line_end() => Some(bytes + 1),
            [_, b'\r', b'\n'] => Some(bytes + 2),
            _ => None,
        })
    }

    fn last_record_end(
        &self,
        file: &File,
        records: Range<u64>,
        cutter: &Cutter,
    ) -> io::Result<u64> {
        let (mut end, mut rest, mut reader) =
            (records.start, Vec::new(), file.part(records).open(self.cancel)?);
        loop {
            // A long record is looked through only each time that it has doubled.
            let wanted = rest.len().max(Piece::BYTES) as u64;
            if reader.by_ref().take(wanted).read_to_end(&mut rest)? == 0 {
                return Ok(end + cutter.record_end(&rest, true)?.unwrap_or(0) as u64);
            }
            end += rest.drain(..cutter.record_end(&rest, false)?.unwrap_or(0)).len() as u64;
        }
    }

    fn grown(
        &self,
        part: FileInput,
        file: &File,
        before: &Loaded,
        end: u64,
    ) -> io::Result<Finding> {
        let (checksum, lines) = self.sum(file, before.bytes..end, before.checksum)?;
        let tail = (end > MAX_COMPARED_BYTES)
            .then(|| self.sum(file, end - TAIL_BYTES..end, 0))
            .transpose()?;
        let tail_checksum = tail.map(|(checksum, _)| checksum);
        let loaded = Loaded {
            bytes: end,
            lines: before.lines + lines,
            checksum,
            tail_checksum,
            ..Loaded::default()
        };
        Ok(Finding::Grown(Some(part.into()), loaded))
    }

    /// The checksum of some bytes, after those that gave `start`, and the number of their lines.
    fn sum(&self, file: &File, bytes: Range<u64>, start: u32) -> io::Result<(u32, u64)> {
        if bytes.is_empty() || !self.takes_sums {
            return Ok((start, 0));
        }
        let (mut hasher, mut lines) = (crc32fast::Hasher::new_with_initial(start), 0);
        let mut buffer = vec![0; (bytes.end - bytes.start).min(Piece::BYTES as u64) as usize];
        let mut reader = file.part(bytes).open(self.cancel)?;
        while let length @ 1.. = reader.read(&mut buffer)? {
            if self.cancel.is_set() {
                return Err(io::Error::other("cancelled"));
            }
            hasher.update(&buffer[..length]);
            lines +=
                memchr::memchr_iter(self.cutter.map_or(b'\n', Cutter::line_end), &buffer[..length])
                    .count() as u64;
        }
        Ok((hasher.finalize(), lines))
    }
}
