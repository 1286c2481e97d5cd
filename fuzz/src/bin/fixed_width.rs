#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let choices: &[penstock_fuzz::Given<'_>] = &[
        &[("colsizes", "2,3,10,2"), ("trim", " "), ("skip_bytes", "1")],
        &[("colsizes", "1,2,1,1"), ("record_terminator", ""), ("characters", "true")],
    ];
    penstock_fuzz::check(&penstock_delimited::library(), "FixedWidth", choices, input);
});
