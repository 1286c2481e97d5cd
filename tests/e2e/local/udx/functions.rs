//! The scalar and transform functions in Vertica.

use std::fs;

use penstock_test_support::root;

use super::{DOCUMENTS, QUERIES, UNNESTS, as_table, pairs};
use crate::common::scratch::{Scratch, numbered};
use crate::common::toolchains::faulty;
use crate::common::udx::{NULL, Words, words};

fn with_faulty() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("plugins/faulty.wasm", fs::read(faulty()).unwrap());
    scratch
}

#[test]
fn the_json_functions_give_what_penstock_sql_gives() {
    let (scratch, documents) = (Scratch::new(), DOCUMENTS.join("\n") + "\n");
    scratch.write("pairs", pairs());
    scratch.write("documents", DOCUMENTS.map(|json| format!("1\t{json}\n")).concat());
    scratch
        .write("plugins/json.wasm", fs::read(root().join("plugins/dist/json-slice.wasm")).unwrap());
    // A last line keeps the empty ones before it.
    let ask = |select: String| {
        let rows = scratch.rows(&format!("{select}; SELECT 'end'"));
        rows.strip_suffix("\nend").unwrap().to_owned()
    };
    let mut cases = Vec::new();
    for (form, (query, unnest)) in QUERIES.into_iter().zip(UNNESTS).enumerate() {
        for raw in [false, true].into_iter().take(form + 1) {
            let (using, set) = match raw {
                true => (" USING PARAMETERS decode_escapes=false", "set=decode_escapes=f"),
                false => ("", ""),
            };
            let selected = ask(format!(
                "SELECT coalesce({query}(c1, c2{using}), '{NULL}') FROM {} ORDER BY n",
                as_table(&pairs())
            ));
            let elements = ask(format!(
                "SELECT coalesce(e, '{NULL}') FROM (SELECT {unnest}(c1{using}) OVER () AS e FROM {})",
                as_table(&documents)
            ));
            assert!(selected.contains("two") && elements.lines().count() == 7, "{elements}");
            let of_pairs = |column| format!("column=j:{column} column=s:varchar:20 input=pairs");
            let of_documents =
                |column| format!("partition=p:int column=j:{column} input=documents");
            for (long, column) in [("", "varchar:80"), ("Long", "long:70000")] {
                let call = |name| words(&format!("call={name}{long} {set}"));
                cases.push((call(query).and(&of_pairs(column)), selected.clone()));
                cases.push((call(unnest).and(&of_documents(column)), elements.clone()));
            }
            // As components they follow the session's parameter.
            let session = words(if raw { "session=json_decode_escapes=f" } else { "" });
            let call = session.clone().plugin("WasmFunction", "json", query);
            cases.push((call.and(&of_pairs("varchar:80")), selected));
            let call = session.plugin("WasmTransform", "json.wasm", unnest);
            cases.push((call.and(&of_documents("varchar:80")), elements));
        }
    }
    scratch.check_each_size(&cases);
}

#[test]
fn each_type_reaches_a_plugin_and_comes_back() {
    let scratch = with_faulty();
    let mirror = |types: &str, file: &str, rows: &[&str]| {
        scratch.write(file, rows.join("\n").replace('|', "\t") + "\n");
        let columns = types.split(' ').map(|it| format!("column=c:{it} ")).collect::<String>();
        words(&format!("{columns} input={file}")).plugin("WasmTransform", "faulty", "Mirror")
    };
    let own = "bool int float numeric:12:3 varchar:9 varbinary:9 date time timestamp timestamptz interval varchar:36";
    let uuid = "00112233-4455-6677-8899-aabbccddeeff";
    let full = format!(
        "t|-9223372036854775807|-0.25|-123456789012|é|x|-730119|86399999999|-1|1|-90061000001|{uuid}"
    );
    let (most, least) = (i64::MAX, -i64::MAX);
    let ends = format!("f|{most}|inf|0|||{most}|0|{least}|{most}|0|{uuid}");
    let with_null = full.replacen("-0.25", NULL, 1);
    let others = "varchar:9 numeric:20:0 numeric:40:2 int int long:9 varchar:20 varchar:9 date timetz months varchar:36";
    let times = "bool int float numeric:12:3 timetz varbinary:9 date time timestamp timestamptz months varchar:36";
    // 09:30 at an hour east of UTC.
    let zoned = (30_600_000_000_i64 << 24) + 86_400 - 3600;
    let given = format!("yes|-7|-12345|5|12|x|2000-01-02|00:00:01|1|{zoned}|0|{uuid}");
    scratch.check_each_size(&[
        (mirror(own, "own", &[&full, &with_null, &ends]), format!("{full}\n{ends}")),
        (
            mirror(
                &others.replace("timetz", "timestamp"),
                "others",
                &[&given.replace(&zoned.to_string(), "0")],
            )
            .set("timezone", "Europe/Paris"),
            format!("t|-7|-123.45|5000|12|x|1|1000000|86400000000|-3600000000|0|{uuid}"),
        ),
        (
            mirror(
                &own.replace("interval", "months"),
                "months",
                &[&full.replace("-90061000001", "14")],
            ),
            "error: Mirror: column \"c11\": an interval of days and seconds cannot hold months…"
                .into(),
        ),
        (
            mirror(times, "times", &[&format!("t|1|1|1|{zoned}|x|1|1|1|1|0|{uuid}")]),
            format!("t|1|1|1|09:30:00+01:00:00|x|1|1|1|1|0|{uuid}"),
        ),
    ]);
    let rounded = own.replace("numeric:12:3", "numeric:12:4");
    let fraction = own.replacen("int", "float", 1);
    scratch.check(&[
        (
            mirror(&rounded, "rounded", &[&full]),
            "error: Mirror: an argument would change: …c4…; or cast it",
        ),
        (
            mirror(&fraction, "fraction", &[&full.replacen("-9223372036854775807", "1.5", 1)]),
            "error: Mirror: column \"c2\": cannot read '1.5' as INTEGER: it has a fraction",
        ),
        (
            mirror(own, "own", &[&full]).set("length", "1"),
            "error: Mirror: column \"c5\": a value has 2 bytes, and its length is 1",
        ),
        (
            mirror("int", "one", &["1"]),
            "error: Mirror takes the arguments (c1 BOOLEAN, …), but is given 1",
        ),
    ]);
}

#[test]
fn a_block_larger_than_a_call_keeps_its_order_and_its_nulls() {
    let scratch = with_faulty();
    let text = numbered(5000, |row| if row % 7 == 3 { NULL.into() } else { format!("{row:0200}") });
    scratch.write("in", &text);
    let call = words("column=t:varchar:200 input=in buffer=5000").plugin(
        "WasmFunction",
        "faulty",
        "FaultyFunction",
    );
    assert_eq!(scratch.drive(&[call.set("length", "200")]), [text.trim_end()]);
}

fn faulty_call(function: &str, call: &str) -> Words {
    words("column=t:varchar:9 input=in").plugin(function, "faulty", call)
}

#[test]
fn a_trap_is_an_ordinary_error_and_the_limits_hold() {
    let scratch = with_faulty();
    scratch.write("in", "a\n");
    scratch.write(
        "plugins/faulty.limits",
        "memory='16MB', -- each instance\ntime='2 seconds', output='8MB'\n",
    );
    scratch.write("plugins/secrets/token", "hunter2\n");
    let scalar = |how: &str| {
        faulty_call("WasmFunction", &format!("FaultyFunction(how='{how}', token=FILE('token'))"))
    };
    let trapped =
        |cause: &str| format!("error: FaultyFunction of library faulty trapped: …{cause}…");
    scratch.check(&[
        (scalar("panic"), trapped("no luck with ***")),
        (scalar("recurse"), trapped("stack")),
        (scalar("grow"), trapped("16 MiB")),
        (scalar("loop"), trapped("time cap of 2s")),
        (
            scalar("offsets"),
            "error: FaultyFunction of library faulty broke the plugin contract: …".into(),
        ),
        (scalar("environment"), "error: FaultyFunction: it sees 0 variables".into()),
        (
            faulty_call("WasmTransform", "FaultyRows(how='endless-output')"),
            "error: …it keeps asking to be called again, past its cap of output".into(),
        ),
        (scalar(""), "a".into()),
    ]);
}

#[test]
fn a_cancel_stops_a_function_that_never_returns() {
    let scratch = with_faulty();
    scratch.write("in", "a\n");
    scratch.write("plugins/faulty.limits", "time='1 hour'");
    let looping = |function, name: &str| {
        let call = faulty_call(function, &format!("{name}(how='loop')")).and("cancel=1000");
        (call, format!("error: {name} of library faulty was cancelled"))
    };
    let cases = [looping("WasmTransform", "FaultyRows"), looping("WasmFunction", "FaultyFunction")];
    // The SDK of 8.1 cannot cancel a scalar function.
    scratch.check(&cases[..if std::env::var_os("SDK_HOME").is_some() { 1 } else { 2 }]);
}

#[test]
fn a_statement_reaches_only_what_is_in_the_folder_of_plugins() {
    let scratch = with_faulty();
    scratch.write("in", "a\n");
    scratch.write("plugins/text.wasm", "not a component");
    scratch.write("plugins/capped.wasm", "");
    scratch.write("plugins/capped.limits", "memroy='1GB'");
    let call = |text: &str| faulty_call("WasmFunction", text);
    let of = |library: &str| {
        words("column=t:varchar:9 input=in call=WasmFunction").set("library", library)
    };
    scratch.check(&[
        (of("../plugins/faulty"), "error: name a file in plugins/, without a path"),
        (of("none"), "error: cannot read plugins/none.wasm: No such file…"),
        (of("text"), "error: plugins/text.wasm cannot be loaded: …"),
        (of("capped"), "error: plugins/capped.limits: there is no limit named memroy; did you mean memory?"),
        (of("faulty"), "error: say with plugin which is meant: FaultyFunction, Counter"),
        (of("faulty").set("plugn", "Counter"), "error: WasmFunction has no parameter plugn; did you mean plugin?"),
        (words("call=WasmFunction"), "error: give library, plugin or both"),
        (call("Faulty"), "error: Faulty is a filter, not a scalar function"),
        (call("Counter(hw='x')"), "error: Counter has no parameter hw; did you mean how?"),
        (call("Counter(token='secret"), "error: in the call of a scalar function, at byte 15: syntax error: this is never closed"),
        (call("Counter(token=FILE('../../in'))"), "error: Counter: name a file in plugins/secrets, without a path"),
        (call("Counter(how=FILE('token'))"), "error: Counter: inside Vertica, only a secret parameter can be given as FILE"),
        (call("Counter(token=ENV('HOME'))"), "error: Counter: inside Vertica, ENV cannot be used…"),
    ]);
}
