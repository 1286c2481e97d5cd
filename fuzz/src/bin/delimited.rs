#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let choices: &[penstock_fuzz::Given<'_>] = &[
        &[],
        &[("enclosed_by", "\""), ("trailing_nullcols", "true")],
        &[("record_terminator", "~~"), ("skip", "1")],
    ];
    penstock_fuzz::check(&penstock_delimited::library(), "Delimited", choices, input);
});
