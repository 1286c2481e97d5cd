//! The optimiser's predicates, which are text, as the nodes of the rewriter's WIT.
//!
//! The rewriter compares a constant as a value of its column's type. Where the server might
//! compare otherwise, the node is unknown, and the test stays with the server.

use penstock_odbc_rewrite::is_number;
use penstock_sdk::contract::Node;
use penstock_syntax::Predicate;

use crate::bridge::{Column, Statement, Type};

pub(crate) fn nodes<'a>(texts: impl Iterator<Item = &'a str>, statement: &Statement) -> Vec<Node> {
    let locale = statement.locale.to_lowercase();
    let mut tree = Tree {
        nodes: Vec::new(),
        columns: &statement.columns,
        compares_bytes: locale.contains("collation=binary") || locale.contains("kbinary"),
    };
    texts.for_each(|text| _ = tree.add(&Predicate::parse(text), false));
    tree.nodes
}

struct Tree<'a> {
    nodes: Vec<Node>,
    columns: &'a [Column],
    compares_bytes: bool,
}

impl Tree<'_> {
    /// Gives the index of its node.
    fn add(&mut self, predicate: &Predicate, is_under_not: bool) -> u32 {
        let (operator, operands) = match predicate {
            Predicate::Apply(operator, operands) => (*operator, &operands[..]),
            _ => {
                let flag =
                    self.place(predicate).filter(|&it| self.columns[it].kind == Type::Boolean);
                return self
                    .push(flag.map_or("unknown", |_| "column"), flag.map(|it| it.to_string()));
            }
        };
        let (own, mut children) = (self.push(operator, None), Vec::new());
        if matches!(operator, "and" | "or" | "not") {
            let is_under_not = is_under_not || operator == "not";
            children.extend(operands.iter().map(|operand| self.add(operand, is_under_not)));
        } else if let Some(leaves) = self.leaves(operator, operands, is_under_not) {
            children.extend(leaves.into_iter().map(|(kind, value)| self.push(kind, value)));
        } else {
            self.nodes[own as usize].operator = "unknown".into();
        }
        self.nodes[own as usize].children = children;
        own
    }

    fn push(&mut self, operator: &str, value: Option<String>) -> u32 {
        let (format, children, properties) = Default::default();
        self.nodes.push(Node { operator: operator.into(), value, format, children, properties });
        self.nodes.len() as u32 - 1
    }

    fn place(&self, operand: &Predicate) -> Option<usize> {
        let Predicate::Column(name) = operand else { return None };
        self.columns.iter().position(|column| column.name.eq_ignore_ascii_case(name))
    }

    /// The operands of a test of a column.
    fn leaves(
        &self,
        operator: &str,
        operands: &[Predicate],
        is_under_not: bool,
    ) -> Option<Vec<(&'static str, Option<String>)>> {
        let column = &self.columns[operands.iter().find_map(|operand| self.place(operand))?];
        // The server finds every comparison with NaN false, and other databases find it greatest.
        if column.kind == Type::Float && is_under_not && operator != "is-null" {
            return None;
        }
        let leaf = |operand: &Predicate| match (self.place(operand), operand) {
            (Some(place), _) => Some(("column", Some(place.to_string()))),
            (_, Predicate::Null) => Some(("literal", None)),
            _ => {
                let text = self.constant(operand, column)?;
                // In the server's patterns it is the escape.
                (operator != "like" || !text.contains('\\')).then_some(("literal", Some(text)))
            }
        };
        operands.iter().map(leaf).collect()
    }

    /// Its text, if it is of the column's type and no cast changes it.
    fn constant(&self, operand: &Predicate, column: &Column) -> Option<String> {
        let (inner, cast, sizes) = match operand {
            Predicate::Cast(inner, name, sizes) => (&**inner, &**name, &sizes[..]),
            plain => (plain, "", &[][..]),
        };
        let (text, cast) = match (inner, cast) {
            (Predicate::Number(text), "") => (text.clone(), "numeric"),
            (Predicate::Text(text), "") => (text.clone(), "varchar"),
            (Predicate::Boolean(value), "") => (value.to_string(), "boolean"),
            (Predicate::Number(text) | Predicate::Text(text), _) => (text.clone(), cast),
            _ => return None,
        };
        let places = text.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u64);
        let is_exact = is_number(&text)
            && match (cast, sizes) {
                ("int" | "int8" | "integer" | "bigint", _) | ("numeric", [_]) => places == 0,
                ("numeric", []) => places <= 15,
                ("numeric", [_, scale]) => places <= *scale,
                _ => false,
            };
        let is_fine = !(0..6).contains(&column.size) && matches!(sizes, [] | [6]);
        let fits = match (column.kind, cast) {
            (Type::Integer | Type::Numeric, _) => is_exact,
            (Type::Float, _) => is_exact || matches!(cast, "float" | "float8" | "double precision"),
            (Type::Boolean, "boolean" | "bool") | (Type::Date, "date") => !text.contains(' '),
            (Type::Varchar | Type::LongVarchar, "varchar" | "long varchar") => {
                let declared = sizes.first().copied();
                let most = declared.unwrap_or(if matches!(operand, Predicate::Cast(..)) {
                    80
                } else {
                    u64::MAX
                });
                self.compares_bytes
                    && matches!(inner, Predicate::Text(_))
                    && text.len() as u64 <= most
            }
            (Type::Timestamp, "timestamp") => is_fine,
            (Type::TimestampTz, "timestamptz") => {
                is_fine && text.get(10..).is_some_and(|time| time.contains(['+', '-']))
            }
            _ => false,
        };
        fits.then_some(text)
    }
}

#[cfg(test)]
mod tests {
    use penstock_sdk::contract::{Property, Scan};

    use super::*;

    /// What PostgreSQL is asked, where its columns have the table's types.
    fn pushed(predicate: &str, locale: &str) -> String {
        let columns = [
            ("i", Type::Integer, -1, "l"),
            ("f", Type::Float, -1, "g"),
            ("s", Type::Varchar, -1, "u"),
            ("c", Type::Char, 3, "u"),
            ("b", Type::Boolean, -1, "b"),
            ("d", Type::Date, -1, "tdD"),
            ("t", Type::Timestamp, -1, "tsu:"),
            ("t0", Type::Timestamp, 0, "tsu:"),
            ("z", Type::TimestampTz, 6, "tsu:UTC"),
        ];
        let fields = columns.map(|(name, _, _, format)| penstock_sdk::contract::Field {
            name: name.into(),
            format: format.into(),
            properties: vec![Property::new("type", if format == "u" { "text" } else { "other" })],
            children: Vec::new(),
        });
        let columns = columns.map(|(name, kind, size, _)| Column {
            name: name.into(),
            kind,
            size,
            scale: 0,
            format: String::new(),
        });
        let (function, parameters, settings) = Default::default();
        let (columns, locale) = (columns.to_vec(), locale.into());
        let statement = Statement { function, parameters, settings, columns, locale };
        let scan = Scan {
            query: "TABLE r".into(),
            dialect: "PostgreSQL".into(),
            local_columns: fields.to_vec(),
            remote_columns: fields.to_vec(),
            predicates: nodes([predicate].into_iter(), &statement),
            properties: vec![Property::new("utf-8", true)],
            ..Scan::default()
        };
        let sql = penstock_odbc_rewrite::rewrite(&scan).unwrap().sql;
        sql.split_once(" WHERE ").map_or("", |(_, condition)| condition).replace('"', "")
    }

    const BINARY: &str = "en_US@collation=binary";

    #[test]
    fn the_optimisers_spellings_are_pushed() {
        for (predicate, sql) in [
            ("(i < 100)", "i < 100"),
            ("(-5 <= t.\"I\")", "i >= -5"),
            ("(i = ANY (ARRAY[1, 2, NULL, '3'::int]))", "i IN (1, 2, 3)"),
            ("(i <> ALL (ARRAY[1, 2]))", "i NOT IN (1, 2)"),
            ("((i > 1.5::numeric(2,1)) OR (NOT b))", "(i > 1.5 OR b = false)"),
            ("((i IS NOT NULL) AND (abs(i) > 2))", "i IS NOT NULL"),
            ("i NOT BETWEEN 1 AND 2 AND b", "((i < 1 OR i > 2) AND b = true)"),
            ("(f > 1.5::float)", "f > 1.5e0"),
            ("(d >= '2024-02-29'::date)", "d >= DATE '2024-02-29'"),
            ("(t < '2024-01-01 10:00:00'::timestamp)", "t < TIMESTAMP '2024-01-01 10:00:00'"),
            ("(z < '2024-01-01 10:00+01'::timestamptz)", "z < TIMESTAMPTZ '2024-01-01 10:00+01'"),
        ] {
            assert_eq!(pushed(predicate, BINARY), sql, "{predicate}");
        }
        for (predicate, part) in [
            ("(s = 'it''s::int ~~'::varchar(20))", "'it''s::int ~~'"),
            ("(s ~~ 'a%'::varchar(2))", " LIKE 'a%'"),
            ("(s !~~ 'a%')", " NOT LIKE 'a%'"),
        ] {
            let sql = pushed(predicate, BINARY);
            assert!(sql.contains(part), "{predicate} gave {sql}");
            assert_eq!(pushed(predicate, "en_US@colstrength=primary"), "");
        }
    }

    #[test]
    fn what_the_server_might_compare_otherwise_stays_with_it() {
        let deep = format!("{}i = 1{}", "(".repeat(1000), ")".repeat(1000));
        for predicate in [
            "(i > 1.55::numeric(2,1))",
            "(i > 1.5::int)",
            "(i > 1e3)",
            "(i > 9007199254740993::float)",
            "(i::varchar = '1')",
            "(i + 1 > 2)",
            "(i <=> 1)",
            "((i = 1) OR (abs(i) = 2))",
            "(NOT (f > 1))",
            "(s = 'abc'::varchar(2))",
            "(s ~~* 'a%')",
            "(s ~~ 'a\\%')",
            "(s LIKE 'a!%' ESCAPE '!')",
            "(c = 'a')",
            "(d < '2024-01-01 10:00:00'::timestamp)",
            "(t0 = '2024-01-01 10:00:00'::timestamp)",
            "(z < '2024-01-01 10:00:00'::timestamptz)",
            "(i = ANY (ARRAY[1, 2)",
            "(i = 1",
            "i = 1; DROP TABLE r",
            "(nothing = 1)",
            &deep,
        ] {
            assert_eq!(pushed(predicate, BINARY), "", "{predicate}");
        }
    }
}
