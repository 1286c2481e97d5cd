//! The database that a test loads into, for tests that run on both.

use penstock_test_support::Postgres;

use crate::common::scratch::Scratch;

/// DuckDB's `list`, by which many tests see a column.
const LIST: &str = "
    CREATE FUNCTION joined(TEXT, anyelement) RETURNS TEXT LANGUAGE sql
    AS $$ SELECT coalesce(left($1, -1) || ', ', '[') || coalesce($2::TEXT, 'NULL') || ']' $$;
    CREATE AGGREGATE list(anyelement) (SFUNC = joined, STYPE = TEXT)";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    DuckDb,
    Postgres,
}

impl Target {
    /// A scratch folder with a new database of this kind.
    pub fn scratch(self) -> Scratch {
        if self == Self::DuckDb {
            return Scratch::new();
        }
        let (mut scratch, name) = Scratch::on(Postgres::shared());
        Postgres::shared().run(&name, &name, LIST);
        scratch.owned_database = Some(name);
        scratch
    }

    /// A name for a topic, a consumer group or a producer's transactions, such as `hits-duckdb`.
    /// The two instances of a test share the broker, and may run at once.
    pub fn unique(self, name: &str) -> String {
        match self {
            Self::DuckDb => format!("{name}-duckdb"),
            Self::Postgres => format!("{name}-postgres"),
        }
    }
}

/// Makes the tests `name::duckdb` and `name::postgres` of `fn name(target: Target)`. It stands above
/// the function, in place of `#[test]`. Attributes before the name go to both tests.
macro_rules! on_both_targets {
    ($(#[$attribute:meta])* $name:ident) => {
        mod $name {
            use crate::common::target::Target;

            #[test]
            $(#[$attribute])*
            fn duckdb() {
                super::$name(Target::DuckDb);
            }

            #[test]
            $(#[$attribute])*
            fn postgres() {
                super::$name(Target::Postgres);
            }
        }
    };
}
pub(crate) use on_both_targets;
