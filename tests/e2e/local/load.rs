//! `penstock load`, on files as people save them.

use crate::common::scratch::{Scratch, TABLES, assert_has, numbered};
use crate::common::target::{Target, on_both_targets};

const CLEAN: &str = "id,full_name,amount,born,active\n1,Zoë,1234.5,2001-12-25,true\n2,\"a, b\",-0.25,2002-03-04,false\n";

/// The types and the rows of the table that an input makes.
#[track_caller]
fn table_of(target: Target, input: impl AsRef<[u8]>, options: &[&str]) -> String {
    let scratch = target.scratch();
    assert_has(
        &scratch.load(&[&["-", "--into", "t"], options].concat(), input).rows(),
        " 0 rejected",
    );
    format!("{}\n{}", scratch.columns(), scratch.rows("SELECT * FROM t LIMIT 3"))
}

on_both_targets!(json_under_a_comment_or_in_a_fence_is_not_taken_for_csv);
fn json_under_a_comment_or_in_a_fence_is_not_taken_for_csv(target: Target) {
    for text in
        ["// exported\n{\"n\":1}\n{\"n\":2}\n", "```json\n[\n{\"n\":1},\n{\"n\":2}\n]\n```\n"]
    {
        let scratch = target.scratch();
        scratch.load(&["-", "--into", "t"], text);
        let rows = scratch.rows("SELECT sum(n) FROM t; SELECT min(row_number) FROM t_rejected");
        assert_eq!(rows, "3\n1", "{text}");
    }
}

#[test]
fn an_ordinary_file_gives_the_same_rows_as_a_clean_one() {
    let expected = "id BIGINT, full_name VARCHAR, amount DECIMAL(18,2), born DATE, active BOOLEAN\n\
                    1|Zoë|1234.50|2001-12-25|t\n2|a, b|-0.25|2002-03-04|f";
    let german = "Id;Full Name;Amount;Born;Active\n1;Zoë;1.234,5;25.12.2001;Yes\n2;a, b;-0,25;04.03.2002;No\n";
    let texts = [
        CLEAN.to_owned(),
        format!("\u{FEFF}{}", CLEAN.replace('\n', "\r\n").trim_end()),
        CLEAN.replace('\n', "\r"),
        format!("\n{}", CLEAN.replace('\n', "\n\n")),
        format!("Customers, as of March\n\n{CLEAN}"),
        format!("Customers;;;;\n;;;;\n{german}"),
        format!("sep=;\n{german}"),
        CLEAN.replace("id,full_name", " ID , Full Name ").replace('\n', ",\n"),
        CLEAN
            .replace(',', "\t")
            .replace("a\t", "a,")
            .replace("2001-12-25", "12/25/2001")
            .replace("2002-03-04", "3/4/2002"),
        CLEAN
            .replace("2001-12-25", "\"Dec 25, 2001\"")
            .replace("2002-03-04", "4-Mar-2002")
            .replace("true", "Y")
            .replace("false", "N"),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        r#"[{"id":1,"full_name":"Zoë","amount":1234.5,"born":"2001-12-25","active":true},
            {"ID":2,"full_name":"a, b","amount":-0.25,"born":"2002-03-04","active":false}]"#
            .to_owned(),
    ];
    let wide = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let others = [
        wide(&format!("\u{FEFF}{german}")),
        german.chars().map(|character| character as u8).collect(),
    ];
    for input in texts.map(String::into_bytes).into_iter().chain(others) {
        assert_eq!(table_of(Target::DuckDb, &input, &[]), expected, "{}", input.escape_ascii());
    }
}

on_both_targets!(a_lone_value_that_makes_a_column_text_is_named);
fn a_lone_value_that_makes_a_column_text_is_named(target: Target) {
    let rows = "1,a,1.5\n2,b,2.5\n3,c,3.5\n";
    for (input, strays) in [
        (format!("id,name,price\n{rows}4,d,tbd\n5,e,tbd\n6,f,1\n"), Some(r#""tbd" in price."#)),
        (format!("id,name,price\n{rows}"), None),
        (format!("id,name,price\n{rows}007,d,1\n"), None),
        (format!("id,name,price\n{rows}x,d,1\ny,e,1\n"), None),
        ("id,name\n1,a\nx,b\n".into(), None),
    ] {
        let ran = target.scratch().load(&["-", "--into", "t"], &input);
        let named = ran.err.split_once("of numbers or dates: ").map(|(_, rest)| rest);
        let named = named.map(|rest| rest.split_once(" If it").unwrap().0);
        assert_eq!(named, strays, "{input}");
        assert_has(&ran.rows(), " 0 rejected");
    }
}

on_both_targets!(a_control_byte_is_named_with_its_line);
fn a_control_byte_is_named_with_its_line(target: Target) {
    let ran = target.scratch().load(&["-", "--into", "t"], "id,name\n1,a\0b\n");
    assert_has(&ran.err, "line 2 has the byte 0x00");
}

on_both_targets!(codes_and_long_ids_stay_whole);
fn codes_and_long_ids_stay_whole(target: Target) {
    let input = "zip,id,wide,phone,code,sex,version,at,zoned,ratio\n\
                 0150,9007199254740993,12345678901234567890123,+4712345678,1E5,F,1.2.10,2024-03-01 10:00,2024-03-01T10:00:00+01:00,1.5e-7\n";
    let expected = "zip VARCHAR, id BIGINT, wide DECIMAL(38,0), phone VARCHAR, code VARCHAR, sex VARCHAR, version VARCHAR, \
                    at TIMESTAMP, zoned TIMESTAMP WITH TIME ZONE, ratio DOUBLE\n\
                    0150|9007199254740993|12345678901234567890123|+4712345678|1E5|F|1.2.10|2024-03-01 10:00:00|2024-03-01 09:00:00+00|1.5e-07";
    assert_eq!(table_of(target, input, &[]), expected);
    assert_eq!(table_of(target, "1,a\n2,b\n", &[]), "ucol0 BIGINT, ucol1 VARCHAR\n1|a\n2|b");
    assert_eq!(table_of(target, "name\nAnn Lee\n", &[]), "name VARCHAR\nAnn Lee");
    assert_eq!(
        table_of(target, "land,2020,2021\nx,1,2\n", &[]),
        "land VARCHAR, 2020 BIGINT, 2021 BIGINT\nx|1|2"
    );
    assert_eq!(
        table_of(target, r#"{"a":"1","b":null}{"a":"2","b":{"c":[1]}}"#, &[]),
        match target {
            Target::DuckDb => "a VARCHAR, b.c JSON\n1|\n2|[1]",
            Target::Postgres => "a VARCHAR, b.c JSONB\n1|\n2|[1]",
        }
    );
}

on_both_targets!(a_value_late_in_the_file_shapes_the_table);
fn a_value_late_in_the_file_shapes_the_table(target: Target) {
    let scratch = target.scratch();
    let rows = numbered(70_000, |n| format!("{n},{n},plain text"));
    scratch.write("in", [b"a,b,c\n", rows.as_bytes(), b"007,0.125,Zo\xEB\nragged\n"].concat());
    let ran = scratch.load(&["in", "--into", "t"], "");
    assert_has(&ran.out, "70,001 loaded into new table t, 1 rejected into t_rejected, in ");
    assert_eq!(
        scratch.rows("SELECT * FROM t WHERE a = '007'; SELECT rejected_data FROM t_rejected"),
        "007|0.125|Zoë\nragged"
    );
}

#[test]
fn what_is_ambiguous_is_asked_and_a_flag_settles_it() {
    let cases = [
        (
            "d,n\n03/04/2026,1\n",
            "'03/04/2026' could have its day or its month first; give --date-order",
            ["--date-order", "dmy"],
            "2026-04-03|1",
        ),
        (
            "s;n\nx;1,234\n",
            "'1,234' could have a decimal comma or one between thousands; give --decimal-mark",
            ["--decimal-mark", "."],
            "x|1234",
        ),
    ];
    for (input, question, flag, row) in cases {
        let scratch = Scratch::new();
        let ran = scratch.load(&["-", "--into", "t"], input);
        assert_eq!((ran.status, &*scratch.rows(TABLES)), (Some(1), ""));
        assert_has(&ran.err, question);
        assert_has(&table_of(Target::DuckDb, input, &flag), row);
    }
    assert_has(
        &Scratch::new().load(&["-", "--into", "t", "--skip", "1"], "{}").err,
        "--skip does not apply",
    );
}

on_both_targets!(a_dry_run_prints_what_would_run_and_an_existing_table_is_added_to);
fn a_dry_run_prints_what_would_run_and_an_existing_table_is_added_to(target: Target) {
    let scratch = target.scratch();
    scratch.write("it's.csv", CLEAN.replace("born", "\"x\"\"; --\""));
    let script = scratch.load(&["it's.csv", "--into", "\"My Table\"", "--dry-run"], "").rows();
    assert!(!scratch.path("penstock.duckdb").exists());
    assert_eq!(scratch.rows(&script), "2");
    let ran =
        scratch.load(&["-", "--into", "\"My Table\""], "Full Name;ID;extra\nc;3;e\nd;four;e\n");
    assert_has(&ran.err, "no column for these fields, which are not loaded: extra");
    assert_has(&ran.rows(), "1 loaded into table \"My Table\", 1 rejected");
    assert_eq!(scratch.rows("SELECT full_name FROM \"My Table\""), "Zoë\na, b\nc");
}
