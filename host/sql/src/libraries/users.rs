//! Refuses a change to the libraries that would break a stored definition.

use penstock_duckdb::EXTERNAL;
use penstock_runtime::{Plugin, Plugins};
use penstock_sdk::Parameter;
use penstock_syntax::{calls_in, quote_qualified, words};

use crate::error::Result;
use crate::{Error, Session};

/// A stored definition that may call plugins.
struct User {
    /// Such as `load-spec json of scheduler stream_config`.
    name: String,
    text: String,
    /// Whether a scheduler runs it, with nobody there to see it fail.
    is_scheduled: bool,
}

impl Session {
    /// Call it in the transaction that has changed the libraries, before the session reads them again.
    /// With `cascades`, a view or an external table is only warned of.
    pub(crate) fn check_library_users(&self, cascades: bool) -> Result<()> {
        let before = Plugins(self.libraries.functions.clone());
        let after = Plugins([&self.store().read()?.1, self.shared.runtime.built_ins()].concat());
        if before.0.iter().all(|old| after.find(old.name()) == Some(old)) {
            return Ok(());
        }
        for User { name, text, is_scheduled } in self.library_users()? {
            for (function, given) in calls_in(&text) {
                let Some(old) = before.find(&function) else { continue };
                let Some(loss) = loss(old, after.find(&function), &given) else { continue };
                if cascades && !is_scheduled {
                    tracing::warn!("{name} {loss}, and so fails from now on");
                } else {
                    return Err(Error::new(format!("{name} {loss}; change or drop that first")));
                }
            }
        }
        Ok(())
    }

    fn library_users(&self) -> Result<Vec<User>> {
        let mut users = Vec::new();
        for schema in self.texts(self.connection.spell(SCHEDULERS.0, SCHEDULERS.1))?.concat() {
            let qualified = quote_qualified(&[self.shared.name.clone(), schema.clone()]);
            let sql = format!(
                "SELECT 'load-spec ' || load_spec, concat('FILTER ', filters, chr(10), 'PARSER ', \
                        replace(parser, '()', ''), '(', parser_parameters, chr(10), ')') FROM {qualified}.stream_load_specs \
                 UNION ALL SELECT 'microbatch ' || microbatch, target_columns FROM {qualified}.stream_microbatches"
            );
            users.extend(self.texts(&sql)?.into_iter().map(|row| User {
                name: format!("{} of scheduler {schema}", row[0]),
                text: row[1].clone(),
                is_scheduled: true,
            }));
        }
        if !self.connection.is_postgres() {
            for row in self.texts("SELECT view_name, sql FROM duckdb_views() WHERE NOT internal")? {
                let all = words(&row[1], usize::MAX);
                let (kind, text) = match all.windows(3).find(|it| it[0] == EXTERNAL && it[1] == "(")
                {
                    Some(call) => ("external table", call[2].clone()),
                    None => ("view", row[1].clone()),
                };
                users.push(User { name: format!("{kind} {}", row[0]), text, is_scheduled: false });
            }
        }
        Ok(users)
    }

    /// A result with NULL as empty text.
    fn texts(&self, sql: &str) -> Result<Vec<Vec<String>>> {
        let rows = self.connection.rows(sql, &[])?.into_iter();
        Ok(rows.map(|row| row.into_iter().map(Option::unwrap_or_default).collect()).collect())
    }
}

/// The schemas of the schedulers that the session can read, on DuckDB and on PostgreSQL.
const SCHEDULERS: (&str, &str) = (
    "SELECT schema_name FROM duckdb_columns() WHERE database_name = current_database() \
     AND table_name || '.' || column_name IN ('stream_load_specs.copy_options', 'stream_microbatches.target_columns') \
     GROUP BY 1 HAVING count(*) = 2",
    "SELECT nspname FROM pg_namespace n, pg_class c, pg_attribute WHERE n.oid = relnamespace AND c.oid = attrelid \
     AND (relname, attname) IN (('stream_load_specs', 'copy_options'), ('stream_microbatches', 'target_columns')) \
     AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') GROUP BY 1 HAVING count(*) = 2",
);

/// Why a call of `old` with the parameters `given` would fail once `new` has its name, if it would.
fn loss(old: &Plugin, new: Option<&Plugin>, given: &[String]) -> Option<String> {
    let name = old.name();
    let Some(new) = new.filter(|new| new.kind() == old.kind()) else {
        return Some(format!("uses {name}, which this would take away"));
    };
    let is_given = |it: &Parameter| given.iter().any(|name| name.eq_ignore_ascii_case(&it.name));
    let (old, new) = (&old.description().parameters, &new.description().parameters);
    let same_in = |all: &[Parameter], it: &Parameter| {
        all.iter().find(|other| other.name.eq_ignore_ascii_case(&it.name)).cloned()
    };
    if let Some(gone) = old.iter().find(|it| is_given(it) && same_in(new, it).is_none()) {
        return Some(format!(
            "gives {name} the parameter {}, which this would take away",
            gone.name
        ));
    }
    let is_newly_required =
        |it: &&Parameter| it.required && same_in(old, it).is_none_or(|old| !old.required);
    let needed = new.iter().filter(is_newly_required).find(|it| !is_given(it))?;
    Some(format!("calls {name} without the parameter {}, which it would then need", needed.name))
}
