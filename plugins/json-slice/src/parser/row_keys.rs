//! `row_keys`: each element of an array is a record, also one that is an array or a single value.

use penstock_sdk::{Error, Result, json};

use crate::select::Elements;

/// The names of a row's values, each as a JSON string.
pub(super) struct RowKeys(Vec<Vec<u8>>);

fn elements(array: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut elements = Elements::resume(array, 1);
    std::iter::from_fn(move || Some(&array[elements.find_next()?.range]))
}

impl RowKeys {
    pub(super) fn new(text: &str) -> Result<Self> {
        let array = json::one_value(text.as_bytes()).filter(|array| array[0] == b'[');
        match array.filter(|array| elements(array).all(|key| key[0] == b'"')) {
            Some(array) => Ok(Self(elements(array).map(Into::into).collect())),
            None => Err(Error::parameter("row_keys must be a JSON array of strings")),
        }
    }

    /// A well-formed element as an object, in which a value that has no name goes by its place. There is none for
    /// the header, which is the row of the names themselves.
    pub(super) fn object(&self, element: &[u8]) -> Option<Vec<u8>> {
        let values: Vec<&[u8]> = match element[0] {
            b'{' => return Some(element.to_vec()),
            b'[' if !self.0.is_empty()
                && elements(element).eq(self.0.iter().map(Vec::as_slice)) =>
            {
                return None;
            }
            b'[' => elements(element).collect(),
            _ => vec![element],
        };
        let member = |(index, value): (usize, &[u8])| {
            let place = format!("\"{index}\"").into_bytes();
            [self.0.get(index).unwrap_or(&place), &b":"[..], value].concat()
        };
        let members: Vec<_> = values.into_iter().enumerate().map(member).collect();
        Some([b"{", &members.join(&b',')[..], b"}"].concat())
    }
}
