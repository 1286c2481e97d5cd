//! Checks how deep a Parquet file's schema is nested.
//!
//! The parquet crate builds a schema by recursion and has no limit, so a small file could overflow
//! the stack. This reads just enough of the footer, which is in Thrift's compact protocol.

use penstock_core::Result;

/// A list or a map takes two groups.
const MAX_GROUPS: usize = 128;

/// How deep Thrift's own values may be nested. Those of Parquet need six levels.
const MAX_THRIFT_NESTING: usize = 32;

/// The numbers of the fields `FileMetaData.schema` and `SchemaElement.num_children`.
const SCHEMA: i64 = 2;
const CHILDREN: i64 = 5;

const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

pub(crate) fn check(footer: &[u8]) -> Result<(), String> {
    match Thrift(footer).schema_depth() {
        None => Err("its footer is damaged".into()),
        Some(..=MAX_GROUPS) => Ok(()),
        Some(depth) => {
            Err(format!("its schema nests {depth} groups, and the limit is {MAX_GROUPS}"))
        }
    }
}

/// The bytes that are still to be read. Each method gives `None` if they are damaged.
struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    /// The most groups around any element, not counting the root.
    fn schema_depth(&mut self) -> Option<usize> {
        let mut number = 0;
        loop {
            let kind = self.field(&mut number)?;
            if (number, kind) == (SCHEMA, LIST) {
                break;
            }
            self.skip(kind, 0)?;
        }
        // For each group that is open, how many of its children are still to come.
        let mut open: Vec<i64> = Vec::new();
        let mut deepest = 0;
        for _ in 0..self.list()?.0 {
            while open.pop_if(|left| *left <= 0).is_some() {}
            deepest = deepest.max(open.len());
            if let Some(left) = open.last_mut() {
                *left -= 1;
            }
            open.push(self.element_children()?);
        }
        Some(deepest.saturating_sub(1))
    }

    fn element_children(&mut self) -> Option<i64> {
        let (mut number, mut children) = (0, 0);
        loop {
            match (self.field(&mut number)?, number) {
                (STOP, _) => return Some(children),
                (I32, CHILDREN) => children = i32::try_from(self.signed()?).ok()?.into(),
                (_, CHILDREN) => return None,
                (kind, _) => self.skip(kind, 0)?,
            }
        }
    }

    /// Gives the type of a struct's next field. `number` goes from the last field's to this one's.
    fn field(&mut self, number: &mut i64) -> Option<u8> {
        let header = self.byte()?;
        let kind = header & 15;
        match header >> 4 {
            _ if kind == STOP => {}
            0 => *number = i16::try_from(self.signed()?).ok()?.into(),
            step => *number += i64::from(step),
        }
        Some(kind)
    }

    /// Gives the length of a list, and the type of its items.
    fn list(&mut self) -> Option<(u64, u8)> {
        let header = self.byte()?;
        let length = if header >> 4 == 15 { self.unsigned()? } else { (header >> 4).into() };
        Some((length, header & 15))
    }

    fn skip(&mut self, kind: u8, nesting: usize) -> Option<()> {
        match kind {
            _ if nesting > MAX_THRIFT_NESTING => return None,
            TRUE | FALSE => {}
            BYTE => self.skip_bytes(1)?,
            I16 | I32 | I64 => _ = self.unsigned()?,
            DOUBLE => self.skip_bytes(8)?,
            BINARY => {
                let length = self.unsigned()?;
                self.skip_bytes(length)?;
            }
            LIST => {
                let (length, item) = self.list()?;
                // In a list, a boolean has a byte of its own.
                let item = if matches!(item, TRUE | FALSE) { BYTE } else { item };
                (0..length).try_for_each(|_| self.skip(item, nesting + 1))?;
            }
            STRUCT => loop {
                match self.field(&mut 0)? {
                    STOP => break,
                    member => self.skip(member, nesting + 1)?,
                }
            },
            _ => return None,
        }
        Some(())
    }

    fn skip_bytes(&mut self, length: u64) -> Option<()> {
        self.0.split_off(..usize::try_from(length).ok()?).map(drop)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn unsigned(&mut self) -> Option<u64> {
        prost::encoding::decode_varint(&mut self.0).ok()
    }

    fn signed(&mut self) -> Option<i64> {
        self.unsigned().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}
