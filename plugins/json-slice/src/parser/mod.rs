//! `KafkaJSONParser`: finds the records in a message. A malformed message is one reject and
//! gives no rows; a well-formed one can give both rows and rejects.

mod keys;
mod members;
mod record;

use std::ops::Range;

use keys::{Keys, Spelling};
use members::{Event, Members};
use penstock_sdk::{
    Definition, Input, Message, Open, Parameter, Parser, Progress, Result, Rows, Shape, Span,
};
use record::{Policy, RecordReader};

use crate::scan::{self, Malformed};
use crate::select::Elements;

/// How far past a message its reader may look. A record that runs on that far is read again alone.
const PADDING: usize = 96;

pub(crate) fn definition() -> Definition {
    let flag = |name: &str, default: bool, summary: &str| {
        Parameter::boolean(name, summary).with_default(default)
    };
    let parameters = [
        flag(
            "enforce_length",
            false,
            "Rejects a value wider than its column, in place of cutting it.",
        ),
        flag("flatten_maps", true, "Lets a column such as \"user.name\" reach into objects."),
        flag("flatten_arrays", false, "Lets a column such as \"tags.0\" reach into arrays."),
        Parameter::text("start_point", "Loads only the values of this key, at any depth."),
        Parameter::integer("start_point_occurrence", "Skips this many of them in each message."),
        flag("omit_empty_keys", false, "Treats an empty key as absent."),
        flag("reject_on_duplicate", false, "Rejects a record in which an object repeats a key."),
        flag(
            "reject_on_materialized_type_error",
            false,
            "Rejects a value that is not of its column's type, in place of storing NULL.",
        ),
        flag("reject_on_empty_key", false, "Rejects a record with an empty key."),
        Parameter::text("key_separator", "Joins nested keys in a column's name.").with_default('.'),
        flag(
            "suppress_nonalphanumeric_key_chars",
            false,
            "Reads each character of a key that is no letter or digit as an underscore.",
        ),
    ];
    let definition =
        Definition::parser("KafkaJSONParser", |open| Ok(Box::new(JsonParser::open(open)?)))
            .summary("Fills each column from the key of the same name.")
            .input(Shape::Messages)
            .stateless();
    parameters.into_iter().fold(definition, Definition::parameter)
}

struct JsonParser {
    reader: RecordReader,
    spelling: Spelling,
    enforce_length: bool,
    flatten_arrays: bool,
    reject_on_duplicate: bool,
    reject_on_empty_key: bool,
    start_point: Option<String>,
    skipped_occurrences: u64,
    /// Whether the user has yet to be told that `start_point_occurrence` does nothing alone.
    idle_occurrence: bool,
}

impl JsonParser {
    fn open(open: &Open<'_>) -> Result<Self> {
        let spelling = Spelling {
            separator: open.required("key_separator")?,
            suppress: open.required("suppress_nonalphanumeric_key_chars")?,
        };
        let policy = Policy {
            flatten_maps: open.required("flatten_maps")?,
            flatten_arrays: open.required("flatten_arrays")?,
            omit_empty_keys: open.required("omit_empty_keys")?,
            reject_on_duplicate: open.required("reject_on_duplicate")?,
            reject_on_type_error: open.required("reject_on_materialized_type_error")?,
        };
        let start_point: Option<String> = open.optional("start_point")?;
        let occurrence: Option<u64> = open.optional("start_point_occurrence")?;
        let columns = open.columns()?;
        Ok(Self {
            reader: RecordReader::new(Keys::new(&columns, spelling)?, &columns, policy),
            spelling,
            enforce_length: open.required("enforce_length")?,
            flatten_arrays: policy.flatten_arrays,
            reject_on_duplicate: policy.reject_on_duplicate,
            reject_on_empty_key: open.required("reject_on_empty_key")?,
            idle_occurrence: occurrence.is_some() && start_point.is_none(),
            start_point: start_point.map(|key| spelling.normalize(&key)),
            skipped_occurrences: occurrence.unwrap_or(0),
        })
    }

    /// The usual message: one good object, read in one pass. Says whether it was one. `padded` is
    /// the message and some bytes after it, so that its last values take the fast paths too.
    #[inline]
    fn try_single(&mut self, message: Message<'_>, padded: &str, rows: &mut Rows) -> bool {
        let (json, source) = (message.data, message.source);
        let (b'{', start) = scan::token(json, 0) else { return false };
        let ends_message = |end: usize| scan::token(json, end).1 == json.len();
        self.reader.read(padded, start, rows).is_ok_and(ends_message)
            && self.reader.finish(source, rows).is_ok()
    }

    /// Checks the whole message, and lists the values in it that should be records.
    fn find_records(&self, json: &[u8], first: usize) -> Result<Vec<Range<usize>>, Malformed> {
        let (mut values, mut at) = (Vec::new(), first);
        while at < json.len() || values.is_empty() {
            let end = scan::value(json, at)?;
            values.push(at..end);
            at = scan::token(json, end).1;
        }
        if let Some(start_point) = &self.start_point {
            values.clear();
            let mut members = Members::new(json);
            while let Some(event) = members.next() {
                if let Event::Key { quoted, value } = event
                    && self.spelling.of_key(quoted).as_ref() == Some(start_point)
                {
                    let end = scan::value(json, value)?;
                    values.push(value..end);
                    members.skip_to(end);
                }
            }
            values.drain(..(values.len() as u64).min(self.skipped_occurrences) as usize);
        }

        let mut records = Vec::new();
        for value in values {
            if json[value.start] != b'[' {
                records.push(value);
                continue;
            }
            let mut array = Elements::resume(json, value.start + 1);
            let mut elements: Vec<Range<usize>> =
                std::iter::from_fn(|| array.find_next()).map(|found| found.range).collect();
            // An array is a list of records, unless none of its elements could be one.
            if elements.is_empty() || elements.iter().any(|element| json[element.start] == b'{') {
                records.append(&mut elements);
            } else {
                records.push(value);
            }
        }
        Ok(records)
    }

    fn load_record(
        &mut self,
        text: &str,
        record: Range<usize>,
        source: Span,
        rows: &mut Rows,
    ) -> Result<(), String> {
        let json = &text.as_bytes()[record.clone()];
        if !(json[0] == b'{' || json[0] == b'[' && self.flatten_arrays) {
            return Err("the record is not a JSON object".into());
        }
        if self.reject_on_duplicate {
            members::check_duplicates(json, self.spelling)?;
        }
        if self.reject_on_empty_key {
            members::check_empty(json)?;
        }
        self.reader.read(text, record.start, rows).map_err(|refusal| refusal.to_string())?;
        self.reader.finish(source, rows).map_err(|fault| fault.reason)
    }

    #[inline(never)]
    fn load_records(&mut self, Message { data, source, .. }: Message<'_>, rows: &mut Rows) {
        rows.discard_row();
        let text = match str::from_utf8(data) {
            Ok(text) => text,
            Err(error) => {
                let byte = error.valid_up_to() + 1;
                return rows.reject(source, format!("malformed JSON at byte {byte}: not UTF-8"));
            }
        };
        let (_, first) = scan::token(data, if text.starts_with('\u{FEFF}') { 3 } else { 0 });
        let records = match self.find_records(text.as_bytes(), first) {
            Ok(records) => records,
            Err(malformed) => return rows.reject(source, malformed.to_string()),
        };
        for record in &records {
            match self.load_record(text, record.clone(), source, rows) {
                Ok(()) => {}
                Err(reason) if records.len() == 1 => rows.reject(source, reason),
                Err(reason) => rows.reject_part(source, &text.as_bytes()[record.clone()], reason),
            }
        }
    }
}

impl Parser for JsonParser {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        if std::mem::take(&mut self.idle_occurrence) {
            let example = "start_point_occurrence has no effect without start_point";
            rows.warn("no-effect", "start_point_occurrence", example.into());
        }
        rows.enforce_length(self.enforce_length);
        let is_plain =
            self.start_point.is_none() && !self.reject_on_duplicate && !self.reject_on_empty_key;
        let (text, mut start) = (input.text(), 0);
        input.each_message(|message| {
            let end = start + message.data.len();
            let padded = text
                .get(start..text.floor_char_boundary(end + PADDING))
                .filter(|_| end <= text.len());
            let padded = padded.or_else(|| str::from_utf8(message.data).ok()).filter(|_| is_plain);
            if !padded.is_some_and(|padded| self.try_single(message, padded, rows)) {
                self.load_records(message, rows);
            }
            start = end;
            Ok(rows.is_full())
        })
    }
}
