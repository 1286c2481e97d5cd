//! The layout of text, from its first part.

use std::collections::BTreeMap;

use penstock_delimited::sample_records;
use penstock_sdk::json::scan;

use crate::values::Values;

/// Of two that fit equally, the later is taken. A comma is the likeliest to be part of a value.
const DELIMITERS: [u8; 4] = *b",|;\t";

const MAX_TITLE_RECORDS: usize = 20;

/// The encoding's label, if a sample is UTF-16 with no byte-order mark. Such text has a zero beside
/// each ASCII letter.
pub fn utf16_label(sample: &[u8]) -> Option<&'static str> {
    let pairs = sample[..sample.len().min(400)].as_chunks::<2>().0;
    let mostly = |zero: usize| {
        pairs.iter().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count() * 2 > pairs.len()
    };
    [(1, "UTF-16LE"), (0, "UTF-16BE")]
        .into_iter()
        .find_map(|(zero, label)| mostly(zero).then_some(label))
}

/// Whether a sample starts as JSON does. Comments or a code fence may come first, and become
/// rejects.
pub fn is_json(sample: &[u8]) -> bool {
    let is_remark =
        |line: &&[u8]| ["//", "#", "```"].iter().any(|it| line.starts_with(it.as_bytes()));
    let remarks = sample.split_inclusive(|&byte| byte == b'\n').take_while(is_remark);
    let sample = &sample[remarks.map(<[u8]>::len).sum()..];
    let (first, start) = scan::token(sample, usize::from(sample.starts_with(b"\x1E")));
    match (first, scan::token(sample, start + 1).0) {
        (b'{', b'"' | b'}') | (b'[', b'{') => true,
        (b'[', _) => scan::value(sample, start)
            .is_ok_and(|end| matches!(scan::token(sample, end).0, 0 | b'[')),
        _ => false,
    }
}

/// The layout of a delimited file.
#[derive(Debug, PartialEq, Eq)]
pub struct Csv {
    pub delimiter: u8,
    /// Whether lines end with a carriage return alone.
    pub has_returns: bool,
    /// The records above the header.
    pub title: Vec<String>,
    pub has_header: bool,
    /// Whether its writer puts a blank after each delimiter, so that the blank is no part of a value.
    pub is_padded: bool,
}

impl Csv {
    /// Guesses the layout from a sample, which with `is_all` is the whole input. An argument that
    /// is given is not guessed.
    pub fn of(
        sample: &[u8],
        is_all: bool,
        delimiter: Option<u8>,
        skip: Option<usize>,
        has_header: Option<bool>,
    ) -> Self {
        let has_returns = !sample.contains(&b'\n') && sample.trim_ascii().contains(&b'\r');
        let split = |delimiter: u8| {
            sample_records(sample, delimiter, if has_returns { b'\r' } else { b'\n' }, is_all)
        };
        let fit = |delimiter: &u8| {
            let records = split(*delimiter);
            let (width, count) = usual_width(records.get(skip.unwrap_or(0)..).unwrap_or_default());
            // A column of decimal commas has a header with none.
            let is_one_column = *delimiter == b','
                && width == 2
                && skip.is_none()
                && records[0].len() == 1
                && records[1..].iter().flatten().all(|field| field.parse::<i64>().is_ok());
            if width > 1 && !is_one_column { count } else { 0 }
        };
        let best = || DELIMITERS.into_iter().max_by_key(fit).filter(|best| fit(best) > 0);
        let unused = || DELIMITERS.into_iter().find(|each| !sample.contains(each));
        let delimiter = delimiter.or_else(best).or_else(unused).unwrap_or(b',');

        let records = split(delimiter);
        let (width, _) = usual_width(&records);
        let filled = |record: &[String]| record.iter().filter(|field| !field.is_empty()).count();
        let is_full =
            |record: &Vec<String>| record.len() + 1 >= width && filled(record) >= width.min(2);
        let first_full = records.iter().take(MAX_TITLE_RECORDS).position(is_full);
        // Nothing is taken for a title unless a header follows, and a record of several fields never is.
        let is_title = |&count: &usize| {
            has_header != Some(false)
                && is_header(&records[count..])
                && (records[..count].iter().all(|record| filled(record) * 2 <= width.max(2))
                    || records[count - 1].is_empty())
        };
        let skip = skip.or(first_full.filter(is_title)).unwrap_or(0).min(records.len());
        Self {
            delimiter,
            has_returns,
            is_padded: is_padded(sample, delimiter, skip),
            title: records[..skip]
                .iter()
                .map(|record| record.join(" ").trim().to_owned())
                .collect(),
            has_header: has_header.unwrap_or_else(|| is_header(&records[skip..])),
        }
    }
}

/// Whether a blank follows each delimiter in the first line below the title, and nearly each in the rest.
fn is_padded(sample: &[u8], delimiter: u8, skip: usize) -> bool {
    let count = |text: &[u8]| {
        let pairs = text.windows(2).filter(|pair| pair[0] == delimiter && pair[1] != delimiter);
        pairs.fold((0, 0), |(all, padded), pair| (all + 1, padded + usize::from(pair[1] == b' ')))
    };
    let mut lines = sample.split(|&byte| byte == b'\n').skip(skip).map(count);
    let Some((all, padded)) = lines.find(|&(all, _)| all > 0) else { return false };
    let rest = lines.fold((0, 0), |sum, line| (sum.0 + line.0, sum.1 + line.1));
    padded == all && rest.1 * 10 >= rest.0 * 9
}

/// The commonest number of fields, and how many records have it.
fn usual_width(records: &[Vec<String>]) -> (usize, usize) {
    let mut counts: BTreeMap<usize, usize> = BTreeMap::new();
    records
        .iter()
        .filter(|record| !record.is_empty())
        .for_each(|record| *counts.entry(record.len()).or_default() += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or_default()
}

/// Whether the first record that is not blank has only words. Years, or a word above numbers, are
/// names too.
fn is_header(records: &[Vec<String>]) -> bool {
    let mut records = records.iter().filter(|record| !record.is_empty());
    let Some(first) = records.next() else { return false };
    let is_value = |texts: &mut dyn Iterator<Item = &String>| {
        let mut values = Values::default();
        texts.for_each(|text| values.add_text(text.as_bytes(), true));
        values.is_number_or_time()
    };
    let is_word = |field: &String| !is_value(&mut [field].into_iter());
    let heads_values = |(index, field): (usize, &String)| {
        field.len() > 4
            && is_word(field)
            && is_value(&mut records.clone().filter_map(|record| record.get(index)))
    };
    let years: Vec<u32> = first
        .iter()
        .filter(|field| !is_word(field))
        .map(|field| field.parse().unwrap_or(0))
        .collect();
    let are_years = years.len() > 1
        && years.is_sorted_by(|a, b| a < b)
        && years.iter().all(|year| (1900..2100).contains(year));
    years.is_empty()
        || (years.len() < first.len() && are_years)
        || (years.len() * 2 < first.len() && first.iter().enumerate().any(heads_values))
}
