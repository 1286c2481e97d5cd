//! The rows depend neither on where the input is cut, nor on which thread reads which records.

use penstock_delimited::{Boundaries, CSV, FIXED_WIDTH, NAME, library};
use penstock_sdk::{Column, DataType, Splitter, testing};
use proptest::prelude::*;
use proptest::sample::select;

type Call = (&'static str, &'static [(&'static str, &'static str)]);

const CALLS: [Call; 7] = [
    (NAME, &[("delimiter", ","), ("enclosed_by", "\""), ("skip", "1")]),
    (NAME, &[("delimiter", ","), ("trailing_nullcols", "true")]),
    (CSV, &[("trailing_nullcols", "true")]),
    (CSV, &[("type", "traditional"), ("trim", "false")]),
    (FIXED_WIDTH, &[("colsizes", "1,2"), ("trim", " "), ("skip_bytes", "2")]),
    (FIXED_WIDTH, &[("colsizes", "2,1"), ("record_terminator", ""), ("characters", "true")]),
    (FIXED_WIDTH, &[("colsizes", "1,1"), ("record_terminator", ",,")]),
];

proptest! {
    #[test]
    fn any_cut_gives_the_same((name, given) in select(&CALLS[..]), text in "a,b\n[ab, é\"\\\\\r\n\n,]{0,60}", piece in 1..9_usize) {
        let (library, data) = (library(), text.as_bytes());
        let request = testing::request(&library, name, given, &["a", "b"].map(|name| Column::new(name, DataType::Text)));
        let parse = |data: &[u8], piece| testing::parse_stream(&library, &request, data, piece).unwrap();
        let whole = parse(data, usize::MAX);
        prop_assert_eq!(&parse(data, piece), &whole);

        let Some(boundaries) = Boundaries::new(&request.arguments).filter(|_| name != FIXED_WIDTH) else { return Ok(()) };
        // Only a file that is all one record gets the advice on carriage returns.
        if text.contains('\r') && (!text.ends_with('\n') || text.ends_with("\\\n")) { return Ok(()) }
        let start = boundaries.preamble(data).unwrap();
        let end = start + boundaries.record_end(&data[start..data.len() - piece.min(data.len() - start)]).unwrap_or(0);
        let [first, second] = [&data[..end], &[&data[..start], &data[end..]].concat()].map(|part| parse(part, usize::MAX));
        let values = |rows: Vec<(_, Vec<_>)>| rows.into_iter().map(|(_, values)| values).collect::<Vec<_>>();
        prop_assert_eq!(first.rejects.len() + second.rejects.len(), whole.rejects.len());
        prop_assert_eq!([values(first.rows), values(second.rows)].concat(), values(whole.rows));
    }
}
