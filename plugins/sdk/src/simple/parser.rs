//! A parser that makes one row of each message.

use crate::{Definition, Fault, Message, MessageParser, Parameters, Reason, Result, Rows};

pub trait SimpleParser: Parameters {
    /// An error rejects the message, and the load goes on. A column that is not set is NULL,
    /// but a message that sets none is a reject.
    fn parse(&self, message: &[u8], row: &mut Row<'_>) -> Result<(), Reason>;
}

/// The row that one message becomes.
pub struct Row<'a> {
    rows: &'a mut Rows,
    is_set: &'a mut [bool],
}

impl Row<'_> {
    /// Converts text to the type of the column with this name, or else with this name in another
    /// case. A value that the table has no column for is left out.
    pub fn set(&mut self, name: &str, text: impl AsRef<[u8]>) -> Result<(), Reason> {
        let columns = self.rows.columns();
        let alike = || columns.iter().position(|each| each.name.eq_ignore_ascii_case(name));
        let Some(column) = columns.iter().position(|each| each.name == name).or_else(alike) else {
            return Ok(());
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
            let is_set = vec![false; open.columns()?.len()];
            Ok(Box::new(Each { parser: T::read(&open.request.arguments)?, is_set }))
        });
        definition.stateless().parameters::<T>()
    }
}

struct Each<T> {
    parser: T,
    is_set: Vec<bool>,
}

impl<T: SimpleParser> MessageParser for Each<T> {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        self.is_set.fill(false);
        let parsed = self.parser.parse(message.data, &mut Row { rows, is_set: &mut self.is_set });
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
