//! The generated bindings, and their records to and from the SDK's.

use exports::penstock::plugin::{describe, filter, function};
use exports::penstock::rewriter::rewriter;
use penstock::plugin::types;
use penstock_sdk::{Flow, Input, contract};
use wasmtime::component::{ComponentType, Lower};

// The world only gathers the interfaces: each export is looked up by itself.
wasmtime::component::bindgen!({
    path: ["../../wit/plugin", "../../wit/rewriter", "../../wit/sdk"],
    world: "penstock:sdk/with-splitter",
});

/// The WIT's `frames`. The generated record owns its lists, which would cost a copy of the input.
#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct BorrowedInput<'a> {
    data: &'a [u8],
    ends: &'a [u32],
    nulls: &'a [u32],
    side: Vec<BorrowedArray<'a>>,
    flow: types::Flow,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct BorrowedArray<'a> {
    format: &'a str,
    length: u32,
    validity: &'a [u8],
    offsets: &'a [u32],
    values: &'a [u8],
    children: &'a [u32],
}

impl<'a> From<&'a contract::Array> for BorrowedArray<'a> {
    fn from(array: &'a contract::Array) -> Self {
        let contract::Array { format, length, validity, offsets, values, children } = array;
        Self { format, length: *length, validity, offsets, values, children }
    }
}

impl<'a> From<&Input<'a>> for BorrowedInput<'a> {
    fn from(&Input { data, ends, nulls, side, flow }: &Input<'a>) -> Self {
        let flow = match flow {
            Flow::More => types::Flow::More,
            Flow::Pause => types::Flow::Pause,
            Flow::End => types::Flow::End,
        };
        Self { data, ends, nulls, side: side.iter().map(Into::into).collect(), flow }
    }
}

pub(super) fn each<From: Into<To>, To>(list: Vec<From>) -> Vec<To> {
    list.into_iter().map(Into::into).collect()
}

/// Converts between records with the same fields: those that need at most `into`, then the lists.
macro_rules! mirror {
    ($($bound:ty, $plain:ty: $($field:ident)* [$($list:ident)*];)*) => {$(
        mirror!(@one $bound => $plain: $($field)* [$($list)*]);
        mirror!(@one $plain => $bound: $($field)* [$($list)*]);
    )*};
    (@one $from:ty => $to:ty: $($field:ident)* [$($list:ident)*]) => {
        impl From<$from> for $to {
            fn from(from: $from) -> Self {
                Self { $($field: from.$field.into(),)* $($list: each(from.$list),)* }
            }
        }
    };
}

mirror! {
    types::Property, contract::Property: name value [];
    types::Error, contract::Error: kind message [];
    types::Warning, contract::Warning: kind subject count example [];
    types::Argument, contract::Argument: name value [];
    types::Field, contract::Field: name format children [properties];
    types::Array, contract::Array: format length validity offsets values children [];
    types::Span, contract::Span: start end [];
    types::Reject, contract::Reject: source reason data [];
    types::Progress, contract::Progress: consumed more [];
    types::Rows, contract::Rows: progress [columns sources rejects warnings properties];
    types::OpenRequest, contract::OpenRequest: function [arguments columns side_columns properties];
    describe::Parameter, contract::Parameter: name format required default summary [properties];
    describe::Description, contract::Description: name kind summary requires [parameters arguments properties];
    describe::Library, contract::Library: name version [functions properties];
    filter::Filtered, contract::Filtered: data ends nulls progress [sources rejects warnings properties];
    function::Binding, contract::Binding: [columns properties];
    rewriter::Node, contract::Node: operator value format children [properties];
    rewriter::Scan, contract::Scan: function query dialect wanted [arguments local_columns remote_columns predicates properties];
    rewriter::Rewritten, contract::Rewritten: sql columns [properties];
}
