//! From the bytes of a file to those that a parser reads: decompressed, and in UTF-8.

mod encoding;
mod lzop;

use std::io::{self, BufReader, Cursor, ErrorKind, Read};

pub use encoding::{Encoding, without_mark};

/// A reader of a file's bytes.
pub type Bytes<'a> = Box<dyn Read + Send + 'a>;

const BUFFER_BYTES: usize = 128 << 10;

/// A format in which a whole file may be compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    None,
    Gzip,
    Bzip,
    Lzo,
    Zstd,
    Xz,
}

/// How each kind starts. `?` stands for any byte.
const STARTS: [(&[u8], Compression); 7] = [
    (b"\x1F\x8B\x08", Compression::Gzip),
    (b"BZh?1AY&SY", Compression::Bzip),
    (b"BZh?\x17\x72\x45\x38\x50\x90", Compression::Bzip),
    (lzop::MAGIC, Compression::Lzo),
    (b"\x28\xB5\x2F\xFD", Compression::Zstd),
    (b"?\x2A\x4D\x18", Compression::Zstd),
    (b"\xFD7zXZ\0", Compression::Xz),
];

fn agrees(start: &[u8], pattern: &[u8]) -> bool {
    start.iter().zip(pattern).all(|(byte, wanted)| byte == wanted || *wanted == b'?')
}

impl Compression {
    /// The format that `COPY` calls `word`. Any other word means no compression.
    pub fn named(word: &str) -> Self {
        let kinds = [Self::Gzip, Self::Bzip, Self::Lzo, Self::Zstd, Self::Xz];
        kinds.into_iter().find(|kind| kind.word() == word).unwrap_or(Self::None)
    }

    /// The word that `COPY` has for the format.
    pub fn word(self) -> &'static str {
        match self {
            Self::None => "UNCOMPRESSED",
            Self::Gzip => "GZIP",
            Self::Bzip => "BZIP",
            Self::Lzo => "LZO",
            Self::Zstd => "ZSTD",
            Self::Xz => "XZ",
        }
    }

    /// The format that a file's first bytes show.
    pub fn of(start: &[u8]) -> Self {
        let found = STARTS
            .iter()
            .find(|(pattern, _)| start.len() >= pattern.len() && agrees(start, pattern));
        found.map_or(Self::None, |(_, kind)| *kind)
    }
}

/// How a file is decompressed and brought to UTF-8. A field that is `None` is detected from the
/// first bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Decoding {
    pub compression: Option<Compression>,
    pub encoding: Option<Encoding>,
}

impl Decoding {
    /// Wraps a reader so that it gives the decoded bytes. An archive that is damaged or cut off
    /// gives an error, never an early end.
    pub fn apply<'a>(self, bytes: Bytes<'a>) -> io::Result<Bytes<'a>> {
        let is_open =
            |start: &[u8]| STARTS.iter().any(|(it, _)| start.len() < it.len() && agrees(start, it));
        let (start, bytes) = peek(bytes, is_open)?;
        let kind = self.compression.unwrap_or(Compression::of(&start));
        let buffered = |bytes: Bytes<'a>| BufReader::with_capacity(BUFFER_BYTES, bytes);
        let bytes: Bytes<'a> = match kind {
            Compression::None => bytes,
            _ if kind != Compression::of(&start) => {
                let found = Compression::of(&start).word();
                return Err(io::Error::other(format!(
                    "it is not {}, but starts as {found} data does",
                    kind.word()
                )));
            }
            Compression::Gzip => {
                Box::new(Archive(flate2::bufread::MultiGzDecoder::new(buffered(bytes)), kind))
            }
            Compression::Bzip => {
                Box::new(Archive(bzip2::bufread::MultiBzDecoder::new(buffered(bytes)), kind))
            }
            Compression::Xz => {
                Box::new(Archive(lzma_rust2::XzReader::new(buffered(bytes), true), kind))
            }
            Compression::Lzo => Box::new(Archive(lzop::Decoder::new(buffered(bytes)), kind)),
            Compression::Zstd => {
                Box::new(Archive(zstd::Decoder::with_buffer(buffered(bytes))?, kind))
            }
        };
        let (start, bytes) = peek(bytes, |start| start.len() < 3 && !start.ends_with(b"\n"))?;
        self.encoding.unwrap_or(Encoding::UTF8).to_utf8(&start, bytes)
    }
}

/// The first bytes, and a reader that still has them. A pipe is waited for only while `needs_more`.
fn peek<'a>(
    mut bytes: Bytes<'a>,
    needs_more: impl Fn(&[u8]) -> bool,
) -> io::Result<(Vec<u8>, Bytes<'a>)> {
    let (mut start, mut buffer) = (Vec::new(), [0; 4096]);
    while needs_more(&start) {
        match bytes.read(&mut buffer)? {
            0 => return Ok((start.clone(), Box::new(Cursor::new(start)))),
            length => start.extend_from_slice(&buffer[..length]),
        }
    }
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

/// Gives every decoder's errors the same words.
struct Archive<R>(R, Compression);

impl<R: Read> Read for Archive<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => {
                io::Error::other(format!("its {} data is cut off", self.1.word()))
            }
            _ => io::Error::other(format!(
                "its {} data cannot be read to its end: {error}",
                self.1.word()
            )),
        })
    }
}
