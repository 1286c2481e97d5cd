//! The values of one column, in Arrow's layout.

use super::tree::Tree;
use crate::contract::{Array, Properties, Property};
use crate::convert::{self, Cause, Loss, Style, Zones};
use crate::{DataType, Nesting, Result, Wanted, pack_bits};

/// Values up to these lengths are copied in one step of fixed size. A copy of unknown length is a
/// function call, and in a component it is a call out of the sandbox.
const SHORT: usize = 32;
const MEDIUM: usize = 96;

/// How text becomes a value.
pub(super) enum Way {
    Copied,
    Integer {
        min: i64,
        max: i64,
    },
    /// A date with no stated order of day and month.
    Dated,
    Converted,
    Styled(Box<Style>),
    /// The tree holds the values, and the buffer only counts them.
    Nested(Box<Tree>),
}

/// Why a value is not simply in its column.
pub(super) enum Note {
    /// It was appended with this loss.
    Lost(Loss),
    /// The same for parts of a nested value: the first loss of each kind, and what it was in words.
    LostInside(Vec<(Loss, String)>),
    /// Nothing was appended.
    Refused(Cause),
    /// The same, for a part of a nested value.
    RefusedInside(Box<str>),
    /// It is a date whose day and month could be either way round. Nothing was appended.
    Ambiguous,
}

pub(super) struct Buffer {
    pub data_type: DataType,
    pub way: Way,
    /// The bytes of a value, or zero where that varies.
    pub size: usize,
    /// The most bytes of a value, or the most characters if it `counts_characters`.
    pub width: usize,
    pub counts_characters: bool,
    /// The microseconds of which each time is a multiple.
    pub step: i64,
    /// Whether floats are stored in 32 bits.
    pub is_single: bool,
    pub is_key: bool,
    /// Whether the host makes room for a value that does not fit.
    pub grows: bool,
    /// Whether its type was guessed from values, and so takes only those that would give the same guess.
    pub is_guessed: bool,
    pub length: usize,
    pub nulls: Vec<u32>,
    pub offsets: Vec<u32>,
    /// Booleans take a byte each until they are handed over.
    pub values: Vec<u8>,
    /// The length and the bytes of the last batch.
    last: (usize, usize),
    scratch: Vec<u8>,
}

impl Buffer {
    /// `request` has the properties that say how values are written.
    pub(super) fn styled(wanted: &Wanted, request: &[Property]) -> Result<Self> {
        let mut buffer = Self::new(wanted);
        if let Some(style) = Style::of(wanted, request)? {
            buffer.way = Way::Styled(style.into());
        } else if wanted.nesting != Nesting::Flat {
            buffer.way = Way::Nested(Tree::new(wanted, request)?.into());
        }
        Ok(buffer)
    }

    pub(super) fn new(Wanted { column, options, .. }: &Wanted) -> Self {
        let number = |name: &str| options.value(name)?.parse::<u32>().ok();
        let size = column.data_type.size().unwrap_or(0);
        Self {
            data_type: column.data_type,
            way: match column.data_type {
                DataType::Text | DataType::Binary => Way::Copied,
                DataType::Integer { min, max } => Way::Integer { min, max },
                DataType::Date | DataType::Timestamp | DataType::TimestampTz => Way::Dated,
                _ => Way::Converted,
            },
            size,
            width: column.width.or(number("characters")).map_or(usize::MAX, |width| width as usize),
            counts_characters: column.width.is_none() && number("characters").is_some(),
            step: number("precision").map_or(1, |digits| 10_i64.pow(6_u32.saturating_sub(digits))),
            is_single: number("bits") == Some(32),
            is_key: options.is_set("key"),
            grows: options.value("grows").is_some(),
            is_guessed: options.value("grows") == Some("guessed")
                && size > 0
                && !column.data_type.is_temporal(),
            length: 0,
            nulls: Vec::new(),
            offsets: if size == 0 { vec![0] } else { Vec::new() },
            values: Vec::new(),
            last: (0, 0),
            scratch: Vec::new(),
        }
    }

    /// Whether it holds fewer times or floats than its type does, so that each must be converted in full.
    #[inline]
    pub(super) fn is_narrow(&self) -> bool {
        self.step > 1 || self.is_single
    }

    pub(super) fn takes_numbers(&self) -> bool {
        let has_template = matches!(&self.way, Way::Styled(style) if matches!(**style, Style::Template { .. } | Style::Epoch(_)));
        !self.data_type.is_temporal() || has_template
    }

    /// For a column of timestamps, the moment that a number stands for, if its size shows its unit.
    pub(super) fn epoch(&self, number: &[u8]) -> Option<String> {
        matches!(self.data_type, DataType::Timestamp | DataType::TimestampTz)
            .then(|| convert::epoch(number, None).ok())?
    }

    /// Whether a column whose type was guessed could convert this text, but would lose part of what it says: the
    /// zeros of a code, the digits of a long id, or that a boolean was a number.
    #[inline(always)]
    pub(super) fn would_lose(&self, text: &[u8]) -> bool {
        match (text, self.data_type) {
            (_, DataType::Uuid) => false,
            ([b'0', b'0'..=b'9', ..] | [b'+', ..] | [b'-', b'0', b'0'..=b'9', ..], _) => true,
            ([b'0'..=b'9', ..], DataType::Boolean) => true,
            (_, DataType::Float) => text.len() > 15 && is_beyond_floats(text),
            _ => false,
        }
    }

    #[inline]
    pub(super) fn needs_utf8(&self) -> bool {
        matches!(self.data_type, DataType::Text | DataType::Char | DataType::Json)
            && !matches!(self.way, Way::Nested(_))
    }

    /// Converts and appends the first `length` of `bytes`.
    #[inline(always)]
    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        length: usize,
        zones: &mut Zones,
    ) -> Option<Box<Note>> {
        let text = &bytes[..length];
        if self.is_guessed && self.would_lose(text) {
            return Some(Note::Refused("it would lose some of its digits or signs").into());
        }
        match self.way {
            Way::Copied if length <= self.width => {
                let end = self.values.len() + length;
                match (bytes.first_chunk::<SHORT>(), bytes.first_chunk::<MEDIUM>()) {
                    (Some(step), _) if length <= SHORT => self.values.extend_from_slice(step),
                    (_, Some(step)) if length <= MEDIUM => self.values.extend_from_slice(step),
                    _ => self.values.extend_from_slice(text),
                }
                self.values.truncate(end);
                self.offsets.push(self.values.len() as u32);
            }
            Way::Integer { min, max } => {
                match convert::quick::integer(bytes, length).or_else(|| convert::integer(text).ok())
                {
                    Some(value) if min <= value && value <= max => {
                        self.values.extend_from_slice(&value.to_le_bytes())
                    }
                    _ => return self.push_plain(text, zones),
                }
            }
            Way::Dated
                if length > 4
                    && text[4] == b'-'
                    && text[2].is_ascii_digit()
                    && text[1].is_ascii_digit() =>
            {
                return self.push_plain(text, zones);
            }
            Way::Copied | Way::Converted => return self.push_plain(text, zones),
            _ => return self.push_special(text, zones),
        }
        self.length += 1;
        None
    }

    #[inline(never)]
    fn push_special(&mut self, text: &[u8], zones: &mut Zones) -> Option<Box<Note>> {
        match &mut self.way {
            Way::Styled(style) => {
                let mut plain = std::mem::take(&mut self.scratch);
                let note = match style.respell(text, &mut plain) {
                    Ok(()) => self.push_plain(&plain, zones),
                    Err(cause) => Some(Note::Refused(cause).into()),
                };
                self.scratch = plain;
                note
            }
            Way::Nested(tree) => match tree.push_text(text, zones) {
                Ok(losses) => {
                    self.offsets.push(0);
                    self.length += 1;
                    (!losses.is_empty()).then(|| Note::LostInside(losses).into())
                }
                Err(note) => {
                    tree.truncate(self.length);
                    Some(note.into())
                }
            },
            _ => {
                let before = self.length;
                let note = self.push_plain(text, zones);
                if self.length > before && convert::is_ambiguous(text) {
                    self.truncate(before);
                    return Some(Note::Ambiguous.into());
                }
                note
            }
        }
    }

    /// Takes the usual spelling, whatever the column's style.
    #[inline(never)]
    pub(super) fn push_plain(&mut self, text: &[u8], zones: &mut Zones) -> Option<Box<Note>> {
        match self.convert(text, zones) {
            Ok(loss) => {
                self.length += 1;
                loss.map(|loss| Note::Lost(loss).into())
            }
            Err(cause) => Some(Note::Refused(cause).into()),
        }
    }

    #[inline(always)]
    fn convert(&mut self, text: &[u8], zones: &mut Zones) -> Result<Option<Loss>, Cause> {
        Ok(match self.data_type {
            DataType::Boolean => self.fixed([u8::from(convert::boolean(text)?)], None),
            DataType::Integer { min, max } => {
                let (value, loss) = convert::numeric(text, 38, 0)?;
                self.fixed((in_range(value, min.into(), max.into())? as i64).to_le_bytes(), loss)
            }
            DataType::WideInteger { min, max } => {
                let (value, loss) = convert::numeric(text, 38, 0)?;
                self.fixed(in_range(value, min, max)?.to_le_bytes(), loss)
            }
            DataType::Float => {
                let value = convert::float(text)?;
                if self.is_single && !fits_32_bits(value) {
                    return Err(convert::OUT_OF_RANGE);
                }
                self.fixed(value.to_le_bytes(), None)
            }
            DataType::Numeric { precision, scale } => {
                let (value, loss) = convert::numeric(text, precision, scale)?;
                self.fixed(value.to_le_bytes(), loss)
            }
            DataType::Date => {
                let (days, loss) = convert::date(text, zones)?;
                self.fixed(days.to_le_bytes(), loss)
            }
            DataType::Time => match convert::time(text, zones)? {
                (micros, Some(Loss::ZoneDropped)) if micros % self.step != 0 => {
                    return Err("it has both a zone and more digits than the column holds");
                }
                time => self.micros(time),
            },
            DataType::Timestamp | DataType::TimestampTz => {
                let read = if self.data_type == DataType::Timestamp {
                    convert::timestamp
                } else {
                    convert::timestamp_tz
                };
                let moment = match read(text, zones) {
                    Err(cause) => read(self.epoch(text).ok_or(cause)?.as_bytes(), zones)?,
                    Ok(moment) => moment,
                };
                self.micros(moment)
            }
            DataType::TimeTz => {
                let (time, loss) = convert::time_tz_in_steps(text, self.step)?;
                self.variable(time.as_bytes()).or(loss)
            }
            DataType::Interval => {
                let (interval, loss) = convert::interval(text)?;
                let (nanoseconds, rounding) =
                    convert::round_to_step(interval.nanoseconds, self.step * 1000);
                self.values.extend_from_slice(&interval.months.to_le_bytes());
                self.values.extend_from_slice(&interval.days.to_le_bytes());
                self.fixed(nanoseconds.to_le_bytes(), loss.or(rounding))
            }
            DataType::Uuid => self.fixed(convert::uuid(text)?, None),
            DataType::Char => {
                let kept = text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
                self.variable(&text[..kept])
            }
            DataType::Text | DataType::Json | DataType::Binary | DataType::PaddedBinary => {
                self.variable(text)
            }
        })
    }

    #[inline]
    fn fixed<const SIZE: usize>(&mut self, value: [u8; SIZE], loss: Option<Loss>) -> Option<Loss> {
        self.values.extend_from_slice(&value);
        loss
    }

    fn micros(&mut self, (micros, loss): (i64, Option<Loss>)) -> Option<Loss> {
        let (micros, rounding) = convert::round_to_step(micros, self.step);
        self.fixed(micros.to_le_bytes(), loss.or(rounding))
    }

    fn variable(&mut self, value: &[u8]) -> Option<Loss> {
        let mut kept = value.len().min(self.width);
        if self.counts_characters && kept < value.len() {
            let mut starts = (0..value.len()).filter(|&at| value[at] >> 6 != 2);
            kept = starts.nth(self.width).unwrap_or(value.len());
        }
        // A cut never splits a character.
        while self.needs_utf8() && kept > 0 && value.get(kept).is_some_and(|&byte| byte >> 6 == 2) {
            kept -= 1;
        }
        self.values.extend_from_slice(&value[..kept]);
        if self.data_type == DataType::PaddedBinary && self.width != usize::MAX {
            self.values.resize(self.values.len() + self.width - kept, 0);
        }
        self.offsets.push(self.values.len() as u32);
        (kept < value.len()).then_some(Loss::Cut)
    }

    /// Appends a value that is already in the column's layout.
    #[inline(always)]
    pub(super) fn push_exact<const SIZE: usize>(&mut self, value: [u8; SIZE]) {
        self.values.extend_from_slice(&value);
        self.length += 1;
    }

    #[inline]
    pub(super) fn push_null(&mut self) {
        self.nulls.push(self.length as u32);
        self.length += 1;
        if let Way::Nested(tree) = &mut self.way {
            tree.push_null();
        }
        if self.size == 0 {
            self.offsets.push(self.values.len() as u32);
        } else {
            self.values.extend_from_slice(&[0; 16]);
            self.values.truncate(self.length * self.size);
        }
    }

    pub(super) fn truncate(&mut self, length: usize) {
        if let Way::Nested(tree) = &mut self.way {
            tree.truncate(length);
        }
        self.length = self.length.min(length);
        self.nulls.truncate(self.nulls.partition_point(|&row| (row as usize) < length));
        self.offsets.truncate(length + 1);
        let bytes = self.offsets.last().map_or(length * self.size, |&end| end as usize);
        self.values.truncate(bytes);
    }

    pub(super) fn reserve(&mut self) {
        let (length, bytes) = self.last;
        self.values.reserve(bytes + bytes / 16 + MEDIUM);
        if self.size == 0 {
            self.offsets.reserve(length + length / 16);
        }
    }

    /// Puts the column at `index` of `nodes`, and what lies inside it at their end.
    pub(super) fn take_into(&mut self, nodes: &mut Vec<Array>, index: usize) {
        nodes[index] = self.take();
        if let Way::Nested(tree) = &mut self.way {
            tree.take_into(nodes, index);
        }
    }

    fn take(&mut self) -> Array {
        self.last = (self.length, self.values.len());
        let fresh_offsets = if self.size == 0 { vec![0] } else { Vec::new() };
        let mut array = Array {
            format: self.data_type.format(),
            length: std::mem::take(&mut self.length) as u32,
            offsets: std::mem::replace(&mut self.offsets, fresh_offsets),
            values: std::mem::take(&mut self.values),
            ..Array::default()
        };
        if self.data_type == DataType::Boolean {
            array.values = pack_bits(&array.values);
        }
        array.set_nulls(&self.nulls);
        self.nulls.clear();
        array
    }
}

/// Whether a number has more digits than a float keeps apart.
fn is_beyond_floats(text: &[u8]) -> bool {
    let digits =
        text.iter().take_while(|byte| !b"eE".contains(byte)).filter(|byte| byte.is_ascii_digit());
    let is_whole = text.iter().all(|byte| byte.is_ascii_digit() || *byte == b'-');
    digits.skip_while(|&&digit| digit == b'0').count() > if is_whole { 15 } else { 17 }
}

/// Whether a float becomes neither infinity nor zero in 32 bits.
fn fits_32_bits(value: f64) -> bool {
    let single = value as f32;
    single.is_infinite() == value.is_infinite() && (single == 0.0) == (value == 0.0)
}

#[inline]
fn in_range<T: PartialOrd>(value: T, min: T, max: T) -> Result<T, Cause> {
    if min <= value && value <= max { Ok(value) } else { Err(convert::OUT_OF_RANGE) }
}
