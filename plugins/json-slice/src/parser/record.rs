//! Reads one record into one row, checking its syntax in the same pass.

use std::fmt;
use std::ops::Range;

use penstock_sdk::json::{self, Flatten};
use penstock_sdk::{Cells, DataType, Fault, FaultKind, FieldValue, NewFields, Rows, Span, Wanted};

use super::keys::{EXACT, Keys, Level, Place, Target};
use super::members::is_empty_value;
use crate::scan::{self, Expected, Malformed};
use crate::shapes::{Kind, Leaf, MAX_STEPS, Shapes};
use crate::unquote;

#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub flatten: Flatten,
    pub reject_on_duplicate: bool,
    pub new_fields: NewFields,
}

pub(super) enum Refusal {
    Malformed(Malformed),
    Value(Box<Fault>),
    /// A key in another case was taken for a column, and the record may have a better one.
    Inexact,
}

/// Most records are read once. Where keys differ only in case, one that is spelled as its column must
/// win wherever it stands, so those are noted before the record is read again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    First,
    NotingExactKeys,
    Last,
}

impl From<Malformed> for Refusal {
    fn from(malformed: Malformed) -> Self {
        Self::Malformed(malformed)
    }
}

impl From<Fault> for Refusal {
    #[cold]
    fn from(fault: Fault) -> Self {
        Self::Value(Box::new(fault))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Malformed(malformed) => malformed.fmt(formatter),
            Self::Value(fault) => formatter.write_str(&fault.reason),
            Self::Inexact => formatter.write_str("two of its keys differ only in case"),
        }
    }
}

pub(super) struct RecordReader {
    keys: Keys,
    policy: Policy,
    slots: Vec<Slot>,
    /// Counts records, so that slots need no clearing between them.
    record: u64,
    pass: Pass,
    /// The last record in which a key named a column.
    matched: u64,
    /// The columns that take the whole record, flattened and as it is written.
    raw: Option<usize>,
    whole: Option<usize>,
    scratch: Vec<u8>,
    /// There are none where a record needs more than its values.
    shapes: Option<Shapes>,
    /// After a record of no known shape, the next that is read notes its values here.
    leaves: Option<Vec<Leaf>>,
    /// How many of the objects that are being read go whole into a column, so that none of their keys is new.
    held_whole: u32,
    /// Whether the record's own member that is being read has a value that no column takes.
    has_new_value: bool,
}

struct Slot {
    /// The last record that had this column's key. Of two equal keys the first counts.
    filled: u64,
    /// How that key was spelled, as [`Target::spelling`] says.
    spelling: u32,
    /// The last record that is known to have a key of the column's own spelling.
    has_exact_key: u64,
    takes_numbers: bool,
    /// Whether the column takes a string with its quotes.
    is_json: bool,
    /// Whether the column takes an object or an array, as its text.
    takes_containers: bool,
}

impl RecordReader {
    pub(super) fn new(keys: Keys, columns: &[Wanted], policy: Policy) -> Self {
        let slot = |wanted @ Wanted { column, .. }: &Wanted| Slot {
            filled: 0,
            spelling: EXACT,
            has_exact_key: 0,
            takes_numbers: wanted.takes_numbers(),
            is_json: column.data_type == DataType::Json,
            takes_containers: column.data_type.size().is_none()
                && column.data_type != DataType::TimeTz,
        };
        let slots = columns.iter().map(slot).collect();
        let [raw, whole] =
            ["raw", "record"].map(|role| columns.iter().position(|each| each.role() == Some(role)));
        let shapes = (raw.is_none() && !policy.flatten.omit_empty).then(Shapes::default);
        let (scratch, leaves) = (Vec::new(), None);
        Self {
            keys,
            policy,
            slots,
            raw,
            whole,
            record: 0,
            pass: Pass::First,
            matched: 0,
            scratch,
            shapes,
            leaves,
            held_whole: 0,
            has_new_value: false,
        }
    }

    pub(super) fn takes_runs(&self) -> bool {
        self.shapes.is_some()
    }

    pub(super) fn keeps_record(&self) -> bool {
        self.whole.is_some()
    }

    /// For a run: if the record at `at` has a known shape, notes its values and gives its end.
    #[inline(always)]
    pub(super) fn find(&mut self, text: &str, at: usize, cells: &mut Cells<'_>) -> Option<usize> {
        let json = text.as_bytes();
        let (slots, scratch) = (&self.slots[..], &mut self.scratch);
        let found = self.shapes.as_ref()?.read(
            json,
            at,
            #[inline(always)]
            |column, value, kind| {
                match kind {
                    Kind::Null => {}
                    Kind::Other if !slots.get(column)?.takes_numbers => return None,
                    Kind::Other => cells.set(column, value.start, value.end),
                    _ if slots.get(column)?.is_json => cells.set(column, value.start, value.end),
                    Kind::String => cells.set(column, value.start + 1, value.end - 1),
                    Kind::Escaped => set_unquoted(cells, column, &json[value], scratch)?,
                }
                Some(())
            },
        );
        match (found, self.whole) {
            (None, _) => self.leaves = Some(Vec::new()),
            (Some(end), Some(column)) => cells.set(column, at, end),
            _ => {}
        }
        found
    }

    /// Puts the values of the object or array at `at` into the open row, and gives its end.
    #[inline]
    pub(super) fn read(
        &mut self,
        text: &str,
        at: usize,
        rows: &mut Rows,
    ) -> Result<usize, Refusal> {
        let read = self.read_once(text, at, rows);
        if !self.keys.unknown.is_empty() {
            self.keys.unknown.drain(..).for_each(|path| rows.name_new_field(&path));
        }
        if let Err(Refusal::Inexact) = read {
            return self.read_again(text, at, rows);
        }
        if let (Some(leaves), Some(shapes), Ok(end)) = (self.leaves.take(), &mut self.shapes, &read)
            && self.matched == self.record
            && !rows.has_extras()
            && text.as_bytes()[at] == b'{'
        {
            shapes.learn(text.as_bytes(), at..*end, &leaves);
        }
        read
    }

    #[inline]
    fn read_once(&mut self, text: &str, at: usize, rows: &mut Rows) -> Result<usize, Refusal> {
        self.record += 1;
        self.held_whole = 0;
        self.has_new_value = false;
        match text.as_bytes()[at] {
            b'{' => self.object(text, at, Level::TOP, rows),
            _ => self.array(text, at, Level::TOP, rows),
        }
    }

    #[cold]
    fn read_again(&mut self, text: &str, at: usize, rows: &mut Rows) -> Result<usize, Refusal> {
        rows.discard_row();
        self.leaves = None;
        self.pass = Pass::NotingExactKeys;
        let read = self.read_once(text, at, rows).and_then(|_| {
            self.pass = Pass::Last;
            self.read_once(text, at, rows)
        });
        self.pass = Pass::First;
        read
    }

    /// Whether a key of the record that has just been read names a column.
    pub(super) fn has_match(&self) -> bool {
        self.matched == self.record || self.raw.is_some()
    }

    /// Ends the row of the record `json`, which has just been read.
    #[inline]
    pub(super) fn finish(
        &mut self,
        json: &[u8],
        source: Span,
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        if let Some(column) = self.raw {
            let flattened = self.policy.flatten.write(json, &mut self.scratch);
            flattened.map_err(|reason| Fault { kind: FaultKind::Length, reason })?;
            rows.put_bytes(column, &self.scratch)?;
        }
        if let Some(column) = self.whole {
            rows.put_bytes(column, json)?;
        }
        if !self.has_match() {
            rows.put_nothing("no key of the record is the name of a column")?;
        }
        rows.finish_row(source)
    }

    fn object(
        &mut self,
        text: &str,
        start: usize,
        level: Level,
        rows: &mut Rows,
    ) -> Result<usize, Refusal> {
        let json = text.as_bytes();
        let mut place = Place::start(level);
        let mut at = match scan::token(json, start + 1) {
            (b'}', close) => return Ok(close + 1),
            (_, at) => at,
        };
        loop {
            let (target, after_colon) = self.keys.read(json, at, &mut place)?;
            let end = self.value(text, after_colon, target, rows)?;
            if self.is_unloaded(target) {
                let key = json::string_of(&json[at..scan::key(json, at)?.0]).unwrap_or_default();
                self.report(level, &key, target, &json[after_colon..end], rows)?;
            }
            at = match scan::token(json, end) {
                (b',', comma) => scan::token(json, comma + 1).1,
                (b'}', close) => return Ok(close + 1),
                (_, other) => Expected::CommaOrBrace.at(other)?,
            };
        }
    }

    fn array(
        &mut self,
        text: &str,
        start: usize,
        level: Level,
        rows: &mut Rows,
    ) -> Result<usize, Refusal> {
        let json = text.as_bytes();
        if let (b']', close) = scan::token(json, start + 1) {
            return Ok(close + 1);
        }
        let (mut at, mut index) = (start + 1, 0_usize);
        loop {
            let key = index.to_string();
            let target = self.keys.target(level, &key);
            let end = self.value(text, at, target, rows)?;
            if self.is_unloaded(target) {
                self.report(level, &key, target, &json[at..end], rows)?;
            }
            at = match scan::token(json, end) {
                (b',', comma) => comma + 1,
                (b']', close) => return Ok(close + 1),
                (_, other) => Expected::CommaOrBracket.at(other)?,
            };
            index += 1;
        }
    }

    /// Whether the member that has just been read may have a value that the load must hear of.
    #[inline(always)]
    fn is_unloaded(&self, target: Target) -> bool {
        let is_wanted = match self.policy.new_fields {
            NewFields::Ignore => false,
            NewFields::Name => target.level.is_some() || self.pass == Pass::Last,
            NewFields::Reject | NewFields::Add => self.pass != Pass::NotingExactKeys,
        };
        is_wanted
            && self.held_whole == 0
            && target.column.is_none_or(|column| self.is_shadowed(column as usize, target))
    }

    /// Whether a key in another case is passed over, since the record also has the column's own.
    #[inline(always)]
    fn is_shadowed(&self, column: usize, target: Target) -> bool {
        self.pass == Pass::Last
            && target.spelling != EXACT
            && self.slots[column].has_exact_key == self.record
    }

    /// Reports a member that has no column. To a table that grows, the record's own member goes whole, so that the
    /// host can tell a map from an object.
    #[cold]
    fn report(
        &mut self,
        level: Level,
        key: &str,
        target: Target,
        value: &[u8],
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        let value = value.trim_ascii();
        let is_new = !self.enters(value[0], target) && value != b"null";
        if self.policy.new_fields == NewFields::Add {
            self.has_new_value |= is_new;
            if level != Level::TOP || !std::mem::take(&mut self.has_new_value) {
                return Ok(());
            }
        } else if !is_new {
            return Ok(());
        }
        // A shape would let any later value pass in its place.
        self.leaves.take_if(|_| self.policy.new_fields.needs_values());
        let is_whole = value[0] == b'{' && !self.policy.flatten.objects;
        let value = if is_whole {
            FieldValue::Typed(DataType::Json, Some(value))
        } else {
            FieldValue::Json(value)
        };
        rows.put_new_field(&self.keys.path(level, key), value)
    }

    /// Whether columns reach into a value that starts with this byte.
    #[inline(always)]
    fn enters(&self, first: u8, target: Target) -> bool {
        let Flatten { objects, arrays, .. } = self.policy.flatten;
        target.level.is_some() && (first == b'{' && objects || first == b'[' && arrays)
    }

    #[inline(always)]
    fn value(
        &mut self,
        text: &str,
        at: usize,
        target: Target,
        rows: &mut Rows,
    ) -> Result<usize, Refusal> {
        let json = text.as_bytes();
        let (first, start) = scan::token(json, at);
        let (end, escaped) = match (first, target.level) {
            (b'"', _) => scan::string(json, start)?,
            (_, Some(level)) if self.enters(first, target) => {
                let read = if first == b'{' { Self::object } else { Self::array };
                let is_held = u32::from(target.column.is_some());
                self.held_whole += is_held;
                let end = read(self, text, start, level, rows)?;
                self.held_whole -= is_held;
                (end, false)
            }
            _ => (scan::value(json, start)?, false),
        };
        if self.leaves.is_some() {
            self.note_leaf(first, start..end, target);
        }
        let Some(column) = target.column.map(|column| column as usize) else { return Ok(end) };
        self.matched = self.record;
        if self.policy.flatten.omit_empty && is_empty_value(&json[start..]) {
            return Ok(end);
        }
        let slot = &mut self.slots[column];
        let is_exact = target.spelling == EXACT;
        match self.pass {
            Pass::NotingExactKeys => {
                if is_exact {
                    slot.has_exact_key = self.record + 1;
                }
                return Ok(end);
            }
            Pass::Last if !is_exact && slot.has_exact_key == self.record => return Ok(end),
            _ => {}
        }
        if std::mem::replace(&mut slot.filled, self.record) == self.record {
            return self.repeated(column, target.spelling, rows).map(|()| end);
        }
        slot.spelling = target.spelling;
        let put = match first {
            b'n' => rows.put_null(column),
            b'"' if !slot.is_json && escaped => match unquote(&json[start..end], &mut self.scratch)
            {
                Some(decoded) => rows.put_bytes(column, decoded),
                None => Expected::SurrogatePair.at(start)?,
            },
            b'{' | b'[' if !slot.takes_containers => {
                rows.put_misfit(column, &json[start..end], "it is an object or an array")
            }
            b'-' | b'0'..=b'9' if !slot.takes_numbers => rows.put_number(column, &text[start..end]),
            _ => {
                let quote = usize::from(first == b'"' && !slot.is_json);
                rows.put_utf8(column, text, start + quote, end - quote)
            }
        };
        match put {
            Ok(()) => Ok(end),
            Err(_) if !is_exact && self.pass == Pass::First => Err(Refusal::Inexact),
            Err(fault) => Err(fault.into()),
        }
    }

    /// A record is not learned if a column has two keys, or takes a value that others reach into.
    #[cold]
    fn note_leaf(&mut self, first: u8, range: Range<usize>, target: Target) {
        let Target { mut column, level, .. } = target;
        let is_entered = self.enters(first, target);
        let slot = column.map(|column| &self.slots[column as usize]);
        let mut may_nest = level.is_none() && slot.is_none_or(|slot| slot.takes_containers);
        if column.is_none()
            && (self.policy.new_fields.needs_values()
                || (self.policy.new_fields == NewFields::Name && level.is_some()))
        {
            // No slot has this number, so a run takes only `null` here.
            column = Some(self.slots.len() as u32);
            may_nest = false;
        }
        match &mut self.leaves {
            leaves if slot.is_some_and(|slot| is_entered || slot.filled == self.record) => {
                *leaves = None
            }
            leaves if leaves.as_ref().is_some_and(|it| it.len() == MAX_STEPS) => *leaves = None,
            Some(leaves) if !is_entered => leaves.push(Leaf { range, column, may_nest }),
            _ => {}
        }
    }

    /// Two keys name one column: `a` twice, `a` and `A`, or `"a.b"` beside `"a": {"b": …}`.
    #[cold]
    fn repeated(&self, column: usize, spelling: u32, rows: &Rows) -> Result<(), Refusal> {
        let name = &rows.columns()[column].name;
        let reason = if self.policy.reject_on_duplicate {
            format!("duplicate key for column \"{name}\"")
        } else if [EXACT, spelling].contains(&self.slots[column].spelling) {
            return Ok(());
        } else if self.pass == Pass::First {
            return Err(Refusal::Inexact);
        } else {
            format!(
                "column \"{name}\": two keys of other spellings name it; spell the column as one of them"
            )
        };
        Err(Fault { kind: FaultKind::Changed, reason }.into())
    }
}

#[inline(never)]
fn set_unquoted(
    cells: &mut Cells<'_>,
    column: usize,
    quoted: &[u8],
    scratch: &mut Vec<u8>,
) -> Option<()> {
    unquote(quoted, scratch).map(|text| cells.set_decoded(column, text))
}
