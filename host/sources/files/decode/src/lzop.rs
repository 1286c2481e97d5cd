//! The container that `lzop` writes around blocks of LZO1X.

use std::io::{self, BufRead, Cursor, Read};

pub(crate) const MAGIC: &[u8] = b"\x89LZO\0\r\n\x1A\n";

/// lzop's own limit.
const MAX_BLOCK_BYTES: u32 = 64 << 20;

/// From this version on, a header has three more fields.
const LONG_HEADERS: u32 = 0x0940;

/// Flags. Each pair asks for an Adler-32 and a CRC-32.
const PLAIN_SUMS: [u32; 2] = [0x1, 0x100];
const PACKED_SUMS: [u32; 2] = [0x2, 0x200];
const HAS_EXTRA: u32 = 0x40;
const HAS_PARTS_OR_FILTER: u32 = 0x400 | 0x800;

pub(crate) struct Decoder<R> {
    bytes: R,
    /// Those of the member that is open.
    flags: Option<u32>,
    block: Cursor<Vec<u8>>,
}

impl<R: BufRead> Decoder<R> {
    pub(crate) fn new(bytes: R) -> Self {
        Self { bytes, flags: None, block: Cursor::default() }
    }

    fn take(&mut self, length: u32) -> io::Result<Vec<u8>> {
        let mut taken = Vec::new();
        self.bytes.by_ref().take(length.min(MAX_BLOCK_BYTES).into()).read_to_end(&mut taken)?;
        if taken.len() == length as usize {
            Ok(taken)
        } else {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }

    fn number(&mut self, length: u32) -> io::Result<u32> {
        Ok(self.take(length)?.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }

    fn header(&mut self) -> io::Result<u32> {
        if self.take(MAGIC.len() as u32)? != MAGIC {
            return Err(io::Error::other("other bytes follow a member"));
        }
        let long = u32::from(self.number(2)? >= LONG_HEADERS);
        self.take(2 + 2 * long)?;
        let method = self.number(1)?;
        self.take(long)?;
        let flags = self.number(4)?;
        if !(1..=3).contains(&method) || flags & HAS_PARTS_OR_FILTER != 0 {
            return Err(io::Error::other(
                "it has a filter, several parts, or a method other than LZO1X",
            ));
        }
        // The file's mode, time and name, and the header's checksum.
        self.take(8 + 4 * long)?;
        self.number(1).and_then(|name| self.take(name + 4))?;
        if flags & HAS_EXTRA != 0 {
            self.number(4).and_then(|extra| self.take(extra.saturating_add(4)))?;
        }
        Ok(flags)
    }

    /// Gives `None` at the end of a member.
    fn next_block(&mut self, flags: u32) -> io::Result<Option<Vec<u8>>> {
        let length @ 1.. = self.number(4)? else { return Ok(None) };
        let packed_length = self.number(4)?;
        if length > MAX_BLOCK_BYTES || packed_length > length {
            return Err(io::Error::other("a block has an impossible length"));
        }
        let mut sum = |flag: u32| (flags & flag != 0).then(|| self.number(4)).transpose();
        let (adler, crc) = (sum(PLAIN_SUMS[0])?, sum(PLAIN_SUMS[1])?);
        for flag in PACKED_SUMS.into_iter().filter(|_| packed_length < length) {
            sum(flag)?;
        }
        let mut block = self.take(packed_length)?;
        if packed_length < length {
            let packed = std::mem::replace(&mut block, vec![0; length as usize]);
            if lzo::decompress_into(&packed, &mut block) != Ok(length as usize) {
                return Err(io::Error::other("a block is damaged"));
            }
        }
        let is_whole = adler.is_none_or(|sum| sum == adler2::adler32_slice(&block))
            && crc.is_none_or(|sum| sum == crc32fast::hash(&block));
        if is_whole {
            Ok(Some(block))
        } else {
            Err(io::Error::other("a block's checksum is wrong"))
        }
    }
}

impl<R: BufRead> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.block.fill_buf()?.is_empty() {
            match self.flags {
                None if self.bytes.fill_buf()?.is_empty() => break,
                None => self.flags = Some(self.header()?),
                Some(flags) => match self.next_block(flags)? {
                    Some(block) => self.block = Cursor::new(block),
                    None => self.flags = None,
                },
            }
        }
        self.block.read(buffer)
    }
}
