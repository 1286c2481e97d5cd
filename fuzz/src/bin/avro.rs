#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // A schema, and the data of one block, make a valid container far more often than chance would.
    let long = |value: usize| [(value << 1) as u8 | 0x80, (value >> 6) as u8];
    let framed =
        input.iter().position(|&byte| byte == 0).filter(|_| input.len() < 8192).map(|end| {
            let (schema, data) = (&input[..end], &input[end + 1..]);
            let header =
                [b"\x80Obj\x01\x02\x16avro.schema", &long(schema.len())[..], schema, &[0; 17]];
            [&header.concat()[..], &[2], &long(data.len()), data, &[0; 16]].concat()
        });
    let choices: &[penstock_fuzz::Given<'_>] = &[&[], &[("flatten_arrays", "true")]];
    for input in framed.as_deref().into_iter().chain([input]) {
        penstock_fuzz::check(&penstock_avro::library(), "FAVROPARSER", choices, input);
    }
});
