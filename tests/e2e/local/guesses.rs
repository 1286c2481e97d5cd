//! What `penstock load` makes of files whose layout is not the plainest.

use crate::common::scratch::{Scratch, assert_has, numbered};

#[track_caller]
fn loaded(scratch: &Scratch, line: &str) -> String {
    loaded_by(scratch, line, "")
}

/// The columns, the rows and the lines that are rejects.
#[track_caller]
pub(super) fn loaded_by(scratch: &Scratch, line: &str, order: &str) -> String {
    let ran = scratch.line(&format!("load {line} --into t"));
    assert_eq!(ran.status, Some(0), "{line}\n{ran:?}");
    let mut all =
        format!("{}\n{}", scratch.columns(), scratch.rows(&format!("SELECT * FROM t {order}")));
    if !ran.out.contains(" 0 rejected") {
        all += &format!("\nrejects: {}", scratch.rows("SELECT rejected_data FROM t_rejected"));
    }
    scratch.rows("DROP TABLE t; DROP TABLE IF EXISTS t_rejected");
    all
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    let scratch = Scratch::new();
    let wrong = |&(input, expected): &(&str, &str)| {
        scratch.write("in", input);
        Some(loaded(&scratch, "in"))
            .filter(|got| got != expected)
            .map(|got| format!("{input:?} gave {got:?}"))
    };
    let all: Vec<_> = cases.iter().filter_map(wrong).collect();
    assert!(all.is_empty(), "{}", all.join("\n"));
}

#[test]
fn the_header_is_found_below_what_precedes_it_and_may_have_numbers() {
    check(&[
        ("town,2019\nA-1,-1.5\nB-2,-3.5\n", "town VARCHAR, 2019 DECIMAL(18,1)\nA-1|-1.5\nB-2|-3.5"),
        ("state,2018\nOhio,R+7\nMaine,D+5\n", "state VARCHAR, 2018 VARCHAR\nOhio|R+7\nMaine|D+5"),
        (
            "town,3/21/21,3/22/21\nBern,5,6\nRiga,8,9\n",
            "town VARCHAR, 3_21_21 BIGINT, 3_22_21 BIGINT\nBern|5|6\nRiga|8|9",
        ),
        ("# a probe, model 4\n# in m, s\nn,v\n1,7\n2,8\n", "n BIGINT, v BIGINT\n1|7\n2|8"),
        (
            "probe,four\nsite,north\nt,u,v\n1,2,3\n2,3,4\n3,4,5\n",
            "t BIGINT, u BIGINT, v BIGINT\n1|2|3\n2|3|4\n3|4|5",
        ),
        ("n,word\n", "n VARCHAR, word VARCHAR\n"),
        ("n,word,\n1,a\n", "n BIGINT, word VARCHAR\n1|a"),
    ]);
}

#[test]
fn quotes_and_escapes_are_those_that_make_the_rows_even() {
    check(&[
        (
            "n,s\n1,\"a\"\n2,\"an \\\"odd\\\" one, too\"\n",
            "n BIGINT, s VARCHAR\n1|a\n2|an \"odd\" one, too",
        ),
        ("n,s\n1,'a'\n2,'b, c'\n3,'d'\n", "n BIGINT, s VARCHAR\n1|a\n2|b, c\n3|d"),
        ("n\ts\n1\t\"a\n2\tb\n3\t7\"\n4\tc\n", "n BIGINT, s VARCHAR\n1|\"a\n2|b\n3|7\"\n4|c"),
        (
            "n,s,m\n1,a,5\n2,\"b,6\n3,c,7\n4,\"d\",8\n5,e,9\n",
            "n BIGINT, s VARCHAR, m BIGINT\n1|a|5\n3|c|7\n4|d|8\n5|e|9\nrejects: 2,\"b,6",
        ),
        ("\"a;b\"\n\"c;d\"\n\"e;f\"\n", "a_b VARCHAR\nc;d\ne;f"),
        ("n s v\n1 a 2.5\n2 b 3.5\n", "n BIGINT, s VARCHAR, v DECIMAL(18,1)\n1|a|2.5\n2|b|3.5"),
        ("n,s\n1, a \n2,b\n", "n BIGINT, s VARCHAR\n1| a \n2|b"),
    ]);
}

#[test]
fn a_row_of_another_width_is_a_reject_unless_the_file_is_written_so() {
    check(&[
        (
            "n,who,town,note\n1,a,Bern,\n2,b, c,Riga,\n3,d,Kyiv,\n",
            "n BIGINT, who VARCHAR, town VARCHAR, note VARCHAR\n1|a|Bern|\n3|d|Kyiv|\nrejects: 2,b, c,Riga,",
        ),
        ("n,s,yes,no\n1,a\n2,b\n", "n BIGINT, s VARCHAR, yes VARCHAR, no VARCHAR\n1|a||\n2|b||"),
        ("n,s\n1,a,\n2,b,\n", "n BIGINT, s VARCHAR\n1|a\n2|b"),
    ]);
}

#[test]
fn totals_and_units_are_set_aside_and_withheld_values_are_not() {
    let clean = "item VARCHAR, kg BIGINT, m BIGINT\na|1|5\nb|2|6\nc|3|7";
    let rows = "a;1;5\nb;2;6\nc;3;7\n";
    check(&[
        (&format!("item;kg;m\n{rows}Total;6;18\n"), &format!("{clean}\nrejects: Total;6;18")),
        (&format!("item;kg;m\n;[kg];[m]\n{rows}"), &format!("{clean}\nrejects: ;[kg];[m]")),
        (&format!("item;kg;m\n{rows};;\n"), clean),
        (
            &format!("item;kg;m\nz;**;**\n{rows}"),
            "item VARCHAR, kg VARCHAR, m VARCHAR\nz|**|**\na|1|5\nb|2|6\nc|3|7",
        ),
    ]);
}

#[test]
fn values_keep_their_meaning() {
    check(&[
        ("n,v\n1,2.10\n2,2.1\n3,2.2\n", "n BIGINT, v VARCHAR\n1|2.10\n2|2.1\n3|2.2"),
        ("n\tv\n1\t1,2\n2\t3,10\n3\t4\n", "n BIGINT, v VARCHAR\n1|1,2\n2|3,10\n3|4"),
        (
            "land,v,day\nNA,1,2025-05-06\nZA,NA,NA\nKE,3,2025-05-07\n",
            "land VARCHAR, v BIGINT, day DATE\nNA|1|2025-05-06\nZA||\nKE|3|2025-05-07",
        ),
        ("n\tv\n1\t7\n2\t\\N\n", "n BIGINT, v BIGINT\n1|7\n2|"),
    ]);
    let scratch = Scratch::new();
    scratch.write(
        "in",
        b"n,town\n1,\xD1\xE0\xF0\xE0\xF2\xEE\xE2\n2,\xCD\xEE\xE2\xE3\xEE\xF0\xEE\xE4\n",
    );
    assert_has(&loaded(&scratch, "in"), "1|Саратов\n2|Новгород");
}

#[test]
fn json_gives_a_row_for_each_element() {
    check(&[
        (r#"[["n","s"],[1,"a"],[2,"b"]]"#, "n BIGINT, s VARCHAR\n1|a\n2|b"),
        ("[4,5]", "value BIGINT\n4\n5"),
        (r#"{"total":2,"data":[{"n":1},{"n":2}]}"#, "n BIGINT\n1\n2"),
    ]);
}

#[test]
fn what_is_left_open_names_the_flag_that_settles_it() {
    let scratch = Scratch::new();
    for (input, flag, expected) in [
        ("n,born\n1,7/19/52\n2,2/14/81\n", "--century 1900", "1|1952-07-19\n2|1981-02-14"),
        ("n,day\n1,23-04-17\n2,24-05-18\n", "--date-order ymd", "1|2023-04-17\n2|2024-05-18"),
    ] {
        scratch.write("in", input);
        assert_has(&scratch.refused("load in --into t"), flag);
        assert_has(&loaded(&scratch, &format!("in {flag}")), expected);
    }
}

#[test]
fn each_choice_is_shown_as_a_flag_and_can_be_made_by_one() {
    let scratch = Scratch::new();
    scratch.write("in", "!note\nn;s\n1;*a;^*b*\n2;-\n");
    let flags = "--delimiter ';' --quote '*' --escape '^' --comment '!' --header yes --null '-'";
    assert_eq!(loaded(&scratch, &format!("in {flags}")), "n BIGINT, s VARCHAR\n1|a;*b\n2|");
    scratch.write("in", "A title\nn;s\n1;'a;b'\n2;'c'\n");
    assert_has(
        &scratch.line("load in --into t").err,
        "--delimiter ';' --quote \"'\" --skip 1 --header yes",
    );
}

#[test]
fn any_other_format_is_refused_by_its_name() {
    let scratch = Scratch::new();
    for (input, format) in [
        (&b"<?xml version=\"1.0\"?>\n<all><one>1</one></all>\n"[..], "XML"),
        (b"<!DOCTYPE html>\n<html><body>Gone</body></html>\n", "HTML"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"SQLite format 3\0\x10\0", "SQLITE"),
        (b"ARROW1\0\0\xFF\xFF", "Arrow"),
    ] {
        scratch.write("in.csv", input);
        assert_has(&scratch.refused("load in.csv --into t"), format);
    }
    scratch.write("in", numbered(9000, |n| format!(r#"{{"key{n}":1}}"#)));
    assert_has(&scratch.refused("load in --into t"), "flex table");
}
