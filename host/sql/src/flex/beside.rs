//! The table of keys and the view that Penstock makes for a flex table, and the record that it did.
//!
//! The record is a mark such as `[penstock:flex(1f0c…)]` in three comments: those of the column
//! `__raw__`, of the table of keys and of the view. A comment follows its object through every rename,
//! drop and rollback, even by another program, so a user's table never passes for one of these.

use std::hash::{BuildHasher, RandomState};

use penstock_core::{Database, Error, RAW, Result, Table, quote_qualified, quote_text};

const MARK_START: &str = "[penstock:flex(";
const KEYS: &str = "_keys";
const VIEW: &str = "_view";
const KEY_COLUMNS: [&str; 3] = ["key_name", "frequency", "data_type_guess"];

pub(super) struct Beside<'a> {
    database: &'a dyn Database,
    table: &'a Table,
    /// `None` for a flex table from before catalog format 6, or whose comment the user has replaced.
    mark: Option<String>,
    /// The names of the two in the flex table's schema, where they exist.
    keys: Option<String>,
    view: Option<String>,
}

/// A table or a view in the flex table's schema.
struct Relation {
    name: String,
    is_view: bool,
    comment: String,
}

impl<'a> Beside<'a> {
    /// For a flex table that has nothing beside it yet.
    pub(super) fn none(database: &'a dyn Database, table: &'a Table) -> Self {
        Self { database, table, mark: None, keys: None, view: None }
    }

    pub(super) fn find(database: &'a dyn Database, table: &'a Table) -> Result<Self> {
        let mut beside = Self::none(database, table);
        beside.mark = beside.stored_mark()?;
        let relations = beside.relations()?;
        let find = |is_view: bool, suffix: &str| {
            let is_own = |relation: &&Relation| match &beside.mark {
                Some(mark) => relation.comment.contains(mark),
                None => {
                    relation.name.eq_ignore_ascii_case(&beside.default_name(suffix))
                        && !relation.comment.contains(MARK_START)
                }
            };
            let mut found = relations.iter().filter(|it| it.is_view == is_view).filter(is_own);
            found.next().map(|relation| relation.name.clone())
        };
        let (keys, view) = (find(false, KEYS), find(true, VIEW));
        // With no record, only the exact columns of the table of keys show that Penstock made the two.
        let has_key_columns = |name: &String| {
            let keys = database.describe(&beside.parts(name));
            keys.is_ok_and(|keys| keys.columns.iter().map(|it| &it.name).eq(KEY_COLUMNS))
        };
        if beside.mark.is_some() || keys.as_ref().is_some_and(has_key_columns) {
            (beside.keys, beside.view) = (keys, view);
        }
        Ok(beside)
    }

    fn stored_mark(&self) -> Result<Option<String>> {
        let comment = self.table.column(RAW).map_or("", |raw| &raw.comment);
        let rest = comment.find(MARK_START).map(|start| &comment[start..]);
        let Some(mark) = rest.and_then(|rest| rest.get(..=rest.find(']')?)) else {
            return Ok(None);
        };
        // `CREATE TABLE … (LIKE t INCLUDING ALL)` copies the mark, which belongs to the older table.
        let sql = format!(
            "SELECT name FROM ({}) AS listed WHERE database_name = $1 AND schema_name = $2 AND strpos(comment, $3) > 0 \
             ORDER BY relation_id LIMIT 1",
            self.database.dialect().listings().columns
        );
        let is_copy =
            self.database.value(&sql, &[&self.table.parts[0], &self.table.parts[1], mark])?
                != self.table.parts[2];
        Ok((!is_copy).then(|| mark.to_owned()))
    }

    fn relations(&self) -> Result<Vec<Relation>> {
        let sql = format!(
            "SELECT name, kind, comment FROM ({}) AS listed WHERE database_name = $1 AND schema_name = $2",
            self.database.dialect().listings().relations
        );
        let rows = self.database.rows(&sql, &[&self.table.parts[0], &self.table.parts[1]])?;
        let relation = |mut row: Vec<Option<String>>| {
            let [name, kind, comment] =
                [0, 1, 2].map(|index| row[index].take().unwrap_or_default());
            Relation { name, is_view: kind == "view", comment }
        };
        Ok(rows.into_iter().map(relation).collect())
    }

    fn default_name(&self, suffix: &str) -> String {
        format!("{}{suffix}", self.table.parts[2])
    }

    fn parts(&self, name: &str) -> Vec<String> {
        vec![self.table.parts[0].clone(), self.table.parts[1].clone(), name.to_owned()]
    }

    /// The table of keys, which is made if there is none.
    pub(super) fn keys(&mut self) -> Result<Table> {
        let name = match self.keys.clone() {
            Some(name) => name,
            None => {
                let columns = "(key_name VARCHAR, frequency BIGINT, data_type_guess VARCHAR)";
                let name = self.free_name(KEYS)?;
                self.set_mark()?;
                self.create("TABLE", &name, columns)?;
                self.keys.insert(name).clone()
            }
        };
        self.database.describe(&self.parts(&name))
    }

    /// Whether a name that the user gave is that of the view.
    pub(super) fn is_view(&self, parts: &[String]) -> bool {
        let own = self.parts(self.view.as_deref().unwrap_or_default());
        parts.iter().rev().zip(own.iter().rev()).all(|(given, own)| given.eq_ignore_ascii_case(own))
    }

    /// Makes or replaces the view, and gives its name.
    pub(super) fn set_view(&mut self, query: &str) -> Result<Vec<String>> {
        let name = match self.view.clone() {
            Some(name) => self.remove("VIEW", &name).map(|()| name)?,
            None => self.free_name(VIEW)?,
        };
        self.create("VIEW", &name, &format!("AS {query}"))?;
        let parts = self.parts(&name);
        self.view = Some(name);
        Ok(parts)
    }

    pub(super) fn drop_all(self) -> Result<()> {
        self.view.iter().try_for_each(|name| self.remove("VIEW", name))?;
        self.keys.iter().try_for_each(|name| self.remove("TABLE", name))
    }

    fn free_name(&self, suffix: &str) -> Result<String> {
        let name = self.default_name(suffix);
        if self.relations()?.iter().any(|other| other.name.eq_ignore_ascii_case(&name)) {
            return Err(Error::invalid(format!(
                "the flex table {} needs the name {name}, which belongs to something that was not made for it; rename one of the two",
                self.table.parts[2]
            )));
        }
        Ok(name)
    }

    /// Gives the flex table a mark of its own, unless it has one.
    fn set_mark(&mut self) -> Result<()> {
        if self.mark.is_none() {
            let mark = format!("{MARK_START}{:016x})]", RandomState::new().hash_one(()));
            let comment = self.table.column(RAW).map_or("", |raw| &raw.comment);
            let own = comment.split(MARK_START).next().unwrap_or_default();
            let comment = quote_text(format!("{} {mark}", own.trim_end()).trim_start());
            let sql = format!("COMMENT ON COLUMN {}.{RAW} IS {comment}", self.table.sql_name);
            self.database.execute(&sql, &[])?;
            self.mark = Some(mark);
        }
        Ok(())
    }

    fn create(&self, kind: &str, name: &str, rest: &str) -> Result<()> {
        let name = quote_qualified(&self.parts(name));
        let temporary = if self.table.is_temporary { "TEMP" } else { "" };
        self.database.execute(&format!("CREATE {temporary} {kind} {name} {rest}"), &[])?;
        if let Some(mark) = &self.mark {
            self.database
                .execute(&format!("COMMENT ON {kind} {name} IS {}", quote_text(mark)), &[])?;
        }
        Ok(())
    }

    fn remove(&self, kind: &str, name: &str) -> Result<()> {
        let sql = format!("DROP {kind} {}", quote_qualified(&self.parts(name)));
        self.database.execute(&sql, &[]).map(drop)
    }
}
