//! What the SQL scripts in `tests/sql` cannot show.

use penstock_syntax::{
    Copy, Item, Splitter, Statement, Stdin, has_secret, mask_secrets, parse, stdin_of, substitute,
};
use proptest::prelude::*;

fn copy(sql: &str) -> Copy {
    match parse(sql) {
        Ok(Statement::Copy(copy)) => *copy,
        other => panic!("{sql} gave {other:?}"),
    }
}

#[test]
fn filters_are_chained_by_commas_by_spaces_or_by_the_keyword() {
    for chain in ["a(), b(), c()", "a() b() c()", "a() FILTER b(), FILTER public.c()"] {
        let copy =
            copy(&format!("COPY t WITH SOURCE s() FILTER {chain} WITH PARSER p() NO COMMIT;"));
        assert_eq!(
            copy.spec.filters.iter().map(|call| call.name.last()).collect::<Vec<_>>(),
            ["a", "b", "c"]
        );
        assert_eq!(copy.spec.parser.unwrap().name.last(), "p");
    }
}

#[test]
fn literals_become_their_bytes() {
    let cases: [(&str, Option<&[u8]>); 10] = [
        (r"'it''s \n'", Some(br"it's \n")),
        (r"E'\000\xFF\f\'\q'", Some(b"\0\xFF\x0C'q")),
        ("E'a'\n  '\\n'", Some(b"a\n")),
        ("'a'\r'b'", Some(b"ab")),
        ("'a' || $x$'$$'$x$", Some(b"a'$$'")),
        ("-1.5e3", Some(b"-1.5e3")),
        ("True", Some(b"true")),
        ("INTERVAL '10' second", Some(b"10 second")),
        ("'1 min'::interval", Some(b"1 min")),
        ("NULL", None),
    ];
    for (literal, expected) in cases {
        let copy = copy(&format!("COPY t FROM STDIN PARSER p(x = {literal})"));
        assert_eq!(copy.spec.parser.unwrap().arguments[0].value.as_deref(), expected, "{literal}");
    }
}

#[test]
fn the_engines_own_copy_goes_to_the_engine() {
    for sql in [
        "COPY t TO 'f'",
        "COPY (SELECT 1) TO 'f'",
        "COPY t (a) FROM 'f' (FORMAT csv)",
        "COPY FROM DATABASE a TO b",
    ] {
        assert!(matches!(parse(sql), Ok(Statement::Engine(_))), "{sql}");
    }
}

#[test]
fn a_copy_with_a_syntax_error_still_claims_its_data() {
    assert_eq!(stdin_of("COPY t (a FROM STDIN GZIP"), Some(Stdin::Inline));
    assert_eq!(stdin_of("copy t from local stdin"), Some(Stdin::Local));
    assert_eq!(stdin_of("SELECT 1 FROM stdin"), None);
}

#[test]
fn a_script_is_split_outside_strings_names_and_comments() {
    let script = "-- first;\nSELECT ';', \"a;\" /* ; /* ; */ ; */,\n $$;\n$$, E'\\';'; SELECT 2;\n\\echo a;b\nSELECT 3";
    let (mut splitter, mut items) = (Splitter::default(), Vec::new());
    for line in script.lines() {
        splitter.push_line(line);
        items.extend(std::iter::from_fn(|| splitter.next_item()));
    }
    items.extend(splitter.finish());
    let statement = |sql: &str, lines_back| Item::Statement { sql: sql.into(), lines_back };
    let first = statement("SELECT ';', \"a;\" /* ; /* ; */ ; */,\n $$;\n$$, E'\\';';", 2);
    assert_eq!(
        items,
        [
            first,
            statement("SELECT 2;", 0),
            Item::Command("echo a;b".into()),
            statement("SELECT 3", 0)
        ]
    );
}

#[test]
fn a_carriage_return_alone_ends_a_comment_and_a_command() {
    let mut splitter = Splitter::default();
    splitter.push_line("-- first\r\\echo a\rSELECT 1; -- last\r");
    let items: Vec<_> = std::iter::from_fn(|| splitter.next_item()).collect();
    let statement = Item::Statement { sql: "SELECT 1;".into(), lines_back: 0 };
    assert_eq!(items, [Item::Command("echo a".into()), statement]);
    assert_eq!(splitter.finish(), None);
}

#[test]
fn variables_are_replaced_as_text_as_a_string_or_as_a_name() {
    let sql = substitute(r#"SELECT :v, :'v', :"v", ':v', 1::v, :w -- :v"#, |name| {
        (name == "v").then_some("a'\"b")
    });
    assert_eq!(sql, r#"SELECT a'"b, 'a''"b', "a'""b", ':v', 1::v, :w -- :v"#);
}

#[test]
fn the_input_of_a_kafka_call_has_each_with_that_it_can_see() {
    let call = "KafkaExport(p, k, v USING PARAMETERS topic='é') OVER (ORDER BY k)";
    for (sql, expected) in [
        ("INSERT INTO r SELECT # FROM t WHERE x", "SELECT p, k, v FROM t WHERE x ORDER BY k"),
        (
            "WITH RECURSIVE a(x) AS (A), b AS (SELECT # FROM a), c AS (C) FROM b",
            "WITH RECURSIVE a(x) AS (A) SELECT p, k, v FROM a ORDER BY k",
        ),
        (
            "WITH a AS (A) FROM (WITH z AS (Z) FROM z), (WITH b AS MATERIALIZED (B) SELECT # FROM a, b)",
            "WITH a AS (A) , b AS MATERIALIZED (B) SELECT p, k, v FROM a, b ORDER BY k",
        ),
        ("SELECT x::TIME WITH TIME ZONE AS t, (SELECT #) FROM u", "SELECT p, k, v ORDER BY k"),
    ] {
        let sql = sql.replace('#', call);
        let Ok(Statement::Kafka(call)) = parse(&sql) else { panic!("{sql}") };
        assert_eq!(call.input.split_whitespace().collect::<Vec<_>>().join(" "), expected);
        assert_eq!(call.input.find("p, k"), sql.find("p, k"));
    }
    assert!(matches!(
        parse("INSERT INTO notify (a) SELECT notify FROM t"),
        Ok(Statement::Engine(_))
    ));
}

#[test]
fn secrets_are_masked_even_in_a_broken_statement() {
    let cases = [
        ("f(kafka_conf_secret='a=b' || 'é', x='y')", "f(kafka_conf_secret='***' || '**', x='y')"),
        ("f(KAFKA_CONF='sasl.password=b')", "f(KAFKA_CONF='***************')"),
        ("f(kafka_conf_secret 'a')", "f(kafka_conf_secret '*')"),
        ("f(kafka_conf_secret='open", "f(kafka_conf_secret='****"),
        ("f(kafka_conf='check.crcs=true')", "f(kafka_conf='check.crcs=true')"),
        ("ALTER NOTIFIER n PARAMETERS 'password=b'", "ALTER NOTIFIER n PARAMETERS '**********'"),
        ("ALTER NOTIFIER n PARAMETERS 'acks=1'", "ALTER NOTIFIER n PARAMETERS 'acks=1'"),
        ("CREATE KEY k TYPE 'RSA' AS 'MIIE'", "CREATE KEY k TYPE 'RSA' AS '****'"),
        ("SELECT 'PRIVATE KEY-'", "SELECT '************'"),
    ];
    for (sql, expected) in cases {
        assert_eq!(mask_secrets(sql, &|_, _| None), expected);
        assert_eq!(has_secret(sql, &|_, _| None), sql != expected);
    }
}

#[test]
fn a_plugin_says_which_of_its_parameters_are_secret() {
    let is_secret =
        |function: &str, parameter: &str| (function == "f").then_some(parameter == "pin");
    let cases = [
        "COPY t (a AS pin = 'x') FROM 'x' FILTER f(pin='*', other='x'), f(pin=****) PARSER g(any='*')",
        "COPY t FROM 'x' FILTER f(pin=ENV('x'))",
        "SELECT f(pin = 'x' USING PARAMETERS other='x', pin='*' || '*') WHERE pin = 'x'",
        "SELECT g(f(pin := '*', other := 'x'), f(pin => '*'), pin := 'x')",
    ];
    for expected in cases {
        assert_eq!(mask_secrets(&expected.replace('*', "7"), &is_secret), expected);
    }
}

proptest! {
    #[test]
    fn any_text_is_parsed_or_refused_at_one_of_its_bytes(
        sql in "((COPY|WITH|KafkaExport|NOTIFY|CREATE NOTIFIER|CREATE KEY|CREATE LIBRARY|CREATE FILTER|DROP FUNCTION|LIMITS|ENV|CREATE TABLE|ALTER TABLE|ADD|SELECT|FROM|STDIN|SOURCE|FILTER|OVER|ORDER BY|USING PARAMETERS|CAST|AS|ARRAY|ROW|INT|VARCHAR|t|1) |[(),;=.'\"$\\[\\]é]|::|E'\\\\|/\\*){0,16}"
    ) {
        prop_assert_eq!(mask_secrets(&sql, &|_, _| None).len(), sql.len());
        if let Err(error) = parse(&sql) {
            prop_assert!(sql.is_char_boundary(error.at));
        }
    }
}
