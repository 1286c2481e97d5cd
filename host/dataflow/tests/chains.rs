//! Chains of real components, between a source and a target in memory.

use std::sync::{Arc, LazyLock};

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, BinaryArray, Int64Array, RecordBatch};
use penstock_core::{Cancel, Place, Reject, Result, Written};
use penstock_dataflow::{
    Event, LoadError, Opened, Piece, Plan, Reader, Report, SideColumn, Sink, Source, SourceInput,
    Step, run,
};
use penstock_runtime::{Context, Limits, Mode, Plugin, Runtime};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, DataType, Shape};
use penstock_strategies::delimited_noise;
use proptest::collection::vec;
use proptest::prelude::*;

static PLUGINS: LazyLock<Vec<Plugin>> = LazyLock::new(|| {
    let runtime = Runtime::new(Mode::Auto, None);
    let probe = runtime.load(
        include_bytes!("../../../tests/probe/probe.wasm"),
        Limits::default(),
        &Context::default(),
    );
    [runtime.built_ins(), &probe.unwrap().plugins()].concat()
});

type Call<'a> = (&'a str, &'a [(&'a str, &'a str)]);

const NEWLINES: Call = ("KafkaInsertDelimiters", &[("delimiter", "\n")]);
const CSV: Call =
    ("Delimited", &[("delimiter", ","), ("enclosed_by", "\""), ("trailing_nullcols", "true")]);
const WHOLE: Call = ("KafkaParser", &[]);

/// Messages at offsets 0, 10, 20 and so on, or a file. Either comes `size` messages or bytes at a time.
enum Data<'a> {
    Topic(&'a [Option<&'a [u8]>]),
    File(&'a [u8]),
}

struct Memory<'a>(Data<'a>, usize);

impl Source for Memory<'_> {
    fn name(&self) -> &str {
        "Memory"
    }

    fn shape(&self) -> Shape {
        if matches!(self.0, Data::Topic(_)) { Shape::Messages } else { Shape::Stream }
    }

    fn side_columns(&self) -> Vec<Column> {
        vec![Column::new("key", DataType::Binary), Column::new("offset", DataType::INTEGER)]
    }

    fn open(&mut self, side: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        let (place, pieces): (Place, Vec<Piece>) = match self.0 {
            Data::File(data) => (
                Place::File("f".into()),
                data.chunks(self.1)
                    .map(|data| Piece { data: data.to_vec(), ..Piece::default() })
                    .collect(),
            ),
            Data::Topic(messages) => {
                let numbered: Vec<_> = (0..).step_by(10).zip(messages.iter().copied()).collect();
                (
                    Place::Partition { topic: "t".into(), partition: 0 },
                    numbered.chunks(self.1).map(|chunk| piece(chunk, side)).collect(),
                )
            }
        };
        let events: Vec<Event> =
            pieces.into_iter().map(|piece| Event::Data(0, piece)).chain([Event::End(0)]).collect();
        Ok(Opened {
            inputs: vec![SourceInput::new(place, true)],
            readers: vec![Box::new(Replay(events.into_iter()))],
            total: None,
        })
    }
}

fn piece(messages: &[(i64, Option<&[u8]>)], side: &[Column]) -> Piece {
    let mut piece = Piece::default();
    for (index, (offset, message)) in (0..).zip(messages) {
        piece.data.extend(message.unwrap_or_default());
        piece.ends.push(piece.data.len() as u32);
        piece.nulls.extend(message.is_none().then_some(index));
        piece.positions.push(*offset);
    }
    let column = |column: &Column| -> ArrayRef {
        match &*column.name {
            "key" => Arc::new(BinaryArray::from_iter_values(
                piece.positions.iter().map(|offset| format!("k{offset}")),
            )),
            _ => Arc::new(Int64Array::from(piece.positions.clone())),
        }
    };
    Piece { side: side.iter().map(column).collect(), ..piece }
}

struct Replay(std::vec::IntoIter<Event>);

impl Reader for Replay {
    fn next(&mut self) -> Result<Event, LoadError> {
        Ok(self.0.next().unwrap_or(Event::Done))
    }
}

/// Each row as its offset and value, and each reject as its place, stage, bytes and reason.
#[derive(Debug, Default, PartialEq)]
struct Loaded {
    rows: Vec<String>,
    rejects: Vec<String>,
    report: Report,
}

impl Sink for Loaded {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        for batch in batches {
            for (row, value) in batch.column(0).as_binary::<i32>().iter().enumerate() {
                let offset = batch
                    .columns()
                    .get(1)
                    .and_then(|offsets| offsets.as_primitive::<Int64Type>().iter().nth(row)?);
                self.rows.push(format!(
                    "{} {}",
                    offset.map_or("-".into(), |at| at.to_string()),
                    value.unwrap_or(b"NULL").escape_ascii()
                ));
            }
        }
        Ok(Written::default())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        self.rejects.extend(
            rejects.iter().map(|reject| {
                format!("{reject} [{}: {}]", reject.stage, reject.data.escape_ascii())
            }),
        );
        Ok(())
    }
}

fn load(data: Data<'_>, size: usize, calls: &[Call<'_>]) -> Result<Loaded, LoadError> {
    let step = |(name, given): &Call<'_>| {
        let plugin = PLUGINS.iter().find(|plugin| plugin.name() == *name).unwrap().clone();
        let given: Vec<_> = given
            .iter()
            .map(|(name, value)| Argument { name: (*name).into(), value: Some((*value).into()) })
            .collect();
        Step { arguments: plugin.check_arguments(&given).unwrap(), plugin }
    };
    let (parser, filters) = calls.split_last().unwrap();
    let offset =
        SideColumn { name: "offset".into(), column: Column::new("offset", DataType::INTEGER) };
    let plan = Plan {
        filters: filters.iter().map(step).collect(),
        parser: Some(step(parser)),
        columns: vec![Column::new("a", DataType::Binary).into()],
        side_columns: matches!(data, Data::Topic(_)).then_some(offset).into_iter().collect(),
        ..Plan::default()
    };
    let mut loaded = Loaded::default();
    loaded.report = run(&plan, &mut Memory(data, size), &mut loaded, &mut |_| {})?;
    Ok(loaded)
}

/// Loads the messages in pieces of every size, which must all give the same. `NULL` is a tombstone.
fn load_topic(messages: &[&str], calls: &[Call<'_>]) -> Loaded {
    let messages: Vec<_> =
        messages.iter().map(|text| (*text != "NULL").then_some(text.as_bytes())).collect();
    let whole = load(Data::Topic(&messages), messages.len(), calls).unwrap();
    for size in 1..messages.len() {
        assert_eq!(load(Data::Topic(&messages), size, calls).unwrap(), whole, "pieces of {size}");
    }
    whole
}

#[test]
fn an_open_quote_does_not_swallow_the_next_message() {
    let loaded = load_topic(&["a\nb", "\"open", "c\\", "d"], &[NEWLINES, CSV]);
    assert_eq!(loaded.rows, ["0 a", "0 b", "30 d"]);
    assert_eq!(
        loaded.rejects,
        [
            r#"topic t, partition 0, offset 10: column "a": its opening quote is never closed [Delimited: \"open\n]"#,
            r#"topic t, partition 0, offset 20: column "a": the message ends with no record terminator [Delimited: c\\\n]"#,
        ]
    );
}

#[test]
fn every_message_is_loaded_rejected_dropped_or_empty() {
    let loaded = load_topic(
        &["a b", "", "!c", "  ", "NULL", "d,e f\n", "\n"],
        &[("Words", &[]), NEWLINES, CSV],
    );
    assert_eq!(loaded.rows, ["0 a", "0 b", "50 f", "60 NULL"]);
    assert_eq!(loaded.rejects[0], "topic t, partition 0, offset 20: it is too loud [Words: !c]");
    assert!(
        loaded.rejects[1].starts_with("topic t, partition 0, offset 50: too many fields")
            && loaded.rejects[1].ends_with("[Delimited: d,e]")
    );
    assert_eq!((loaded.report.rows, loaded.report.rejects, loaded.report.empty), (4, 2, 2));
    assert_eq!(loaded.report.dropped, [("Words".into(), 1)].into());
}

#[test]
fn a_marked_stream_can_be_read_as_messages_again() {
    let loaded = load_topic(
        &["ab", "c"],
        &[("KafkaInsertLengths", &[]), ("KafkaInsertDelimiters", &[("delimiter", "<>")]), WHOLE],
    );
    assert_eq!(loaded.rows, [r"0 \x00\x00\x00\x02ab<>", r"10 \x00\x00\x00\x01c<>"]);
}

#[test]
fn a_plugin_that_asks_gets_keys_and_tombstones() {
    let loaded = load_topic(&["x", "NULL", "", "y"], &[("Keyed", &[]), WHOLE]);
    assert_eq!(
        (loaded.rows, loaded.report.empty),
        (["0 k0=x", "10 k10 deleted", "30 k30=y"].map(String::from).to_vec(), 1)
    );
}

#[test]
fn without_marks_an_origin_is_a_range_and_never_a_guess() {
    let messages = [Some(&b"a"[..]), Some(b"b\nc,"), Some(b"d\n")];
    let loaded = load(Data::Topic(&messages), 1, &[("Unmarked", &[]), CSV]).unwrap();
    assert_eq!(loaded.rows, ["- ab"]);
    assert!(
        loaded.rejects[0].starts_with("topic t, partition 0, offsets 0 to 20: too many fields"),
        "{:?}",
        loaded.rejects
    );
}

#[test]
fn what_a_plugin_leaves_unread_is_rejected() {
    let loaded = load_topic(&["a", "b"], &[("Misbehave", &[("how", "give-up")]), WHOLE]);
    assert_eq!(
        loaded.rejects[1],
        "topic t, partition 0, offset 10: the input ends inside a record [Misbehave: b]"
    );
}

#[test]
fn a_plugin_that_never_gets_on_fails_the_load_and_is_named() {
    let error = load(
        Data::Topic(&[Some(b"a"), Some(b"b")]),
        2,
        &[("Misbehave", &[("how", "stall")]), WHOLE],
    )
    .unwrap_err();
    assert_eq!(
        error.to_string(),
        "topic t, partition 0, offsets 0 to 10: Misbehave of library ProbeLib broke the plugin contract: \
         it keeps asking to be called again, past its cap of 1 GiB of output for one piece of input"
    );
}

#[test]
fn a_file_is_a_message_a_line_to_a_plugin_that_takes_messages() {
    let file = b"a b\r\n\n!c\nd,e\nf";
    for size in 1..=file.len() {
        let loaded = load(Data::File(file), size, &[("Words", &[]), CSV]).unwrap();
        assert_eq!(loaded.rows, ["- a", "- b", "- f"]);
        assert_eq!(loaded.rejects[0], "f, line 3: it is too loud [Words: !c]");
        assert!(loaded.rejects[1].starts_with("f, line 4: too many fields"));
    }
}

#[test]
fn a_poison_message_is_the_only_one_rejected_wherever_the_input_is_cut() {
    let chains: [&[Call]; 2] =
        [&[("Touchy", &[]), WHOLE], &[("KafkaInsertLengths", &[]), ("TouchyStream", &[]), WHOLE]];
    for calls in chains {
        let loaded = load_topic(&["!a", "b", "c", "!d", "!e", "f", "!g"], calls);
        assert_eq!(loaded.rows, ["10 b", "20 c", "50 f"]);
        let offsets: Vec<_> =
            loaded.rejects.iter().map(|reject| reject.split([' ', ':']).nth(5).unwrap()).collect();
        assert_eq!(offsets, ["0", "30", "40", "60"]);
        assert!(
            loaded.rejects[1].contains("trapped: panicked at")
                && loaded.rejects[1].ends_with("!d]")
        );
        assert!(loaded.report.dropped.is_empty());
    }
}

#[test]
fn a_plugin_that_traps_on_all_or_most_messages_fails_the_load() {
    let error = |pattern: &[&'static str], copies: usize| {
        let messages: Vec<_> =
            pattern.repeat(copies).into_iter().map(|text| Some(text.as_bytes())).collect();
        let error =
            load(Data::Topic(&messages), 50, &[("Touchy", &[]), WHOLE]).unwrap_err().to_string();
        assert!(error.contains("Touchy of library ProbeLib trapped: panicked"), "{error}");
        error.rsplit('\n').next().unwrap().to_owned()
    };
    assert_eq!(error(&["!"], 2), "The load fails, since it trapped on every message.");
    assert_eq!(error(&["!"], 1000), "The load fails, since it trapped on 11 messages in a row.");
    assert_eq!(
        error(&["!", "!", "a"], 1000),
        "The load fails, since it trapped on 100 messages, which is most of them."
    );
}

#[test]
fn a_trap_after_part_of_a_message_was_loaded_fails_the_load() {
    let error =
        load(Data::Topic(&[Some(b"a"), Some(b"half")]), 2, &[("Touchy", &[]), WHOLE]).unwrap_err();
    assert!(matches!(error, LoadError::Plugin { .. }), "{error}");
}

proptest! {
    #[test]
    fn a_file_gives_the_same_wherever_it_is_cut(data in delimited_noise(), size in 1..9_usize, other_terminator: bool) {
        let arguments = [("delimiter", ","), ("enclosed_by", "\""), ("skip", "1"), ("record_terminator", "~~")];
        let parser = ("Delimited", &arguments[..3 + usize::from(other_terminator)]);
        let whole = load(Data::File(&data), usize::MAX, &[parser]).unwrap();
        prop_assert_eq!(&load(Data::File(&data), size, &[parser]).unwrap(), &whole);
        prop_assert_eq!(&load(Data::File(&data), size, &[("Unmarked", &[]), parser]).unwrap(), &whole);
    }

    #[test]
    fn a_topic_gives_the_same_wherever_it_is_cut(messages in vec(proptest::option::of(delimited_noise()), 1..8), size in 1..4_usize) {
        let messages: Vec<_> = messages.iter().map(Option::as_deref).collect();
        let whole = load(Data::Topic(&messages), usize::MAX, &[NEWLINES, CSV]).unwrap();
        prop_assert_eq!(load(Data::Topic(&messages), size, &[NEWLINES, CSV]).unwrap(), whole);
    }
}
