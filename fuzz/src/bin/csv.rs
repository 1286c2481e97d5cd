#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let choices: &[penstock_fuzz::Given<'_>] = &[
        &[],
        &[("type", "traditional"), ("trim", "false"), ("skip", "1")],
        &[("header", "false"), ("trailing_nullcols", "true")],
        &[
            ("comment", "#"),
            ("loose_quotes", "true"),
            ("missing", "NA"),
            ("set_aside", "a,1"),
            ("omit_empty_records", "true"),
        ],
        &[
            ("delimiter", " "),
            ("aligned", "true"),
            ("row_names", "true"),
            ("fields", "3"),
            ("trailing_delimiters", "2"),
        ],
        &[("escape", "\\"), ("escapes", "c"), ("enclosed_by", "")],
    ];
    penstock_fuzz::check(&penstock_delimited::library(), "FCSVPARSER", choices, input);
});
