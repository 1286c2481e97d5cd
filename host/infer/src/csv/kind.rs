//! What a field looks like. It is coarser than a type, so that a column keeps its kind through odd spellings.

use penstock_sdk::convert::{self, Style};

use crate::NULL_WORDS;

/// No number, date or time is longer.
const MAX_BYTES: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Nothing, or a word for NULL.
    Empty,
    Number,
    /// A date, a time or both.
    Moment,
    Boolean,
    Text,
}

impl Kind {
    pub(super) fn of(text: &[u8]) -> Self {
        let text = text.trim_ascii();
        if text.is_empty() || NULL_WORDS.iter().any(|word| word.as_bytes() == text) {
            Self::Empty
        } else if text.eq_ignore_ascii_case(b"true") || text.eq_ignore_ascii_case(b"false") {
            Self::Boolean
        } else if text.len() > MAX_BYTES || !text.iter().any(u8::is_ascii_digit) {
            Self::Text
        } else if number(text).is_some() {
            Self::Number
        } else if is_moment(text) {
            Self::Moment
        } else {
            Self::Text
        }
    }

    pub(super) fn is_typed(self) -> bool {
        !matches!(self, Self::Empty | Self::Text)
    }
}

/// The value of a number with either decimal mark, and perhaps a currency or a percent sign.
pub(super) fn number(text: &[u8]) -> Option<f64> {
    let text = str::from_utf8(text).ok()?.trim_matches([' ', '$', '€', '£', '%']).as_bytes();
    // A blank may stand between thousands, but more often it stands between fields.
    if text.contains(&b' ') {
        return None;
    }
    let mut plain = Vec::new();
    let read = |mark: u8| {
        Style::Mark(mark).respell(text, &mut plain).and_then(|()| convert::float(&plain)).ok()
    };
    [b'.', b','].into_iter().find_map(read).filter(|value| value.is_finite())
}

fn is_moment(text: &[u8]) -> bool {
    let (mut zones, mut plain) = (penstock_core::offset_zones(), Vec::new());
    // The conversions also read numbers with only blanks or commas between them as a date.
    let is_joined = text.iter().any(|byte| b"-/.:".contains(byte) || byte.is_ascii_alphabetic());
    let is_cut = text.windows(2).any(|pair| pair[0] == b',' && pair[1] != b' ');
    is_joined
        && !is_cut
        && (convert::timestamp(text, &mut zones).is_ok()
            || (text.contains(&b':') && convert::time(text, &mut zones).is_ok())
            || (Style::DayFirst.respell(text, &mut plain).is_ok()
                && convert::timestamp(&plain, &mut zones).is_ok()))
}
