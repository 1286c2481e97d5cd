//! What the pipeline asks of a source.

use std::ops::Range;

use arrow_array::ArrayRef;
use penstock_core::{Cancel, Origin, Place, Result};
use penstock_runtime::Batch;
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, Shape};

use crate::error::LoadError;

/// Where a load's data comes from: one or more inputs, such as partitions or files.
pub trait Source {
    /// The source's name in errors.
    fn name(&self) -> &str;

    /// Whether the source gives messages or a stream of bytes.
    fn shape(&self) -> Shape;

    /// The columns that the source can give for each message, beside its bytes.
    fn side_columns(&self) -> Vec<Column> {
        Vec::new()
    }

    /// Connects, and makes the readers. Each piece will carry the columns in `side`, which are
    /// among [`Self::side_columns`].
    fn open(&mut self, side: &[Column], cancel: &Cancel) -> Result<Opened<'_>, LoadError>;
}

/// The inputs of a source that has been opened, and the readers that read them.
pub struct Opened<'a> {
    pub inputs: Vec<SourceInput>,
    /// Each reader gets a thread. Several may take parts of one input, and each then ends that
    /// input for itself.
    pub readers: Vec<Box<dyn Reader + 'a>>,
    /// What the pieces' `progress` will add up to, if that is known.
    pub total: Option<u64>,
}

/// One partition, file or query of a source. Each gets its own plugin instances.
pub struct SourceInput {
    pub place: Place,
    /// Whether reading begins at its first byte.
    pub at_start: bool,
    /// If the input is one earlier reject, where that came from.
    pub replayed: Option<Origin>,
    /// More properties for the WIT's `open-request`.
    pub properties: Vec<Property>,
}

impl SourceInput {
    /// Describes an input that is no replayed reject, and has no properties.
    pub fn new(place: Place, at_start: bool) -> Self {
        Self { place, at_start, replayed: None, properties: Vec::new() }
    }
}

/// Reads some of a source's inputs, on one thread.
pub trait Reader: Send {
    /// Gives the next event. After a cancel, a call must return within a fraction of a second.
    fn next(&mut self) -> Result<Event, LoadError>;
}

/// What a [`Reader`] has read.
pub enum Event {
    /// More of the input with this index.
    Data(usize, Piece),
    /// Rows of the input with this index, from a source that needs no parser.
    Rows(usize, Box<ReadRows>),
    /// The input with this index has no more.
    End(usize),
    Idle,
    /// Every input of this reader has ended.
    Done,
}

/// A part of one input: whole messages, or bytes of a stream cut anywhere.
#[derive(Clone, Default)]
pub struct Piece {
    pub data: Vec<u8>,
    /// The end of each message.
    pub ends: Vec<u32>,
    /// The messages that are null.
    pub nulls: Vec<u32>,
    /// The offset of each message, rising.
    pub positions: Vec<i64>,
    pub side: Vec<ArrayRef>,
    pub progress: u64,
    /// The line that the piece starts with, if other readers took the lines before it.
    pub line: Option<i64>,
}

/// Rows from a source that needs no parser, in the plan's types. The batch's spans count records,
/// from `first`.
pub struct ReadRows {
    pub batch: Batch,
    pub first: i64,
    /// The bytes to keep of a record that is rejected.
    pub show: Box<dyn Fn(usize) -> Vec<u8> + Send>,
    pub progress: u64,
}

impl Piece {
    /// The size at which a reader should hand a piece over. A piece and the rows made of it then
    /// stay in a core's cache, and a call into a component is a small part of the work.
    pub const BYTES: usize = 256 << 10;
    /// The number of messages at which a reader should hand a piece over, however small they are.
    pub const MESSAGES: usize = 8192;

    /// A copy of some of its messages, and at least one.
    pub(crate) fn messages(&self, range: Range<usize>) -> Self {
        let start = range.start.checked_sub(1).map_or(0, |before| self.ends[before]);
        let nulls = self.nulls.iter().filter(|&&null| range.contains(&(null as usize)));
        Self {
            data: self.data[start as usize..self.ends[range.end - 1] as usize].to_vec(),
            ends: self.ends[range.clone()].iter().map(|end| end - start).collect(),
            nulls: nulls.map(|null| null - range.start as u32).collect(),
            side: self.side.iter().map(|side| side.slice(range.start, range.len())).collect(),
            positions: self.positions[range].to_vec(),
            ..Self::default()
        }
    }
}
