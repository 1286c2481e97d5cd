//! The compression of a container's blocks, or of a message.

use std::borrow::Cow;
use std::io::Read;

const MAX_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Codec {
    Null,
    Deflate,
    Snappy,
    Bzip2,
    Xz,
    Zstandard,
}

impl Codec {
    pub(crate) fn named(name: &[u8]) -> Option<Self> {
        Some(match &name.to_ascii_lowercase()[..] {
            b"null" | b"default" => Self::Null,
            b"deflate" => Self::Deflate,
            b"snappy" => Self::Snappy,
            b"bzip2" => Self::Bzip2,
            b"xz" => Self::Xz,
            b"zstandard" => Self::Zstandard,
            _ => return None,
        })
    }

    pub(crate) fn decompress(self, data: &[u8]) -> Result<Cow<'_, [u8]>, String> {
        let plain = match self {
            Self::Null => return Ok(data.into()),
            Self::Deflate => miniz_oxide::inflate::decompress_to_vec_with_limit(data, MAX_BYTES)
                .map_err(|error| error.to_string()),
            Self::Snappy => snappy(data),
            Self::Bzip2 => read_all(bzip2::bufread::BzDecoder::new(data)),
            Self::Xz => read_all(lzma_rust2::XzReader::new(data, true)),
            Self::Zstandard => ruzstd::decoding::StreamingDecoder::new(data)
                .map_err(|error| error.to_string())
                .and_then(read_all),
        };
        Ok(plain
            .map_err(|cause| format!("it cannot be decompressed into 64 MiB or less: {cause}"))?
            .into())
    }
}

fn read_all(reader: impl Read) -> Result<Vec<u8>, String> {
    let mut plain = Vec::new();
    reader.take(MAX_BYTES as u64 + 1).read_to_end(&mut plain).map_err(|error| error.to_string())?;
    if plain.len() > MAX_BYTES { Err("it is larger".into()) } else { Ok(plain) }
}

/// Avro puts a checksum after the data.
fn snappy(data: &[u8]) -> Result<Vec<u8>, String> {
    let (packed, checksum) = data.split_last_chunk().ok_or("it has no checksum")?;
    if snap::raw::decompress_len(packed).is_ok_and(|length| length > MAX_BYTES) {
        return Err("it is larger".into());
    }
    let plain =
        snap::raw::Decoder::new().decompress_vec(packed).map_err(|error| error.to_string())?;
    if crc32fast::hash(&plain) == u32::from_be_bytes(*checksum) {
        Ok(plain)
    } else {
        Err("its checksum is wrong".into())
    }
}
