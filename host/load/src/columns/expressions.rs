//! A load's expressions: the columns that it computes with `AS`, and its `WHERE`.

use super::Columns;
use std::sync::Arc;

use penstock_core::{
    Assignment, Database, Error, Result, SourceSpec, TableColumn, internal_name, quote_name,
};
use penstock_dataflow::{Constant, SideColumn, SourceInput};
use penstock_rewrite::{Rewrite, Site, Vocabulary, check_over, transform_function};
use penstock_sdk::{Column, DataType};
use penstock_session::Session;
use penstock_syntax::{Outline, PlainCall, is_string};

use super::guard::Guard;
use super::parameters::check_no_parameters;

/// What a function says of where a record came from.
type Fact = fn(&SourceInput) -> Option<String>;

impl Columns<'_> {
    pub(super) fn add_expression(&mut self, text: &str, column: &TableColumn) -> Result<()> {
        let mut outline = Outline::of_expression(text);
        let plugins = self.session.plugins();
        if self.spec.columns.iter().any(|it| it.name.eq_ignore_ascii_case("sysdate")) {
            outline.sysdates.clear();
        }
        check_over(&outline, plugins)?;
        check_unambiguous(text, &outline)?;
        let (mut edits, mut field) = (Vec::new(), None);
        for call in outline.plain_calls.iter().filter(|call| call.arguments.is_empty()) {
            // Alone, a key or other text is read as a field would be, with the same rejects.
            let is_field = |source: &Column| {
                call.span.len() == text.len()
                    && matches!(source.data_type, DataType::Text | DataType::Binary)
            };
            if self.fact(call).is_none()
                && let Some((source, target)) =
                    side_column(self.session, call).filter(is_field).zip(column.loadable())
            {
                self.plan.side_columns.push(SideColumn { name: source.name, column: target });
                self.assign(column);
                return Ok(());
            }
            let Some(name) = self.add_call(call) else { continue };
            edits.push((call.span.clone(), quote_name(&name)));
            field = (call.span.len() == text.len()).then_some(name);
        }
        let over_calls = outline.over_calls.iter().map(|call| &call.function);
        let mut called = outline.plain_calls.iter().map(|call| &call.function).chain(over_calls);
        let calls_plugin = called.any(|function| plugins.find(function).is_some());
        // Only the embedded engine can call a plugin.
        let store = self.session.engine_for(self.table.is_external);
        let computer = if calls_plugin { self.session.embedded() } else { store };
        check_no_parameters(self.session, computer.dialect(), text, &outline)?;
        let vocabulary = Vocabulary::new(computer, plugins, &outline)?;
        let expression =
            format!("({})", Rewrite::new(text, &outline, &vocabulary, Site::Column, &edits)?.sql());
        let guard = Guard {
            column,
            allowed: self.allowed_in(&column.name),
            computer: computer.dialect().guards(),
            store: store.dialect().guards(),
        };
        self.mapping.assignments.push(Assignment {
            column: column.name.clone(),
            expression: guard.value(&expression),
            changes: guard.changes(&expression),
            field,
            calls_plugin,
            multiplies: outline
                .over_calls
                .iter()
                .any(|call| transform_function(plugins, &call.function).is_some()),
            null_reason: column
                .not_null
                .then(|| Column::new(&column.name, DataType::Text).null_reason()),
        });
        Ok(())
    }

    /// The SQL of a `WHERE` for the embedded engine.
    pub(super) fn add_condition(&mut self, text: &str) -> Result<String> {
        let (outline, plugins, engine) =
            (Outline::of_expression(text), self.session.plugins(), self.session.embedded());
        check_over(&outline, plugins)?;
        check_unambiguous(text, &outline)?;
        check_no_parameters(self.session, engine.dialect(), text, &outline)?;
        let calls = outline.plain_calls.iter().filter(|call| call.arguments.is_empty());
        let edits: Vec<_> = calls
            .filter_map(|call| Some((call.span.clone(), quote_name(&self.add_call(call)?))))
            .collect();
        Ok(Rewrite::new(
            text,
            &outline,
            &Vocabulary::new(engine, plugins, &outline)?,
            Site::Column,
            &edits,
        )?
        .sql())
    }

    /// If a call stands for something that the source knows, it has the batches hold that. Gives the column's name.
    fn add_call(&mut self, call: &PlainCall) -> Option<String> {
        let name = internal_name(&call.function.to_lowercase());
        let is_new = self.plan.schema().field_with_name(&name).is_err();
        if let Some((data_type, fact)) = self.fact(call) {
            let constant =
                Constant { column: Column::new(&name, data_type), value: Arc::new(fact) };
            self.plan.constants.extend(is_new.then_some(constant));
        } else {
            let source = side_column(self.session, call)?;
            let side =
                SideColumn { column: Column::new(&name, source.data_type), name: source.name };
            self.plan.side_columns.extend(is_new.then_some(side));
        }
        Some(name)
    }

    fn fact(&self, call: &PlainCall) -> Option<(DataType, Fact)> {
        fact(call, matches!(self.spec.source, SourceSpec::Rejects(_)))
    }
}

/// A reject keeps its message's place, and nothing else about it.
fn fact(call: &PlainCall, is_replay: bool) -> Option<(DataType, Fact)> {
    Some(match (&*call.function.to_lowercase(), is_replay) {
        ("current_load_source", _) => (DataType::Text, |input| Some(input.place.to_string())),
        ("kafkatopic", true) => {
            (DataType::Text, |input| Some(input.place.partition()?.0.to_owned()))
        }
        ("kafkapartition", true) => {
            (DataType::INTEGER, |input| Some(input.place.partition()?.1.to_string()))
        }
        ("kafkaoffset", true) => (DataType::INTEGER, |input| {
            let origin = input
                .place
                .partition()
                .and(input.replayed)
                .filter(|origin| origin.first == origin.last);
            origin.map(|origin| origin.first.to_string())
        }),
        _ => return None,
    })
}

/// What a call such as `KafkaOffset()` stands for.
fn side_column(session: &Session, call: &PlainCall) -> Option<Column> {
    let is_called =
        |column: &Column| call.function.eq_ignore_ascii_case(&format!("Kafka{}", column.name));
    session.connectors().iter().flat_map(|connector| connector.side_columns()).find(is_called)
}

/// Refuses what Vertica and the engines both accept, but take to mean different things.
fn check_unambiguous(text: &str, outline: &Outline) -> Result<()> {
    if let Some(span) = outline.unitless_intervals.first() {
        let number = text[span.clone()].trim_matches('\'').trim();
        return Err(Error::invalid_at(
            span.start,
            format!(
                "an interval with no unit counts days in Vertica and seconds here; \
                 write '{number} days' or '{number} seconds'"
            ),
        ));
    }
    let lacks_flags = |call: &&PlainCall| match &call.arguments[..] {
        _ if !call.is_bare || !call.function.eq_ignore_ascii_case("REGEXP_REPLACE") => false,
        [_, _, _] => true,
        // Vertica and PostgreSQL take a position there.
        [_, _, _, last] => !is_string(&text[last.clone()]),
        _ => false,
    };
    match outline.plain_calls.iter().find(lacks_flags) {
        None => Ok(()),
        Some(call) => Err(Error::invalid_at(
            call.span.start,
            "REGEXP_REPLACE replaces every match in Vertica and only the first here; write \
             REGEXP_REPLACE(text, pattern, replacement, 'g') for every match, or \
             REGEXP_REPLACE(text, pattern, replacement, '') for the first",
        )),
    }
}
