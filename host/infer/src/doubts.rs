//! Settles an input's [`Spelling`] from the values of its keys, or says which value leaves it open.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use penstock_sdk::convert::DateOrder;

use crate::profile::Key;
use crate::spelling::Spelling;

/// A year of two digits is not taken to lie further ahead, unless the user says so.
const YEARS_AHEAD: u64 = 10;

const ORDER: &str =
    "could have its day or its month first; give --date-order dmy or --date-order mdy";
const YEAR: &str = "could have its year first or last; give --date-order ymd, dmy or mdy, or --type to keep it as text";
const CENTURY: &str = "could be of this century or of the last; give --century 1900, or any first year of the hundred";
const MARK: &str = "could have a decimal comma or one between thousands; give --decimal-mark , or --decimal-mark .";

/// A value that can be read in two ways, where nothing in the input tells which is meant.
#[derive(Debug)]
pub struct Doubt {
    key: String,
    value: String,
    question: &'static str,
}

impl Doubt {
    fn new(key: &Key, value: &str, question: &'static str) -> Self {
        Self { key: key.name.clone(), value: value.to_owned(), question }
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "column \"{}\": '{}' {}", self.key, self.value, self.question)
    }
}

impl Spelling {
    /// The order of the dates, if any of these keys needs that said.
    pub fn date_order_of(keys: &[&Key]) -> Result<Option<DateOrder>, Doubt> {
        let dated = || {
            keys.iter()
                .filter(|key| !key.values.is_empty())
                .map(|key| (key, &key.values.timestamps))
        };
        // Days run through a month sooner than years run through as many.
        let year_doubts: Vec<_> = dated()
            .filter_map(|(key, [month, day, year])| {
                let last = month.as_ref().or(day.as_ref())?.short_years.as_ref()?;
                let first = year
                    .as_ref()
                    .filter(|year| !year.has_month_name)
                    .and_then(|year| year.short_years.as_ref());
                Some(
                    first
                        .filter(|first| first.span() <= last.span())
                        .map(|first| Doubt::new(key, &first.earliest.1, YEAR)),
                )
            })
            .collect();
        if let Some(doubt) =
            year_doubts.into_iter().collect::<Option<Vec<_>>>().and_then(|mut all| all.pop())
        {
            return Err(doubt);
        }
        let only = |order: usize| {
            dated().any(|(_, timestamps)| {
                timestamps[order].is_some() && timestamps[1 - order].is_none()
            })
        };
        let ambiguous = dated().find_map(|(key, [month, day, _])| {
            Some(Doubt::new(key, month.as_ref().and(day.as_ref())?.ambiguous.as_ref()?, ORDER))
        });
        match (only(0), only(1), ambiguous) {
            (true, true, Some(doubt)) | (false, false, Some(doubt)) => Err(doubt),
            (false, false, None) => Ok(None),
            (true, ..) => Ok(Some(DateOrder::Month)),
            (false, ..) => Ok(Some(DateOrder::Day)),
        }
    }

    /// Whether any of these keys has years of two digits. It fails if the default century would put one far into the future.
    pub fn has_short_years(self, keys: &[&Key]) -> Result<bool, Doubt> {
        let seconds = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let latest = (1970 + seconds / 31_556_952 + YEARS_AHEAD) % 100;
        let mut has_any = false;
        for key in keys {
            let Some(years) =
                key.values.timestamps_in(self.date_order).and_then(|it| it.short_years.as_ref())
            else {
                continue;
            };
            if let Some((_, value)) =
                years.furthest.as_ref().filter(|(year, _)| u64::from(*year) > latest)
            {
                return Err(Doubt::new(key, value, CENTURY));
            }
            has_any = true;
        }
        Ok(has_any)
    }

    /// The decimal mark, if any of these keys needs it said. Pass no `allows_comma` where commas are delimiters,
    /// since `"1,2"` is then more often a list.
    pub fn decimal_mark_of(keys: &[&Key], allows_comma: bool) -> Result<Option<u8>, Doubt> {
        let numbers =
            || keys.iter().filter(|key| !key.has_versions()).map(|key| (key, &key.values.numbers));
        let points =
            numbers().filter(|(_, [point, comma])| point.is_some() && comma.is_none()).count();
        let commas = numbers()
            .filter(|(_, [point, comma])| {
                point.is_none() && comma.as_ref().is_some_and(|it| it.with_comma.is_some())
            })
            .count();
        let ambiguous = numbers().find_map(|(key, [point, comma])| {
            Some(Doubt::new(key, point.as_ref().and(comma.as_ref())?.with_comma.as_ref()?, MARK))
        });
        match ambiguous {
            _ if allows_comma && commas > 0 && commas >= points => Ok(Some(b',')),
            Some(example) if points == 0 => Err(example),
            _ => Ok(numbers()
                .any(|(_, [point, _])| point.as_ref().is_some_and(|it| it.has_groups))
                .then_some(b'.')),
        }
    }
}
