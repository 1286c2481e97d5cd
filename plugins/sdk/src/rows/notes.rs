//! The rule for values: one that would change is a fault, unless its column allows that change.

use super::buffer::{Buffer, Note, Way};
use super::{Fault, FaultKind, Rows};
use crate::contract::Warning;
use crate::convert::{Change, HAS_FRACTION, Loss};
use crate::{Column, DataType};

/// The most bytes of a value that a reason or a warning shows.
const SHOWN_BYTES: usize = 60;

pub(super) const IS_A_NUMBER: &str = "it is a number";

impl Rows {
    /// The fault for a value that is not of the column's type. Give it to [`Self::put_null_instead`].
    #[cold]
    pub fn type_fault(&self, column: usize, value: &[u8], cause: &str) -> Fault {
        let Column { name, data_type, .. } = &self.columns[column];
        let is_number = matches!(
            data_type,
            DataType::Integer { .. } | DataType::Float | DataType::Numeric { .. }
        );
        let has_comma = |three: &[u8]| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']);
        let (kind, advice) = match self.buffers[column].way {
            Way::Nested(_) => ("its type".to_owned(), ""),
            Way::Integer { .. } | Way::Converted
                if is_number && value.windows(3).any(has_comma) =>
            {
                (data_type.to_string(), "; DECIMAL MARK ',' or '.' says what its comma means")
            }
            _ if cause == IS_A_NUMBER
                && matches!(data_type, DataType::Timestamp | DataType::TimestampTz) =>
            {
                (
                    data_type.to_string(),
                    " whose size does not show its unit; give the column a FORMAT such as 'EPOCH SECONDS'",
                )
            }
            _ if cause == IS_A_NUMBER => (
                data_type.to_string(),
                "; give the column a FORMAT, or read a FILLER and convert that with AS",
            ),
            _ => (data_type.to_string(), ""),
        };
        let reason =
            format!("column \"{name}\": cannot read {} as {kind}: {cause}{advice}", show(value));
        Fault { kind: FaultKind::Type, reason }
    }

    /// Stores NULL in place of a value that is not of its column's type, and counts it, if the statement
    /// allows that. Otherwise it gives the fault back.
    #[cold]
    pub fn put_null_instead(&mut self, column: usize, fault: Fault) -> Result<(), Fault> {
        if self.columns[column].not_null {
            return Err(fault);
        }
        self.allow(column, Change::Null, "null-stored", fault, "")?;
        self.put_null(column)
    }

    /// For a record in which nothing names a column. It may become a row of NULLs, which is counted, only
    /// if the statement allows NULL. Otherwise `reason` is its fault.
    #[cold]
    pub fn put_nothing(&mut self, reason: &str) -> Result<(), Fault> {
        if self.has_extras() {
            return Ok(());
        }
        let fault = Fault { kind: FaultKind::Type, reason: reason.into() };
        match self.allowed.iter().position(Option::is_some) {
            Some(column) => self.allow(column, Change::Null, "null-stored", fault, ""),
            None => Err(fault),
        }
    }

    /// Deals with a value that did not simply go into its column. Unless it fails, the column has a value.
    #[cold]
    pub(super) fn note(&mut self, column: usize, value: &[u8], note: Note) -> Result<(), Fault> {
        // No wider column would say which of two dates is meant.
        let is_ambiguous = matches!(note, Note::Ambiguous);
        match self.apply_rule(column, value, note) {
            Err(fault) if !is_ambiguous => self.hand_over(column, value, fault),
            other => other,
        }
    }

    fn apply_rule(&mut self, column: usize, value: &[u8], note: Note) -> Result<(), Fault> {
        let is_whole = matches!(
            self.columns[column].data_type,
            DataType::Integer { .. } | DataType::WideInteger { .. }
        );
        match note {
            Note::Lost(Loss::Rounded) if is_whole && !self.allows(column, Change::Round) => {
                self.buffers[column].truncate(self.sources.len());
                let fault = self.type_fault(column, value, HAS_FRACTION);
                if self.allows(column, Change::Null) {
                    return self.put_null_instead(column, fault);
                }
                return self.allow(column, Change::Round, "rounded", fault, "");
            }
            Note::Lost(loss) => {
                self.note_loss(column, loss, &self.buffers[column].describe_loss(value, loss))?
            }
            Note::LostInside(losses) => {
                losses.iter().try_for_each(|(loss, what)| self.note_loss(column, *loss, what))?
            }
            Note::Refused(cause) => {
                return self.put_null_instead(column, self.type_fault(column, value, cause));
            }
            Note::RefusedInside(cause) => {
                return self.put_null_instead(column, self.type_fault(column, value, &cause));
            }
            Note::Ambiguous => {
                let reason = format!(
                    "column \"{}\": {} could have its day or its month first; give DATE ORDER 'DMY' or 'MDY'",
                    self.columns[column].name,
                    show(value)
                );
                return Err(Fault { kind: FaultKind::Changed, reason });
            }
        }
        self.open_values += 1;
        Ok(())
    }

    /// `what` is the loss in words.
    fn note_loss(&mut self, column: usize, loss: Loss, what: &str) -> Result<(), Fault> {
        let (warning, kind, remedy) = match loss {
            Loss::Cut => ("cut", FaultKind::Length, "widen the column"),
            Loss::Rounded if self.buffers[column].rounds_only_leap_seconds() => {
                ("rounded", FaultKind::Changed, "")
            }
            Loss::Rounded => ("rounded", FaultKind::Changed, "give the column more places"),
            Loss::ZoneDropped => ("zone-dropped", FaultKind::Changed, "make the column a TIMETZ"),
            Loss::TimeDropped => {
                ("time-dropped", FaultKind::Changed, "make the column a TIMESTAMP")
            }
        };
        let reason = format!("column \"{}\": {what}", self.columns[column].name);
        self.allow(column, loss.into(), warning, Fault { kind, reason }, remedy)
    }

    fn allows(&self, column: usize, change: Change) -> bool {
        self.allowed[column].is_some_and(|allowed| allowed.has(change))
    }

    /// Counts a change under the kind `warning` if the column allows it. Otherwise it gives the fault, with
    /// what the user can do: the `remedy`, if there is one, and `ALLOW` where a statement can say that.
    fn allow(
        &mut self,
        column: usize,
        change: Change,
        warning: &str,
        mut fault: Fault,
        remedy: &str,
    ) -> Result<(), Fault> {
        if self.allows(column, change) {
            let subject = self.columns[column].name.clone();
            let (kind, example) = (warning.into(), fault.reason);
            self.open_warnings.push(Warning { kind, subject, count: 1, example });
            return Ok(());
        }
        let word = change.word();
        fault.reason += &match (remedy, self.allowed[column]) {
            ("", None) => String::new(),
            ("", Some(_)) => format!("; mend it, or give ALLOW ({word})"),
            (_, None) => format!("; {remedy}"),
            (_, Some(_)) => format!("; {remedy}, or give ALLOW ({word})"),
        };
        Err(fault)
    }
}

impl Buffer {
    fn rounds_only_leap_seconds(&self) -> bool {
        self.data_type.is_temporal() && self.data_type != DataType::Interval && self.step == 1
    }

    /// The value, and what this column cannot hold of it.
    pub(super) fn describe_loss(&self, value: &[u8], loss: Loss) -> String {
        let Self { data_type, width, .. } = self;
        let what = match loss {
            Loss::Cut if self.counts_characters => {
                let count = String::from_utf8_lossy(value).chars().count();
                format!("has {count} characters, and {data_type}({width}) holds {width}")
            }
            Loss::Cut => {
                format!("has {} bytes, and {data_type}({width}) holds {width}", value.len())
            }
            Loss::Rounded if self.step > 1 => {
                format!("has more digits than {data_type}({}) holds", 6 - self.step.ilog10())
            }
            Loss::Rounded if self.rounds_only_leap_seconds() => {
                format!("is a leap second, and {data_type} has none")
            }
            Loss::Rounded => format!("has more digits than {data_type} holds"),
            Loss::ZoneDropped => format!("has a zone, and {data_type} has none"),
            Loss::TimeDropped => format!("has a time, and {data_type} has none"),
        };
        format!("{} {what}", show(value))
    }
}

/// A value in quotes, on one line and of bounded length.
pub(super) fn show(value: &[u8]) -> String {
    let text = String::from_utf8_lossy(&value[..value.len().min(SHOWN_BYTES + 4)]);
    let shown = &text[..text.floor_char_boundary(SHOWN_BYTES)];
    let mut quoted = String::from("'");
    for character in shown.chars() {
        match character.is_control() {
            true => quoted.extend(character.escape_default()),
            false => quoted.push(character),
        }
    }
    quoted + if shown.len() < text.len() { "…'" } else { "'" }
}
