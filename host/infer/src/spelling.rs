//! How an input writes numbers, dates and NULL, as far as all of its values show that.

use penstock_sdk::convert::{DEFAULT_CENTURY, DateOrder};

/// What programs write for NULL. The first is never meant as text.
pub const NULL_WORDS: [&str; 11] =
    ["\\N", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "Null", "None", "NaN", "nan"];

/// How an input writes numbers and dates. A field is `None` where no value depends on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spelling {
    pub date_order: Option<DateOrder>,
    /// The first of the hundred years that two digits stand for.
    pub century: Option<u16>,
    pub decimal_mark: Option<u8>,
}

/// The years of two digits in one column, each with a value that has it.
#[derive(Clone)]
pub(crate) struct ShortYears {
    pub earliest: (u8, String),
    latest: u8,
    /// The latest of those that the default century puts after 1999.
    pub furthest: Option<(u8, String)>,
}

impl ShortYears {
    pub(crate) fn add(all: &mut Option<Self>, year: u8, value: &[u8]) {
        let example = || (year, String::from_utf8_lossy(value).into_owned());
        let all =
            all.get_or_insert_with(|| Self { earliest: example(), latest: year, furthest: None });
        if year < all.earliest.0 {
            all.earliest = example();
        }
        all.latest = all.latest.max(year);
        if u16::from(year) < DEFAULT_CENTURY % 100
            && all.furthest.as_ref().is_none_or(|(other, _)| year > *other)
        {
            all.furthest = Some(example());
        }
    }

    pub(crate) fn span(&self) -> u8 {
        self.latest - self.earliest.0
    }
}

/// Tells versions and short lists, in which `1.10` is not `1.1`, from numbers. A writer of numbers either gives all the
/// same places or ends none with a zero, and soon has one such as `1.05`.
#[derive(Default)]
pub(crate) struct Versions {
    is_ruled_out: bool,
    has_last_zero: bool,
    has_one_place: bool,
}

impl Versions {
    pub(crate) fn add(&mut self, text: &[u8]) {
        if self.is_ruled_out || text.is_empty() {
            return;
        }
        let whole = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        match text[whole..] {
            _ if !(1..=2).contains(&whole) => self.is_ruled_out = true,
            [] => {}
            [b'.' | b',', b'0'..=b'9'] => self.has_one_place = true,
            [b'.' | b',', b'1'..=b'9', last @ b'0'..=b'9'] => self.has_last_zero |= last == b'0',
            _ => self.is_ruled_out = true,
        }
    }

    pub(crate) fn are_likely(&self) -> bool {
        !self.is_ruled_out && self.has_last_zero && self.has_one_place
    }
}
