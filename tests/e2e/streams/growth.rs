//! Tables that grow under loads that run once.

use penstock_test_support::databases::Engine::PostgreSql;
use penstock_test_support::databases::RemoteDatabase;

use crate::common::avro;
use crate::common::scratch::{Scratch, assert_has, numbered};
use crate::common::target::{Target, on_both_targets};

impl Scratch {
    /// Like [`Self::columns`], with one name for both kinds of JSON.
    pub fn shape(&self) -> String {
        self.columns().replace("JSONB", "JSON").replace("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ")
    }
}

on_both_targets!(a_new_field_becomes_a_column_and_a_column_widens);
fn a_new_field_becomes_a_column_and_a_column_widens(target: Target) {
    let scratch = target.scratch();
    scratch.load_json(
        r#"{"id":1,"n":9007199254740993,"price":1.5,"day":"2024-03-01","user":{"name":"a"}}"#,
        "",
    );
    let said = scratch.load_json(
        r#"{"id":2,"n":7,"price":2,"day":"2024-03-02"}
           {"id":3,"n":0.25,"price":1234567890123456789.125,"day":"2024-03-03 12:30:00","user":{"name":"c","geo":{"lat":1.5}},"tags":[1]}"#,
        "",
    );
    assert_has(&said, r#"table t has new columns: "user.geo.lat" NUMERIC(18,1), "tags" JSON"#);
    assert_has(&said, r#"column "n" of table t is widened from INTEGER to NUMERIC(38,2)"#);
    assert_eq!(
        scratch.shape(),
        "id BIGINT, n DECIMAL(38,2), price DECIMAL(38,3), day TIMESTAMP, user.name VARCHAR, user.geo.lat DECIMAL(18,1), tags JSON"
    );
    assert_eq!(
        scratch.rows("SELECT * FROM t ORDER BY id"),
        "1|9007199254740993.00|1.500|2024-03-01 00:00:00|a||\n2|7.00|2.000|2024-03-02 00:00:00|||\n\
         3|0.25|1234567890123456789.125|2024-03-03 12:30:00|c|1.5|[1]"
    );
}

on_both_targets!(an_odd_value_goes_whole_into_text_beside_its_column);
fn an_odd_value_goes_whole_into_text_beside_its_column(target: Target) {
    let scratch = target.scratch();
    scratch.load_json(
        &(numbered(4, |id| format!(r#"{{"id":{id},"n":{id},"ok":true}}"#))
            + r#"{"id":4,"n":"n/a"}"#),
        "",
    );
    assert_eq!(scratch.shape(), "id BIGINT, n BIGINT, ok BOOLEAN, n__text VARCHAR");
    let said = scratch.load_json(r#"{"id":5,"n":"01234","ok":1} {"id":6,"n":{"a":1},"ok":false} {"id":7,"n":1e300} {"id":8,"n":"12"}"#, "");
    assert_has(&said, r#"column "n__text" has what does not fit "n", such as '01234' (3 times)"#);
    assert_eq!(
        scratch.rows("SELECT * FROM t WHERE id > 2 ORDER BY id"),
        "3|3|t||\n4|||n/a|\n5|||01234|1\n6||f|{\"a\":1}|\n7|||1e300|\n8|12|||"
    );
}

on_both_targets!(a_value_that_a_column_cannot_be_widened_for_goes_beside_it);
fn a_value_that_a_column_cannot_be_widened_for_goes_beside_it(target: Target) {
    let scratch = target.scratch();
    scratch.load_json(r#"{"large":1000000000000000000000000000000000000.5,"used":1}"#, "");
    scratch.load_json(r#"{"large":0.125}"#, "");
    scratch.rows(if target == Target::DuckDb {
        "CREATE INDEX i ON t (used)"
    } else {
        "CREATE VIEW v AS SELECT used FROM t"
    });
    scratch.load_json(r#"{"used":1.5}"#, "");
    assert_eq!(
        scratch.shape(),
        "large DECIMAL(38,1), used BIGINT, large__text VARCHAR, used__text VARCHAR"
    );
    assert_eq!(
        scratch.rows("SELECT max(large), max(large__text), max(used__text) FROM t"),
        "1000000000000000000000000000000000000.5|0.125|1.5"
    );
}

on_both_targets!(a_table_grows_in_the_middle_of_a_large_load_and_all_rows_keep_their_values);
fn a_table_grows_in_the_middle_of_a_large_load_and_all_rows_keep_their_values(target: Target) {
    let scratch = target.scratch();
    scratch.load_json(r#"{"id":-1,"n":0,"pad":"x"}"#, "");
    let pad = "x".repeat(2000);
    let line = |id: u64| match id {
        100 => format!(r#"{{"id":{id},"n":0.5,"early":{id}}}"#),
        49_000 => format!(r#"{{"id":{id},"n":0.125,"early":0.5,"late":"z"}}"#),
        _ => format!(r#"{{"id":{id},"n":{id},"pad":"{pad}"}}"#),
    };
    scratch.write("large", numbered(50_000, line));
    scratch.rows("COPY t FROM 'large' PARSER FJSONPARSER()");
    assert_eq!(
        scratch.rows("SELECT count(*), count(n), sum(n), sum(early), max(late) FROM t"),
        "50001|50001|1249925900.625|100.5|z"
    );
}

on_both_targets!(a_load_that_fails_takes_its_columns_back);
fn a_load_that_fails_takes_its_columns_back(target: Target) {
    let scratch = target.scratch();
    scratch.load_json(r#"{"id":1}"#, "");
    scratch.write("new", r#"{"id":1.5,"more":2}"#);
    scratch.rows("BEGIN; COPY t FROM 'new' PARSER FJSONPARSER(); ROLLBACK");
    assert_eq!(scratch.shape(), "id BIGINT");
    scratch.loads("new --into t --replace");
    scratch.load_json(r#"{"id":2,"last":true}"#, "");
    assert_eq!(scratch.rows("SELECT * FROM t ORDER BY id"), "1.5|2|\n2.0||t");
}

on_both_targets!(a_declared_table_changes_only_when_asked);
fn a_declared_table_changes_only_when_asked(target: Target) {
    let scratch = target.scratch();
    scratch.rows("CREATE TABLE t (id INT, twice INT)");
    scratch.write("in", r#"{"id":1,"a":{"b":1}} {"id":2,"a":{"b":2},"c":"x"} {"id":3} {"id":4.5}"#);
    let copy = |columns: &str, rule: &str| {
        format!("TRUNCATE TABLE t; COPY t {columns} FROM 'in' PARSER FJSONPARSER() {rule}")
    };
    let (_, said) = scratch.warned(&copy("", ""));
    assert_has(
        &said,
        "the table has no column for these fields, which are not loaded: a, c; ON NEW FIELD ADD would add them",
    );
    assert!(!scratch.warned(&copy("", "ON NEW FIELD IGNORE")).1.contains("no column"));
    assert_has(
        &scratch.warned(&copy("", "ON NEW FIELD REJECT")).1,
        "the field 'a' has no column, and the load says ON NEW FIELD REJECT",
    );
    assert_eq!(scratch.rows("SELECT * FROM t"), "3|");
    assert_has(
        &scratch.error(&copy("(id)", "ON NEW FIELD ADD")),
        "ON NEW FIELD ADD needs * in the list of columns",
    );
    assert_has(
        &scratch.error("COPY t FROM 'in' ON NEW FIELD ADD"),
        "ON NEW FIELD takes a parser that reports new fields",
    );
    // The user's own column is not widened, so 4.5 stays a reject.
    scratch.rows(&copy("(*, twice AS id * 2)", "ON NEW FIELD ADD FLATTEN 0"));
    assert_eq!(scratch.shape(), "id BIGINT, twice BIGINT, a JSON, c VARCHAR");
    assert_eq!(
        scratch.rows("SELECT id, twice, a ->> 'b', c FROM t ORDER BY id"),
        "1|2|1|\n2|4|2|x\n3|6||"
    );
}

on_both_targets!(a_map_is_one_column_and_growth_stops_at_a_thousand);
fn a_map_is_one_column_and_growth_stops_at_a_thousand(target: Target) {
    let scratch = target.scratch();
    scratch
        .load_json(&numbered(12_000, |id| format!(r#"{{"id":{id},"by_user":{{"u{id}":1}}}}"#)), "");
    scratch.load_json(r#"{"id":-1,"by_day":{"2024-03-01":{"n":1}}}"#, "");
    assert_eq!(scratch.shape(), "id BIGINT, by_user JSON, by_day JSON");
    let said = scratch
        .load_json(&numbered(1003, |id| format!(r#"{{"id":{},"k{id}":"v"}}"#, 20_000 + id)), "");
    assert_has(&said, "the fields for which a table of 1000 columns has no room (6 times)");
    assert_eq!(scratch.rows("SELECT count(__overflow), count(k996), count(__overflow ->> 'k1002'), count(by_user ->> 'u11999') FROM t"), "6|1|1|1");
}

on_both_targets!(any_field_gets_a_column_whatever_its_name);
fn any_field_gets_a_column_whatever_its_name(target: Target) {
    let (scratch, long) = (target.scratch(), "p".repeat(70));
    let first = format!(r#"{{"id":1,"{long}":{{"a":1,"b":2}},"xmin":3}}"#);
    let later = format!(
        r#"{{"id":2,"{long}":{{"a":1,"b":2,"c":4}},"xmin":3,"xmax":5,"p":6,"P":7,"a\"; DROP TABLE t; --":8}}"#
    );
    for lines in [&first, &later, &later] {
        scratch.load_json(lines, "");
    }
    assert_eq!(
        scratch.rows("SELECT * FROM t ORDER BY id"),
        "1|1|2|3|||||\n2|1|2|3|4|5|6|7|8\n2|1|2|3|4|5|6|7|8"
    );
}

on_both_targets!(the_header_of_csv_and_the_schemas_of_avro_and_parquet_bring_columns);
fn the_header_of_csv_and_the_schemas_of_avro_and_parquet_bring_columns(target: Target) {
    let scratch = target.scratch();
    scratch.write("1.csv", "id,zip\n1,1234\n2,2345\n");
    scratch.write("2.csv", "id,Unit Price,zip\n3,1.25,01234\n");
    let schema = r#"{"type":"record","name":"r","fields":[{"name":"id","type":"long"},
        {"name":"never","type":["null",{"type":"int","logicalType":"date"}]},{"name":"n","type":"int"}]}"#;
    scratch.write("3.avro", avro::write("null", schema, r#"[{"id":4,"never":None,"n":5}]"#));
    Scratch::new().rows(&format!(
        "COPY (SELECT 5 AS id, 1.5::DECIMAL(9,4) AS d, '\\xFF'::BLOB AS b, [1] AS l, 0.5 AS n) TO '{}'",
        scratch.path("4.parquet").display()
    ));
    for name in ["1.csv", "2.csv", "3.avro", "4.parquet"] {
        scratch.loads(&format!("{name} --into t"));
    }
    assert_eq!(
        scratch.shape(),
        "id BIGINT, zip BIGINT, unit_price DECIMAL(18,2), zip__text VARCHAR, never DATE, n DECIMAL(38,1), d DECIMAL(9,4), b BLOB, l JSON"
    );
    assert_eq!(
        scratch.rows("SELECT * FROM t WHERE id > 2 ORDER BY id"),
        "3||1.25|01234|||||\n4|||||5.0|||\n5|||||0.5|1.5000|\\377|[1]"
    );
}

on_both_targets!(a_query_that_gains_a_column_gives_its_table_one);
fn a_query_that_gains_a_column_gives_its_table_one(target: Target) {
    let (scratch, remote) = (target.scratch(), RemoteDatabase::start(PostgreSql));
    remote
        .run("CREATE TABLE r (id INT, gone INT, n NUMERIC(5,1)); INSERT INTO r VALUES (1, 2, 1.5)");
    let load = |table: &str| {
        scratch.loads(&format!(
            "'odbc:{}' --query 'SELECT * FROM r' --incremental id --into {table}",
            remote.connect()
        ))
    };
    load("t");
    remote.run("ALTER TABLE r DROP gone, ADD day DATE, ALTER n TYPE NUMERIC(9,3); INSERT INTO r VALUES (2, 123456.125, '2024-03-01')");
    assert_has(&load("t"), r#"table t has a new column: "day" DATE"#);
    assert_eq!(scratch.rows("SELECT * FROM t ORDER BY id"), "1|2|1.500|\n2||123456.125|2024-03-01");
    scratch.rows("CREATE TABLE own (n NUMERIC(9,3), id INT)");
    assert_has(&load("own"), "no column for these fields, which are not loaded: day");
    assert_eq!(scratch.rows("SELECT * FROM own ORDER BY id"), "1.500|1\n123456.125|2");
}

on_both_targets!(flags_shape_a_new_table);
fn flags_shape_a_new_table(target: Target) {
    let scratch = target.scratch();
    let flags = "--type zip=VARCHAR --type ts=TIMESTAMP --flatten 1 --with-metadata";
    scratch.load_json(r#"{"zip":1234,"ts":1709296496789,"a":{"b":{"c":1},"d":2}}"#, flags);
    scratch.load_json(r#"{"ts":1709296496,"e":{"f":{"g":1}}}"#, flags);
    assert_eq!(
        scratch.shape(),
        "zip VARCHAR, ts TIMESTAMP, a.b JSON, a.d BIGINT, source_file VARCHAR, e.f JSON"
    );
    assert_eq!(
        scratch.rows("SELECT zip, ts, source_file LIKE '%.json' FROM t ORDER BY ts"),
        "|2024-03-01 12:34:56|t\n1234|2024-03-01 12:34:56.789|t"
    );
    scratch.write("in.json", r#"{"id":1,"ts":86400}"#);
    assert_has(
        &scratch.refused("load in.json --into t"),
        "give the column a FORMAT such as 'EPOCH SECONDS'",
    );
    scratch.rows("COPY t (ts FORMAT 'EPOCH SECONDS') FROM 'in.json' PARSER FJSONPARSER()");
    assert_eq!(scratch.rows("SELECT min(ts) FROM t"), "1970-01-02 00:00:00");
    for (flags, cause) in [
        ("--into t --type zip=INT", "--type applies to a new table"),
        (
            "--into u --type idd=INT",
            "--type names the column \"idd\", which the input does not have",
        ),
        ("--into u --type id=NOSUCH", "--type id"),
        ("--into u --key nosuch", "--key names the column \"nosuch\""),
        ("--into u --history", "--history applies to Debezium's change events only"),
        ("--into u -X a=b", "-X and --properties apply to topics only"),
    ] {
        assert_has(&scratch.refused(&format!("load in.json {flags}")), cause);
    }
}

#[test]
fn the_dry_run_on_postgres_means_the_same_in_psql() {
    let scratch = Target::Postgres.scratch();
    scratch.write("in.json", r#"{"id":9007199254740993,"x":1e-30,"tags":[1]}"#);
    let script = scratch.line("load in.json --into t --dry-run").rows();
    let name = scratch.owned_database.as_ref().unwrap();
    penstock_test_support::Postgres::shared().run(name, name, script.split_once("COPY").unwrap().0);
    assert_eq!(scratch.columns(), "id BIGINT, x DOUBLE, tags JSONB");
}
