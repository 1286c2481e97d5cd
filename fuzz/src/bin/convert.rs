#![no_main]

use penstock_sdk::convert::{self, Style, Template};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((template, text)) = str::from_utf8(input).ok().and_then(|it| it.split_once('|'))
    else {
        return;
    };
    if let Ok(template) = Template::new(template) {
        _ = (template.read(text.as_bytes(), true), template.write(text.as_bytes()));
    }
    for style in [Style::DayFirst, Style::Mark(b','), Style::Hex, Style::Octal, Style::Bitstream] {
        _ = style.respell(text.as_bytes(), &mut Vec::new());
    }
    _ = convert::interval(text.as_bytes());
});
