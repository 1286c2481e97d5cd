#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(sql) = str::from_utf8(input) else { return };
    _ = (penstock_syntax::parse(sql), penstock_syntax::ColumnName::at(sql, sql.len() / 2));
    assert_eq!(penstock_syntax::mask_secrets(sql, &|_, _| None).len(), sql.len());
});
