//! The relations and functions of `definitions.sql`, and those that come from what the server says of itself.

use std::collections::HashMap;
use std::sync::LazyLock;

use penstock_core::quote_text;
use penstock_syntax::{statements, token_spans};
use postgres_types::Type;

use crate::types::{TYPES, oid};

/// Clients choose their queries of the catalog by it.
pub(crate) const SERVER_VERSION: &str = concat!("15.0 (Penstock ", env!("CARGO_PKG_VERSION"), ")");

pub(super) static DEFINITIONS: LazyLock<Definitions> = LazyLock::new(Definitions::new);

/// Each is a name and its SQL in parentheses.
pub(super) struct Definitions {
    /// One uses only those before it.
    pub relations: Vec<(&'static str, String)>,
    pub functions: HashMap<&'static str, String>,
}

impl Definitions {
    fn new() -> Self {
        let version = format!("({})", quote_text(&format!("PostgreSQL {SERVER_VERSION}")));
        let mut all = Self {
            relations: vec![("_types", types())],
            functions: HashMap::from([("version", version)]),
        };
        for (_, sql) in statements(include_str!("definitions.sql")) {
            let spans = token_spans(sql);
            let name = &sql[spans[0].clone()];
            let body = |first: usize| sql[spans[first].start..].trim_end_matches(';').to_owned();
            match &sql[spans[1].clone()] {
                "(" => _ = all.functions.insert(name, body(4)),
                _ => all.relations.push((name, body(2))),
            }
        }
        all
    }
}

/// Each type's number, that of its arrays, its two names, and the engine's types that arrive as it.
fn types() -> String {
    let row = |&(id, array, own): &(u32, u32, &[&str])| {
        let name = Type::from_oid(id).map(|it| it.name().to_owned()).unwrap_or_default();
        let shown = match id {
            oid::BOOL => "boolean",
            oid::INT2 => "smallint",
            oid::INT4 => "integer",
            oid::INT8 => "bigint",
            oid::VARCHAR => "character varying",
            oid::FLOAT4 => "real",
            oid::FLOAT8 => "double precision",
            oid::TIME => "time without time zone",
            oid::TIMETZ => "time with time zone",
            oid::TIMESTAMP => "timestamp without time zone",
            oid::TIMESTAMPTZ => "timestamp with time zone",
            _ => &name,
        };
        format!("({id}, {array}, '{name}', '{shown}', ['{}'])", own.join("', '"))
    };
    let rows: Vec<_> = TYPES.iter().map(row).collect();
    format!("(SELECT * FROM (VALUES {}) t (_id, _array, _name, _shown, _own))", rows.join(", "))
}
