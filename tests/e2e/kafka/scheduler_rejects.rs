//! What a scheduler does with a message that the parser or the table does not take.

use penstock_test_support::Broker;

use crate::common::scheduling::{produce, scheduled};
use crate::common::target::{Target, on_both_targets};

on_both_targets!(a_bad_message_is_rejected_once_and_blocks_nothing);
fn a_bad_message_is_rejected_once_and_blocks_nothing(target: Target) {
    let topic = &target.unique("r_bad");
    let scratch = scheduled(target, topic, 1, 0, "");
    produce(topic, 1, [r#"{"id":1}"#, r#"{"id":""#, r#"{"id":3}"#]);
    let mut scheduler = scratch.launch("");
    scheduler.says("2 rows loaded, 1 rejected; see table public.r_bad_rejected");
    produce(topic, 1, [r#"{"id":4}"#]);
    scratch.until("SELECT list(id ORDER BY id) FROM r_bad", "[1, 3, 4]");
    assert_eq!(
        scratch.rows("SELECT koffset, rejected_data FROM r_bad_rejected; SELECT rejection_schema, rejection_table FROM stream_config.stream_microbatches"),
        "1|{\"id\":\"\npublic|r_bad_rejected"
    );
    assert_eq!(scratch.audit("", "loaded rejected rows"), "3|1|3");
}

on_both_targets!(a_row_that_breaks_a_constraint_or_an_expression_is_a_reject);
fn a_row_that_breaks_a_constraint_or_an_expression_is_a_reject(target: Target) {
    let topic = &target.unique("r_rules");
    let (scratch, broker) =
        (target.scratch().with_scheduler(Broker::shared(), ""), Broker::shared());
    let good = |id: u32| format!("{id},1,m{id},c{id},5");
    let bad = [
        ("1,1,other,d,5", "it breaks PRIMARY KEY(id)"),
        ("20,9,m20,c20,5", "it breaks FOREIGN KEY (parent) REFERENCES public.parents(id)"),
        ("21,1,m2,c21,5", "it breaks UNIQUE(mail)"),
        ("22,1,m22,C3,5", "it breaks the unique index by_code"),
        ("23,1,m23,c23,-5", "it breaks CHECK(((size + margin) > 0))"),
        (
            "24,1,m24,c24,five",
            "Could not convert string 'five' to INT64 when casting from source column text",
        ),
        ("25,1,m25,c25,", "column \"size\" is NOT NULL, but has no value"),
    ];
    broker.fill_topic(
        topic,
        1,
        (1..4).map(good).chain(bad.map(|(line, _)| line.into())).chain([
            good(23),
            "30,,,,5".into(),
            "31,,,,5".into(),
        ]),
    );
    scratch.rows("CREATE TABLE parents (id INT PRIMARY KEY); INSERT INTO parents VALUES (1); CREATE SCHEMA aside");
    scratch.vk("load-spec --update --load-spec json --parser Delimited --parser-parameters \"DELIMITER ','\" --filters \"KafkaInsertDelimiters(delimiter=E'\\\\n')\"");
    scratch.schedule(
        topic,
        "(n IDENTITY, id INT PRIMARY KEY, parent INT REFERENCES parents (id), mail VARCHAR UNIQUE, code VARCHAR, size INT NOT NULL,
          margin INT DEFAULT 1, CHECK (size + margin > 0)); CREATE UNIQUE INDEX by_code ON r_rules (lower(code))",
        "--target-columns 'id, parent, mail, code, text FILLER VARCHAR, size AS text::INT' --rejection-schema aside --rejection-table bad",
    );
    let _scheduler = scratch.launch("");
    scratch.until("SELECT list(id ORDER BY id) FROM r_rules", "[1, 2, 3, 23, 30, 31]");
    let (rejects, expected) = match target {
        // The reasons are in the server's words there.
        Target::Postgres => (
            "SELECT rejected_data FROM aside.bad ORDER BY koffset",
            bad.map(|(line, _)| line).join("\n"),
        ),
        Target::DuckDb => (
            "SELECT rejected_data, rejected_reason FROM aside.bad ORDER BY koffset",
            bad.map(|(line, reason)| format!("{line}|{reason}")).join("\n"),
        ),
    };
    assert_eq!(scratch.rows(rejects), expected);

    // Now the rows that they clash with are committed ones.
    produce(topic, 1, bad.map(|(line, _)| line.into()).into_iter().chain([good(4)]));
    scratch.until("SELECT list(id ORDER BY id) FROM r_rules", "[1, 2, 3, 4, 23, 30, 31]");
    assert_eq!(scratch.rows(rejects), format!("{expected}\n{expected}"));
    assert_eq!(scratch.audit("", "loaded rejected"), "7|14");
    assert_eq!(scratch.rows("SELECT errors FROM microbatch_status"), "0");
}

on_both_targets!(a_poison_message_is_a_reject_and_the_next_frame_goes_on);
fn a_poison_message_is_a_reject_and_the_next_frame_goes_on(target: Target) {
    let topic = &target.unique("r_poison");
    let scratch = scheduled(target, topic, 1, 3, "").with_faulty("");
    scratch.vk(
        r#"load-spec --update --load-spec json --filters "Poisoned(how='panic', on='{\"id\":1}')""#,
    );
    let _scheduler = scratch.launch("");
    scratch.until("SELECT list(id ORDER BY id) FROM r_poison", "[0, 2]");
    produce(topic, 1, [r#"{"id":1}"#]);
    scratch.until("SELECT list(koffset ORDER BY koffset) FROM r_poison_rejected", "[1, 3]");
}

on_both_targets!(a_record_that_spans_messages_waits_for_its_end_through_a_restart);
fn a_record_that_spans_messages_waits_for_its_end_through_a_restart(target: Target) {
    let topic = &target.unique("r_spans");
    let scratch = scheduled(target, topic, 1, 0, "").with_faulty("");
    scratch.vk("load-spec --update --load-spec json --filters 'Unmarked()' --parser Delimited
                microbatch --update --microbatch r_spans --target-columns id");
    let state = "SELECT list(id ORDER BY id) FROM r_spans; SELECT next_offset FROM stream_config.partition_offsets";
    let waiting = "SELECT max(end_reason_message) FROM stream_config.stream_microbatch_history";
    produce(topic, 1, ["1\n2", "2\n"]);
    let scheduler = scratch.launch("");
    scratch.until(state, "[1, 22]\n2");
    produce(topic, 1, ["3\n4"]);
    scratch.until(waiting, "the record that is open from offset 2 on waits for its end");
    assert_eq!(scratch.rows(state), "[1, 22]\n2");
    drop(scheduler);

    let _scheduler = scratch.launch("");
    produce(topic, 1, ["4", "4\n"]);
    scratch.until(state, "[1, 3, 22, 444]\n5");
    assert_eq!(scratch.audit("", "loaded rejected rows"), "5|0|4");
}
