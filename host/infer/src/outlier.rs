//! Finds the one value that keeps a column from holding numbers or dates.

use crate::values::Values;

/// With fewer numbers or dates beside it, a word is nothing odd.
const MIN_OTHERS: u64 = 3;

#[derive(Default)]
pub(crate) enum Outlier {
    #[default]
    NotYet,
    /// It may be repeated. `others` counts what differs from it, and `later` has those after it.
    One {
        text: Vec<u8>,
        others: u64,
        later: Box<Values>,
    },
    Many,
}

impl Outlier {
    /// Takes the value that `all` has just taken.
    pub(crate) fn add(&mut self, value: &[u8], is_bare: bool, all: &Values) {
        match self {
            _ if value.is_empty() => {}
            Self::NotYet if !all.is_number_or_time() => {
                // Digits that are no number are a code, which is text on purpose.
                *self = if value.iter().all(u8::is_ascii_digit) {
                    Self::Many
                } else {
                    Self::One { text: value.into(), others: all.count - 1, later: Box::default() }
                };
            }
            Self::One { text, others, later } if text != value => {
                later.add_text(value, is_bare);
                *others += 1;
                if !later.is_number_or_time() {
                    *self = Self::Many;
                }
            }
            _ => {}
        }
    }

    pub(crate) fn text(&self) -> Option<&[u8]> {
        match self {
            Self::One { text, others: MIN_OTHERS.., .. } => Some(text),
            _ => None,
        }
    }
}
