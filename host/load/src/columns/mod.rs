//! A load's column list: what the parser fills, what the source fills, and what the table gets.

mod expressions;
mod guard;
mod new_fields;
mod parameters;
mod upsert;

use std::sync::Arc;
use std::time::Duration;

use penstock_core::{
    Assignment, ColumnSpec, Error, Fill, INTERNAL_MARK, LoadSpec, Mapping, NamedValue, Placed, RAW,
    Result, Table, TableColumn, did_you_mean, internal_name,
};
use penstock_dataflow::{Constant, Plan, SourceInput};
use penstock_runtime::Converter;
use penstock_sdk::contract::Property;
use penstock_sdk::convert::Allowed;
use penstock_sdk::{Column, DataType, Wanted};
use penstock_session::Session;

use super::plan::partition_columns;
use super::steps::{self, ENFORCE_LENGTH};
use crate::own_columns::OwnColumns;
use crate::plan::plan_stages;

/// What a load is planned with, beside its spec and its table.
#[derive(Clone, Default)]
pub(crate) struct Planning {
    /// Whether any row that the table would refuse is a reject.
    pub validates: bool,
    /// A write fails if it takes longer to find those rows.
    pub search_limit: Option<Duration>,
    /// The names of the fields of a source that fills columns by their places, if the load matches them by name.
    pub fields: Option<Vec<String>>,
}

/// A plan whose columns are those of a table.
pub(crate) struct TablePlan {
    pub table: Table,
    pub own: OwnColumns,
    pub plan: Plan,
    pub mapping: Mapping,
    /// The SQL of its `WHERE`.
    pub condition: Option<String>,
    pub planning: Planning,
}

pub use parameters::{check_no_parameters, plugin_refusal};
pub use upsert::is_upsert;

/// The plan of a load into its table.
pub(crate) fn plan_table(
    session: &Session,
    spec: &LoadSpec,
    planning: Planning,
) -> Result<TablePlan> {
    let table = session.table(&spec.table)?;
    let target = session.target(&table)?;
    let mut plan = plan_stages(session, spec)?;
    let spec = &upsert::with_implied_key(spec, &plan, || target.primary_key(&table))?;
    let own = OwnColumns::read(session, &table)?;
    new_fields::choose(spec, &table, &own, &mut plan)?;
    let key_columns = if plan.allowed.any() { target.key_columns(&table)? } else { Vec::new() };
    let known = Known { own: &own, fields: planning.fields.as_deref() };
    let (mapping, condition) = Columns::fill(session, spec, &table, &mut plan, key_columns, known)?;
    // A row that the target refuses is kept as the record that it came from.
    let may_refuse = planning.validates
        || condition.is_some()
        || target.refuses_values()
        || mapping.assignments.iter().any(|each| each.null_reason.is_some());
    if may_refuse && plan.parser.as_ref().is_some_and(|parser| parser.plugin.fills("record")) {
        let record = Wanted::from(Column::new(internal_name("record"), DataType::Binary));
        plan.columns.push(record.with("role", "record"));
    }
    Ok(TablePlan { table, own, plan, mapping, condition, planning })
}

/// Gives a plan the columns of a table that is only read, and says how the table gets its own from them.
pub fn plan_columns(
    session: &Session,
    spec: &LoadSpec,
    table: &Table,
    plan: &mut Plan,
) -> Result<Mapping> {
    if let Some((_, at)) = spec.condition {
        return Err(Error::invalid_at(
            at,
            "WHERE applies to a load; give an external table's condition in its queries",
        ));
    }
    Columns::fill(
        session,
        spec,
        table,
        plan,
        Vec::new(),
        Known { own: &OwnColumns::default(), fields: None },
    )
    .map(|(mapping, _)| mapping)
}

/// What is known of a load's table and source, beside their description.
#[derive(Clone, Copy)]
struct Known<'a> {
    own: &'a OwnColumns,
    /// See [`Planning::fields`].
    fields: Option<&'a [String]>,
}

struct Columns<'a> {
    known: Known<'a>,
    session: &'a Session,
    spec: &'a LoadSpec,
    plan: &'a mut Plan,
    mapping: Mapping,
    table: &'a Table,
    /// Those of `PARTITION COLUMNS` that have not been met yet.
    partitions: Vec<Placed>,
    /// The columns of `UPSERT KEY`, and those of the table's own keys if any change to values is allowed.
    key_columns: Vec<String>,
}

impl<'a> Columns<'a> {
    /// Gives the plan its columns, and says how the table gets its own from them. Also gives the SQL of its `WHERE`.
    fn fill(
        session: &'a Session,
        spec: &'a LoadSpec,
        table: &Table,
        plan: &'a mut Plan,
        mut key_columns: Vec<String>,
        known: Known<'a>,
    ) -> Result<(Mapping, Option<String>)> {
        let table = &upsert::keyed(table, spec);
        let partitions = partition_columns(session, spec)?;
        key_columns.extend(spec.keys.iter().map(|(key, _)| key.clone()));
        let mut columns = Columns {
            session,
            spec,
            plan,
            mapping: Mapping::default(),
            table,
            partitions,
            key_columns,
            known,
        };
        let at = spec.table.span.start;
        let is_raw = |column: &TableColumn| column.name == RAW && table.is_flex();
        let is_listed = |column: &TableColumn| {
            spec.columns.iter().any(|it| it.name.eq_ignore_ascii_case(&column.name))
        };
        for column in
            table.columns.iter().filter(|column| !column.is_generated && !column.is_identity)
        {
            let is_read = match is_raw(column) {
                true => columns.fills("raw") && !is_listed(column),
                false => spec.fills_all() && !is_listed(column) && columns.has_field(column),
            };
            if is_read {
                columns.add_unlisted(column, at)?;
                columns.assign(column);
            }
        }
        for (index, listed) in spec.columns.iter().enumerate() {
            if spec.columns[..index]
                .iter()
                .any(|other| other.name.eq_ignore_ascii_case(&listed.name))
            {
                return Err(Error::invalid_at(
                    listed.at,
                    format!("column \"{}\" is listed twice", listed.name),
                ));
            }
            columns.add_listed(listed)?;
        }
        while let Some((name, at)) = columns.partitions.first().cloned() {
            let column = columns.find(&name, at)?;
            if columns.mapping.assignments.iter().any(|each| each.column == column.name) {
                return Err(Error::invalid_at(
                    at,
                    format!("column \"{name}\" has a value already"),
                ));
            }
            columns.add_read(column, at)?;
            columns.assign(column);
        }
        if columns.plan.columns.is_empty() || columns.mapping.assignments.is_empty() {
            return Err(Error::invalid_at(
                at,
                match spec.columns.is_empty() && table.is_flex() {
                    true => {
                        "a flex table with no real columns needs a parser that finds keys, such as FJSONPARSER()"
                    }
                    false => {
                        "the column list must read at least one field, and store at least one column"
                    }
                },
            ));
        }
        columns.match_fields()?;
        let condition = spec.condition.as_ref().map(|(text, start)| {
            columns
                .add_condition(text)
                .map_err(|error| Error { at: error.at.map(|at| start + at), ..error })
        });
        let condition = condition.transpose()?;
        columns.add_options()?;
        columns.add_allowed();
        columns.add_keys()?;
        columns.add_growth();
        Ok((columns.mapping, condition))
    }

    /// The changes that may be made to the values of a column or a filler. With `None` it is a key, whose
    /// values never change, since two could become one.
    fn allowed_unless_key(&self, name: &str) -> Option<Allowed> {
        let is_it = |other: &str| other.eq_ignore_ascii_case(name);
        if self.key_columns.iter().any(|key| is_it(key)) {
            return None;
        }
        let mut listed = self.spec.columns.iter().chain(&self.spec.column_options);
        let enforces_length = listed.any(|column| {
            is_it(&column.name) && column.options.iter().any(|option| option.name == ENFORCE_LENGTH)
        });
        Some(Allowed { cut: self.plan.allowed.cut && !enforces_length, ..self.plan.allowed })
    }

    /// The changes that may be made to a column's values.
    fn allowed_in(&self, name: &str) -> Allowed {
        self.allowed_unless_key(name).unwrap_or_default()
    }

    /// Tells each column of the plan what it allows. A whole record is never changed.
    fn add_allowed(&mut self) {
        let option =
            |name: &str| self.allowed_unless_key(name).map(|it| Property::new("allow", it));
        let of_parser = self
            .plan
            .columns
            .iter()
            .map(|wanted| option(&wanted.column.name).filter(|_| wanted.role().is_none()));
        let of_parser: Vec<_> = of_parser.collect();
        let side = self.plan.side_columns.iter().map(|side| &side.column);
        let of_source = side.chain(self.plan.constants.iter().map(|constant| &constant.column));
        let of_source = of_source.filter_map(|column| {
            let declared = self.mapping.declared(self.table, &column.name)?;
            let options = declared.narrowing.iter().cloned().chain(option(&column.name));
            Some((column.name.clone(), options.collect()))
        });
        self.plan.source_options = of_source.collect();
        for (wanted, option) in self.plan.columns.iter_mut().zip(of_parser) {
            wanted.options.extend(option);
        }
    }

    fn fills(&self, role: &str) -> bool {
        self.plan.parser.as_ref().is_some_and(|parser| parser.plugin.fills(role))
    }

    fn find(&self, name: &str, at: usize) -> Result<&'a TableColumn> {
        match self.table.column(name) {
            Some(column) if column.is_identity => Err(Error::invalid_at(
                at,
                format!("column \"{name}\" is an identity column, which numbers itself"),
            )),
            Some(column) => Ok(column),
            None => {
                let advice =
                    did_you_mean(name, self.table.columns.iter().map(|column| &*column.name));
                let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
                Err(Error::invalid_at(
                    at,
                    format!("table {} has no column \"{name}\"{advice}", self.spec.table),
                ))
            }
        }
    }

    fn add_listed(
        &mut self,
        &ColumnSpec { ref name, at, ref fill, .. }: &ColumnSpec,
    ) -> Result<()> {
        match fill {
            Fill::Filler(_) if self.table.column(name).is_some() => Err(Error::invalid_at(
                at,
                format!("FILLER \"{name}\" has the name of a column of the table"),
            )),
            Fill::Filler((type_name, start)) => {
                let filler = self
                    .session
                    .column_of_type(name, type_name)
                    .map_err(|error| error.placed(*start))?;
                self.add_read(&filler, at).map(|()| self.mapping.fillers.push(filler))
            }
            Fill::Rest => Ok(()),
            Fill::Parsed => {
                let column = self.find(name, at)?;
                self.add_read(column, at).map(|()| self.assign(column))
            }
            Fill::Expression((text, start)) => {
                let added = self.add_expression(text, self.find(name, at)?);
                added.map_err(|error| Error { at: error.at.map(|at| start + at), ..error })
            }
        }
    }

    /// Has the column read from each record, or from the path of its file.
    fn add_read(&mut self, column: &TableColumn, at: usize) -> Result<()> {
        let TableColumn { name, type_name, .. } = column;
        let unloadable = || {
            let advice = "read it into a FILLER VARCHAR and cast that with AS";
            Error::invalid_at(
                at,
                format!(
                    "column \"{name}\" has the type {type_name}, which no parser writes; {advice}"
                ),
            )
        };
        if name.contains(INTERNAL_MARK) {
            return Err(Error::invalid_at(
                at,
                format!("the name of column {name:?} has a control character; rename it"),
            ));
        }
        if let Some(index) =
            self.partitions.iter().position(|(it, _)| it.eq_ignore_ascii_case(name))
        {
            let (name, _) = self.partitions.remove(index);
            let value = move |input: &SourceInput| {
                penstock_files::partition_value(&input.place.to_string(), &name)?
            };
            self.plan.constants.push(Constant {
                column: column.loadable().ok_or_else(unloadable)?,
                value: Arc::new(value),
            });
            return Ok(());
        }
        let mut wanted = column.wanted().ok_or_else(unloadable)?;
        let is_filler = self.table.column(name).is_none();
        if name == RAW && self.fills("raw") && (self.table.is_flex() || is_filler) {
            wanted = wanted.with("role", "raw");
        } else if let Some(field) = self.field_of(name) {
            wanted = wanted.with("field", field);
        }
        self.plan.columns.push(wanted);
        Ok(())
    }

    /// Gives the column the batch's column of the same name.
    fn assign(&mut self, column: &TableColumn) {
        self.mapping.assignments.push(Assignment {
            column: column.name.clone(),
            expression: column.value(),
            field: Some(column.name.clone()),
            ..Assignment::default()
        });
    }

    fn add_options(&mut self) -> Result<()> {
        let is_named = self.spec.parser.is_some() || self.spec.columnar.is_some();
        let running =
            self.plan.parser.as_ref().map_or("this format", |parser| parser.plugin.name());
        let listed = self.spec.columns.iter().filter(|column| !column.options.is_empty());
        for ColumnSpec { name, at, options, .. } in listed.chain(&self.spec.column_options) {
            let wanted = self
                .plan
                .columns
                .iter_mut()
                .find(|wanted| wanted.column.name.eq_ignore_ascii_case(name));
            let wanted = wanted.ok_or_else(|| {
                Error::invalid_at(*at, format!("no field is read into a column \"{name}\""))
            })?;
            for option @ NamedValue { name, value, span, .. } in options {
                if name == ENFORCE_LENGTH {
                    continue;
                } else if name != "format" {
                    steps::check_option(option, (!is_named).then_some(running), running)?;
                }
                let value = str::from_utf8(value.as_deref().unwrap_or_default());
                let value =
                    value.map_err(|_| Error::invalid_at(span.start, "this is not UTF-8"))?;
                wanted.options.push(Property::new(name, value));
                Converter::new(wanted, &self.plan.style, &self.plan.context)
                    .map_err(|error| Error::invalid_at(span.start, error))?;
            }
        }
        Ok(())
    }
}
