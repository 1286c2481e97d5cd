#![no_main]

use std::io;

use penstock_decode::Decoding;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let file = [b"\x89LZO\0\r\n\x1A\n", input].concat();
    let mut reader = Decoding::default().apply(Box::new(&file[..])).ok();
    _ = reader.as_mut().map(|reader| io::copy(reader, &mut io::sink()));
});
