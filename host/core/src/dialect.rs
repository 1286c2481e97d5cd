//! The SQL that differs from one kind of database to the next. Each target's crate has its own.

use penstock_sdk::DataType;

use crate::error::Result;
use crate::types::{Length, TypeName};

/// How one kind of database spells things. Unless a method says otherwise, what it gives is SQL.
pub trait Dialect: Sync {
    /// The database's name for people.
    fn name(&self) -> &'static str;

    /// Fails if the database lacks a feature. `what` names the user's need for it.
    fn require(&self, feature: Feature, what: &str) -> Result<()>;

    /// Whether the database has a feature.
    fn supports(&self, feature: Feature) -> bool {
        self.require(feature, "").is_ok()
    }

    /// Refuses a statement that the database would run, but after which a session would be wrong about its
    /// transaction or its data.
    fn check_statement(&self, _sql: &str) -> Result<()> {
        Ok(())
    }

    /// The name that the database stores for one that is written without quotes.
    fn fold(&self, name: &str) -> String;

    /// The most bytes of a name, if the database would cut a longer one short.
    fn max_name_bytes(&self) -> Option<usize> {
        None
    }

    /// Whether the database keeps this name for a column of its own in every table.
    fn is_system_column(&self, _name: &str) -> bool {
        false
    }

    /// The type of a column that Penstock makes, as its own SQL takes it.
    fn column_type(&self, data_type: DataType) -> String {
        data_type.to_string()
    }

    /// A binary value.
    fn bytes(&self, bytes: &[u8]) -> String;

    /// A schema of the database, named so that nothing else can be meant.
    fn schema(&self, database: &str, name: &str) -> String;

    /// The database's name for one of Vertica's types, where that is not the standard's.
    fn type_name(&self, name: TypeName, length: Option<Length>) -> Option<String>;

    /// What takes the place of a call of one of Vertica's functions, whose name is in upper case.
    fn function(&self, name: &str, arguments: usize) -> Option<Translation>;

    /// Whether a clause that Vertica has only for its storage means something here. It is given its first words.
    fn has_clause(&self, _words: &str) -> bool {
        false
    }

    /// The function that makes a struct of `name := value` pairs, if there is one.
    fn struct_function(&self) -> Option<&'static str> {
        None
    }

    /// What stands for a system view that the database did not find by this name, in lower case.
    fn system_view(&self, _name: &str) -> Result<Option<String>> {
        Ok(None)
    }

    /// A count that the session keeps, or 0 if that is not set.
    fn counter(&self, name: &str) -> String;

    /// The statement that sets a [counter](Self::counter).
    fn set_counter(&self, name: &str, count: u64) -> String;

    /// The select list that gives the rows of `KafkaOffsets()`.
    fn offsets(&self) -> &'static str;

    /// The statement that makes those the rows of a list of `row(…)`.
    fn set_offsets(&self, rows: &str) -> String;

    /// How a flex table is stored and read.
    fn flex(&self) -> &'static FlexSql;

    /// The queries that list tables and columns.
    fn listings(&self) -> &'static Listings;

    /// A query that gives a row if a schema holds anything at all.
    fn schema_contents(&self, database: &str, name: &str) -> String;

    /// A query that gives a row while any process holds the lease of a scheduler. `table` is the lease's.
    fn running_scheduler(&self, name: &str, table: &str) -> String;

    /// The statement that lets the tables in one of Penstock's own schemas be replicated, if the database needs one.
    fn allow_replication(&self, _schema: &str) -> Option<String> {
        None
    }

    /// Whether only an integer of 32 bits can be cast to a boolean, or from one.
    fn casts_booleans_narrowly(&self) -> bool {
        false
    }

    /// The scripts that make and upgrade the catalog.
    fn catalog(&self) -> &'static CatalogScripts;

    /// The pieces of which the tests on an expression's result are made.
    fn guards(&self) -> &'static dyn GuardSql;

    /// The queries about roles, if the database has any.
    fn roles(&self) -> Option<&'static dyn RoleSql> {
        None
    }
}

/// What not every database can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// Queries can call plugins, and read external tables.
    Plugins,
    /// Penstock lists and closes all of the database's sessions.
    Sessions,
    /// Several processes can write at once.
    Workers,
}

/// How a call of one of Vertica's functions is rewritten.
pub enum Translation {
    /// What replaces the call up to its first argument, after that argument, and after its last.
    Around(String, &'static str, &'static str),
    /// What replaces the whole call.
    Whole(String),
    Nvl2,
    Decode,
    /// The call starts with a unit of time, as does the next.
    TimestampAdd,
    TimestampDiff,
}

/// Vertica's `SYSDATE`. Every database gives the start of the transaction, in the session's time zone.
pub const SYSDATE: &str = "(now()::TIMESTAMP)";

/// The SQL of flex tables.
pub struct FlexSql {
    /// The type of the column that holds each record.
    pub raw_type: &'static str,
    /// The function that gives the value of a key of a record.
    pub lookup: &'static str,
    /// What sorts a small table's rows as they were inserted.
    pub row_order: &'static str,
}

/// Queries that list what a database holds. Each has the columns `database_name`, `schema_name`, `name`,
/// `comment`, and `is_internal`, which is true of the database's own schemas and Penstock's.
pub struct Listings {
    /// A row for each table and view, which also has its `kind`: `table` or `view`.
    pub relations: &'static str,
    /// A row for each column of those. It also has `relation_id`, which is lower for an older relation,
    /// `column_name`, `place`, `type_name`, `not_null`, `default_value` and `is_readable`.
    pub columns: &'static str,
}

/// The scripts in `ddl/catalog/` for one kind of database.
pub struct CatalogScripts {
    /// Makes the catalog of the first release.
    pub first_release: &'static str,
    /// Each brings it to the next format version.
    pub upgrades: &'static [&'static str],
    /// What a user can do if a script fails.
    pub advice: Option<&'static str>,
}

/// The pieces of SQL that test an expression's result before its column takes it. Arguments are SQL too.
pub trait GuardSql: Sync {
    /// The value of `body`, in which `name` is that of `expression`. That is evaluated once, even if it is volatile.
    fn with_value(&self, name: &str, expression: &str, body: &str) -> String;

    /// Whether a regular expression, which is no SQL, matches part of a text.
    fn matches(&self, text: &str, pattern: &str) -> String;

    /// A boolean that fails the statement with a message when it is evaluated.
    fn raise(&self, message: &str) -> String;

    /// Whether a value, or each item of it, is a float.
    fn is_float(&self, value: &str) -> String;

    /// Whether the float in a text changes within its 15 significant digits when it is rounded to `scale` places.
    fn float_changes(&self, text: &str, scale: u8) -> String;

    /// Whether `condition` holds for any item of a list of texts, where `name` stands for the item.
    fn any_item(&self, name: &str, items: &str, condition: &str) -> String;

    /// Whether a value has the type of this name, if that can be decided once for all rows.
    fn has_type(&self, _value: &str, _type_name: &str) -> Option<String> {
        None
    }

    /// How this kind of database treats a value that is wider than its column, for a text or for bytes.
    fn width(&self, value: &str, is_text: bool, width: u32) -> Option<WidthSql>;
}

/// How a value may be too wide for its column without an error of the database's.
pub struct WidthSql {
    /// Whether it is.
    pub condition: String,
    /// What would become of it, in words that follow "would".
    pub effect: String,
    /// Whether it is wider at all.
    pub is_wider: String,
    /// The value, cut to the width.
    pub cut: String,
}

/// The queries about the roles that may use a scheduler. Each gives one column.
pub trait RoleSql: Sync {
    /// The role with this name, in any case.
    fn find(&self, name: &str) -> String;

    /// The roles that have been granted `UPDATE` on a table, with or without its owner.
    fn writers(&self, table: &str, with_owner: bool) -> String;

    /// The tables of this name in any schema on which a role has a grant.
    fn granted(&self, table: &str, role: &str) -> String;

    /// The quoted names of those among these tables that exist and are the caller's. Each is a schema and a name.
    fn owned(&self, tables: &[[&str; 2]]) -> String;
}

/// Vertica's system tables that are views or tables of the catalog, each with Vertica's schema for it.
const STORED_VIEWS: [(&str, &str); 10] = [
    ("v_catalog", "certificates"),
    ("v_catalog", "cryptographic_keys"),
    ("v_catalog", "notifiers"),
    ("v_catalog", "notifier_policies"),
    ("v_catalog", "tls_authorities"),
    ("v_catalog", "tls_configurations"),
    ("v_monitor", "load_streams"),
    ("v_catalog", "resource_pools"),
    ("v_catalog", "user_functions"),
    ("v_monitor", "user_libraries"),
];

/// The view in the catalog's schema that the name of a system table, in lower case, stands for.
pub fn stored_view(name: &str) -> Option<&'static str> {
    let is_it = |(schema, view): &(&str, &str)| name == *view || name == format!("{schema}.{view}");
    STORED_VIEWS.into_iter().find(is_it).map(|(_, view)| view)
}
