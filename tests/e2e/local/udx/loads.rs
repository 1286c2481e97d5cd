//! The filters and the parser in Vertica.

use aes_gcm::aead::Aead;
use aes_gcm::{Aes256Gcm, KeyInit};

use crate::common::scratch::{Scratch, numbered};
use crate::common::toolchains::example;
use crate::common::udx::{NULL, Words, words};

pub fn scratch() -> Scratch {
    Scratch::new().with_plugin_folder()
}

#[test]
fn filters_keep_the_lengths_of_messages_and_the_lines_of_files() {
    let scratch = scratch();
    let messages = scratch.messages("messages", &["one two", "", "é\0\n", "three"]);
    scratch.write("lines", "one two\r\n\nthree");
    scratch.write("nothing", "");
    let filter = |input: &str, call: &str| words(input).plugin("WasmFilter", "probe", call);
    let skipped = "\nlog: 1 message skipped, as empty or null";
    scratch.check_each_size(&[
        (
            messages.clone().and("call=KafkaInsertDelimiters set=delimiter=<>"),
            format!("[one two<>][é\0\n<>][three<>]{skipped}"),
        ),
        (
            messages.clone().and("call=KafkaInsertLengths"),
            format!("[\0\0\0\x07one two][\0\0\0\x04é\0\n][\0\0\0\x05three]{skipped}"),
        ),
        (
            messages.clone().plugin("WasmFilter", "probe", "Words"),
            format!("[one][two][é\0\n][three]{skipped}"),
        ),
        (
            messages.clone().plugin("WasmFilter", "probe", "Unmarked"),
            format!("one twoé\0\nthree{skipped}"),
        ),
        (
            filter("input=lines", "Words").and("sources=2"),
            "one\ntwo\nthree\n\none\ntwo\nthree\n".into(),
        ),
        (filter("input=lines", "Unmarked"), "one two\r\n\nthree".into()),
        (filter("input=nothing", "Words"), String::new()),
    ]);
}

#[test]
fn a_plugin_that_takes_either_shape_works_with_and_without_the_filter_of_lengths() {
    let (scratch, cipher) = (scratch(), Aes256Gcm::new(&[7; 32].into()));
    scratch.write("plugins/decrypt.wasm", std::fs::read(example(&scratch, "decrypt")).unwrap());
    scratch.write("plugins/secrets/key", "07".repeat(32) + "\n");
    let seal = |id: u8| {
        let sealed = cipher.encrypt(&[id; 12].into(), format!("{{\"id\":{id}}}").as_bytes());
        [&[id; 12][..], &sealed.unwrap()].concat()
    };
    let messages = scratch.messages("in", &[seal(1), seal(2)]);
    scratch.write("framed", [&[0, 0, 0, 36][..], &seal(1), &[0, 0, 0, 36], &seal(2)].concat());
    let decrypt =
        |source: Words| source.plugin("WasmFilter", "decrypt", "DecryptFilter(key=FILE('key'))");
    let parse =
        |filtered: Words| filtered.plugin("WasmParser", "", "KafkaJSONParser").and("column=id:int");
    let framed = || decrypt(messages.clone().and("call=KafkaInsertLengths"));
    scratch
        .check_each_size(&[(parse(decrypt(messages.clone())), "1\n2"), (parse(framed()), "1\n2")]);
    scratch.check(&[
        // The server's own filter may not pass the lengths on.
        (parse(decrypt(words("input=framed"))), "1\n2"),
        (parse(framed().set("input", "stream")), "1\n2"),
        (framed().set("input", "messages"), "error: DecryptFilter: the input, record 1: …"),
        (framed().set("input", "lines"), "error: input must be 'messages' or 'stream'"),
        (
            decrypt(words("input=framed")).set("input", "messages"),
            "error: input is 'messages', but this load carries no lengths",
        ),
        (
            parse(framed()).set("input", "stream"),
            "error: input does not apply: KafkaJSONParser takes only messages",
        ),
    ]);
}

#[test]
fn a_parser_fills_each_type_as_penstock_sql_does() {
    let scratch = Scratch::new();
    scratch.write(
        "in",
        "t|-9223372036854775807|0.5|-1234567890123456789012.345|ab |é|xy|2024-02-29|23:59:59.999999|1969-12-31 23:59:59.5|2024-07-01 12:00|1 day 2 seconds|29/02/2024\n\
         ||||||||||||\n\
         f|x|||||||||||\n\
         f|1|-1e300|0.0005|abc|cut here|z|0001-01-01|00:00|2000-01-01|2000-01-01 00:00+00|-30 days|01/01/2000\n",
    );
    let micros = |name: &str| format!("epoch_us({name}) - 946684800000000");
    let shown = [
        "CASE WHEN b THEN 't' WHEN NOT b THEN 'f' END",
        "i",
        "f",
        "(n * 1000)::HUGEINT",
        "c",
        "v",
        "decode(y)",
        "d - DATE '2000-01-01'",
        "epoch_us(DATE '1970-01-01' + t)",
        &micros("s"),
        &micros("z"),
        "epoch_us(l)",
        "e - DATE '2000-01-01'",
    ];
    let shown = shown.map(|it| format!("coalesce(({it})::VARCHAR, '{NULL}')")).join(", ");
    let loaded = scratch.rows(&format!(
        "SET TimeZone = 'Europe/Paris';
         CREATE TABLE t (b BOOLEAN, i INT, f FLOAT, n NUMERIC(30,3), c CHAR(3), v VARCHAR(3), y BINARY(3), d DATE,
                         t TIME, s TIMESTAMP, z TIMESTAMPTZ, l INTERVAL, e DATE);
         COPY t (b, i, f, n, c, v, y, d, t, s, z, l, e FORMAT 'DD/MM/YYYY') FROM 'in' ALLOW (CUT, ROUND) REJECTED DATA AS TABLE r;
         SELECT {shown} FROM t;
         SELECT 'reject: ' || rejected_reason || ': ' || rejected_data FROM r"
    ));
    let rows = loaded.strip_prefix("3\n").unwrap();
    let columns = "b:bool i:int f:float n:numeric:30:3 c:char:3 v:varchar:3 y:binary:3 d:date t:time \
                   s:timestamp z:timestamptz:6 l:interval e:date";
    let columns = columns.split(' ').map(|it| format!("column={it} ")).collect::<String>();
    let load = words(&format!("input=in {columns} format=e=DD/MM/YYYY"))
        .plugin("WasmParser", "", "Delimited")
        .set("timezone", "Europe/Paris");
    let notes = [
        "log: 1 value rounded, as in column \"n\"…",
        "log: 1 value cut to fit, as in column \"v\"…",
    ];
    scratch.check_each_size(&[(
        load.clone().set("allow", "cut,round"),
        format!("{rows}\n{}", notes.concat()),
    )]);
    scratch.check(&[
        (load.clone(), "…reject: column \"n\"…0.0005…"),
        (load.clone().set("allow", "round"), "…reject: column \"v\"…cut here…"),
        (
            load.clone().set("allow", "round").set("enforce_length", "f"),
            "…log: 1 value cut to fit…",
        ),
        (load.set("allow", "all"), "error: allow: all is none of CUT, ROUND and NULL"),
    ]);
}

#[test]
fn a_value_that_only_vertica_cannot_hold_is_a_reject() {
    let scratch = Scratch::new();
    let load = |column: &str, values: &[&str]| {
        let name = column.replace(':', "-");
        let input = scratch.messages(&name, values).and(&format!("column=c:{column}"));
        input.plugin("WasmParser", "", "KafkaParser")
    };
    let east = (30_600_000_000_i64 << 24) + 86_400 - 3600;
    let west = (52_200_000_000_i64 << 24) + 86_400 + 18_000;
    scratch.check_each_size(&[
        (load("int", &["-9223372036854775808", "1"]), "1\nreject: column \"c\": …out of range…5808".to_owned()),
        (
            load("months", &["1 year 2 months", "1 day"]),
            "14\nreject: column \"c\": an interval of years and months cannot hold days or a time: 1 day".into(),
        ),
        (
            load("timetz", &["09:30+01", "09:30", "09:30-05"]),
            format!("{east}\n{west}\nreject: column \"c\": a TIMETZ needs an offset, such as +01: 09:30"),
        ),
        (
            load("timestamp:3", &["2000-01-01 00:00:00.0015", "1999-12-31 23:59:59.9986", "-infinity"]).set("allow", "round"),
            format!("2000\n-1000\n{}\nlog: 2 values rounded…", -i64::MAX),
        ),
        (
            load("time:1", &["00:00:00.5", "00:00:00.25"]),
            "500000\nreject: column \"c\": '00:00:00.25' has more digits than TIME(1) holds…".into(),
        ),
        (load("interval", &["1 month"]), "reject: column \"c\": …cannot hold months…".into()),
        (load("numeric:60:2", &["-1.5", "1e36"]), "-150\nreject: …NUMERIC(38,2)…1e36".into()),
    ]);
}

#[test]
fn no_record_runs_over_the_end_of_a_message() {
    let scratch = Scratch::new();
    let input =
        scratch.messages("in", &["{\"id\": 1}{\"id\": 2}", "{\"id\": \"open", "{\"id\": 3}"]);
    let load = input.plugin("WasmParser", "", "FJSONPARSER").and("column=id:int");
    scratch.check_each_size(&[(load, "1\n2\n3\nreject: …{\"id\": \"open")]);
}

#[test]
fn a_load_larger_than_its_queues_loses_nothing() {
    let (scratch, text) = (Scratch::new(), numbered(60_000, |id| format!("{id:0400}")));
    scratch.write("in", &text);
    let load = words("input=in buffer=1000000 call=KafkaInsertDelimiters").set("delimiter", "\n");
    let load = load.plugin("WasmParser", "", "KafkaParser").and("column=c:varchar:400");
    assert!(scratch.drive(&[load]) == [text.trim_end()]);
}

#[test]
fn a_fault_of_a_load_is_an_error_and_a_cancel_ends_it() {
    let scratch = scratch();
    let messages = scratch.messages("in", &["a", "b"]);
    scratch.write("plugins/probe.limits", "time='1 hour', memory='16MB'");
    scratch.write("framed", "\0\0\0\x01a");
    let filter = |call: &str| messages.clone().plugin("WasmFilter", "probe", call);
    let misbehave = |how: &str| filter(&format!("Misbehave(how='{how}', password='hunter2')"));
    let parser =
        |column: &str| messages.clone().plugin("WasmParser", "", "KafkaParser").and(column);
    scratch.check(&[
        (
            misbehave("panic"),
            "error: the input, records 1 to 2: Misbehave of library ProbeLib trapped: …no luck with ***…",
        ),
        (misbehave("grow"), "error: …trapped: …16 MiB…"),
        (
            misbehave("bad-source"),
            "error: …broke the plugin contract: it names a source outside its input",
        ),
        (misbehave("loop").and("cancel=1000"), "error: the server cancelled the load"),
        (filter("Keyed"), "error: the input knows no key of a message"),
        (filter("Words").set("on_reject", "skip"), "error: on_reject must be 'fail' or 'log'"),
        (
            filter("Words").and("lengths=5"),
            "error: the input: its bytes and its lengths disagree at message 3",
        ),
        (
            words("call=KafkaInsertDelimiters"),
            "error: KafkaInsertDelimiters needs a value for the parameter delimiter",
        ),
        (
            words("input=framed buffer=3").plugin("WasmFilter", "probe", "TouchyStream"),
            "error: it gives messages, but this load carries no lengths",
        ),
        (words("input=framed buffer=4").plugin("WasmFilter", "probe", "TouchyStream"), "[a]"),
        (parser("column=a:int column=b:int"), "error: KafkaParser: it fills one column, not 2…"),
        (
            parser("column=__raw__:longbinary:99"),
            "error: column \"__raw__\" is a flex table's map…",
        ),
    ]);
}
