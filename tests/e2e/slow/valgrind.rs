//! The Vertica library neither leaks nor misuses memory.

use penstock_test_support::databases::{Engine, RemoteDatabase};

use crate::common::scratch::Scratch;
use crate::common::udx::{NULL, words};
use crate::odbc::udx;

/// `make memtest` runs this.
#[test]
fn it_is_clean_under_valgrind() {
    let (mut scratch, remote) = (Scratch::new(), RemoteDatabase::start(Engine::Sqlite));
    scratch.build_c("keep", "filter", |source| {
        source.replace("    bool found", "    if (message.data[0] == '!') return (char *)*(volatile size_t *)-8;\n    bool found")
    });
    scratch.sh("mkdir plugins; cp keep/keep.wasm plugins");
    scratch.write("pairs", format!("{{\"a\": \"\\u00e9\"}}\ta\n{NULL}\ta\n[1]\t0\n"));
    scratch.write("arrays", format!("[\"\\u0041\", 2]\n{NULL}\n"));
    let messages =
        scratch.messages("in", &[r#"{"id": 1, "n": -1.5}"#, "dropped", "!", r#"{"id": "#]);
    let filter = messages.clone().plugin("WasmFilter", "keep", "Keep(text='id')");
    let parsed = filter.clone().set("on_reject", "log").plugin("WasmParser", "", "KafkaJSONParser");
    let pairs = "input=pairs column=j:varchar:20 column=s:varchar:1 buffer=2 threads=2";
    let arrays = "input=arrays column=j:varchar:20 buffer=1";
    // The component is compiled first, for the processor that valgrind shows. Checked, Cranelift is
    // very slow, and its optimised code tests bytes that it has not set and does not use.
    scratch.wrapper = ["valgrind", "-q", "--tool=none"].map(String::from).into();
    scratch.drive(std::slice::from_ref(&filter));
    let valgrind = "valgrind -q --error-exitcode=9 --leak-check=full --show-leak-kinds=definite,indirect \
                    --errors-for-leak-kinds=definite,indirect --fair-sched=yes";
    scratch.wrapper = valgrind.split(' ').map(String::from).collect();
    scratch.check(&[
        (words(pairs).and("call=JsonQueryUnquoted"), format!("é\n{NULL}\n1")),
        (words(pairs).plugin("WasmFunction", "", "JsonQueryString"), format!("é\n{NULL}\n{NULL}")),
        (words(arrays).and("call=JsonArrayUnnestStrings"), format!("A\n{NULL}")),
        (words(arrays).plugin("WasmTransform", "", "JsonArrayUnnestUnquoted"), "A\n2".into()),
        (messages.clone().and("call=KafkaInsertLengths buffer=1"), "[…[\0\0\0\x01!]…".into()),
        (
            parsed.and("column=id:int column=n:numeric:40:1 column=s:varchar:1 buffer=3 sources=2"),
            format!(
                "1|-15|{NULL}\nreject: …1|-15|{NULL}\nreject: …out of bounds…1 message dropped…"
            ),
        ),
        (filter.clone(), "error: …record 3…out of bounds…".into()),
        (filter.and("cancel=1"), "error: the server cancelled the load".into()),
        (words("call=WasmFilter set=library=none"), "error: cannot read…".into()),
        (
            udx::load(&remote.connect(), "SELECT 1 AS id, 'a' AS s UNION SELECT 2, 'b'")
                .and("column=id:int column=s:varchar:1 set=__pred_0__=(id>1)"),
            "2|b…".into(),
        ),
    ]);
}
