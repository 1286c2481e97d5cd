//! What the parsers of the Python and C SDKs make of the values and the names that they are given.

use crate::common::scratch::{Scratch, assert_has};
use crate::common::toolchains::succeed;

const PYTHON: &str = r#"
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum

import penstock


class Colour(Enum):
    RED = "red"


@dataclass
class Point:
    x: float
    day: date


ROWS = [
    {"v": {"a": True, "b": None, 3: [Decimal("12345678901234567890.10"), (b"x", 'é"')]}},
    {"v": Point(float("inf"), date(2026, 1, 2)), "list": [1, None]},
    {"v": bytearray(b"bytes"), "span": timedelta(seconds=-1.5)},
    {"V": "other", "v": Colour.RED},
    {"day": 150630},
    {"other": 1},
]


@penstock.parser("Values")
def parse(message: bytes) -> dict:
    return ROWS[int(message)]


@penstock.parser("Opaque")
def opaque(message: bytes) -> dict:
    return {"v": object()}
"#;

#[test]
fn pythons_collections_become_json() {
    let scratch = Scratch::new();
    succeed(&mut scratch.plugin(&["new", "p", "--kind", "parser", "--lang", "python"]));
    scratch.write("p/plugin.py", PYTHON);
    succeed(&mut scratch.plugin(&["build", "p"]));
    scratch.write("rows", "0\n1\n2\n3\n4\n5\n");
    let rows = scratch.rows(
        "CREATE LIBRARY p AS 'p/p.wasm'; CREATE TABLE t (v VARCHAR, span INTERVAL, day DATE, list JSON);
         COPY t FROM 'rows' PARSER \"Values\"(); SELECT v, epoch(span), list FROM t; SELECT rejected_reason FROM t_rejected",
    );
    let expected = r#"4
{"a":true,"b":null,"3":[12345678901234567890.10,["x","é\""]]}||
{"x":"inf","day":"2026-01-02"}||[1,null]
bytes|-1.5|
red||
column "day": cannot read '150630' as DATE: it is a number; give the column a FORMAT, or read a FILLER and convert that with AS; mend it, or give ALLOW (NULL)
the message sets none of the table's columns; mend it, or give ALLOW (NULL)"#;
    assert_eq!(rows, expected);
    assert_has(&scratch.error("COPY t FROM 'rows' PARSER Opaque()"), "the type object has no text");
}

#[test]
fn in_c_the_exact_name_wins_and_a_message_must_set_a_column() {
    let scratch = Scratch::new();
    scratch.build_c("p", "parser", |source| source);
    scratch.write("rows", "p=price P=percent\nP=percent p=price\nP=alone\nother=1\n");
    let rows = scratch.rows(
        "CREATE LIBRARY p AS 'p/p.wasm'; CREATE TABLE t (p VARCHAR); COPY t FROM 'rows' PARSER P();
         FROM t; SELECT rejected_reason FROM t_rejected",
    );
    assert_eq!(
        rows,
        "3\nprice\nprice\nalone\nthe message sets none of the table's columns; mend it, or give ALLOW (NULL)"
    );
}
