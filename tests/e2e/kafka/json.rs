//! `KafkaJSONParser` and each of its parameters, natively and as a component.

use std::sync::atomic::{AtomicU32, Ordering};

use penstock_test_support::Broker;

use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};

/// Loads `messages` into a table with `columns`, once for each case of parameters. A case expects
/// the rows, and then each reject as `offset: bytes: reason`. Gives the first case's warnings.
#[track_caller]
fn check(target: Target, columns: &str, messages: &[&str], cases: &[(&str, &[&str])]) -> String {
    static TOPICS: AtomicU32 = AtomicU32::new(0);
    let topic = format!("json-{}", TOPICS.fetch_add(1, Ordering::SeqCst));
    Broker::shared().fill_topic(&topic, 1, messages);
    let names = columns.split(", ").map(|column| column.split(' ').next().unwrap());
    let shown: Vec<_> = names.map(|name| format!("coalesce({name}::VARCHAR, '-')")).collect();
    let shown = shown.join(", ");
    let mut warnings = Vec::new();
    for mode in ["native", "wasm"] {
        let scratch = target.scratch().and_broker(Broker::shared()).with(&["--plugin-mode", mode]);
        for (parameters, expected) in cases {
            let (rows, warned) = scratch.warned(&format!(
                "DROP TABLE IF EXISTS t; DROP TABLE IF EXISTS r; CREATE TABLE t ({columns});
                 COPY t SOURCE KafkaSource(stream='{topic}', brokers=:'b', stop_on_eof=true, group_id=NULL)
                 PARSER KafkaJSONParser({parameters}) REJECTED DATA AS TABLE r;
                 SELECT {shown} FROM t; SELECT koffset || ': ' || rejected_data || ': ' || rejected_reason FROM r"
            ));
            assert_eq!(
                rows.lines().skip(1).collect::<Vec<_>>(),
                *expected,
                "({parameters}) in mode {mode}"
            );
            warnings.push(warned);
        }
    }
    warnings.swap_remove(0)
}

on_both_targets!(values_of_every_type_arrive_exact);
fn values_of_every_type_arrive_exact(target: Target) {
    let bytes = if target == Target::Postgres { r"\303\251" } else { r"\xC3\xA9" };
    check(
        target,
        "b BOOLEAN, i INT, f FLOAT, n NUMERIC(20,2), s VARCHAR, v VARBINARY, d DATE, t TIME, ts TIMESTAMP, tz TIMESTAMPTZ, iv INTERVAL, u UUID, j JSON",
        &[
            r#"{"b":true,"i":9007199254740993,"f":1e-7,"n":9007199254740993.25,"s":"\ud83d\ude00 \"q\"","v":"\u00e9","d":"2024-03-01","t":"10:00",
                "ts":"2017/05/02 20:56:00","tz":"2024-03-01T10:00:00+01:00","iv":"P1DT2H","u":"6bbf0744-74b4-46b9-bb05-53905d4538e7","j":"text"}"#,
            r#"{"J":{"a": [1]},"S":[1.50, {}],"I":"12","B":0,"n":null,"other":{"i":1}}"#,
        ],
        &[(
            "",
            &[
                &format!(
                    r#"true|9007199254740993|1e-07|9007199254740993.25|😀 "q"|{bytes}|2024-03-01|10:00:00|2017-05-02 20:56:00|2024-03-01 09:00:00+00|1 day 02:00:00|6bbf0744-74b4-46b9-bb05-53905d4538e7|"text""#
                ),
                r#"false|12|-|-|[1.50, {}]|-|-|-|-|-|-|-|{"a": [1]}"#,
            ],
        )],
    );
}

on_both_targets!(a_malformed_message_is_one_reject_and_gives_no_rows);
fn a_malformed_message_is_one_reject_and_gives_no_rows(target: Target) {
    check(
        target,
        "id INT NOT NULL",
        &[
            r#"{"id":1}"#,
            r#"{"id":""#,
            r#"{"id":2,"x":[1,]}"#,
            r#"{"id":3} junk"#,
            "7",
            r#"{"id":null}"#,
            "\u{FEFF} {\"id\":4}\n",
        ],
        &[(
            "",
            &[
                "1",
                "4",
                r#"1: {"id":": malformed JSON at byte 8: expected a closing quote (control characters must be escaped)"#,
                r#"2: {"id":2,"x":[1,]}: malformed JSON at byte 16: expected a value"#,
                r#"3: {"id":3} junk: malformed JSON at byte 10: expected a value"#,
                "4: 7: the record is not a JSON object",
                r#"5: {"id":null}: column "id" is NOT NULL, but has no value"#,
            ],
        )],
    );
}

on_both_targets!(a_message_can_hold_several_records_and_a_reject_holds_only_its_own);
fn a_message_can_hold_several_records_and_a_reject_holds_only_its_own(target: Target) {
    let warnings = check(
        target,
        "id INT",
        &[r#"[{"id":1}, {"id":"x"}, {"id":2}]"#, r#"{"id":3}{"id":4}"#, "[]", r#"{"di":5}"#],
        &[(
            "",
            &[
                "1",
                "2",
                "3",
                "4",
                r#"0: {"id":"x"}: column "id": cannot read 'x' as INTEGER: it is not a number; mend it, or give ALLOW (NULL)"#,
                r#"3: {"di":5}: no key of the record is the name of a column; mend it, or give ALLOW (NULL)"#,
            ],
        )],
    );
    assert_has(&warnings, "1 message dropped: KafkaJSONParser gave neither output nor a reject");
}

on_both_targets!(a_value_that_does_not_fit_is_counted_or_rejected);
fn a_value_that_does_not_fit_is_counted_or_rejected(target: Target) {
    let (fraction, nested, long) = (r#"{"id":1.5}"#, r#"{"id":[1]}"#, r#"{"id":1,"s":"abcd"}"#);
    let reasons = [
        format!(
            "0: {fraction}: column \"id\": cannot read '1.5' as INTEGER: it has a fraction; mend it, or give ALLOW (ROUND)"
        ),
        format!(
            "1: {nested}: column \"id\": cannot read '[1]' as INTEGER: it is an object or an array; mend it, or give ALLOW (NULL)"
        ),
        format!(
            "2: {long}: column \"s\": 'abcd' has 4 bytes, and VARCHAR(3) holds 3; widen the column, or give ALLOW (CUT)"
        ),
    ];
    let [first, second, third] = reasons.each_ref().map(String::as_str);
    let warnings = check(
        target,
        "id INT, s VARCHAR(3)",
        &[fraction, nested, long],
        &[
            (
                "enforce_length=false, reject_on_materialized_type_error=false",
                &["-|-", "-|-", "1|abc"],
            ),
            ("reject_on_materialized_type_error=false", &["-|-", "-|-", third]),
            ("enforce_length=false", &["1|abc", first, second]),
            ("", &[first, second, third]),
        ],
    );
    assert_has(&warnings, "2 values stored as NULL, as in column \"id\"");
    assert_has(&warnings, "1 value cut to fit, as in column \"s\"");
}

on_both_targets!(nested_keys_reach_columns);
fn nested_keys_reach_columns(target: Target) {
    check(
        target,
        r#""user.name" VARCHAR, user_name VARCHAR, "tags.1.k" INT, first_name VARCHAR, "user" VARCHAR"#,
        &[r#"{"User":{"NAME":"a"},"tags":[0,{"k":7}],"first-name":"b"}"#],
        &[
            ("", &[r#"a|-|-|-|{"NAME":"a"}"#]),
            ("flatten_maps=false", &[r#"-|-|-|-|{"NAME":"a"}"#]),
            ("flatten_arrays=true", &[r#"a|-|7|-|{"NAME":"a"}"#]),
            ("key_separator='_'", &[r#"-|a|-|-|{"NAME":"a"}"#]),
            ("suppress_nonalphanumeric_key_chars=true", &[r#"a|-|-|b|{"NAME":"a"}"#]),
        ],
    );
}

on_both_targets!(of_two_equal_keys_the_first_counts_unless_they_are_rejected);
fn of_two_equal_keys_the_first_counts_unless_they_are_rejected(target: Target) {
    let messages = [
        r#"{"a":1,"A":2}"#,
        r#"{"a":3,"x":[{"y":1},{"y":1}]}"#,
        r#"{"x":{"y":1,"\u0079":2},"a":4}"#,
        r#"{"b.c":5,"b":{"c":6}}"#,
    ];
    let rejects = [
        format!(r#"0: {}: duplicate key "A""#, messages[0]),
        format!(r#"2: {}: duplicate key "\u0079""#, messages[2]),
        format!(r#"3: {}: duplicate key for column "b.c""#, messages[3]),
    ];
    check(
        target,
        r#"a INT, "b.c" INT"#,
        &messages,
        &[
            ("", &["1|-", "3|-", "4|-", "-|5"]),
            ("reject_on_duplicate=true", &["3|-", &rejects[0], &rejects[1], &rejects[2]]),
        ],
    );
}

on_both_targets!(empty_keys_are_kept_omitted_or_rejected);
fn empty_keys_are_kept_omitted_or_rejected(target: Target) {
    check(
        target,
        "s VARCHAR",
        &[r#"{"s":""}"#, r#"{"s":null,"s":"b"}"#, r#"{"s":"c","":1}"#, r#"{"s":"d"}"#],
        &[
            ("", &["", "-", "c", "d"]),
            ("omit_empty_keys=true", &["-", "b", "c", "d"]),
            (
                "reject_on_empty_key=true",
                &[
                    "d",
                    r#"0: {"s":""}: key "s" is empty"#,
                    r#"1: {"s":null,"s":"b"}: key "s" is empty"#,
                    r#"2: {"s":"c","":1}: key "" is empty"#,
                ],
            ),
        ],
    );
}

on_both_targets!(start_point_loads_every_value_of_its_key);
fn start_point_loads_every_value_of_its_key(target: Target) {
    let warnings = check(
        target,
        "id INT",
        &[
            r#"{"id":0,"item":{"id":1,"item":{"id":9}},"more":[{"item":[{"id":2},{"id":3}]},"item"],"ITEM":{"id":4}}"#,
        ],
        &[
            ("start_point_occurrence=1", &["0"]),
            ("start_point='item'", &["1", "2", "3", "4"]),
            ("start_point='item', start_point_occurrence=2", &["4"]),
            ("start_point='item', start_point_occurrence=3", &[]),
        ],
    );
    assert_has(&warnings, "start_point_occurrence has no effect without start_point");
}
