#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let choices: &[penstock_fuzz::Given<'_>] = &[
        &[],
        &[("type", "traditional"), ("trim", "false"), ("skip", "1")],
        &[("header", "false"), ("trailing_nullcols", "true")],
    ];
    penstock_fuzz::check(&penstock_delimited::library(), "FCSVPARSER", choices, input);
});
