//! A parser that makes one row of each message.

use crate::{
    Definition, Fault, FieldValue, Message, MessageParser, Parameters, Reason, Result, Rows,
};

pub trait SimpleParser: Parameters {
    /// An error rejects the message, and the load goes on. A column that is not set is NULL,
    /// but a message that sets none is a reject.
    fn parse(&self, message: &[u8], row: &mut Row<'_>) -> Result<(), Reason>;
}

/// The row that one message becomes.
pub struct Row<'a> {
    rows: &'a mut Rows,
    names: &'a [String],
    is_set: &'a mut [bool],
}

impl Row<'_> {
    /// Converts text to the type of the column with this name, or else with this name in another
    /// case. A value that the table has no column for is a new field.
    pub fn set(&mut self, name: &str, text: impl AsRef<[u8]>) -> Result<(), Reason> {
        let alike = || self.names.iter().position(|each| each.eq_ignore_ascii_case(name));
        let Some(column) = self.names.iter().position(|each| each == name).or_else(alike) else {
            return Ok(self.rows.put_new_field(name, FieldValue::Text(text.as_ref()))?);
        };
        if std::mem::replace(&mut self.is_set[column], true) {
            return Err(format!("column \"{name}\" is given twice").into());
        }
        Ok(self.rows.put_bytes(column, text.as_ref())?)
    }
}

impl From<Fault> for Reason {
    fn from(fault: Fault) -> Self {
        Self(fault.reason)
    }
}

impl Definition {
    pub fn simple_parser<T: SimpleParser>(name: &str) -> Self {
        let definition = Self::message_parser(name, |open| {
            let names: Vec<_> =
                open.wanted()?.iter().map(|each| each.field_name().to_owned()).collect();
            let is_set = vec![false; names.len()];
            Ok(Box::new(Each { parser: T::read(&open.request.arguments)?, names, is_set }))
        });
        definition.stateless().reports_new_fields().parameters::<T>()
    }
}

struct Each<T> {
    parser: T,
    /// The field that fills each column.
    names: Vec<String>,
    is_set: Vec<bool>,
}

impl<T: SimpleParser> MessageParser for Each<T> {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        self.is_set.fill(false);
        let parsed = self
            .parser
            .parse(message.data, &mut Row { rows, names: &self.names, is_set: &mut self.is_set });
        let finished = parsed.and_then(|()| {
            if !self.is_set.contains(&true) {
                rows.put_nothing("the message sets none of the table's columns")?;
            }
            Ok(rows.finish_row(message.source)?)
        });
        if let Err(Reason(reason)) = finished {
            rows.reject(message.source, reason);
        }
        Ok(())
    }
}
