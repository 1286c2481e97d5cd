//! The JSON functions. A result points into its document, and the shim copies it from there.

use std::{ptr, slice};

use penstock_json_slice::{Elements, Selector, unquote};
use penstock_sdk::simd;

use crate::bridge::{Statement, Text};
use crate::statement::optional;
use crate::{Result, guarded};

/// The server's strings lie a column's full width apart, which the processor does not see coming.
const PREFETCH_ROWS: usize = 4;
const PREFETCH_BYTES: usize = 1024;

const NULL: Text = Text { data: ptr::null(), length: 0 };

pub(crate) struct Json {
    form: Form,
    selector: Selector,
    selector_text: Vec<u8>,
    elements: Vec<Text>,
}

/// How a value that was found is given.
struct Form {
    unquotes: bool,
    wants_strings: bool,
    decodes: bool,
    /// The first `used` hold the strings of this call that had escapes.
    decoded: Vec<Vec<u8>>,
    used: usize,
}

pub(crate) fn open_json(statement: &Statement) -> Result<Box<Json>> {
    guarded(|| {
        let (name, step) = (&statement.function, statement.own_step()?);
        let wants_strings = name.contains("String");
        let unquotes = wants_strings || name.ends_with("Unquoted");
        let decodes = optional(&step.arguments, "decode_escapes")?;
        if unquotes && decodes.is_none() {
            return Err("decode_escapes must not be NULL".into());
        }
        let decodes = decodes == Some(true);
        Ok(Box::new(Json {
            form: Form { unquotes, wants_strings, decodes, decoded: vec![Vec::new()], used: 0 },
            selector: Selector::new(b""),
            selector_text: Vec::new(),
            elements: Vec::new(),
        }))
    })
}

impl Json {
    /// Replaces each document with what its selector finds. That lasts until the next call.
    ///
    /// # Safety
    /// Each text must be NULL, or point to as many bytes as it says.
    pub(crate) unsafe fn select(
        &mut self,
        documents: &mut [Text],
        selectors: &[Text],
    ) -> Result<()> {
        // SAFETY: the caller vouches for every text.
        let bytes = |text: Text| unsafe {
            (!text.data.is_null()).then(|| slice::from_raw_parts(text.data, text.length))
        };
        guarded(|| {
            self.form.used = 0;
            for row in 0..documents.len() {
                if let Some(later) = documents.get(row + PREFETCH_ROWS).and_then(|&it| bytes(it)) {
                    simd::prefetch(&later[..later.len().min(PREFETCH_BYTES)]);
                }
                let found = bytes(documents[row]).zip(bytes(selectors[row]));
                let found = found.and_then(|(json, selector)| {
                    if selector != self.selector_text {
                        self.selector.replace(selector);
                        selector.clone_into(&mut self.selector_text);
                    }
                    self.selector.select(json)
                });
                documents[row] = found.map_or(NULL, |value| self.form.give(value));
            }
            Ok(())
        })
    }

    /// The elements last as long as the document, and until the next call.
    pub(crate) fn unnest(&mut self, document: &[u8]) -> Result<&[Text]> {
        guarded(|| {
            self.form.used = 0;
            self.elements.clear();
            let elements = Elements::new(document).into_iter().flatten();
            self.elements.extend(elements.map(|element| self.form.give(element)));
            Ok(())
        })?;
        Ok(&self.elements)
    }
}

impl Form {
    #[inline]
    fn give(&mut self, value: &[u8]) -> Text {
        let text = |bytes: &[u8]| Text { data: bytes.as_ptr(), length: bytes.len() };
        match value {
            [b'"', .., b'"'] if self.unquotes && self.decodes => {
                let scratch = &mut self.decoded[self.used];
                let given = unquote(value, scratch).map_or(NULL, text);
                if given.data == scratch.as_ptr() {
                    self.used += 1;
                    self.decoded.resize_with(self.decoded.len().max(self.used + 1), Vec::new);
                }
                given
            }
            [b'"', inner @ .., b'"'] if self.unquotes => text(inner),
            _ if self.wants_strings => NULL,
            _ => text(value),
        }
    }
}
