#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let choices: &[penstock_fuzz::Given<'_>] = &[
        &[],
        &[("flatten_arrays", "true"), ("record_terminator", ";")],
        &[("start_point", "a"), ("reject_on_duplicate", "true")],
        &[("records_at", "row.list")],
        &[("row_keys", r#"["a","n"]"#)],
    ];
    penstock_fuzz::check(&penstock_json_slice::library(), "FJSONPARSER", choices, input);
});
