#![no_main]

use penstock_infer::{Csv, CsvOptions, Json, Profile, Spelling};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    _ = (penstock_infer::is_json(input), Json::of_file(input, true, None));
    let given = CsvOptions {
        skip: Some(2),
        has_header: Some(true),
        fields: Some(3),
        ..CsvOptions::default()
    };
    let options = if input.len() % 4 == 3 { given } else { CsvOptions::default() };
    if let Ok(mut csv) = Csv::of(input, input.len() % 4 != 1, &options) {
        csv.add_footer(input, &input[input.len() / 2..], false);
        _ = (csv.arguments(), csv.flags());
    }
    let mut profile = Profile::new(input.len().is_multiple_of(2)).with_null_words();
    _ = profile.add(input);
    let keys: Vec<_> = profile.keys.iter().collect();
    _ = (Spelling::date_order_of(&keys), Spelling::default().has_short_years(&keys));
    keys.iter().for_each(|key| _ = key.cast_type());
});
