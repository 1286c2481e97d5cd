//! Reads one record into one row, checking its syntax in the same pass.

use std::fmt;
use std::ops::Range;

use penstock_sdk::json::Flatten;
use penstock_sdk::{Cells, DataType, Fault, FaultKind, Rows, Span, Wanted};

use super::keys::{EXACT, Keys, Level, Place, Target};
use super::members::is_empty_value;
use crate::scan::{self, Expected, Malformed};
use crate::shapes::{Kind, Leaf, MAX_STEPS, Shapes};
use crate::unquote;

#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub flatten: Flatten,
    pub reject_on_duplicate: bool,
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
                    Kind::Other if !slots[column].takes_numbers => return None,
                    Kind::Other => cells.set(column, value.start, value.end),
                    _ if slots[column].is_json => cells.set(column, value.start, value.end),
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
        if let Err(Refusal::Inexact) = read {
            return self.read_again(text, at, rows);
        }
        if let (Some(leaves), Some(shapes), Ok(end)) = (self.leaves.take(), &mut self.shapes, &read)
            && self.matched == self.record
            && text.as_bytes()[at] == b'{'
        {
            shapes.learn(text.as_bytes(), at..*end, &leaves);
        }
        read
    }

    #[inline]
    fn read_once(&mut self, text: &str, at: usize, rows: &mut Rows) -> Result<usize, Refusal> {
        self.record += 1;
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
        if self.matched != self.record && self.raw.is_none() {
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
            let end = self.value(text, at, self.keys.target(level, &index.to_string()), rows)?;
            at = match scan::token(json, end) {
                (b',', comma) => comma + 1,
                (b']', close) => return Ok(close + 1),
                (_, other) => Expected::CommaOrBracket.at(other)?,
            };
            index += 1;
        }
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
            (b'{', Some(level)) if self.policy.flatten.objects => {
                (self.object(text, start, level, rows)?, false)
            }
            (b'[', Some(level)) if self.policy.flatten.arrays => {
                (self.array(text, start, level, rows)?, false)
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
                let fault =
                    rows.type_fault(column, &json[start..end], "it is an object or an array");
                rows.put_null_instead(column, fault)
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
    fn note_leaf(&mut self, first: u8, range: Range<usize>, Target { column, level, .. }: Target) {
        let Flatten { objects, arrays, .. } = self.policy.flatten;
        let is_entered = level.is_some() && (first == b'{' && objects || first == b'[' && arrays);
        let slot = column.map(|column| &self.slots[column as usize]);
        let may_nest = level.is_none() && slot.is_none_or(|slot| slot.takes_containers);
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
