//! Other encodings to UTF-8. Nothing is ever replaced: bytes that are no character are an error.

use std::io::{self, BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, UTF_8};

use crate::{BUFFER_BYTES, Bytes};

/// A character encoding that a file may be in. It is `None` for bytes that are no text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(Option<&'static encoding_rs::Encoding>);

/// A file's first bytes without their byte-order mark.
pub fn without_mark(start: &[u8]) -> &[u8] {
    &start[encoding_rs::Encoding::for_bom(start).map_or(0, |(_, length)| length)..]
}

impl Encoding {
    /// UTF-8, for which the bytes are passed on unchecked.
    pub const UTF8: Self = Self(Some(UTF_8));
    /// The bytes are passed on as they are, with any byte-order mark.
    pub const BYTES: Self = Self(None);

    /// The encoding with this label in the WHATWG's standard, such as `windows-1252` or `UTF-16`.
    pub fn named(label: &str) -> Option<Self> {
        let found = |label: &str| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        let respelled = label.to_lowercase().replace("utf16", "utf-16").replace("latin-", "latin");
        found(label).or_else(|| found(&respelled)).map(|found| Self(Some(found)))
    }

    /// The label of the likeliest encoding of text that is not UTF-8.
    pub fn guess(text: &[u8]) -> &'static str {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(text, false);
        detector.guess(None, Utf8Detection::Deny).name()
    }

    /// The encoding that a file's byte-order mark names, or else this one.
    pub fn unless_marked(self, start: &[u8]) -> Self {
        Self(
            self.0
                .map(|own| encoding_rs::Encoding::for_bom(start).map_or(own, |(marked, _)| marked)),
        )
    }

    /// `start` is what the bytes begin with. The text has no byte-order mark.
    pub(crate) fn to_utf8<'a>(self, start: &[u8], mut bytes: Bytes<'a>) -> io::Result<Bytes<'a>> {
        let Some(encoding) = self.unless_marked(start).0 else { return Ok(bytes) };
        let position = start.len() - without_mark(start).len();
        bytes.read_exact(&mut [0; 3][..position])?;
        if encoding == UTF_8 {
            return Ok(bytes);
        }
        Ok(Box::new(Transcoder {
            bytes: BufReader::with_capacity(BUFFER_BYTES, bytes),
            decoder: Some(encoding.new_decoder_without_bom_handling()),
            text: io::Cursor::default(),
            position: position as u64,
        }))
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
