//! Selecting allocates nothing, and the SQL functions allocate for a batch, never for a row.

use std::hint::black_box;

use allocation_counter::measure;
use penstock_json_slice::{Backend, Elements, Selector, unquote};
use penstock_sdk::{Column, DataType, Values, testing};

const JSON: &[u8] = br#"{"skip": [{"deep": [1, "]", {}]}, null], "us\u0065r": {"tags": ["a", "caf\u00e9\n"], "id": 7}}"#;

#[test]
fn the_counter_sees_an_allocation() {
    assert_eq!(measure(|| drop(black_box(vec![0_u8; 10]))).count_total, 1);
}

#[test]
fn selecting_and_unquoting_allocate_nothing() {
    for backend in Backend::available() {
        let mut selector = Selector::with_backend(b"user.tags.1", backend);
        let mut scratch = Vec::with_capacity(16);
        let counted = measure(|| {
            assert_eq!(
                unquote(selector.select(JSON).unwrap(), &mut scratch),
                Some("café\n".as_bytes())
            );
            assert_eq!(selector.select(&JSON[..40]), None);
            selector.replace(b"skip");
            assert_eq!(Elements::new(selector.select(JSON).unwrap()).unwrap().count(), 2);
        });
        assert_eq!(counted.count_total, 0, "{backend:?}");
    }
}

#[test]
fn a_call_allocates_no_more_for_many_rows_than_for_few() {
    let library = penstock_json_slice::library();
    let columns = ["json", "selector"].map(|name| Column::new(name, DataType::Text));
    let request = testing::request(&library, "JsonQueryString", &[], &columns);
    let allocations = |rows: usize| {
        let (mut function, _) = library.open_function(&testing::open(&request)).unwrap();
        let (documents, selectors) =
            (vec![str::from_utf8(JSON).ok(); rows], vec![Some("user.tags.1"); rows]);
        let mut call = || {
            let result =
                function.call(rows, &[Values::Text(&documents), Values::Text(&selectors)]).unwrap();
            assert_eq!(result.columns[0].bytes(rows - 1), Some("café\n".as_bytes()));
        };
        call();
        measure(call).count_total
    };
    assert_eq!(allocations(2000), allocations(20));
}
