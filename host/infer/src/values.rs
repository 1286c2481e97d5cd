//! The types that all of one column's values fit so far.

use penstock_sdk::DataType;
use penstock_sdk::convert::{self, DEFAULT_CENTURY, DateOrder, Style, Zones};

use crate::spelling::{ShortYears, Spelling};

/// The digits that a float always keeps apart.
const FLOAT_DIGITS: usize = 17;
const INTEGER_DIGITS: u8 = 19;
/// No column is widened to more places, so that one tiny value leaves room for large ones.
const MAX_PLACES: u8 = 20;

#[derive(Clone, Default)]
pub(crate) struct Number {
    whole_digits: usize,
    places: usize,
    significant: usize,
    has_exponent: bool,
    is_beyond_integers: bool,
    /// A value that has a comma.
    pub with_comma: Option<String>,
    pub has_groups: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Timestamps {
    has_time: bool,
    has_zone: bool,
    /// Whether any is in another form than `2026-03-04` or `2026/03/04`.
    pub is_local: bool,
    /// A value that would be another in the other order.
    pub ambiguous: Option<String>,
    pub has_month_name: bool,
    pub short_years: Option<ShortYears>,
}

/// Each reading is `None` or false once a value has not fit it.
pub(crate) struct Values {
    pub count: u64,
    pub longest: usize,
    /// Whether false and true have been seen, and whether all are spelled so.
    booleans: Option<([bool; 2], bool)>,
    /// With a decimal point, and with a decimal comma.
    pub numbers: [Option<Number>; 2],
    /// With the month first, with the day first, and with a year of two digits first.
    pub timestamps: [Option<Timestamps>; 3],
    are_times: bool,
    are_uuids: bool,
    are_containers: bool,
    zones: Zones,
    scratch: Vec<u8>,
}

impl Default for Values {
    fn default() -> Self {
        Self {
            count: 0,
            longest: 0,
            booleans: Some(([false; 2], true)),
            numbers: [Some(Number::default()), Some(Number::default())],
            timestamps: std::array::from_fn(|_| Some(Timestamps::default())),
            are_times: true,
            are_uuids: true,
            are_containers: true,
            zones: penstock_core::offset_zones(),
            scratch: Vec::new(),
        }
    }
}

impl Values {
    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub(crate) fn add_container(&mut self, json: &[u8]) {
        let are_containers = self.are_containers;
        self.add_text(b"[", false);
        (self.are_containers, self.longest) = (are_containers, self.longest.max(json.len()));
    }

    /// Unless it `is_bare`, it is a JSON string, and so no number or boolean and never NULL.
    pub(crate) fn add_text(&mut self, text: &[u8], is_bare: bool) {
        if text.is_empty() && is_bare {
            return;
        }
        (self.count, self.longest, self.are_containers) =
            (self.count + 1, self.longest.max(text.len()), false);
        self.booleans = self.booleans.filter(|_| is_bare && !text[0].is_ascii_digit()).and_then(
            |(mut seen, are_spelled)| {
                seen[usize::from(convert::boolean(text).ok()?)] = true;
                Some((seen, are_spelled && text.len() > 3))
            },
        );
        for (number, mark) in self.numbers.iter_mut().zip(*b".,") {
            number
                .take_if(|number| !is_bare || number.add(text, mark, &mut self.scratch).is_none());
        }
        if self.timestamps.iter().any(Option::is_some) && !self.add_iso_timestamp(text) {
            self.add_any_timestamp(text);
        }
        self.are_times = self.are_times
            && matches!(text, [_, _, b':', _, _] | [_, _, b':', _, _, b':', ..])
            && matches!(convert::time(text, &mut self.zones), Ok((_, None)));
        self.are_uuids = self.are_uuids && text.len() == 36 && convert::uuid(text).is_ok();
    }

    /// Takes a value that starts like `2026-03-04`, and says whether it did. That is the same date
    /// in every order, so it is read once and not for each.
    fn add_iso_timestamp(&mut self, text: &[u8]) -> bool {
        let Some((date @ [_, _, _, _, b'-', _, _, b'-', _, _], time)) = text.split_at_checked(10)
        else {
            return false;
        };
        let has_time = match time {
            [] => false,
            [b'T' | b' ', b'0'..=b'9', b'0'..=b'9', b':', ..] => true,
            _ => return false,
        };
        let has_digits = [0, 1, 2, 3, 5, 6, 8, 9].iter().all(|&at| date[at].is_ascii_digit());
        if !has_digits || convert::timestamp(text, &mut self.zones).is_err() {
            return false;
        }
        let [month_first, day_first, year_first] = &mut self.timestamps;
        for timestamps in [month_first, day_first].into_iter().flatten() {
            timestamps.has_time |= has_time;
            timestamps.has_zone = timestamps.has_zone || convert::names_zone(text);
        }
        *year_first = None;
        true
    }

    fn add_any_timestamp(&mut self, text: &[u8]) {
        let year_first =
            Style::ShortYears { order: Some(DateOrder::Year), century: DEFAULT_CENTURY };
        for (timestamps, order) in
            self.timestamps.iter_mut().zip([Style::MonthFirst, Style::DayFirst, year_first])
        {
            timestamps.take_if(|timestamps| {
                timestamps.add(text, &order, &mut self.scratch, &mut self.zones).is_none()
            });
        }
    }

    pub(crate) fn is_number_or_time(&self) -> bool {
        let fits = self.numbers.iter().any(Option::is_some)
            || self.timestamps[..2].iter().any(Option::is_some);
        self.count > 0 && (fits || self.are_times)
    }

    /// The values as dates of this order, if they are.
    pub(crate) fn timestamps_in(&self, order: Option<DateOrder>) -> Option<&Timestamps> {
        let [month, day, year] = self.timestamps.each_ref().map(Option::as_ref);
        match order {
            None | Some(DateOrder::Month) => month,
            Some(DateOrder::Day) => day,
            Some(DateOrder::Year) => {
                year.or(month.filter(|it| it.short_years.is_none() && it.ambiguous.is_none()))
            }
        }
    }

    pub(crate) fn data_type(&self, spelling: Spelling) -> DataType {
        let number = self.numbers[usize::from(spelling.decimal_mark == Some(b','))].as_ref();
        let number = number.filter(|number| spelling.decimal_mark.is_some() || !number.has_groups);
        match (self.booleans, number, self.timestamps_in(spelling.date_order)) {
            _ if self.count == 0 => DataType::Text,
            // Alone, `F` or `NO` is more often a code.
            (Some(([true, true], _) | (_, true)), ..) => DataType::Boolean,
            (_, Some(number), _) => number.data_type(),
            (.., Some(Timestamps { has_zone: true, .. })) => DataType::TimestampTz,
            (.., Some(Timestamps { has_time: true, .. })) => DataType::Timestamp,
            (.., Some(_)) => DataType::Date,
            _ if self.are_times => DataType::Time,
            _ if self.are_uuids => DataType::Uuid,
            _ if self.are_containers => DataType::Json,
            _ => DataType::Text,
        }
    }
}

impl Number {
    /// A leading zero or plus, or a blank, makes it a code or a telephone number.
    fn add(&mut self, text: &[u8], mark: u8, plain: &mut Vec<u8>) -> Option<()> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        if !matches!(unsigned, [b'0'] | [b'0', b'.' | b',', ..] | [b'1'..=b'9' | b'.', ..]) {
            return None;
        }
        if self.add_short(unsigned, mark) {
            return Some(());
        }
        Style::Mark(mark).respell(unsigned, plain).ok()?;
        convert::float(plain).ok().filter(|float| float.is_finite())?;
        let has_groups = plain.len() < unsigned.len();
        let digits = plain.split(|byte| b"eE".contains(byte)).next()?;
        let point = digits.iter().position(|&byte| byte == b'.');
        let has_exponent = digits.len() < plain.len();
        let is_code = if has_exponent {
            !plain.iter().any(|byte| b".+-".contains(byte))
        } else {
            has_groups && !text.iter().any(|byte| b".,".contains(byte))
        };
        if is_code || digits.ends_with(b".") {
            return None;
        }
        let significant = digits
            .iter()
            .filter(|byte| byte.is_ascii_digit())
            .skip_while(|&&digit| digit == b'0')
            .count();
        self.whole_digits = self.whole_digits.max(point.unwrap_or(digits.len()));
        self.places = self.places.max(point.map_or(0, |point| digits.len() - point - 1));
        self.significant = self.significant.max(significant);
        self.is_beyond_integers |= convert::integer(plain).is_err();
        (self.has_exponent, self.has_groups) =
            (self.has_exponent | has_exponent, self.has_groups | has_groups);
        if text.contains(&b',') {
            self.with_comma.get_or_insert_with(|| String::from_utf8_lossy(text).into());
        }
        Some(())
    }

    /// Takes up to 18 digits with at most a decimal point among them, and says whether it did. Those need no conversion.
    fn add_short(&mut self, unsigned: &[u8], mark: u8) -> bool {
        let whole = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let places = match &unsigned[whole..] {
            [] => 0,
            [b'.', rest @ ..]
                if mark == b'.' && !rest.is_empty() && rest.iter().all(u8::is_ascii_digit) =>
            {
                rest.len()
            }
            _ => return false,
        };
        if whole + places > 18 {
            return false;
        }
        let zeros = unsigned
            .iter()
            .take_while(|byte| b"0.".contains(byte))
            .filter(|&&byte| byte == b'0')
            .count();
        self.whole_digits = self.whole_digits.max(whole);
        self.places = self.places.max(places);
        self.significant = self.significant.max(whole + places - zeros);
        true
    }

    fn data_type(&self) -> DataType {
        let digits = self.whole_digits + self.places;
        match () {
            () if (self.has_exponent || self.places > 9)
                && self.significant <= FLOAT_DIGITS
                && self.whole_digits < 16 =>
            {
                DataType::Float
            }
            () if self.has_exponent || digits > 38 => DataType::Text,
            () if self.places == 0 && !self.is_beyond_integers => DataType::INTEGER,
            () => DataType::Numeric {
                precision: if digits <= 18 { 18 } else { 38 },
                scale: self.places as u8,
            },
        }
    }
}

impl Timestamps {
    fn add(
        &mut self,
        text: &[u8],
        order: &Style,
        plain: &mut Vec<u8>,
        zones: &mut Zones,
    ) -> Option<()> {
        // The conversions would also read a version such as `1.2.10` as a date.
        let date = text.split(|&byte| byte == b':').next()?;
        let runs: Vec<usize> = date
            .split(|byte| !byte.is_ascii_digit())
            .map(<[u8]>::len)
            .filter(|&run| run > 0)
            .collect();
        let has_month_name = date.windows(3).any(|three| three.iter().all(u8::is_ascii_alphabetic));
        let is_date = match runs[..] {
            [4, 1 | 2, 1 | 2, ..] | [1 | 2, 1 | 2, 4, ..] | [2, 2, 2, ..] => true,
            [1 | 2, 1 | 2, 2, ..] if date.contains(&b'/') => true,
            _ => runs.len() >= 2 && has_month_name,
        };
        let is_year_first = matches!(order, Style::ShortYears { .. });
        let may_be_short = is_date && runs.iter().take(3).all(|&run| run <= 2);
        let short_year = may_be_short.then(|| convert::short_year(text, is_year_first)).flatten();
        if !is_date
            || (is_year_first && (short_year.is_none() || (!has_month_name && runs[..3] != [2; 3])))
        {
            return None;
        }
        order.respell(text, plain).ok()?;
        convert::timestamp(plain, zones).ok()?;
        if let Some(place) = short_year {
            let year = text[place].iter().fold(0, |year, digit| year * 10 + (digit - b'0'));
            ShortYears::add(&mut self.short_years, year, text);
        }
        self.has_month_name |= has_month_name;
        let time = &text[date.len()..];
        self.has_time |= !time.is_empty() || !matches!(convert::date(plain, zones), Ok((_, None)));
        self.has_zone |= convert::names_zone(plain);
        self.is_local |= !matches!(
            text,
            [_, _, _, _, b'-', _, _, b'-', ..] | [_, _, _, _, b'/', _, _, b'/', ..]
        );
        if convert::is_ambiguous(text) {
            self.ambiguous.get_or_insert_with(|| String::from_utf8_lossy(text).into());
        }
        Some(())
    }
}

/// The type that holds a value beside all those of the type `current`, if it is a number or a timestamp that needs only more
/// digits, more places or a time. A type of 38 digits may give up some before the point for those after it.
pub fn widened(current: DataType, text: &[u8], spelling: Spelling) -> Option<DataType> {
    let mut values = Values::default();
    values.add_text(text, true);
    let (whole_digits, scale) = match current {
        DataType::Date => {
            return Some(values.data_type(spelling))
                .filter(|own| matches!(own, DataType::Timestamp | DataType::TimestampTz));
        }
        DataType::INTEGER => (INTEGER_DIGITS, 0),
        DataType::Numeric { precision, scale } => (precision - scale, scale),
        _ => return None,
    };
    let (mark, mut plain) = (spelling.decimal_mark.unwrap_or(b'.'), Vec::new());
    values.numbers[usize::from(mark == b',')]
        .as_ref()
        .filter(|number| spelling.decimal_mark.is_some() || !number.has_groups)?;
    Style::Mark(mark).respell(text, &mut plain).ok()?;
    let holds = |precision: u8, scale: u8| {
        matches!(convert::numeric(&plain, precision, scale), Ok((_, None)))
    };
    let scale = (scale..=MAX_PLACES.max(scale)).find(|&scale| holds(38, scale))?;
    let precision = if whole_digits + scale <= 18 && holds(18, scale) { 18 } else { 38 };
    Some(DataType::Numeric { precision, scale })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn readings(values: &Values) -> Vec<Option<[bool; 5]>> {
        let flags = |it: &Timestamps| {
            [it.has_time, it.has_zone, it.is_local, it.has_month_name, it.ambiguous.is_some()]
        };
        values.timestamps.iter().map(|reading| reading.as_ref().map(flags)).collect()
    }

    #[test]
    fn a_date_in_iso_form_gives_the_same_by_the_short_way() {
        for date in ["2026-03-04", "0012-11-10", "2026-13-04", "2026-02-30", "20x6-03-04"] {
            for time in [
                "",
                " 00:00",
                "T05:06:07.5",
                " 05:06:07Z",
                "T05:06+01:00",
                " 05:06 PM",
                " 25:61",
                " 05:06 UTC",
            ] {
                let text = format!("{date}{time}");
                let (mut short, mut long) = (Values::default(), Values::default());
                short.add_text(text.as_bytes(), true);
                long.add_any_timestamp(text.as_bytes());
                assert_eq!(readings(&short), readings(&long), "{text}");
            }
        }
    }

    #[test]
    fn the_digits_of_a_decimal_are_counted() {
        for (text, digits) in [
            ("120", [3, 0, 3]),
            ("-10.50", [2, 2, 4]),
            ("0.0010", [1, 4, 2]),
            (".5", [0, 1, 1]),
            ("0.000000000000000000012", [1, 21, 2]),
        ] {
            let mut number = Number::default();
            number.add(text.as_bytes(), b'.', &mut Vec::new()).unwrap();
            assert_eq!([number.whole_digits, number.places, number.significant], digits, "{text}");
        }
    }
}
