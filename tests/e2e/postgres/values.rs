//! Values that PostgreSQL itself would change on their way into a column.

use penstock_test_support::Postgres;

use crate::common::scratch::Scratch;

#[test]
fn what_postgres_would_cut_or_round_keeps_the_rule() {
    let (scratch, name) = Scratch::on(Postgres::shared());
    let columns = "v varchar(2), a varchar(2)[], t time(0), z timetz(0), i interval(1), n numeric(50,1), d interval day, s name, j jsonb";
    Postgres::shared().run(&name, &name, &format!("CREATE TABLE t ({columns})"));
    let values = [
        ("v", "\"äöü\""),
        ("a", "[\"äöü\"]"),
        ("t", "\"01:02:03.6\""),
        ("z", "\"01:02:03.6+01\""),
        ("i", "\"0.26 seconds\""),
        ("n", "1.25"),
        ("d", "\"1 day 2 hours\""),
        ("j", r#"[{"k":{"a":1,"b":{"a":2},"\u0061":3}}]"#),
        ("s", &format!("\"{}\"", "x".repeat(64))),
    ];
    let good = "{\"v\":\"äö\",\"n\":1.50,\"d\":\"2 days\",\"s\":\"x\",\"j\":{\"a\":\"a\",\"b\":[{\"a\":1},{\"a\":2}]}}\n";
    scratch.write(
        "input",
        values.map(|(key, value)| format!("{{\"{key}\":{value}}}\n")).concat() + good,
    );
    assert_eq!(
        scratch.rows("COPY t FROM 'input' PARSER FJSONPARSER(); SELECT count(*) FROM t_rejected"),
        "1\n9"
    );
    let allowed =
        "TRUNCATE t; COPY t FROM REJECTS t_rejected PARSER FJSONPARSER() ALLOW (CUT, ROUND);
                   SELECT max(v), max(a), max(t), max(z), max(i) FROM t";
    assert_eq!(scratch.rows(allowed), "5\näö|{äö}|01:02:04|01:02:04+01|00:00:00.3");
}
