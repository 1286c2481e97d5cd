//! What the files of an input look like: their encoding, and how each starts and ends.

use std::io::{self, Read};

use penstock_core::{Error, Result};
use penstock_decode::{Compression, Decoding, Encoding};
use penstock_files::File;
use penstock_session::Session;

pub(crate) const SAMPLE_BYTES: usize = 1 << 20;

/// So many files are looked at, evenly spread. Together they are read up to this size, and each at least to the second.
const MAX_FILES: usize = 200;
const READ_BYTES: (u64, u64) = (64 << 20, 256 << 10);

/// How much of a file's end is kept, and how much text the encoding is guessed from.
const END_BYTES: usize = 32 << 10;
const FOREIGN_BYTES: usize = 256 << 10;

/// The files that are looked at, each with how many of its bytes.
pub(crate) fn chosen(files: &[File]) -> impl Iterator<Item = (&File, u64)> {
    let most = (READ_BYTES.0 / files.len().clamp(1, MAX_FILES) as u64).max(READ_BYTES.1);
    files.iter().step_by(files.len().div_ceil(MAX_FILES).max(1)).map(move |file| (file, most))
}

fn open(
    session: &Session,
    file: &File,
    encoding: Option<Encoding>,
) -> io::Result<impl Read + use<>> {
    Decoding { compression: None, encoding: encoding.filter(|_| !file.is_sheet) }
        .apply(file.open(session.cancel())?)
}

fn named(label: Option<&str>) -> Result<Option<Encoding>> {
    let named = |label| {
        Encoding::named(label)
            .ok_or_else(|| Error::invalid(format!("{label} is no known encoding")))
    };
    label.map(named).transpose()
}

fn unreadable(file: &File) -> impl Fn(io::Error) -> Error {
    |error| Error::invalid(penstock_files::unreadable(&file.name, &error))
}

/// Decompressed, and in UTF-8 if an encoding is given or marked.
pub(crate) fn start_of(
    session: &Session,
    file: &File,
    encoding: Option<&str>,
    most: usize,
) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    let read = open(session, file, named(encoding)?)
        .and_then(|text| text.take(most as u64).read_to_end(&mut start));
    read.map(|_| start).map_err(unreadable(file))
}

/// The last bytes of a file's text. There are none if more than `most` would have to be read for them.
pub(crate) fn end_of(
    session: &Session,
    file: &File,
    encoding: Option<&str>,
    most: u64,
) -> Result<Option<Vec<u8>>> {
    let encoding = named(encoding)?;
    let read = || {
        let mut end = Vec::new();
        if let Some(size) = file.size.filter(|&size| size > most) {
            let head = file.read(0, 16, session.cancel())?;
            if Compression::of(&head) != Compression::None || head.contains(&0) {
                return Ok(None);
            }
            let bytes = file.read(size - END_BYTES as u64, END_BYTES as u64, session.cancel())?;
            let line = bytes.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(0);
            let decoding = Decoding { compression: Some(Compression::None), encoding };
            return decoding
                .apply(Box::new(&bytes[line..]))?
                .read_to_end(&mut end)
                .map(|_| Some(end));
        }
        let mut text = open(session, file, encoding)?.take(most + 1);
        while text.by_ref().take(8 * END_BYTES as u64).read_to_end(&mut end)? > 0 {
            end.drain(..end.len().saturating_sub(END_BYTES));
        }
        Ok((text.limit() > 0).then_some(end))
    };
    read().map_err(unreadable(file))
}

/// The encoding of some files, unless it is UTF-8. Where many of their lines are good UTF-8, the others are bad records.
pub(crate) fn encoding_of(session: &Session, files: &[File]) -> Result<Option<&'static str>> {
    let mut lines = Lines::default();
    for (file, most) in chosen(files) {
        let (mut text, mut piece) =
            (open(session, file, None).map_err(unreadable(file))?.take(most), Vec::new());
        while lines.bytes < FOREIGN_BYTES
            && text.by_ref().take(READ_BYTES.1).read_to_end(&mut piece).map_err(unreadable(file))?
                > 0
        {
            // A piece may end inside a character.
            let whole = piece.iter().rposition(u8::is_ascii).map_or(piece.len(), |last| last + 1);
            lines.add(piece.drain(..whole).as_slice());
        }
        if text.limit() > 0 && lines.bytes < FOREIGN_BYTES {
            lines.add(&piece);
        }
    }
    Ok(lines.encoding())
}

/// The lines of some text that are not ASCII.
#[derive(Default)]
pub(crate) struct Lines {
    bytes: usize,
    /// How many are UTF-8 and how many are not, and the text of the latter.
    good: usize,
    bad: usize,
    foreign: Vec<u8>,
}

impl Lines {
    pub(crate) fn add(&mut self, text: &[u8]) {
        let lines = text.split_inclusive(|byte| b"\r\n".contains(byte)).take(if text.is_ascii() {
            0
        } else {
            usize::MAX
        });
        for line in lines.filter(|line| !line.is_ascii()) {
            self.bytes += line.len();
            if str::from_utf8(line).is_ok() {
                self.good += 1;
            } else {
                self.bad += 1;
                self.foreign.extend(line);
            }
        }
    }

    pub(crate) fn encoding(mut self) -> Option<&'static str> {
        self.foreign.push(b'\n');
        (self.bad > 5 * self.good).then(|| Encoding::guess(&self.foreign))
    }
}
