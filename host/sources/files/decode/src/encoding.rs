//! Other encodings to UTF-8. Nothing is ever replaced: bytes that are no character are an error.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

use crate::{BUFFER_BYTES, Bytes};

/// A character encoding that a file may be in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    /// UTF-8, for which the bytes are passed on unchecked.
    pub const UTF8: Self = Self(UTF_8);

    /// The encoding with this label in the WHATWG's standard, such as `windows-1252` or `UTF-16`.
    pub fn named(label: &str) -> Option<Self> {
        let found = |label: &str| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        let respelled = label.to_lowercase().replace("utf16", "utf-16").replace("latin-", "latin");
        found(label).or_else(|| found(&respelled)).map(Self)
    }

    /// The encoding that a file's byte-order mark names, or UTF-8 if there is none.
    pub fn of(start: &[u8]) -> Self {
        encoding_rs::Encoding::for_bom(start).map_or(Self::UTF8, |(encoding, _)| Self(encoding))
    }

    pub(crate) fn to_utf8<'a>(self, start: &[u8], bytes: Bytes<'a>) -> Bytes<'a> {
        let is_utf16 = |encoding: Self| [UTF_16LE, UTF_16BE].contains(&encoding.0);
        // The label `UTF-16` means little-endian, unless a mark says otherwise.
        let encoding = Some(Self::of(start))
            .filter(|&marked| is_utf16(marked) && is_utf16(self))
            .unwrap_or(self);
        if encoding == Self::UTF8 {
            return bytes;
        }
        Box::new(Transcoder {
            bytes: BufReader::with_capacity(BUFFER_BYTES, bytes),
            decoder: Some(encoding.0.new_decoder_with_bom_removal()),
            text: io::Cursor::default(),
            position: 0,
        })
    }
}

struct Transcoder<'a> {
    bytes: BufReader<Bytes<'a>>,
    /// There is none after the end.
    decoder: Option<Decoder>,
    text: io::Cursor<Vec<u8>>,
    position: u64,
}

impl Read for Transcoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) =
            self.decoder.as_mut().filter(|_| self.text.fill_buf().is_ok_and(<[u8]>::is_empty))
        {
            let given = self.bytes.fill_buf()?;
            let (mut text, is_last) = (vec![0; 3 * given.len() + 16], given.is_empty());
            let (result, used, length) =
                decoder.decode_to_utf8_without_replacement(given, &mut text, is_last);
            self.bytes.consume(used);
            self.position += used as u64;
            if let DecoderResult::Malformed(..) = result {
                let name = decoder.encoding().name();
                return Err(io::Error::other(format!(
                    "it is not {name} at byte {}",
                    self.position
                )));
            }
            text.truncate(length);
            self.text = io::Cursor::new(text);
            self.decoder.take_if(|_| is_last);
        }
        self.text.read(buffer)
    }
}
