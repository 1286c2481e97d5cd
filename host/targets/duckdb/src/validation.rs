//! Finds the rows that an insert would fail on, before it runs: DuckDB has no savepoints, and one
//! such row would end the transaction.

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use arrow_array::{BooleanArray, RecordBatch};
use penstock_core::{
    Assignment, Batches, Cancel, DELETED, Database, Error, Evaluator, Mapping, ROW, Result, Table,
    internal_name, quote_name, quote_qualified, quote_text, row_numbers, too_many_refused,
};
use penstock_sdk::Column;

/// The reason for each row that is refused, by its number.
pub(crate) type Refused = BTreeMap<usize, String>;

pub(crate) struct Validator {
    /// The select lists that make a row of the table from one of a batch, in two steps.
    assigned: String,
    others: String,
    /// Conditions on such a row, each with the reason for refusing one that meets it.
    faults: Vec<(String, String)>,
    /// The columns that an error could come from.
    computed: Vec<String>,
    keys: Vec<Key>,
    /// Set if an error is a row's fault. It then ends no transaction, since it is met elsewhere.
    trial: Option<Cancel>,
    search_limit: Option<Duration>,
}

struct Key {
    expressions: Vec<String>,
    /// The table that has it too, and the expressions there.
    other: (String, Vec<String>),
    is_foreign: bool,
    reason: String,
}

impl Validator {
    /// It looks only for an expression that gives NULL where none may be.
    pub(crate) fn for_nulls(table: &Table, mapping: &Mapping) -> Self {
        let Mapping { assignments, keys, .. } = mapping;
        let typed = |each: &Assignment| {
            let type_name =
                table.column(&each.column).map_or("VARCHAR", |column| &column.type_name);
            format!(", CAST({} AS {type_name}) AS {}", each.expression, quote_name(&each.column))
        };
        let fault =
            |each: &Assignment| Some((is_null(&each.column, mapping), each.null_reason.clone()?));
        let deleted = (!keys.is_empty()).then(|| format!(", \"{DELETED}\""));
        Self {
            assigned: assignments.iter().map(typed).chain(deleted).collect(),
            others: String::new(),
            faults: assignments.iter().filter_map(fault).collect(),
            computed: Vec::new(),
            keys: Vec::new(),
            trial: None,
            search_limit: None,
        }
    }

    /// It looks for an expression that fails, and a broken constraint. In an upsert, that leaves out
    /// unique keys.
    pub(crate) fn for_all(
        connection: &dyn Database,
        table: &Table,
        mapping: &Mapping,
        cancel: &Cancel,
        search_limit: Option<Duration>,
    ) -> Result<Self> {
        let (assignments, is_upsert) = (&mapping.assignments, !mapping.keys.is_empty());
        let mut validator = Self {
            trial: Some(cancel.clone()),
            search_limit,
            faults: Vec::new(),
            ..Self::for_nulls(table, mapping)
        };
        let mut numbered = Vec::new();
        for column in &table.columns {
            let name = quote_name(&column.name);
            if assignments.iter().all(|each| each.column != column.name) {
                let default = column.default.as_deref().unwrap_or("NULL");
                // To evaluate it would use up a number.
                let is_numbered = default.contains("nextval(");
                let value = if is_numbered { "NULL" } else { default };
                validator.others += &format!(", CAST({value} AS {}) AS {name}", column.type_name);
                if is_numbered {
                    numbered.push(&column.name);
                    continue;
                }
            }
            if column.not_null {
                let reason = Column::new(&column.name, penstock_sdk::DataType::Text).null_reason();
                validator.faults.push((is_null(&column.name, mapping), reason));
            }
            validator.computed.push(name);
        }

        let rules = connection.rows(
            "SELECT constraint_type, constraint_text, expression, to_json(constraint_column_names), \
                    referenced_table, to_json(referenced_column_names) FROM duckdb_constraints() \
             WHERE database_name = $1 AND schema_name = $2 AND table_name = $3 UNION ALL \
             SELECT 'INDEX', 'the unique index ' || index_name, NULL, to_json(expressions::VARCHAR[]), NULL, NULL \
             FROM duckdb_indexes() WHERE is_unique AND database_name = $1 AND schema_name = $2 AND table_name = $3",
            &table.parts.iter().map(String::as_str).collect::<Vec<_>>(),
        )?;
        for mut rule in rules {
            let [kind, text, check, columns, parent, parents] =
                std::array::from_fn(|index| rule[index].take().unwrap_or_default());
            let [columns, parents] = [columns, parents]
                .map(|json| serde_json::from_str::<Vec<String>>(&json).unwrap_or_default());
            let quoted =
                |names: &[String]| names.iter().map(|name| quote_name(name)).collect::<Vec<_>>();
            let reason = format!("it breaks {text}");
            let own = |expressions: Vec<String>, reason| Key {
                other: (table.sql_name.clone(), expressions.clone()),
                expressions,
                is_foreign: false,
                reason,
            };
            match &*kind {
                _ if columns.iter().any(|column| numbered.contains(&column)) => {}
                "CHECK" => {
                    validator
                        .faults
                        .push((unless_deleted(format!("NOT ({check})::BOOLEAN"), mapping), reason));
                }
                // Whether a key is taken depends on which of the round's rows replace others.
                "PRIMARY KEY" | "UNIQUE" | "INDEX" if is_upsert => {}
                "PRIMARY KEY" | "UNIQUE" => validator.keys.push(own(quoted(&columns), reason)),
                "INDEX" => validator.keys.push(own(columns, reason)),
                "FOREIGN KEY" => {
                    let parent = quote_qualified(&[&table.parts[..2], &[parent]].concat());
                    validator.keys.push(Key {
                        other: (parent, quoted(&parents)),
                        is_foreign: true,
                        ..own(quoted(&columns), reason)
                    });
                }
                _ => {}
            }
        }
        Ok(validator)
    }

    /// Whether it can refuse any row.
    pub(crate) fn is_needed(&self) -> bool {
        self.trial.is_some() || !self.faults.is_empty()
    }

    /// Takes [`numbered`] rows. `connection` has the load's transaction open. `aside` has none, unless it is the same.
    pub(crate) fn run(
        &self,
        connection: &dyn Evaluator,
        aside: &dyn Evaluator,
        rows: &RecordBatch,
    ) -> Result<Refused> {
        let mut refused = Refused::new();
        self.find_faults(aside, rows, Instant::now(), &mut refused)?;
        if !self.keys.is_empty() {
            self.check_keys(connection, &without(rows, &refused)?, &mut refused)?;
        }
        Ok(refused)
    }

    /// Runs a query, which `sql` writes around the rows as the table would get them. It gives numbers of rows,
    /// each with a text.
    fn ask(
        &self,
        connection: &dyn Evaluator,
        rows: &RecordBatch,
        sql: impl Fn(&str) -> String,
    ) -> Result<Vec<(usize, String)>> {
        let Self { assigned, others, .. } = self;
        let query = |round: &str| {
            sql(&format!("(SELECT *{others} FROM (SELECT \"{ROW}\"{assigned} FROM {round}))"))
        };
        Batches::numbered_texts(|sink| connection.evaluate(rows, &query, sink))
    }

    /// After an error it tries each half, down to the rows that cause one.
    fn find_faults(
        &self,
        connection: &dyn Evaluator,
        rows: &RecordBatch,
        started: Instant,
        refused: &mut Refused,
    ) -> Result<()> {
        let cases = self
            .faults
            .iter()
            .map(|(fault, reason)| format!(" WHEN {fault} THEN {}", quote_text(reason)));
        let reason = format!("CASE WHEN false THEN ''{} END", cases.collect::<String>());
        // The engine computes only the columns that a query uses.
        let used: String = self.computed.iter().map(|name| format!(", {name}")).collect();
        let found = self.ask(connection, rows, |rows| {
            format!("SELECT \"{ROW}\", {reason} FROM {rows} WHERE {reason} IS NOT NULL OR hash(0{used}) = 0")
        });
        let is_of_row = |error: &Error| {
            error.kind.is_of_row() && self.trial.as_ref().is_some_and(|cancel| !cancel.is_set())
        };
        match (found, rows.num_rows()) {
            (Ok(found), _) => refused.extend(found),
            (Err(error), _) if !is_of_row(&error) => return Err(error),
            (Err(error), 1) => {
                refused.insert(row_numbers(rows)[0] as usize, error.message);
            }
            (Err(_), _) if self.search_limit.is_some_and(|limit| started.elapsed() > limit) => {
                return Err(too_many_refused());
            }
            (Err(_), count) => {
                self.find_faults(connection, &rows.slice(0, count / 2), started, refused)?;
                self.find_faults(
                    connection,
                    &rows.slice(count / 2, count - count / 2),
                    started,
                    refused,
                )?;
            }
        }
        Ok(())
    }

    /// Of rows that share a unique key, the first that is otherwise good is kept.
    fn check_keys(
        &self,
        connection: &dyn Evaluator,
        rows: &RecordBatch,
        refused: &mut Refused,
    ) -> Result<()> {
        // For each row, the keys that it shares, and with which group of rows.
        let mut shared: BTreeMap<usize, Vec<(usize, String)>> = BTreeMap::new();
        for (index, Key { expressions, other: (table, theirs), is_foreign, reason }) in
            self.keys.iter().enumerate()
        {
            let names: Vec<_> = (0..expressions.len())
                .map(|part| quote_name(&internal_name(&part.to_string())))
                .collect();
            let named = |expressions: &[String]| {
                expressions
                    .iter()
                    .zip(&names)
                    .map(|(it, name)| format!("{it} AS {name}"))
                    .collect::<Vec<_>>()
                    .join(", ")
            };
            let (list, is_whole) =
                (names.join(", "), format!("{} IS NOT NULL", names.join(" IS NOT NULL AND ")));
            let keys =
                |rows: &str| format!("(SELECT \"{ROW}\", {} FROM {rows})", named(expressions));
            let join = format!(
                "{} JOIN (SELECT {} FROM {table}) USING ({list})",
                if *is_foreign { "ANTI" } else { "SEMI" },
                named(theirs)
            );
            let found = self.ask(connection, rows, |rows| {
                format!("SELECT \"{ROW}\", '' FROM {} {join} WHERE {is_whole}", keys(rows))
            })?;
            for (row, _) in found {
                refused.entry(row).or_insert_with(|| reason.clone());
            }
            if !is_foreign {
                let groups = self.ask(connection, rows, |rows| {
                    format!(
                        "SELECT \"{ROW}\", dense_rank() OVER (ORDER BY {list}) FROM {} WHERE {is_whole} \
                         QUALIFY count(*) OVER (PARTITION BY {list}) > 1",
                        keys(rows)
                    )
                })?;
                for (row, group) in groups {
                    shared.entry(row).or_default().push((index, group));
                }
            }
        }
        let mut taken = HashSet::new();
        for (row, groups) in shared {
            // One record can give several rows, and so a key twice.
            let mut own = HashSet::new();
            match groups.iter().find(|&group| taken.contains(group) || !own.insert(group)) {
                _ if refused.contains_key(&row) => {}
                Some(&(key, _)) => drop(refused.insert(row, self.keys[key].reason.clone())),
                None => taken.extend(groups.iter().cloned()),
            }
        }
        Ok(())
    }
}

/// All of the [`numbered`] rows that are not refused.
pub(crate) fn without(rows: &RecordBatch, refused: &Refused) -> Result<RecordBatch> {
    let is_kept: BooleanArray =
        (0..rows.num_rows()).map(|row| Some(!refused.contains_key(&row))).collect();
    Ok(arrow_select::filter::filter_record_batch(rows, &is_kept)?)
}

/// A tombstone needs only its key.
fn is_null(column: &String, mapping: &Mapping) -> String {
    let fault = format!("{} IS NULL", quote_name(column));
    if mapping.keys.contains(column) { fault } else { unless_deleted(fault, mapping) }
}

fn unless_deleted(fault: String, mapping: &Mapping) -> String {
    if mapping.keys.is_empty() { fault } else { format!("\"{DELETED}\" IS NULL AND {fault}") }
}
