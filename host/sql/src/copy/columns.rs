//! A `COPY`'s column list: what the parser fills, what the source fills, and what the table gets.

use penstock_duckdb::{Assignment, Table, TableColumn};
use penstock_pipeline::SideColumn;
use penstock_runtime::did_you_mean;
use penstock_sdk::{Column, DataType};
use penstock_syntax::{Copy, CopyColumn, Fill, Outline, PlainCall, quote_name, quote_text};

use crate::error::Result;
use crate::rewrite::{self, Place, Rewrite};
use crate::{Error, Session};

#[derive(Default)]
pub(super) struct Columns {
    pub parsed: Vec<Column>,
    pub side: Vec<SideColumn>,
    pub assignments: Vec<Assignment>,
}

impl Columns {
    pub(super) fn new(session: &Session, sql: &str, copy: &Copy, table: &Table) -> Result<Self> {
        let (mut columns, at) = (Self::default(), copy.table.span.start);
        if copy.columns.is_empty() {
            for column in table.columns.iter().filter(|column| !column.is_generated) {
                columns.add_parsed(column, at)?;
            }
        }
        for (index, CopyColumn { name, at, fill }) in copy.columns.iter().enumerate() {
            let wrong = |message: String| Error::at(*at, message);
            if copy.columns[..index].iter().any(|other| other.name.eq_ignore_ascii_case(name)) {
                return Err(wrong(format!("column \"{name}\" is listed twice")));
            }
            match (fill, table.column(name)) {
                (Fill::Filler(_), Some(_)) => {
                    return Err(wrong(format!(
                        "FILLER \"{name}\" has the name of a column of the table"
                    )));
                }
                (Fill::Filler(span), None) => {
                    let type_name = &sql[span.clone()];
                    let (outline, length) = Outline::of_type(type_name);
                    let type_name = Rewrite::new(
                        type_name,
                        &outline,
                        &session.libraries.plugins,
                        Place::Column,
                    )
                    .sql();
                    let filler = session.connection.free_column(name, &type_name, length);
                    columns.parsed.push(loadable(
                        &filler.map_err(|error| Error::at(span.start, error))?,
                        *at,
                    )?);
                }
                (_, None) => {
                    let advice =
                        did_you_mean(name, table.columns.iter().map(|column| &*column.name));
                    let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
                    return Err(wrong(format!(
                        "table {} has no column \"{name}\"{advice}",
                        copy.table
                    )));
                }
                (Fill::Parsed, Some(column)) => columns.add_parsed(column, *at)?,
                (Fill::Expression(span), Some(column)) => {
                    let added = columns.add_expression(session, &sql[span.clone()], column);
                    added.map_err(|error| Error {
                        at: error.at.map(|at| span.start + at),
                        ..error
                    })?
                }
            }
        }
        if columns.parsed.is_empty() || columns.assignments.is_empty() {
            return Err(Error::at(
                at,
                "the column list must read at least one field, and store at least one column",
            ));
        }
        Ok(columns)
    }

    fn add_parsed(&mut self, column: &TableColumn, at: usize) -> Result<()> {
        self.parsed.push(loadable(column, at)?);
        self.assign(column);
        Ok(())
    }

    fn add_expression(
        &mut self,
        session: &Session,
        text: &str,
        column: &TableColumn,
    ) -> Result<()> {
        let (outline, plugins) = (Outline::of_expression(text), &session.libraries.plugins);
        rewrite::check_over(&outline, plugins)?;
        let mut rewrite = Rewrite::new(text, &outline, plugins, Place::Column);
        for call in &outline.plain_calls {
            let Some(source) = side_column(call) else { continue };
            // Alone, a key or other text is read as a field would be, with the same rejects.
            let is_field = call.span.len() == text.len()
                && matches!(source.data_type, DataType::Text | DataType::Binary);
            if let Some(target) = column.loadable().filter(|_| is_field) {
                self.side.push(SideColumn { name: source.name, column: target });
                self.assign(column);
                return Ok(());
            }
            let name = format!("Kafka {}", source.name);
            rewrite.replace(call.span.clone(), quote_name(&name));
            if !self.side.iter().any(|side| side.column.name == name) {
                self.side.push(SideColumn {
                    column: Column::new(name, source.data_type),
                    name: source.name,
                });
            }
        }
        let mut calls = outline.over_calls.iter();
        self.assignments.push(Assignment {
            column: column.name.clone(),
            expression: within_width(format!("({})", rewrite.sql()), column),
            multiplies: calls
                .any(|call| rewrite::transform_function(plugins, &call.function).is_some()),
        });
        Ok(())
    }

    /// Gives the column the batch's column of the same name.
    fn assign(&mut self, column: &TableColumn) {
        let (column, expression) = (column.name.clone(), quote_name(&column.name));
        self.assignments.push(Assignment { column, expression, multiplies: false });
    }
}

fn loadable(column: &TableColumn, at: usize) -> Result<Column> {
    let TableColumn { name, type_name, .. } = column;
    column.loadable().ok_or_else(|| {
        Error::at(
            at,
            format!("column \"{name}\" has the type {type_name}, which no parser writes; read it into a FILLER VARCHAR and cast that with AS"),
        )
    })
}

/// What a call such as `KafkaOffset()` stands for.
fn side_column(call: &PlainCall) -> Option<Column> {
    let is_called =
        |column: &Column| call.function.eq_ignore_ascii_case(&format!("Kafka{}", column.name));
    penstock_kafka::side_columns().into_iter().find(is_called).filter(|_| !call.has_arguments)
}

/// An error in an expression fails the load, and so does a result that is too wide for its column.
fn within_width(expression: String, column: &TableColumn) -> String {
    let Some(Column { name, data_type, width: Some(width), .. }) = column.loadable() else {
        return expression;
    };
    let length = if matches!(data_type, DataType::Text | DataType::Char) {
        "strlen"
    } else {
        "octet_length"
    };
    let message = quote_text(&format!(
        "the expression for column \"{name}\" gives more than its {width} bytes"
    ));
    // A list of one evaluates the expression once, even if it is volatile.
    format!(
        "list_transform([{expression}::{}], lambda value: CASE WHEN {length}(value) > {width} THEN error({message}) ELSE value END)[1]",
        column.type_name
    )
}
