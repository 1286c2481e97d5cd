//! A column of lists or structs, filled from JSON text.

use super::buffer::{Buffer, Note};
use super::notes::{IS_A_NUMBER, show};
use crate::contract::{Array, Property};
use crate::convert::{Loss, Zones};
use crate::{DataType, Nesting, Result, Wanted, json};

/// The first loss of each kind in one value, and what it was in words.
type Losses = Vec<(Loss, String)>;

pub(super) enum Tree {
    Leaf(Buffer),
    /// A list has offsets, and one member.
    Branch {
        is_list: bool,
        members: Vec<(String, Tree)>,
        offsets: Vec<u32>,
        nulls: Vec<u32>,
    },
}

impl Tree {
    /// `request` has the properties that say how values are written. The numbers are JSON's, and so
    /// have no decimal mark of their own.
    pub(super) fn new(wanted: &Wanted, request: &[Property]) -> Result<Self> {
        if wanted.nesting == Nesting::Flat {
            let request = if wanted.column.data_type.is_temporal() { request } else { &[] };
            return Buffer::styled(wanted, request).map(Self::Leaf);
        }
        let member = |child: &Wanted| Ok((child.column.name.clone(), Self::new(child, request)?));
        Ok(Self::Branch {
            is_list: matches!(wanted.nesting, Nesting::List(_)),
            members: wanted.children().iter().map(member).collect::<Result<_>>()?,
            offsets: vec![0],
            nulls: Vec::new(),
        })
    }

    fn length(&self) -> usize {
        match self {
            Self::Leaf(buffer) => buffer.length,
            Self::Branch { offsets, .. } => offsets.len() - 1,
        }
    }

    /// Takes JSON, or a list of plain values with no quotes, as in `[red,green]`. After an error
    /// the tree must be truncated.
    pub(super) fn push_text(&mut self, text: &[u8], zones: &mut Zones) -> Result<Losses, Note> {
        let mut losses = Losses::new();
        if let Some(value) = json::one_value(text) {
            return self.push(value, zones, &mut losses).map(|()| losses);
        }
        let items = text.trim_ascii().strip_prefix(b"[").and_then(|rest| rest.strip_suffix(b"]"));
        let items = items.filter(|items| !items.iter().any(|byte| b"\"[]{}".contains(byte)));
        let mut list = Vec::new();
        for item in items.ok_or(Note::Refused("it is not JSON"))?.split(|&byte| byte == b',') {
            list.push(if list.is_empty() { b'[' } else { b',' });
            match item.trim_ascii() {
                item if item.is_empty() || item.eq_ignore_ascii_case(b"null") => {
                    list.extend(b"null")
                }
                item => json::quote(item, &mut list),
            }
        }
        list.push(b']');
        self.push(&list, zones, &mut losses).map(|()| losses)
    }

    fn push(&mut self, value: &[u8], zones: &mut Zones, losses: &mut Losses) -> Result<(), Note> {
        let (is_list, members, offsets) = match self {
            _ if value == b"null" => {
                self.push_null();
                return Ok(());
            }
            Self::Leaf(buffer) => return push_leaf(buffer, value, zones, losses),
            Self::Branch { is_list, members, offsets, .. } => (*is_list, members, offsets),
        };
        match (is_list, value[0]) {
            (true, b'[') => {
                for (_, item) in json::members(value) {
                    members[0].1.push(item, zones, losses)?;
                }
            }
            (true, b'{') if members[0].1.is_entry() => {
                for (key, item) in json::members(value) {
                    let entry = [b"{\"key\":", key, b",\"value\":", item, b"}"].concat();
                    members[0].1.push(&entry, zones, losses)?;
                }
            }
            (false, b'{') => {
                let items = member_values(members, value)?;
                for ((_, member), item) in members.iter_mut().zip(items) {
                    member.push(item.unwrap_or(b"null"), zones, losses)?;
                }
            }
            (true, _) => return Err(refused(value, "is not an array")),
            (false, _) => return Err(refused(value, "is not an object")),
        }
        offsets.push(members[0].1.length() as u32);
        Ok(())
    }

    /// Whether this is the `ROW(key, value)` of which Vertica makes a map.
    fn is_entry(&self) -> bool {
        let Self::Branch { is_list: false, members, .. } = self else { return false };
        members.iter().map(|(name, _)| name.to_lowercase()).eq(["key", "value"])
    }

    pub(super) fn push_null(&mut self) {
        match self {
            Self::Leaf(buffer) => buffer.push_null(),
            Self::Branch { is_list, members, offsets, nulls } => {
                nulls.push(offsets.len() as u32 - 1);
                members.iter_mut().filter(|_| !*is_list).for_each(|(_, member)| member.push_null());
                offsets.push(members[0].1.length() as u32);
            }
        }
    }

    pub(super) fn truncate(&mut self, length: usize) {
        match self {
            Self::Leaf(buffer) => buffer.truncate(length),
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
            Self::Leaf(buffer) => return buffer.take_into(nodes, index),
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

fn refused(value: &[u8], cause: &str) -> Note {
    Note::RefusedInside(format!("{} {cause}", show(value)).into())
}

/// The value of each member of a struct: that of the key with its very name, or else with that name in
/// another case.
fn member_values<'a>(
    members: &[(String, Tree)],
    object: &'a [u8],
) -> Result<Vec<Option<&'a [u8]>>, Note> {
    let (mut values, mut scratch, mut others) = (vec![None; members.len()], Vec::new(), Vec::new());
    for (quoted, value) in json::members(object) {
        let key = json::text_of(quoted, &mut scratch).unwrap_or_default();
        match members.iter().position(|(name, _)| name.as_bytes() == key) {
            Some(index) => _ = values[index].get_or_insert(value),
            None => {
                let is_alike =
                    |(name, _): &(String, Tree)| name.as_bytes().eq_ignore_ascii_case(key);
                others.push((members.iter().position(is_alike), quoted, value));
            }
        }
    }
    for (index, own) in values.iter_mut().enumerate().filter(|(_, own)| own.is_none()) {
        let mut alike = others.iter().filter(|(member, ..)| *member == Some(index));
        let Some(&(_, spelling, value)) = alike.next() else { continue };
        if alike.any(|&(_, other, _)| other != spelling) {
            return Err(refused(object, "has two keys for one field, which differ only in case"));
        }
        *own = Some(value);
    }
    if !others.is_empty() && values.iter().all(Option::is_none) {
        return Err(refused(object, "has no key that names a field"));
    }
    Ok(values)
}

fn push_leaf(
    buffer: &mut Buffer,
    value: &[u8],
    zones: &mut Zones,
    losses: &mut Losses,
) -> Result<(), Note> {
    let (data_type, mut scratch) = (buffer.data_type, Vec::new());
    let text = match value[0] {
        b'"' if data_type != DataType::Json => json::unquote(value, &mut scratch),
        b'-' | b'0'..=b'9' if !buffer.takes_numbers() => {
            let is_no_epoch = || refused(value, &format!("is no {data_type}, as {IS_A_NUMBER}"));
            scratch = buffer.epoch(value).ok_or_else(is_no_epoch)?.into();
            Some(&scratch[..])
        }
        _ => Some(value),
    };
    let text = text.filter(|text| !buffer.needs_utf8() || str::from_utf8(text).is_ok());
    let text = text.ok_or_else(|| refused(value, "is not UTF-8"))?;
    match buffer.push(text, text.len(), zones).map(|note| *note) {
        None => {}
        Some(Note::Refused(cause)) => {
            return Err(refused(text, &format!("is no {data_type}, as {cause}")));
        }
        Some(Note::Lost(loss)) if losses.iter().any(|(known, _)| *known == loss) => {}
        Some(Note::Lost(loss)) => losses.push((loss, buffer.describe_loss(text, loss))),
        Some(other) => return Err(other),
    }
    Ok(())
}
