//! The wire format. A message is first split into its fields, since those may come in any order and more than once.

use crate::types::{Field, MessageType};

/// The deepest that messages may lie in each other, as in Protobuf's own libraries.
const MAX_DEPTH: usize = 100;

const CUT_OFF: &str = "it ends inside a field";

/// The error is the reason for rejecting a message.
pub(crate) type Decoded<T> = Result<T, Box<str>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WireType {
    Varint,
    Fixed64,
    Bytes,
    Group,
    GroupEnd,
    Fixed32,
}

impl WireType {
    #[inline(always)]
    pub(crate) fn of(tag: u64) -> Option<Self> {
        Some(match tag & 7 {
            0 => Self::Varint,
            1 => Self::Fixed64,
            2 => Self::Bytes,
            3 => Self::Group,
            4 => Self::GroupEnd,
            5 => Self::Fixed32,
            _ => return None,
        })
    }
}

/// Reads the number at `at`, and moves that past it. There is none if the data ends first, or it is too long.
#[inline(always)]
pub(crate) fn varint(data: &[u8], at: &mut usize) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *data.get(*at)?;
        *at += 1;
        value |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

pub(crate) fn unzigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}

/// One value on the wire: the bits of a number, or where some bytes start and end. The default is any type's zero.
#[derive(Clone, Copy, Default)]
pub(crate) struct Raw {
    pub bits: u64,
    end: u32,
    /// The next occurrence of its field, as [`Slot`] counts them.
    next: u32,
}

/// The first and the last occurrence of a field, counted from one. Both are zero if it has none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Slot {
    first: u32,
    last: u32,
}

impl Slot {
    #[inline(always)]
    pub(crate) fn is_set(self) -> bool {
        self.last != 0
    }
}

/// The memory that splitting needs, which is used again for each message.
#[derive(Default)]
pub(crate) struct Scratch {
    occurrences: Vec<Raw>,
    slots: Vec<Slot>,
    /// The first field of the message that its schema lacks, as the name of its type and its number.
    pub unknown: Option<(String, u32)>,
}

/// Splits one message, and the messages inside it.
pub(crate) struct Splitter<'a> {
    data: &'a [u8],
    scratch: &'a mut Scratch,
    depth: usize,
}

/// The fields of a message that is [open](Splitter::open).
#[derive(Clone, Copy)]
pub(crate) struct Opened {
    slots: usize,
    occurrences: usize,
}

impl<'a> Splitter<'a> {
    /// Also gives the slot that holds all of `data`.
    #[inline]
    pub(crate) fn new(data: &'a [u8], scratch: &'a mut Scratch) -> (Self, Slot) {
        scratch.occurrences.clear();
        scratch.slots.clear();
        scratch.unknown = None;
        let mut splitter = Self { data, scratch, depth: 0 };
        let whole = splitter.alone(Raw { bits: 0, end: data.len() as u32, next: 0 });
        (splitter, whole)
    }

    /// A slot that holds just this value.
    #[inline]
    pub(crate) fn alone(&mut self, raw: Raw) -> Slot {
        self.scratch.occurrences.push(Raw { next: 0, ..raw });
        let place = self.scratch.occurrences.len() as u32;
        Slot { first: place, last: place }
    }

    #[inline(always)]
    pub(crate) fn bytes(&self, raw: Raw) -> &'a [u8] {
        self.data.get(raw.bits as usize..raw.end as usize).unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn slot(&self, opened: Opened, field: usize) -> Slot {
        self.scratch.slots[opened.slots + field]
    }

    /// The value of a field that is not repeated: its last, or else its zero.
    #[inline(always)]
    pub(crate) fn last(&self, slot: Slot) -> Raw {
        self.occurrence(slot.last).unwrap_or_default()
    }

    #[inline(always)]
    fn occurrence(&self, place: u32) -> Option<Raw> {
        self.scratch.occurrences.get((place as usize).wrapping_sub(1)).copied()
    }

    /// All the values of a repeated field.
    pub(crate) fn all(&self, slot: Slot) -> Vec<Raw> {
        std::iter::successors(self.occurrence(slot.first), |raw| self.occurrence(raw.next))
            .collect()
    }

    /// Finds the fields of the message in a slot. Several occurrences of it are merged.
    #[inline(always)]
    pub(crate) fn open(&mut self, message: &MessageType, slot: Slot) -> Decoded<Opened> {
        self.descend()?;
        let opened =
            Opened { slots: self.scratch.slots.len(), occurrences: self.scratch.occurrences.len() };
        self.scratch.slots.resize(opened.slots + message.fields.len(), Slot::default());
        let mut place = slot.first;
        while let Some(part) = self.occurrence(place) {
            self.split(message, opened, part)?;
            place = part.next;
        }
        Ok(opened)
    }

    /// Forgets the message that was opened last.
    #[inline]
    pub(crate) fn close(&mut self, opened: Opened) {
        self.scratch.slots.truncate(opened.slots);
        self.scratch.occurrences.truncate(opened.occurrences);
        self.depth -= 1;
    }

    #[inline(always)]
    fn descend(&mut self) -> Decoded<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep").into());
        }
        Ok(())
    }

    #[inline(always)]
    fn split(&mut self, message: &MessageType, opened: Opened, part: Raw) -> Decoded<()> {
        let (data, mut at) = (&self.data[..part.end as usize], part.bits as usize);
        while at < data.len() {
            let (number, wire_type) = tag(data, &mut at)?;
            let raw = self.value(data, &mut at, wire_type)?;
            let Some(index) = message.index_of(number) else {
                self.scratch.unknown.get_or_insert_with(|| (message.name.clone(), number));
                continue;
            };
            let field = &message.fields[index];
            if wire_type != field.wire_type {
                self.unpack(
                    field,
                    opened.slots + index,
                    raw.bits as usize..raw.end as usize,
                    wire_type,
                )?;
                continue;
            }
            for &rival in &field.rivals {
                self.scratch.slots[opened.slots + rival] = Slot::default();
            }
            self.append(opened.slots + index, raw);
        }
        Ok(())
    }

    #[inline(always)]
    fn append(&mut self, slot: usize, raw: Raw) {
        let Scratch { occurrences, slots, .. } = self.scratch;
        occurrences.push(raw);
        let (slot, place) = (&mut slots[slot], occurrences.len() as u32);
        match slot.last {
            0 => slot.first = place,
            last => occurrences[last as usize - 1].next = place,
        }
        slot.last = place;
    }

    /// Takes the numbers of a repeated field that are packed into one value.
    #[inline(never)]
    fn unpack(
        &mut self,
        field: &Field,
        slot: usize,
        packed: std::ops::Range<usize>,
        wire_type: WireType,
    ) -> Decoded<()> {
        if !field.is_repeated || wire_type != WireType::Bytes || field.wire_type == WireType::Group
        {
            return Err(
                format!("its field {} has another type than the schema says", field.name).into()
            );
        }
        let (data, mut at) = (&self.data[..packed.end], packed.start);
        while at < data.len() {
            let raw = self.value(data, &mut at, field.wire_type)?;
            self.append(slot, raw);
        }
        Ok(())
    }

    /// The two common types come first, since a table of jumps is slower than two branches.
    #[inline(always)]
    fn value(&mut self, data: &[u8], at: &mut usize, wire_type: WireType) -> Decoded<Raw> {
        if wire_type == WireType::Bytes {
            let length = varint(data, at)
                .filter(|&length| length <= (data.len() - *at) as u64)
                .ok_or(CUT_OFF)?;
            let start = std::mem::replace(at, *at + length as usize);
            Ok(Raw { bits: start as u64, end: *at as u32, next: 0 })
        } else if wire_type == WireType::Varint {
            Ok(Raw { bits: varint(data, at).ok_or(CUT_OFF)?, end: 0, next: 0 })
        } else {
            let (bits, end, next) = self.other_value(data, *at, wire_type)?;
            *at = next;
            Ok(Raw { bits, end, next: 0 })
        }
    }

    /// The bits and the end of a fixed number or a group, and where the next field starts.
    #[inline(never)]
    fn other_value(
        &mut self,
        data: &[u8],
        mut at: usize,
        wire_type: WireType,
    ) -> Decoded<(u64, u32, usize)> {
        let bits = match wire_type {
            WireType::Fixed64 => fixed(data, &mut at).map(u64::from_le_bytes),
            WireType::Fixed32 => fixed(data, &mut at).map(|bytes| u32::from_le_bytes(bytes).into()),
            WireType::Group => {
                return self.group(data, at).map(|(end, next)| (at as u64, end as u32, next));
            }
            _ => return Err("a group ends that has not begun".into()),
        };
        Ok((bits.ok_or(CUT_OFF)?, 0, at))
    }

    /// Where the fields of a group end, and where the tag that closes it does.
    fn group(&mut self, data: &[u8], mut at: usize) -> Decoded<(usize, usize)> {
        self.descend()?;
        loop {
            let end = at;
            let (_, wire_type) = tag(data, &mut at)?;
            if wire_type == WireType::GroupEnd {
                self.depth -= 1;
                return Ok((end, at));
            }
            self.value(data, &mut at, wire_type)?;
        }
    }
}

#[inline(always)]
fn tag(data: &[u8], at: &mut usize) -> Decoded<(u32, WireType)> {
    let tag = varint(data, at).ok_or(CUT_OFF)?;
    let number = u32::try_from(tag >> 3).ok().filter(|&number| number > 0);
    Ok(number.zip(WireType::of(tag)).ok_or("it has a tag that no field can have")?)
}

#[inline(always)]
fn fixed<const SIZE: usize>(data: &[u8], at: &mut usize) -> Option<[u8; SIZE]> {
    let bytes = *data[*at..].first_chunk()?;
    *at += SIZE;
    Some(bytes)
}
