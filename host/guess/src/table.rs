//! The table that Penstock makes for an input.

use penstock_core::{
    ColumnSpec, Dialect, Error, Fill, LoadSpec, Name, Placed, Result, Table, did_you_mean,
    quote_name, quote_qualified,
};
use penstock_load::{KAFKA_TIMESTAMP, twins};
use penstock_load::{Origin, OwnColumn, OwnColumns, fitting_name};
use penstock_sdk::DataType;
use penstock_session::Session;
use serde::{Deserialize, Serialize};

use crate::LoadRequest;

/// The columns of `--with-metadata`, each with its expression and its type.
const OF_MESSAGES: [(&str, &str, DataType); 4] = [
    ("kafka_topic", "KafkaTopic()", DataType::Text),
    ("kafka_partition", "KafkaPartition()", DataType::INTEGER),
    ("kafka_offset", "KafkaOffset()", DataType::INTEGER),
    (KAFKA_TIMESTAMP, "KafkaTimestamp()", DataType::TimestampTz),
];
const OF_FILES: [(&str, &str, DataType); 1] =
    [("source_file", "CURRENT_LOAD_SOURCE()", DataType::Text)];

/// A table that is yet to be made.
#[derive(Clone, Deserialize, Serialize)]
pub struct NewTable {
    pub name: Name,
    /// Its `CREATE TABLE`.
    pub sql: String,
    /// What is stored beside it, so that it can grow.
    pub own: OwnColumns,
}

/// What an input shows of its table.
#[derive(Default)]
pub(crate) struct Shape {
    pub columns: Vec<(String, OwnColumn)>,
    /// The names of the columns that are the source's key.
    pub keys: Vec<String>,
    /// The columns whose definitions are not those of their types alone, each with that as SQL.
    pub types: Vec<(String, String)>,
}

impl Shape {
    /// Gives each field a column, whose name the database takes and queries need not quote.
    pub(crate) fn of(
        fields: Vec<(String, DataType)>,
        origin: &Origin,
        dialect: &dyn Dialect,
    ) -> Self {
        let mut names: Vec<_> = fields.iter().map(|(name, _)| name.clone()).collect();
        twins::fold_others(names.iter_mut(), dialect);
        twins::tell_apart(names.iter_mut());
        let column = |(name, (field, data_type)): (String, (String, DataType))| {
            let name = fitting_name(&name, dialect);
            let column = OwnColumn::new(&name, &field, data_type, origin.clone());
            (name, column)
        };
        Self { columns: names.into_iter().zip(fields).map(column).collect(), ..Self::default() }
    }

    /// Adds the columns that the names of folders fill, and gives their names. A field of the same name comes first, and a
    /// table that exists gets only those that it has.
    pub(crate) fn add_partitions(
        &mut self,
        found: Vec<(String, DataType)>,
        table: Option<&Table>,
        dialect: &dyn Dialect,
    ) -> Vec<Placed> {
        let mut names = Vec::new();
        for (field, data_type) in found {
            let is_wanted =
                table.map_or(!self.columns.is_empty(), |table| table.column(&field).is_some());
            if is_wanted && self.find(&field, "").is_err() {
                let name = dialect.fold(&field);
                self.columns
                    .push((name.clone(), OwnColumn::new(&name, &name, data_type, Origin::User)));
                names.push((name, 0));
            }
        }
        names
    }

    /// The index of the column that a flag names, by its own name or its field's.
    fn find(&self, name: &str, flag: &str) -> Result<usize> {
        let exact = self
            .columns
            .iter()
            .position(|(own, column)| own == name || column.field.as_deref() == Some(name));
        exact
            .or_else(|| self.columns.iter().position(|(own, _)| own.eq_ignore_ascii_case(name)))
            .ok_or_else(|| {
                let advice = did_you_mean(name, self.columns.iter().map(|(name, _)| &**name))
                    .map(|advice| format!("; {advice}"));
                Error::invalid(format!(
                    "{flag} names the column \"{name}\", which the input does not have{}",
                    advice.unwrap_or_default()
                ))
            })
    }
}

/// The list of columns of a load that also keeps where each row came from.
pub(crate) fn with_metadata(is_topic: bool) -> Vec<ColumnSpec> {
    let column = |(name, sql, _): &(&str, &str, DataType)| ColumnSpec {
        name: (*name).into(),
        fill: Fill::Expression(((*sql).into(), 0)),
        ..ColumnSpec::default()
    };
    [ColumnSpec::rest(0)]
        .into_iter()
        .chain(if is_topic { &OF_MESSAGES[..] } else { &OF_FILES }.iter().map(column))
        .collect()
}

impl NewTable {
    /// The table of a spec, whose keys then have the names of their columns.
    pub(crate) fn new(
        session: &Session,
        spec: &mut LoadSpec,
        mut shape: Shape,
        request: &LoadRequest,
    ) -> Result<Self> {
        if shape.columns.is_empty() {
            return Err(Error::invalid("the input has no records from which to make a table"));
        }
        for ColumnSpec { name, fill, .. } in
            spec.columns.iter().filter(|column| column.fill != Fill::Rest)
        {
            let is_it = |(_, sql, _): &&(&str, &str, DataType)| matches!(fill, Fill::Expression((own, _)) if own.eq_ignore_ascii_case(sql));
            let unknown = || {
                Error::invalid(format!(
                    "table {} does not exist, and the type of its column \"{name}\" cannot be guessed",
                    spec.table
                ))
            };
            let (.., data_type) =
                OF_MESSAGES.iter().chain(&OF_FILES).find(is_it).ok_or_else(unknown)?;
            if shape.find(name, "").is_ok() {
                return Err(Error::invalid(format!(
                    "the input has a field \"{name}\" of its own, so that column cannot say where a row came from"
                )));
            }
            shape
                .columns
                .push((name.clone(), OwnColumn::new(name, name, *data_type, Origin::User)));
        }
        let is_external = session.external(&spec.table.parts)?.is_some();
        let engine = session.engine_for(is_external);
        let dialect = engine.dialect();
        let type_of = |(_, column): &(String, OwnColumn)| {
            dialect.column_type(DataType::named(&column.type_name).unwrap_or(DataType::Text))
        };
        let mut types: Vec<_> = shape.columns.iter().map(type_of).collect();
        for (name, definition) in &shape.types {
            types[shape.find(name, "")?].clone_from(definition);
        }
        for (name, type_name) in &request.types {
            session
                .column_in(engine, name, type_name)
                .map_err(|error| error.concerning(format!("--type {name}")))?;
            let index = shape.find(name, "--type")?;
            types[index].clone_from(type_name);
            shape.columns[index].1.origin = Origin::User;
        }
        let line = |((name, _), type_name): (&(String, OwnColumn), String)| {
            let is_needed =
                request.not_null.iter().any(|other| other.to_lowercase() == name.to_lowercase());
            format!(
                "    {} {type_name}{}",
                quote_name(name),
                if is_needed { " NOT NULL" } else { "" }
            )
        };
        let mut lines: Vec<_> = shape.columns.iter().zip(types).map(line).collect();
        for (key, _) in &mut spec.keys {
            *key = shape.columns[shape.find(key, "--key")?].0.clone();
        }
        let keys: Vec<_> = if spec.keys.is_empty() {
            shape.keys.iter().collect()
        } else {
            spec.keys.iter().map(|(key, _)| key).collect()
        };
        if is_external && !keys.is_empty() {
            return Err(Error::invalid(format!(
                "table {} can only be appended to, and takes no upsert; leave out --key, and keep change events with --history",
                spec.table
            )));
        } else if !keys.is_empty() && !is_external {
            lines.push(format!(
                "    PRIMARY KEY ({})",
                keys.into_iter().map(|key| quote_name(key)).collect::<Vec<_>>().join(", ")
            ));
        }
        let partitioning = match &request.partitioning {
            Some(terms) if is_external => format!(" PARTITION BY ({terms})"),
            Some(_) => {
                return Err(Error::invalid("--partition-by applies to a table of a catalog"));
            }
            None => String::new(),
        };
        let depth = spec.new_field_depth();
        let mut own = OwnColumns::of_new_table(depth);
        own.columns.extend(shape.columns);
        Ok(Self {
            name: spec.table.clone(),
            sql: format!(
                "CREATE TABLE {} (\n{}\n){partitioning};",
                quote_qualified(&spec.table.parts),
                lines.join(",\n")
            ),
            own,
        })
    }
}

/// Refuses a flag that shapes a new table, unless the table that exists agrees with it.
pub(crate) fn check_existing(
    session: &Session,
    table: &Table,
    request: &LoadRequest,
) -> Result<()> {
    for (name, type_name) in &request.types {
        let wanted = session
            .column_in(session.engine_for(table.is_external), name, type_name)
            .map_err(|error| error.concerning(format!("--type {name}")))?;
        if table.column(name).is_none_or(|column| column.type_name != wanted.type_name) {
            return Err(Error::invalid(format!(
                "--type applies to a new table, and this one has no column \"{name}\" of the type {type_name}"
            )));
        }
    }
    if request.partitioning.is_some() && !OwnColumns::read(session, table)?.is_own_table {
        return Err(Error::invalid("--partition-by applies to a new table"));
    }
    if request.depth.is_some()
        && request.new_fields.is_none()
        && !OwnColumns::read(session, table)?.is_own_table
    {
        return Err(Error::invalid(
            "--flatten applies to a table that grows; give --on-new-field add",
        ));
    }
    Ok(())
}
