//! The shell's backslash commands and its formats of output.

use crate::common::scratch::{Scratch, assert_has};

const QUERY: &str = r#"SELECT * FROM (VALUES (1.50, 'a,"b"', true, '{"k": 1}'::JSON, 'nan'::FLOAT), (NULL, '', false, NULL, 2)) v(n, s, b, j, f);"#;

#[test]
fn results_come_as_csv_as_json_or_expanded() {
    let run = |arguments: &[&str]| {
        Scratch::new().run(arguments, &format!("CREATE TABLE t (a INT); {QUERY}")).rows()
    };
    assert_eq!(
        run(&["--csv"]),
        "n,s,b,j,f\n1.50,\"a,\"\"b\"\"\",t,\"{\"\"k\"\": 1}\",NaN\n,\"\",f,,2"
    );
    let objects = [
        r#"{"n":1.50,"s":"a,\"b\"","b":true,"j":{"k": 1},"f":"NaN"}"#,
        r#"{"n":null,"s":"","b":false,"j":null,"f":2}"#,
    ];
    assert_eq!(run(&["--json"]), objects.join("\n"));
    let expanded = Scratch::new()
        .run(&["-q"], "\\x\nSELECT 1 AS n, 'a' AS name;\n\\x off\n\\a\n\\t\nSELECT 2, 3;")
        .rows();
    assert_eq!(expanded, "-[ RECORD 1 ]-\nn    | 1\nname | a\n\n2|3");
}

#[test]
fn the_settings_of_vsql_shape_a_result() {
    let scratch = Scratch::new();
    let script = "SELECT 1 AS a, NULL AS b;\n\\f ';'\n\\pset footer on\n\\pset null '-'\n\\o out\n\\qecho title\nSELECT NULL AS a, 2 AS b;";
    let flags = ["-P", "format=unaligned", "-P", "null=a=b", "-P", "fieldsep=,", "-P", "footer"];
    assert_eq!(scratch.run(&flags, script).rows(), "a,b\n1,a=b");
    assert_eq!(scratch.read("out"), b"title\na;b\n-;2\n(1 row)\n");
    assert_has(&scratch.error("\\pset border 2"), "there is no setting border");
    assert_has(&scratch.run(&["-P", "null"], "").err, "--pset: null needs a value");
}

#[test]
fn scripts_include_others_and_write_results_to_files() {
    let scratch = Scratch::new();
    scratch.write(
        "inner.sql",
        "\\set n `echo 4`2\nCREATE TABLE t (a INT);\nCOPY t FROM STDIN;\n1\n\\.\n",
    );
    let script = "\\i inner.sql\n\\pset format csv\n\\o out.csv\nSELECT a + :n AS sum FROM t;\n\\echo shown\n\\o\n\\! cat out.csv\n\\timing\nSELECT 5;";
    assert_has(&scratch.run(&["-Aq"], script).rows(), "(1 row)\nshown\nsum\n43\n5\n5\nTime: ");

    scratch.write("bad.sql", "SELECT 1;\nSELECT nothing;\nSELECT 2;");
    let ran = scratch.run(&["-Atq", "-v", "ON_ERROR_STOP=on"], "\\i bad.sql\nSELECT 3;");
    assert_eq!((&*ran.out, ran.status), ("1\n", Some(3)));
    assert_has(&ran.err, "penstock:bad.sql:2: ERROR");
    scratch.write("loop.sql", "\\i loop.sql");
    for (command, error) in [
        ("\\i loop.sql", "more than 32 deep"),
        ("\\! exit 7", "the command failed"),
        ("\\set x `false`", "backquotes failed"),
        ("\\i", "the form is \\i FILE"),
    ] {
        assert_has(&scratch.error(command), error);
    }
}

#[test]
fn tables_are_listed_and_described() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE \"it's\" (a INT NOT NULL DEFAULT 1, s VARCHAR(9), c CHAR(2), b BLOB); CREATE VIEW v AS SELECT 1");
    assert_eq!(
        scratch.rows("\\d\n\\dt\n\\dv public.V*"),
        "public|it's|table\npublic|v|view\npublic|it's|table\npublic|v|view"
    );
    let columns = ["a|BIGINT|t|1", "s|VARCHAR(9)|f|", "c|CHAR(2)|f|", "b|BLOB|f|"]
        .map(|column| format!("public|it's|{column}"));
    assert_eq!(scratch.rows("\\d 'it''s'"), columns.join("\n"));
}
