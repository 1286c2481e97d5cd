//! What the targets share. None may panic, and a parser's rows may not depend on the cuts of its input.

use penstock_sdk::{Column, DataType, Library, Nesting, Wanted, testing};

pub type Given<'a> = &'a [(&'a str, &'a str)];

/// The first byte chooses among the parameters, the size of a piece, and whether `__raw__` is wanted.
pub fn check(library: &Library, parser: &str, choices: &[Given<'_>], input: &[u8]) {
    let Some((&choice, data)) = input.split_first() else { return };
    let mut request =
        testing::request(library, parser, choices[usize::from(choice) % choices.len()], &[]);
    let flat = |name: &str, data_type: DataType| Wanted::from(Column::new(name, data_type));
    let row = Nesting::Struct(vec![flat("a", DataType::Date), flat("n", DataType::Float)]);
    let mut columns = vec![
        Column { width: Some(3), ..Column::new("a", DataType::Text) }.into(),
        flat("n", DataType::Numeric { precision: 9, scale: 2 }),
        flat("row.a", DataType::Timestamp),
        Wanted::nested("list", Nesting::List(Wanted::nested("item", row).into())),
    ];
    if choice >= 128 && parser.starts_with('F') && parser.ends_with("PARSER") {
        columns.push(flat("__raw__", DataType::Text).with("role", "raw"));
    }
    request.columns = Wanted::to_fields(&columns);
    let parse = |piece: usize| testing::parse_stream(library, &request, data, piece).ok();
    assert_eq!(parse(usize::from(choice >> 3 & 15) + 1 + data.len() / 64), parse(usize::MAX));
}
