//! A column of lists or structs, filled from JSON text.

use super::buffer::{Buffer, Note};
use super::show;
use crate::contract::Array;
use crate::convert::{Loss, Zones};
use crate::{DataType, Nesting, Wanted, json};

pub(super) enum Tree {
    Leaf {
        buffer: Buffer,
        data_type: DataType,
    },
    /// A list has offsets, and one member.
    Branch {
        is_list: bool,
        members: Vec<(String, Tree)>,
        offsets: Vec<u32>,
        nulls: Vec<u32>,
    },
}

impl Tree {
    pub(super) fn new(wanted: &Wanted) -> Self {
        if wanted.nesting == Nesting::Flat {
            return Self::Leaf {
                buffer: Buffer::new(&wanted.column),
                data_type: wanted.column.data_type,
            };
        }
        let member = |child: &Wanted| (child.column.name.clone(), Self::new(child));
        Self::Branch {
            is_list: matches!(wanted.nesting, Nesting::List(_)),
            members: wanted.children().iter().map(member).collect(),
            offsets: vec![0],
            nulls: Vec::new(),
        }
    }

    fn length(&self) -> usize {
        match self {
            Self::Leaf { buffer, .. } => buffer.length,
            Self::Branch { offsets, .. } => offsets.len() - 1,
        }
    }

    /// Takes JSON, or a list of plain values with no quotes, as in `[red,green]`. After an error
    /// the tree must be truncated.
    pub(super) fn push_text(
        &mut self,
        text: &[u8],
        zones: &mut Zones,
    ) -> Result<Option<Loss>, String> {
        if let Some(value) = json::one_value(text) {
            return self.push(value, zones);
        }
        let items = text.trim_ascii().strip_prefix(b"[").and_then(|rest| rest.strip_suffix(b"]"));
        let items = items.filter(|items| !items.iter().any(|byte| b"\"[]{}".contains(byte)));
        let mut list = Vec::new();
        for item in items.ok_or("it is not JSON")?.split(|&byte| byte == b',') {
            list.push(if list.is_empty() { b'[' } else { b',' });
            match item.trim_ascii() {
                item if item.is_empty() || item.eq_ignore_ascii_case(b"null") => {
                    list.extend(b"null")
                }
                item => json::quote(item, &mut list),
            }
        }
        list.push(b']');
        self.push(&list, zones)
    }

    fn push(&mut self, value: &[u8], zones: &mut Zones) -> Result<Option<Loss>, String> {
        let row = self.length();
        let (is_list, members, offsets) = match self {
            _ if value == b"null" => {
                self.push_null();
                return Ok(None);
            }
            Self::Leaf { buffer, data_type } => return push_leaf(buffer, *data_type, value, zones),
            Self::Branch { is_list, members, offsets, .. } => (*is_list, members, offsets),
        };
        let (mut loss, mut scratch) = (None, Vec::new());
        match (is_list, value[0]) {
            (true, b'[') => {
                for (_, item) in json::members(value) {
                    loss = members[0].1.push(item, zones)?.or(loss);
                }
            }
            (true, b'{') if members[0].1.is_entry() => {
                for (key, item) in json::members(value) {
                    let entry = [b"{\"key\":", key, b",\"value\":", item, b"}"].concat();
                    loss = members[0].1.push(&entry, zones)?.or(loss);
                }
            }
            (false, b'{') => {
                for (key, item) in json::members(value) {
                    let key = json::text_of(key, &mut scratch).unwrap_or_default();
                    let is_named = |(name, member): &&mut (String, Self)| {
                        name.as_bytes().eq_ignore_ascii_case(key) && member.length() == row
                    };
                    if let Some((_, member)) = members.iter_mut().find(is_named) {
                        loss = member.push(item, zones)?.or(loss);
                    }
                }
                let missing = members.iter_mut().filter(|(_, member)| member.length() == row);
                missing.for_each(|(_, member)| member.push_null());
            }
            (true, _) => return Err(format!("{} is not an array", show(value))),
            (false, _) => return Err(format!("{} is not an object", show(value))),
        }
        offsets.push(members[0].1.length() as u32);
        Ok(loss)
    }

    /// Whether this is the `ROW(key, value)` of which Vertica makes a map.
    fn is_entry(&self) -> bool {
        let Self::Branch { is_list: false, members, .. } = self else { return false };
        members.iter().map(|(name, _)| name.to_lowercase()).eq(["key", "value"])
    }

    pub(super) fn push_null(&mut self) {
        match self {
            Self::Leaf { buffer, .. } => buffer.push_null(),
            Self::Branch { is_list, members, offsets, nulls } => {
                nulls.push(offsets.len() as u32 - 1);
                members.iter_mut().filter(|_| !*is_list).for_each(|(_, member)| member.push_null());
                offsets.push(members[0].1.length() as u32);
            }
        }
    }

    pub(super) fn truncate(&mut self, length: usize) {
        match self {
            Self::Leaf { buffer, .. } => buffer.truncate(length),
            Self::Branch { members, offsets, nulls, .. } => {
                offsets.truncate(length + 1);
                nulls.truncate(nulls.partition_point(|&row| (row as usize) < length));
                let inner = offsets[offsets.len() - 1] as usize;
                members.iter_mut().for_each(|(_, member)| member.truncate(inner));
            }
        }
    }

    pub(super) fn take_into(&mut self, nodes: &mut Vec<Array>, index: usize) {
        let (is_list, members, offsets, nulls) = match self {
            Self::Leaf { buffer, .. } => return buffer.take_into(nodes, index),
            Self::Branch { is_list, members, offsets, nulls } => {
                (*is_list, members, offsets, nulls)
            }
        };
        let (offsets, first) = (std::mem::replace(offsets, vec![0]), nodes.len());
        nodes.resize(first + members.len(), Array::default());
        nodes[index] = Array {
            format: if is_list { "+l" } else { "+s" }.into(),
            length: offsets.len() as u32 - 1,
            offsets: if is_list { offsets } else { Vec::new() },
            children: (first as u32..nodes.len() as u32).collect(),
            ..Array::default()
        };
        nodes[index].set_nulls(&std::mem::take(nulls));
        for (index, (_, member)) in (first..).zip(members) {
            member.take_into(nodes, index);
        }
    }
}

fn push_leaf(
    buffer: &mut Buffer,
    data_type: DataType,
    value: &[u8],
    zones: &mut Zones,
) -> Result<Option<Loss>, String> {
    let mut scratch = Vec::new();
    let text = match value[0] {
        b'"' if data_type != DataType::Json => json::unquote(value, &mut scratch),
        _ => Some(value),
    };
    let text = text.filter(|text| !buffer.needs_utf8() || str::from_utf8(text).is_ok());
    let text = text.ok_or_else(|| format!("{} is not UTF-8", show(value)))?;
    match buffer.push_plain(text, zones).map(|note| *note) {
        Some(Note::Refused(cause)) => Err(format!("{} is no {data_type}, as {cause}", show(text))),
        Some(Note::Lost(loss)) => Ok(Some(loss)),
        _ => Ok(None),
    }
}
