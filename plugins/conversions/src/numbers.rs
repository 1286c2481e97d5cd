//! Templates for numbers, such as `FM9,999.00`.

use penstock_sdk::convert::{self, Cause};

const MISFIT: Cause = "it does not fit the template";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    /// A minus or a blank, just before the digits.
    Plain,
    /// `S` at the start or the end.
    Before,
    After,
    /// `MI`: a minus or a blank at the end.
    MinusAfter,
    /// `PR`: angle brackets.
    Brackets,
}

pub(crate) struct Template {
    currency: String,
    /// `9`, `0` and `,` before the point, and `9` and `0` after it.
    whole: String,
    fraction: Option<String>,
    sign: Sign,
    pads: bool,
}

impl Template {
    pub(crate) fn new(text: &str) -> Result<Self, String> {
        let upper = text.to_uppercase();
        let plain = upper.replace("FM", "").replace('G', ",").replace('D', ".").replace('L', "$");
        let endings = [("MI", Sign::MinusAfter), ("PR", Sign::Brackets), ("S", Sign::After)];
        let ending =
            endings.into_iter().find_map(|(end, sign)| Some((plain.strip_suffix(end)?, sign)));
        let start = || Some((plain.strip_prefix('S')?, Sign::Before));
        let (rest, sign) = ending.or_else(start).unwrap_or((&plain, Sign::Plain));
        let digits = rest.trim_start_matches(['$', '€', '£', '¥']);
        let (whole, fraction) =
            digits.split_once('.').map_or((digits, None), |(a, b)| (a, Some(b)));
        let wrong = whole.chars().find(|character| !"90,".contains(*character));
        if let Some(wrong) =
            wrong.or(fraction.and_then(|it| it.chars().find(|each| !"90".contains(*each))))
        {
            return Err(format!(
                "'{wrong}' has no meaning there; the patterns are 9 0 . D , G S MI PR L FM"
            ));
        }
        if fraction.is_some_and(|fraction| fraction.len() > 37) {
            return Err("it has more than 37 places".into());
        }
        Ok(Self {
            currency: rest[..rest.len() - digits.len()].to_owned(),
            whole: whole.to_owned(),
            fraction: fraction.map(str::to_owned),
            sign,
            pads: !upper.contains("FM"),
        })
    }

    /// Gives the number in the usual spelling. It may have more digits than the template.
    pub(crate) fn read(&self, text: &str) -> Result<String, Cause> {
        let text = text.trim();
        let bracketed = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
        let (text, minus) = match (self.sign, bracketed) {
            (Sign::Brackets, Some(inside)) => (inside, "-"),
            (Sign::After | Sign::MinusAfter, _) if text.ends_with('-') => {
                (&text[..text.len() - 1], "-")
            }
            (Sign::After, _) => (text.strip_suffix('+').unwrap_or(text), ""),
            _ => (text, ""),
        };
        let text = text.replacen(&self.currency, "", 1).replace(' ', "");
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        // A comma anywhere else could be a decimal one.
        let mut places = self.whole.split(',').rev().map(str::len);
        let last_group = places.next().filter(|_| places.next().is_some());
        let is_grouped =
            !whole.contains(',') || whole.rsplit(',').next().map(str::len) == last_group;
        let number = format!("{minus}{}.{fraction}", whole.replace(',', ""));
        convert::float(number.as_bytes()).ok().filter(|_| is_grouped).map(|_| number).ok_or(MISFIT)
    }

    /// A number with too many digits gives `#` for each.
    pub(crate) fn write(&self, text: &str) -> Result<String, Cause> {
        let places = self.fraction.as_deref().unwrap_or_default();
        let (value, _) = convert::numeric(text.as_bytes(), 38, places.len() as u8)?;
        let digits = format!("{:0width$}", value.unsigned_abs(), width = places.len());
        let (whole, mut fraction) = digits.split_at(digits.len() - places.len());
        let overflows = whole.len() > self.whole.bytes().filter(|&byte| byte != b',').count();
        let forced = self.whole.find('0').unwrap_or(self.whole.len());
        let mut digits = whole.chars().rev().peekable();
        let mut written: Vec<char> = Vec::new();
        for (index, pattern) in self.whole.char_indices().rev() {
            written.extend(match pattern {
                ',' => (digits.peek().is_some() || index > forced).then_some(','),
                _ => digits.next().or((index >= forced).then_some('0')),
            });
        }
        let mut number: String = written.iter().rev().collect();
        let padding = " ".repeat(if self.pads { self.whole.len() - written.len() } else { 0 });
        while !self.pads && fraction.ends_with('0') && !places[fraction.len() - 1..].contains('0') {
            fraction = &fraction[..fraction.len() - 1];
        }
        if self.fraction.is_some() {
            number = format!("{number}.{fraction}");
        }
        if overflows {
            number = number.replace(|character: char| character.is_ascii_digit(), "#");
        }
        let blank = if self.pads { " " } else { "" };
        let (before, after) = match (self.sign, value < 0) {
            (Sign::Plain | Sign::Before, true) => ("-", ""),
            (Sign::Plain, false) => (blank, ""),
            (Sign::Before, false) => ("+", ""),
            (Sign::After | Sign::MinusAfter, true) => ("", "-"),
            (Sign::After, false) => ("", "+"),
            (Sign::MinusAfter, false) => ("", blank),
            (Sign::Brackets, true) => ("<", ">"),
            (Sign::Brackets, false) => (blank, blank),
        };
        Ok(format!("{}{padding}{before}{number}{after}", self.currency))
    }
}
