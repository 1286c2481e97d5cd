//! The words for a value that was refused or changed.

use super::buffer::{Note, Way};
use super::{Fault, FaultKind, Rows};
use crate::contract::Warning;
use crate::convert::Loss;
use crate::{Column, DataType};

/// The most bytes of a value that a reason or a warning shows.
const SHOWN_BYTES: usize = 60;

impl Rows {
    /// The fault for a value that is not of the column's type.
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
            _ => (data_type.to_string(), ""),
        };
        let reason =
            format!("column \"{name}\": cannot read {} as {kind}: {cause}{advice}", show(value));
        Fault { kind: FaultKind::Type, reason }
    }

    #[cold]
    pub(super) fn note(&mut self, column: usize, value: &[u8], note: Note) -> Result<(), Fault> {
        match note {
            Note::Lost(loss) => self.note_loss(column, value, loss),
            Note::Refused(cause) => Err(self.type_fault(column, value, cause)),
            Note::RefusedInside(cause) => Err(self.type_fault(column, value, &cause)),
            Note::MonthFirst => {
                let example = format!("column \"{}\": {}", self.columns[column].name, show(value));
                self.warn_of_value("month-first", column, example);
                Ok(())
            }
        }
    }

    fn note_loss(&mut self, column: usize, value: &[u8], loss: Loss) -> Result<(), Fault> {
        let Column { name, width, data_type, .. } = &self.columns[column];
        let is_nested = matches!(self.buffers[column].way, Way::Nested(_));
        let data_type = if is_nested { "its type".to_owned() } else { data_type.to_string() };
        let (kind, what) = match loss {
            Loss::Cut => {
                let width = width.unwrap_or_default();
                (
                    "cut",
                    format!("has {} bytes, and {data_type}({width}) holds {width}", value.len()),
                )
            }
            Loss::Rounded => ("rounded", format!("has more digits than {data_type} holds")),
            Loss::ZoneDropped => ("zone-dropped", format!("has a zone, and {data_type} has none")),
            Loss::TimeDropped => ("time-dropped", format!("has a time, and {data_type} has none")),
        };
        let reason = format!("column \"{name}\": {} {what}", show(value));
        if loss == Loss::Cut && (self.enforce_length || self.enforced.contains(&column)) {
            return Err(Fault { kind: FaultKind::Length, reason });
        }
        self.warn_of_value(kind, column, reason);
        Ok(())
    }

    pub(super) fn warn_of_value(&mut self, kind: &str, column: usize, example: String) {
        let subject = self.columns[column].name.clone();
        self.open_warnings.push(Warning { kind: kind.into(), subject, count: 1, example });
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
