//! Whether a sample is JSON, and where its records are.

use std::collections::HashSet;

use penstock_sdk::convert;
use penstock_sdk::json::{self, scan};

/// JSON that is well-formed for so many bytes is taken to be cut off where it goes wrong.
const CONVINCING_BYTES: usize = 4096;

/// How many objects may lie around the array of records.
const MAX_WRAPPERS: usize = 3;

/// What services call the array that holds their records.
const USUAL_NAMES: [&str; 13] = [
    "content", "data", "docs", "elements", "entries", "features", "hits", "items", "records",
    "results", "rows", "value", "values",
];

/// An array of any other name holds the records if it has so many, and nine tenths of the bytes.
const MANY_RECORDS: usize = 10;

/// Whether a sample starts as JSON does. Comments or a code fence may come first, and become rejects.
pub fn is_json(sample: &[u8]) -> bool {
    let is_remark =
        |line: &&[u8]| ["//", "#", "```"].iter().any(|it| line.starts_with(it.as_bytes()));
    let remarks = sample.split_inclusive(|&byte| byte == b'\n').take_while(is_remark);
    let sample = &sample[remarks.map(<[u8]>::len).sum()..];
    let (first, start) = scan::token(sample, usize::from(sample.starts_with(b"\x1E")));
    match (first, scan::token(sample, start + 1).0) {
        (b'{', b'"' | b'}') | (b'[', b'{') => true,
        (b'[', _) => match scan::value(sample, start) {
            Ok(end) => matches!(scan::token(sample, end).0, 0 | b'['),
            Err(malformed) => malformed.at > CONVINCING_BYTES,
        },
        _ => false,
    }
}

/// Where the records of some JSON are.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Json {
    /// Whether there are several values, each an array that is one record.
    pub has_arrays: bool,
    /// The path of the array of records in a document that wraps them.
    pub records_at: Option<String>,
    /// The paths of that document's other members, which are not loaded.
    pub beside: Vec<String>,
    /// The path of a large array that is not taken for the records.
    pub passed_over: Option<String>,
    /// Set if the records are not objects: the names of their values, as a JSON array.
    pub row_keys: Option<String>,
    /// Whether those names are the first row.
    pub has_header: bool,
}

/// A member of a document, or of an object in it, that is no object itself.
struct Member<'a> {
    path: String,
    /// It may be cut off.
    value: &'a [u8],
}

impl Json {
    /// For values that each stand by themselves, as messages do.
    pub fn of_values(sample: &[u8]) -> Self {
        let (first, at) = scan::token(sample, 0);
        let has_arrays = first == b'[' && !matches!(scan::token(sample, at + 1).0, b'{' | b']');
        Self { has_arrays, ..Self::default() }
    }

    /// For the start of a file, which may be one document. It wraps its records only if it `may_wrap` them.
    pub fn of_file(sample: &[u8], may_wrap: bool, has_header: Option<bool>) -> Self {
        let (first, at) = scan::token(sample, 0);
        let is_one_value = match scan::value(sample, at) {
            Ok(end) => scan::token(sample, end).1 == sample.len(),
            Err(malformed) => malformed.at > CONVINCING_BYTES,
        };
        match first {
            b'[' if is_one_value => Self::of_array(&sample[at..], has_header),
            b'{' if is_one_value && may_wrap => Self::of_document(&sample[at..], has_header),
            _ => Self::of_values(sample),
        }
    }

    fn of_array(array: &[u8], has_header: Option<bool>) -> Self {
        let (keys, has_header) = match elements(array).next() {
            None | Some([b'{', ..]) => return Self::default(),
            Some(first @ [b'[', ..]) if has_header.unwrap_or_else(|| is_header(first)) => {
                (first, true)
            }
            Some([b'[', ..]) => (&b"[]"[..], false),
            Some(_) => (&br#"["value"]"#[..], false),
        };
        Self { row_keys: Some(String::from_utf8_lossy(keys).into()), has_header, ..Self::default() }
    }

    fn of_document(document: &[u8], has_header: Option<bool>) -> Self {
        let mut all = Vec::new();
        add_members(document, "", MAX_WRAPPERS, &mut all);
        let is_usual = |member: &Member<'_>| {
            USUAL_NAMES
                .contains(&&*member.path.rsplit('.').next().unwrap_or_default().to_lowercase())
        };
        let has_records = |member: &&Member<'_>| {
            member.value[0] == b'['
                && elements(member.value)
                    .next()
                    .is_some_and(|first| first[0] == b'{' || (first[0] == b'[' && is_usual(member)))
        };
        let Some(largest) = all.iter().filter(has_records).max_by_key(|member| member.value.len())
        else {
            return Self::default();
        };
        let is_nearly_all = largest.value.len() * 10 >= document.len() * 9
            && elements(largest.value).nth(MANY_RECORDS - 1).is_some();
        let is_alone = all.iter().filter(|member| member.value[0] == b'[').count() == 1;
        // A document with an id of its own, such as an order with its items, is one record.
        let has_id = all
            .iter()
            .any(|member| member.path.eq_ignore_ascii_case("id") || member.path.ends_with("_id"));
        if all.len() > 1
            && !is_nearly_all
            && (has_id
                || !is_usual(largest)
                || (!is_alone && largest.value.len() * 2 < document.len()))
        {
            let is_large = largest.value.len() * 2 >= document.len();
            return Self { passed_over: is_large.then(|| largest.path.clone()), ..Self::default() };
        }
        Self {
            records_at: Some(largest.path.clone()),
            beside: all
                .iter()
                .map(|member| member.path.clone())
                .filter(|path| *path != largest.path)
                .collect(),
            ..Self::of_array(largest.value, has_header)
        }
    }
}

/// The value at `at`, or all the rest if that is cut off.
fn value_at(json: &[u8], at: usize) -> &[u8] {
    &json[at..scan::value(json, at).unwrap_or(json.len())]
}

/// The elements of an array that may be cut off.
fn elements(array: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (b'[' | b',', before) = scan::token(array, at) else { return None };
        let (first, start) = scan::token(array, before + 1);
        let element = Some(start)
            .filter(|_| !matches!(first, 0 | b']'))
            .map(|start| value_at(array, start))?;
        at = start + element.len();
        Some(element)
    })
}

fn add_members<'a>(object: &'a [u8], prefix: &str, depth: usize, all: &mut Vec<Member<'a>>) {
    let mut at = 0;
    while let (b'{' | b',', before) = scan::token(object, at)
        && let (b'"', key) = scan::token(object, before + 1)
        && let key_end = key + value_at(object, key).len()
        && let (b':', colon) = scan::token(object, key_end)
        && let (1.., start) = scan::token(object, colon + 1)
    {
        let path =
            format!("{prefix}{}", json::string_of(&object[key..key_end]).unwrap_or_default());
        let value = value_at(object, start);
        if value[0] == b'{' && depth > 1 {
            add_members(value, &format!("{path}."), depth - 1, all);
        } else {
            all.push(Member { path, value });
        }
        at = start + value.len();
    }
}

/// Whether a row has only names: strings that all differ, and of which none is a number.
fn is_header(row: &[u8]) -> bool {
    let mut seen = HashSet::new();
    let is_name = |value: &[u8]| matches!(value, [b'"', inner @ .., b'"'] if !inner.is_empty() && convert::float(inner).is_err());
    row.ends_with(b"]")
        && elements(row).all(|value| is_name(value) && seen.insert(value))
        && !seen.is_empty()
}
