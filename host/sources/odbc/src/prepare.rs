//! From a user's query to the statements that are sent.

use std::sync::{Arc, OnceLock};

use penstock_dataflow::{Plan, Step};
use penstock_odbc_rewrite::{Dialect, is_query, trim};

use penstock_sdk::Wanted;
use penstock_sdk::contract::{Field, Node, Properties, Property, Scan};

use crate::column::{self, RemoteColumn};
use crate::fetch::check_count;
use crate::incremental::Window;
use crate::overlap::Role;
use crate::remote::Remote;
use crate::{Options, Result, incremental, slices, worker};

/// What a scan of an external table needs, in the terms of the rewriter's WIT.
pub struct Pushdown {
    pub rewriter: Step,
    pub wanted: Vec<u32>,
    pub predicates: Vec<Node>,
}

/// How the statements that are sent relate to the user's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// Queries that select each value in its exact form.
    Subquery,
    /// The same from a `WITH`, which PostgreSQL lets change rows, though not in a cursor.
    With,
    /// The user's own, whose values come as the driver spells them.
    AsGiven,
}

/// An open connection to a remote database, and the statements that a load will send it.
pub struct Prepared {
    /// The statements to send, which together give each row once.
    pub statements: Vec<String>,
    /// The place in the plan of each column that the statements give.
    pub columns: Vec<usize>,
    /// What the user should be warned of.
    pub notes: Vec<String>,
    /// What an incremental load reads, and the place of its column.
    pub(crate) window: Option<(Window, usize)>,
    /// For an incremental load, the role of each statement.
    pub(crate) roles: Vec<Role>,
    /// The snapshot in which every connection reads.
    pub(crate) snapshot: Option<String>,
    pub(crate) options: Options,
    pub(crate) remote: Remote,
    pub(crate) form: Form,
    /// Whether the user's statement, by its words, only reads.
    pub(crate) is_query: bool,
    /// Which of the columns hold numbers. For a statement that cannot be described, its result tells.
    pub(crate) are_numbers: Arc<OnceLock<Vec<bool>>>,
}

impl Prepared {
    /// Connects, and writes the statements that give the plan's columns.
    pub fn new(options: Options, plan: &Plan, pushdown: Option<Pushdown>) -> Result<Self> {
        let cancel = &plan.context.cancel;
        let plan = plan.clone();
        worker::run(cancel, move |cancel_handle| {
            let remote = Remote::open(&options.connect, cancel_handle)?;
            let mut prepared = Self {
                statements: vec![options.query.clone()],
                columns: (0..plan.columns.len()).collect(),
                notes: Vec::new(),
                window: None,
                roles: Vec::new(),
                snapshot: None,
                form: Form::AsGiven,
                are_numbers: Arc::default(),
                is_query: is_query(&options.query, remote.dialect),
                remote,
                options,
            };
            prepared.write(&plan, pushdown)?;
            prepared.freeze()?;
            if prepared.remote.buffers && prepared.statements.len() <= prepared.options.threads {
                prepared.notes.push(format!(
                    "this driver of {} holds a whole result in memory; for a large one, give split_column and slice_count",
                    prepared.remote.name
                ));
            }
            Ok(prepared)
        })
    }

    fn write(&mut self, plan: &Plan, pushdown: Option<Pushdown>) -> Result<()> {
        let dialect = self.remote.dialect;
        // SQLite's driver takes a comment after the semicolon for a second statement.
        let mut query = trim(&self.options.query, dialect).to_owned();
        let must_wrap = pushdown.is_some()
            || self.options.split.is_some()
            || self.options.incremental.is_some();
        // Some statements can be run, but not described. If it is wrong, running it will say so.
        let mut columns = match self.remote.describe(&query) {
            Ok(columns) if must_wrap || !columns.is_empty() => columns,
            Err(error) if must_wrap || dialect == Dialect::Sqlite => return Err(error),
            // The class 42 is that of a wrong statement. Where MariaDB's driver itself finds that some text is no SQL,
            // it keeps its lock, and the next thread would wait for ever.
            Err(error) if dialect == Dialect::MariaDb && error.starts_with("[42") => {
                return Err(error);
            }
            _ => return self.check_as_given(),
        };
        check_count(columns.len(), plan.columns.len())?;
        let split = self.options.split.clone();
        let key = split
            .as_ref()
            .map(|it| column::find(&columns, &it.column, "split_column"))
            .transpose()?;
        if let Some(mut pushdown) = pushdown {
            pushdown
                .wanted
                .extend(key.map(|key| key as u32).filter(|key| !pushdown.wanted.contains(key)));
            query = self.rewrite(pushdown, plan, &columns)?;
            columns = self.remote.describe(&query)?;
            check_count(columns.len(), self.columns.len())?;
        }

        self.are_numbers.get_or_init(|| columns.iter().map(RemoteColumn::is_number).collect());
        let names: Vec<&str> = columns.iter().map(|column| &*column.described.name).collect();
        let (source, names) = dialect.source(&query, &names, &self.remote.quote);
        let select = |list: &str| source.select(list);
        let exact =
            columns.iter().zip(&names).zip(&self.columns).map(|((column, name), &place)| {
                let exact = column.exact(name, dialect, plan.columns[place].column.data_type);
                exact.unwrap_or_else(|| name.clone())
            });
        let exact: Vec<String> = exact.collect();
        let mut conditions = Vec::new();
        if let Some(name) = &self.options.incremental {
            let place = column::find(&columns, name, "incremental")?;
            let key = (&columns[place], &*names[place]);
            let window = incremental::window(&self.remote, &self.options, key, &select)?;
            (conditions, self.roles) = window.ranges.iter().cloned().unzip();
            self.window = Some((window, place));
        }
        if let Some((split, place)) = split.zip(self.columns.iter().position(|&it| Some(it) == key))
        {
            // The ranges of an incremental load are small, but for the first of those that are new.
            let bulk = self.roles.iter().position(|role| !role.is_old).unwrap_or(0);
            let range = conditions.get(bulk).cloned();
            let filter = range.as_ref().map(|range| format!(" WHERE {range}")).unwrap_or_default();
            let key = (&columns[place], &*names[place]);
            let select = |list: &str| select(list) + &filter;
            let slices = slices::conditions(&self.remote, &split, key, &select, &mut self.notes)?;
            match range {
                Some(range) if !slices.is_empty() => {
                    self.roles.splice(bulk..=bulk, vec![self.roles[bulk]; slices.len()]);
                    conditions.splice(
                        bulk..=bulk,
                        slices.iter().map(|slice| format!("{range} AND {slice}")),
                    );
                }
                Some(_) => {}
                None => conditions = slices,
            }
        }

        let whole = select(&exact.join(", "));
        let is_sound =
            |sql: &str| self.remote.describe(sql).is_ok_and(|it| it.len() == names.len());
        self.statements = match &conditions[..] {
            [] if matches!(dialect, Dialect::Other | Dialect::SqlServer) => vec![query],
            [] if !must_wrap && !is_sound(&whole) => {
                let list = exact.join(", ");
                let with =
                    format!("WITH q ({}) AS ({query}) SELECT {list} FROM q", names.join(", "));
                if dialect != Dialect::PostgreSql || !is_sound(&with) {
                    return self.check_as_given();
                }
                self.statements = vec![with];
                self.form = Form::With;
                return Ok(());
            }
            [] if exact == names => vec![query],
            [] => vec![whole],
            _ => conditions.iter().map(|condition| format!("{whole} WHERE {condition}")).collect(),
        };
        self.form = Form::Subquery;
        Ok(())
    }

    /// Has all slices see the database at one moment. Otherwise a row whose key changes could be in two, or in none.
    fn freeze(&mut self) -> Result<()> {
        if self.statements.len() == 1 {
            return Ok(());
        }
        let is_at_risk = self
            .options
            .split
            .as_ref()
            .is_some_and(|split| split.slices > 1 && !split.may_be_inconsistent);
        match self.remote.dialect {
            Dialect::PostgreSql => self.snapshot = self.remote.export_snapshot()?,
            Dialect::MariaDb if self.options.threads == 1 => self.remote.read_repeatably()?,
            _ if is_at_risk => {
                return Err(format!(
                    "on {} each slice would see another moment, so a row whose split_column changes meanwhile could load twice or \
                     never; allow_inconsistent_slices=true accepts that",
                    self.remote.name
                ));
            }
            _ => {}
        }
        Ok(())
    }

    /// Other drivers change only some types, which are refused once the result shows them.
    fn check_as_given(&self) -> Result<()> {
        if self.remote.dialect == Dialect::Sqlite {
            return Err("from SQLite only a statement that can be a subquery is read, since its driver would change the values of any other".into());
        }
        Ok(())
    }

    fn rewrite(
        &mut self,
        pushdown: Pushdown,
        plan: &Plan,
        columns: &[RemoteColumn],
    ) -> Result<String> {
        let Pushdown { rewriter: Step { plugin, arguments }, wanted, predicates } = pushdown;
        let scan = Scan {
            arguments,
            query: self.options.query.clone(),
            dialect: self.remote.name.clone(),
            local_columns: plan
                .columns
                .iter()
                .map(|wanted| local_field(wanted, &plan.style))
                .collect(),
            remote_columns: columns.iter().map(RemoteColumn::field).collect(),
            wanted: wanted.clone(),
            predicates,
            properties: self.remote.properties()?,
            ..Scan::default()
        };
        let rewritten = plugin.rewrite(scan, &plan.context).map_err(|error| error.to_string())?;
        if let Some(&lacking) = wanted.iter().find(|column| !rewritten.columns.contains(column)) {
            let name = &plan.columns[lacking as usize].column.name;
            return Err(format!("{} leaves out column \"{name}\", which is wanted", plugin.name()));
        }
        self.columns = rewritten.columns.iter().map(|&column| column as usize).collect();
        Ok(rewritten.sql)
    }
}

/// With the options that change how a value is read.
fn local_field(wanted: &Wanted, style: &[Property]) -> Field {
    let mut field = Field { format: wanted.format(), ..wanted.column.to_field() };
    field.properties.extend(wanted.options.iter().cloned());
    field
        .properties
        .extend(style.value("decimal-mark").map(|it| Property::new("decimal-mark", it)));
    field
}
