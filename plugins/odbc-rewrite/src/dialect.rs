//! How each database spells names, text and a query inside another.

use std::fmt::Write;

use crate::query;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    PostgreSql,
    /// MySQL too.
    MariaDb,
    Sqlite,
    SqlServer,
    /// Nothing is assumed beyond standard SQL.
    Other,
}

/// A query that another reads from.
pub struct Source {
    with: String,
    from: String,
}

impl Source {
    /// A `WHERE` may follow.
    pub fn select(&self, list: &str) -> String {
        format!("{}SELECT {list} FROM {}", self.with, self.from)
    }
}

impl Dialect {
    /// From the name that a database gives itself.
    pub fn named(name: &str) -> Self {
        match &*name.to_ascii_lowercase() {
            "postgresql" => Self::PostgreSql,
            "mariadb" | "mysql" => Self::MariaDb,
            "sqlite" => Self::Sqlite,
            "microsoft sql server" => Self::SqlServer,
            _ => Self::Other,
        }
    }

    pub(crate) fn quote(self) -> &'static str {
        if self == Self::MariaDb { "`" } else { "\"" }
    }

    /// Gives the SQL for each column too. Names that could be taken for each other give way to numbers.
    pub fn source(self, query: &str, names: &[&str], quote: &str) -> (Source, Vec<String>) {
        let query = query::trim(query, self);
        let is_plain = |(index, name): (usize, &&str)| {
            (1..=60).contains(&name.len())
                && !name.ends_with(' ')
                && name.chars().all(|it| it.is_ascii_alphanumeric() || matches!(it, '_' | ' '))
                && !names[..index].iter().any(|other| other.eq_ignore_ascii_case(name))
        };
        let (with, query) = if self == Self::SqlServer {
            query::as_derived_table(query)
        } else {
            ("", query.into())
        };
        // SQLite's driver shortens names: it calls `a * t.b` just `b`.
        if self == Self::Other || (self != Self::Sqlite && names.iter().enumerate().all(is_plain)) {
            let quoted = |name: &&str| match quote {
                "" => name.to_string(),
                _ => format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2))),
            };
            let names = names.iter().map(quoted).collect();
            return (Source { with: with.into(), from: format!("({query}) q") }, names);
        }
        let names: Vec<String> = (1..=names.len()).map(|number| format!("c{number}")).collect();
        let list = names.join(", ");
        let source = match self {
            Self::PostgreSql | Self::SqlServer => {
                Source { with: with.into(), from: format!("({query}) q ({list})") }
            }
            _ => {
                let mut name = String::from("penstock");
                while query.contains(&name) {
                    name.push('_');
                }
                Source { with: format!("WITH {name} ({list}) AS ({query}) "), from: name }
            }
        };
        (source, names)
    }

    /// It means the same whatever the server's settings say of backslashes and empty text.
    pub fn text(self, text: &str) -> Option<String> {
        let quoted = format!("'{}'", text.replace('\'', "''"));
        match self {
            _ if text.contains('\0') => None,
            Self::PostgreSql if text.contains('\\') => {
                Some(format!("E{}", quoted.replace('\\', "\\\\")))
            }
            Self::MariaDb if text.is_empty() || text.contains(['\\', '?', '{', ';']) => {
                let mut hex = String::new();
                text.bytes().for_each(|byte| _ = write!(hex, "{byte:02X}"));
                Some(format!("_utf8mb4 X'{hex}'"))
            }
            // T-SQL joins two lines at a backslash.
            Self::Other | Self::SqlServer if text.contains('\\') => None,
            Self::SqlServer => Some(format!("N{quoted}")),
            _ => Some(quoted),
        }
    }
}
