//! Checks an ORC file's types, and makes a root that is no struct into one.
//!
//! orc-rust reads only structs. New footers, placed after the file's end, describe the same streams
//! as the one member of a struct. They also give a time zone the name that orc-rust knows it by.

use std::error::Error;
use std::io::Read;

use bytes::Bytes;
use orc_rust::compression::Decompressor;
use orc_rust::proto::r#type::Kind;
use orc_rust::proto::{
    ColumnEncoding, CompressionKind, Footer, PostScript, StripeFooter, StripeInformation, Type,
};
use orc_rust::reader::ChunkReader;
use orc_rust::reader::metadata::read_metadata;
use prost::Message;

use super::orc_zones::standard_zone;

/// The name that the root gets as a column.
const NAME: &str = "value";

const MAX_NESTING: usize = 64;
const MAX_FOOTER_BYTES: u64 = 256 << 20;

/// The length of a chunk that is stored as it is. Its header has 23 bits for that.
const CHUNK_BYTES: usize = 4096;

/// A file that cannot be read, and need not be damaged.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unsupported {
    #[error("its types are nested more than {MAX_NESTING} deep")]
    TooDeep,
    #[error("its timestamps are in the time zone {0:.64}, which is not known")]
    Zone(String),
}

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// What a file's footers say, with a root that is a struct.
pub(crate) struct Layout {
    pub footer: Footer,
    /// Whether the statistics leave it open that some timestamp is before 1970.
    pub has_early_timestamps: bool,
    /// The time zone in which those were written.
    pub zone: Option<String>,
    script: PostScript,
    /// The stripes' new footers, if the file's own do not do.
    wrapped: Option<Vec<u8>>,
}

impl Layout {
    /// The bytes to put after the file, which are none if its own footers do.
    pub(crate) fn tail(&self) -> Bytes {
        match &self.wrapped {
            Some(stripes) => [&stripes[..], &tail(&self.footer, &self.script)].concat().into(),
            None => Bytes::new(),
        }
    }

    /// With these bytes after the file, each timestamp is read as the whole seconds that it stores.
    pub(crate) fn tail_for_seconds(&self) -> Bytes {
        let mut footer = self.footer.clone();
        footer.statistics.clear();
        for each in footer.types.iter_mut().filter(|each| is_timestamp(each)) {
            each.set_kind(Kind::Long);
        }
        [self.wrapped.clone().unwrap_or_default(), tail(&footer, &self.script)].concat().into()
    }
}

fn is_timestamp(each: &Type) -> bool {
    matches!(each.kind(), Kind::Timestamp | Kind::TimestampInstant)
}

pub(crate) fn layout(file: &impl ChunkReader) -> Result<Layout> {
    let before = |end: u64, length: u64| -> Result<Bytes> {
        Ok(file.get_bytes(end.checked_sub(length).ok_or("its footer is too long")?, length)?)
    };
    let script_length = u64::from(before(file.len(), 1)?[0]);
    let script = PostScript::decode(before(file.len() - 1, script_length)?)?;
    if script.compression_block_size() >= 1 << 23 {
        return Err("its blocks are too large".into());
    }

    // Only a file's metadata can say how to decompress, so it is taken from an empty one.
    let root = Type { kind: Some(Kind::Struct.into()), ..Type::default() };
    let mut empty =
        Bytes::from(tail(&Footer { types: vec![root.clone()], ..Footer::default() }, &script));
    let compression = read_metadata(&mut empty)?.compression();
    let plain = |stored: Bytes| -> Result<Bytes> {
        let mut plain = Vec::new();
        Decompressor::new(stored, compression, Vec::new())
            .take(MAX_FOOTER_BYTES)
            .read_to_end(&mut plain)?;
        Ok(plain.into())
    };
    let mut footer =
        Footer::decode(plain(before(file.len() - 1 - script_length, script.footer_length())?)?)?;
    check_types(&footer.types)?;
    let stripe_footer = |stripe: &StripeInformation| -> Result<StripeFooter> {
        let data_start = stripe.offset().saturating_add(stripe.index_length());
        let stored = file
            .get_bytes(data_start.saturating_add(stripe.data_length()), stripe.footer_length())?;
        Ok(StripeFooter::decode(plain(stored)?)?)
    };
    let has_early_timestamps = has_early_timestamps(&footer);
    let written =
        footer.stripes.first().map(stripe_footer).transpose()?.and_then(|own| own.writer_timezone);
    let standard = |name: &String| match standard_zone(name) {
        None if footer.types.iter().any(is_timestamp) => Err(Unsupported::Zone(name.clone())),
        zone => Ok(zone.map_or("UTC", |zone| zone.name()).to_owned()),
    };
    let zone = written.as_ref().map(standard).transpose()?;
    let is_struct = footer.types[0].kind() == Kind::Struct;
    if is_struct && zone == written {
        return Ok(Layout { footer, has_early_timestamps, zone, script, wrapped: None });
    } else if !is_struct {
        footer.types.iter_mut().flat_map(|each| &mut each.subtypes).for_each(|index| *index += 1);
        footer.types.insert(0, Type { subtypes: vec![1], field_names: vec![NAME.into()], ..root });
    }
    footer.statistics.clear();
    let mut added = Vec::new();
    for stripe in &mut footer.stripes {
        let data_start = stripe.offset().saturating_add(stripe.index_length());
        let mut own = stripe_footer(stripe)?;
        if !is_struct {
            own.streams
                .iter_mut()
                .for_each(|stream| stream.column = Some(stream.column().saturating_add(1)));
            own.columns.insert(0, ColumnEncoding::default());
        }
        if own.writer_timezone == written {
            own.writer_timezone.clone_from(&zone);
        }
        let own = store(&own, &script);
        stripe.data_length = Some(file.len() + added.len() as u64 - data_start);
        stripe.footer_length = Some(own.len() as u64);
        added.extend(own);
    }
    Ok(Layout { footer, has_early_timestamps, zone, script, wrapped: Some(added) })
}

fn has_early_timestamps(footer: &Footer) -> bool {
    let least =
        |index: usize| footer.statistics.get(index)?.timestamp_statistics.as_ref()?.minimum_utc;
    let mut types = footer.types.iter().enumerate();
    types.any(|(index, each)| is_timestamp(each) && least(index).is_none_or(|least| least <= 0))
}

/// orc-rust follows a type's children by recursion, which a loop or a great depth would overflow.
fn check_types(types: &[Type]) -> Result<()> {
    let mut depths = vec![None; types.len()];
    *depths.first_mut().ok_or("it has no types")? = Some(0);
    for (index, each) in types.iter().enumerate() {
        let depth = depths[index].ok_or("its types are no tree")?;
        if depth >= MAX_NESTING {
            return Err(Unsupported::TooDeep.into());
        }
        for &child in &each.subtypes {
            *depths
                .get_mut(child as usize)
                .filter(|it| it.is_none())
                .ok_or("its types are no tree")? = Some(depth + 1);
        }
    }
    Ok(())
}

/// A message as the file stores its own.
fn store(message: &impl Message, script: &PostScript) -> Vec<u8> {
    let plain = message.encode_to_vec();
    if script.compression() == CompressionKind::None {
        return plain;
    }
    let chunk =
        |chunk: &[u8]| [&((chunk.len() as u32) << 1 | 1).to_le_bytes()[..3], chunk].concat();
    plain.chunks(CHUNK_BYTES).flat_map(chunk).collect()
}

fn tail(footer: &Footer, script: &PostScript) -> Vec<u8> {
    let footer = store(footer, script);
    let script = PostScript {
        footer_length: Some(footer.len() as u64),
        metadata_length: Some(0),
        ..script.clone()
    };
    let script = script.encode_to_vec();
    [&footer, &script, &[script.len() as u8][..]].concat()
}
