#![no_main]

use penstock_infer::{Csv, Profile};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    _ = (
        penstock_infer::is_json(input),
        Csv::of(input, true, None, None, None),
        Csv::of(input, false, None, Some(2), None),
    );
    let mut profile = Profile::new(input.len().is_multiple_of(2));
    _ = profile.add(input);
    profile.keys.iter().for_each(|key| _ = key.cast_type());
});
