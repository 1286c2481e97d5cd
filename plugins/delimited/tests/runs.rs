//! Records that are taken in runs give what they give one at a time.

use penstock_delimited::{CSV, NAME, library};
use penstock_sdk::contract::{OpenRequest, Rows};
use penstock_sdk::{Column, DataType, Flow, Input, testing};
use penstock_strategies::similar_lines;
use proptest::prelude::*;
use proptest::sample::select;

type Call = (&'static str, &'static [(&'static str, &'static str)]);

const CALLS: [Call; 6] = [
    (NAME, &[("delimiter", ","), ("enclosed_by", "\"")]),
    (NAME, &[("delimiter", ","), ("null", "null"), ("skip", "2")]),
    (
        NAME,
        &[("delimiter", ","), ("enclosed_by", "\""), ("escape", ""), ("record_terminator", "\n")],
    ),
    (CSV, &[]),
    (CSV, &[("trim", "false"), ("null", "null")]),
    (CSV, &[("type", "traditional"), ("reject_on_materialized_type_error", "true")]),
];

fn request((name, given): Call) -> OpenRequest {
    let columns = [
        Column::new("a", DataType::INTEGER),
        Column { width: Some(5), ..Column::new("b", DataType::Text) },
        Column { not_null: name == NAME, ..Column::new("c", DataType::Text) },
    ];
    testing::request(&library(), name, given, &columns)
}

/// How many rows, and each reject's reason.
fn outcome(rows: Rows) -> (usize, Vec<String>) {
    (rows.sources.len(), rows.rejects.into_iter().map(|reject| reject.reason).collect())
}

proptest! {
    /// A run looks 64 bytes ahead, so small pieces allow none.
    #[test]
    fn a_file_gives_the_same_whole_as_in_small_pieces(call in select(&CALLS[..]), lines in similar_lines()) {
        let data = [b"c,a,x\n".to_vec(), lines.concat()].concat();
        let parse = |piece| testing::parse_stream(&library(), &request(call), &data, piece).unwrap();
        prop_assert_eq!(parse(usize::MAX), parse(3));
    }

    #[test]
    fn no_run_takes_a_record_over_a_stop(call in select(&CALLS[..]), mut lines in similar_lines()) {
        lines.insert(0, b"c,a,x\n".to_vec());
        let open = || library().open_parser(&testing::open(&request(call))).unwrap();
        let (mut parser, data) = (open(), lines.concat());
        let input = |data, ends| Input { data, ends, nulls: &[], side: &[], flow: Flow::Pause };
        let lengths: Vec<u32> = lines.iter().map(|line| line.len() as u32).collect();
        let ends: Vec<u32> = (1..=lines.len()).map(|count| lengths[..count].iter().sum()).collect();
        let mut apart = (0, Vec::new());
        for (line, end) in lines.iter().zip(lengths.chunks(1)) {
            let (rows, reasons) = outcome(parser.process(&input(line, end)).unwrap());
            apart = (apart.0 + rows, [apart.1, reasons].concat());
        }
        prop_assert_eq!(outcome(open().process(&input(&data, &ends)).unwrap()), apart);
    }
}
