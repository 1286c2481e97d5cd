#![no_main]

use penstock_sdk::contract::{Array, Property};
use penstock_sdk::{Column, DataType, Flow, Input, Wanted, testing};

// Each line is a message, and also its own key.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (library, messages): (_, Vec<_>) =
        (penstock_debezium::library(), input.split(|&byte| byte == b'\n').collect());
    let keys = Array::pack("z", messages.iter().copied().map(Some));
    let flat = |name: &str, data_type: DataType| Wanted::from(Column::new(name, data_type));
    let columns = [
        flat("id", DataType::INTEGER).with("key", true),
        flat("a", DataType::Date),
        flat("deleted", DataType::Boolean).with("role", "deleted"),
    ];
    for parser in
        [penstock_debezium::MIRROR, penstock_debezium::HISTORY, penstock_debezium::RECORDS]
    {
        let mut request = testing::request(&library, parser, &[], &[]);
        request.columns = Wanted::to_fields(&columns);
        request.side_columns.push(Column::new("key", DataType::Binary).to_field());
        request.properties.push(Property::new("new-fields", "add"));
        let input = Input {
            data: &keys.values,
            ends: &keys.offsets[1..],
            nulls: &[],
            side: std::slice::from_ref(&keys),
            flow: Flow::End,
        };
        let rows = library.open_parser(&testing::open(&request)).unwrap().process(&input).unwrap();
        assert_eq!(rows.sources.len() + rows.rejects.len(), rows.progress.consumed as usize);
    }
    messages
        .iter()
        .for_each(|message| _ = penstock_debezium::recognise(message, message.len() % 2 == 0));
});
