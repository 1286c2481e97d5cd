//! Messages with fields in any order, repeated and damaged, beside prost-reflect's reading of them.

use penstock_sdk::{Column, DataType, testing};
use proptest::collection::vec;
use proptest::prelude::*;
use prost_reflect::prost::encoding::encode_varint;
use prost_reflect::{DescriptorPool, DynamicMessage, Value};

const SCHEMA: &str = "syntax = 'proto3';
message M { int32 a = 1; optional sint64 b = 2; oneof one { uint32 c = 3; M d = 4; } M e = 5; repeated int64 f = 6; sfixed32 g = 300; }";
const PATHS: [&str; 8] = ["a", "b", "c", "g", "d.a", "d.b", "e.c", "e.e.a"];

fn varint(value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_varint(value, &mut bytes);
    bytes
}

fn sized(tag: u8, bytes: Vec<u8>) -> Vec<u8> {
    [vec![tag], varint(bytes.len() as u64), bytes].concat()
}

fn message() -> impl Strategy<Value = Vec<u8>> {
    let number = || prop_oneof![0..3_u64, any::<u64>()];
    let field = prop_oneof![
        (proptest::sample::select(&[1_u64, 2, 3, 6, 99][..]), number())
            .prop_map(|(field, value)| [varint(field << 3), varint(value)].concat()),
        any::<[u8; 4]>().prop_map(|bytes| [&varint(300 << 3 | 5)[..], &bytes].concat()),
        vec(number(), 0..3)
            .prop_map(|packed| sized(6 << 3 | 2, packed.into_iter().flat_map(varint).collect())),
    ];
    let field = field.prop_recursive(3, 24, 4, |inner| {
        (4..6_u8, vec(inner, 0..4)).prop_map(|(field, inner)| sized(field << 3 | 2, inner.concat()))
    });
    vec(field, 0..6).prop_map(|fields| fields.concat())
}

fn expected(message: &DynamicMessage, path: &str) -> Option<i64> {
    let (name, rest) = path.split_once('.').unwrap_or((path, ""));
    let is_absent = !["a", "g"].contains(&name) && !message.has_field_by_name(name);
    match &*message.get_field_by_name(name).filter(|_| !is_absent)? {
        Value::Message(inner) => expected(inner, rest),
        value => {
            value.as_i64().or(value.as_i32().map(Into::into)).or(value.as_u32().map(Into::into))
        }
    }
}

fn parse(data: &[u8], piece: usize) -> testing::Parsed {
    let library = penstock_protobuf::library();
    let columns: Vec<_> = PATHS
        .iter()
        .map(|path| Column::new(*path, DataType::INTEGER))
        .chain([Column::new("f", DataType::Json)])
        .collect();
    testing::parse_stream(
        &library,
        &testing::request(&library, "FPROTOBUFPARSER", &[("schema", SCHEMA)], &columns),
        data,
        piece,
    )
    .unwrap()
}

proptest! {
    #[test]
    fn a_row_has_the_values_that_prost_reflect_reads(bytes in message(), cut in 0..40_usize, piece in 1..9_usize) {
        let bytes = &bytes[..bytes.len() - if cut < 4 { cut.min(bytes.len()) } else { 0 }];
        let pool = DescriptorPool::decode(&penstock_protobuf::bundle("m.proto", |_| Some(SCHEMA.into())).unwrap()[..]).unwrap();
        let parsed = parse(&sized(0, bytes.to_vec())[1..], piece);
        match DynamicMessage::decode(pool.get_message_by_name("M").unwrap(), bytes) {
            Err(_) => prop_assert_eq!(parsed.rejects.len(), 1),
            Ok(message) => {
                let row = &parsed.rows[0].1;
                prop_assert_eq!(row[..8].iter().map(|column| column.integer(0)).collect::<Vec<_>>(), PATHS.map(|path| expected(&message, path)));
                let list: Vec<_> = message.get_field_by_name("f").unwrap().as_list().unwrap().iter().map(|item| item.as_i64().unwrap().to_string()).collect();
                prop_assert_eq!(String::from_utf8_lossy(row[8].bytes(0).unwrap()), format!("[{}]", list.join(",")));
            }
        }
    }
}

#[test]
fn groups_that_are_nested_too_deeply_are_a_reject() {
    let parsed = parse(&sized(0, [0xA3, 0x06].repeat(100_000))[1..], usize::MAX);
    assert_eq!(
        parsed.rejects[0].reason,
        "it is not Protobuf of its schema: it is nested more than 100 deep"
    );
}
