//! Avro's binary encoding.

use std::fmt;

use crate::schema::{Field, Id, Node, Nodes};

/// How deeply records, arrays, maps and unions may lie in each other.
pub(crate) const MAX_DEPTH: usize = 256;

/// A value can take no bytes at all, so the number of values needs a bound of its own.
const VALUES_PER_BYTE: usize = 64;
const SPARE_VALUES: usize = 1 << 20;

/// Why bytes cannot be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Damage {
    Short,
    Wrong(&'static str),
    Incompatible,
}

impl fmt::Display for Damage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Short => "it ends inside a value",
            Self::Wrong(cause) => cause,
            Self::Incompatible => {
                "it has a branch of a union, or a symbol, that the reader's schema lacks"
            }
        })
    }
}

pub(crate) type Decoded<T> = Result<T, Damage>;

#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a> {
    pub rest: &'a [u8],
    pub values_left: usize,
    /// Whether Spark wrote the data in Java's old calendar, whose early days are not today's.
    pub has_java_calendar: bool,
    depth: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(rest: &'a [u8]) -> Self {
        Self {
            rest,
            values_left: rest.len().saturating_mul(VALUES_PER_BYTE).saturating_add(SPARE_VALUES),
            has_java_calendar: false,
            depth: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn long(&mut self) -> Decoded<i64> {
        let mut bits = 0_u64;
        for (index, &byte) in self.rest.iter().enumerate().take(10) {
            bits |= u64::from(byte & 0x7F) << (7 * index);
            if byte < 0x80 && (index < 9 || byte < 2) {
                self.rest = &self.rest[index + 1..];
                return Ok((bits >> 1) as i64 ^ -((bits & 1) as i64));
            }
        }
        Err(if self.rest.len() < 10 {
            Damage::Short
        } else {
            Damage::Wrong("a number has more than 64 bits")
        })
    }

    #[inline(always)]
    pub(crate) fn int(&mut self) -> Decoded<i32> {
        self.long()?.try_into().map_err(|_| Damage::Wrong("an int has more than 32 bits"))
    }

    #[inline(always)]
    pub(crate) fn take(&mut self, length: usize) -> Decoded<&'a [u8]> {
        self.rest.split_off(..length).ok_or(Damage::Short)
    }

    #[inline(always)]
    pub(crate) fn array<const SIZE: usize>(&mut self) -> Decoded<[u8; SIZE]> {
        self.take(SIZE)?.try_into().map_err(|_| Damage::Short)
    }

    #[inline(always)]
    pub(crate) fn length(&mut self) -> Decoded<usize> {
        let length = u32::try_from(self.long()?)
            .map_err(|_| Damage::Wrong("a length is negative or huge"))?;
        Ok(length as usize)
    }

    #[inline(always)]
    pub(crate) fn bytes(&mut self) -> Decoded<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }

    /// Reads the index of a union's branch or an enum's symbol.
    #[inline(always)]
    pub(crate) fn choose<'b, T>(&mut self, choices: &'b [T]) -> Decoded<&'b T> {
        let choice = usize::try_from(self.long()?).ok().and_then(|index| choices.get(index));
        choice.ok_or(Damage::Wrong("the index of a union or an enum is out of range"))
    }

    #[inline(always)]
    pub(crate) fn count_values(&mut self, count: usize) -> Decoded<()> {
        self.values_left = self
            .values_left
            .checked_sub(count)
            .ok_or(Damage::Wrong("it has too many values for its size"))?;
        Ok(())
    }

    /// Has `item` read each item of an array, or each entry of a map.
    pub(crate) fn items<E: From<Damage>>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            let count = self.long()?;
            match count {
                0 => return Ok(()),
                ..0 => _ = self.length()?,
                _ => {}
            }
            self.count_values(count.unsigned_abs().try_into().unwrap_or(usize::MAX))?;
            (0..count.unsigned_abs()).try_for_each(|_| item(self))?;
        }
    }

    /// Reads a value that holds others.
    pub(crate) fn inside(&mut self, read: impl FnOnce(&mut Self) -> Decoded<()>) -> Decoded<()> {
        if self.depth == MAX_DEPTH {
            return Err(Damage::Wrong("it is nested more than 256 deep"));
        }
        self.depth += 1;
        read(self)?;
        self.depth -= 1;
        Ok(())
    }

    /// Has `read` read each field, from the data or from its default.
    pub(crate) fn fields(
        &mut self,
        fields: &[Field],
        mut read: impl FnMut(&mut Cursor<'_>, &Field) -> Decoded<()>,
    ) -> Decoded<()> {
        self.count_values(fields.len())?;
        fields.iter().try_for_each(|field| match &field.stand_in {
            Some(default) => read(&mut Cursor { rest: default, ..*self }, field),
            None => read(self, field),
        })
    }

    pub(crate) fn skip(&mut self, nodes: &Nodes, id: Id) -> Decoded<()> {
        match &nodes.list[id] {
            Node::Leaf(leaf) => self.value(leaf).map(drop),
            Node::Incompatible => Err(Damage::Incompatible),
            Node::Union(branches) => self.inside(|cursor| {
                let branch = cursor.choose(branches)?;
                cursor.skip(nodes, *branch)
            }),
            Node::Array(item) => {
                self.inside(|cursor| cursor.items(|cursor| cursor.skip(nodes, *item)))
            }
            Node::Map(item) => self.inside(|cursor| {
                cursor.items(|cursor| cursor.bytes().and_then(|_| cursor.skip(nodes, *item)))
            }),
            Node::Record(fields) => self.inside(|cursor| {
                cursor.fields(fields, |cursor, field| cursor.skip(nodes, field.node))
            }),
        }
    }
}

pub(crate) fn push_long(value: i64, bytes: &mut Vec<u8>) {
    let mut bits = (value << 1 ^ value >> 63) as u64;
    while bits >= 0x80 {
        bytes.push(bits as u8 | 0x80);
        bits >>= 7;
    }
    bytes.push(bits as u8);
}

pub(crate) fn push_bytes(value: &[u8], bytes: &mut Vec<u8>) {
    push_long(value.len() as i64, bytes);
    bytes.extend_from_slice(value);
}
