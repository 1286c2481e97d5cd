//! Finds the records in a message, or in one value of a file. A malformed one is one reject and
//! gives no rows; a well-formed one can give both rows and rejects.

use std::ops::Range;

use penstock_sdk::json::{self, Flatten};
use penstock_sdk::{NewFields, Open, Result, Rows, Span};

use super::keys::{Keys, Spelling};
use super::members::{self, Event, Members};
use super::record::{Policy, RecordReader};
use crate::scan;
use crate::select::Elements;

pub(super) struct Documents {
    pub reader: RecordReader,
    pub start_point: Option<String>,
    /// Which values of the start point are loaded, counted from zero in each document.
    pub occurrences: Range<usize>,
    /// Whether spans count bytes, so that each record can have its own.
    is_stream: bool,
    is_replay: bool,
    spelling: Spelling,
    flatten_arrays: bool,
    reject_on_duplicate: bool,
    reject_on_empty_key: bool,
    /// Whether the user has yet to be told that `start_point_occurrence` does nothing alone.
    idle_occurrence: bool,
}

impl Documents {
    pub(super) fn open(open: &Open<'_>, is_stream: bool) -> Result<Self> {
        let flatten = Flatten {
            objects: open.required("flatten_maps")?,
            arrays: open.required("flatten_arrays")?,
            separator: open.required("key_separator")?,
            suppress: open.required("suppress_nonalphanumeric_key_chars")?,
            omit_empty: open.required("omit_empty_keys")?,
        };
        let spelling = Spelling { separator: flatten.separator, suppress: flatten.suppress };
        let policy = Policy {
            flatten,
            reject_on_duplicate: open.required("reject_on_duplicate")?,
            new_fields: NewFields::of(&open.request.properties),
        };
        let start_point: Option<String> = open.optional("start_point")?;
        let occurrence: Option<u64> = open.optional("start_point_occurrence")?;
        let columns = open.wanted()?;
        Ok(Self {
            reader: RecordReader::new(Keys::new(&columns, spelling), &columns, policy),
            idle_occurrence: occurrence.is_some() && start_point.is_none(),
            start_point: start_point.map(|key| spelling.normalize(&key)),
            occurrences: 0..usize::MAX,
            is_stream,
            is_replay: open.is_replay(),
            spelling,
            flatten_arrays: flatten.arrays,
            reject_on_duplicate: policy.reject_on_duplicate,
            reject_on_empty_key: open.required("reject_on_empty_key")?,
        })
    }

    /// Begins a call. Says whether a good object needs no more than [`RecordReader::read`].
    pub(super) fn begin(&mut self, rows: &mut Rows) -> bool {
        if std::mem::take(&mut self.idle_occurrence) {
            let example = "start_point_occurrence has no effect without start_point";
            rows.warn("no-effect", "start_point_occurrence", example.into());
        }
        self.start_point.is_none() && !self.reject_on_duplicate && !self.reject_on_empty_key
    }

    /// Checks the whole message, and lists the values in it that should be records. The error is the
    /// reason for rejecting it whole.
    fn find_records(&self, json: &[u8], first: usize) -> Result<Vec<Range<usize>>, String> {
        let end_of = |at: usize| scan::value(json, at).map_err(|malformed| malformed.to_string());
        let (mut values, mut at) = (Vec::new(), first);
        while at < json.len() || values.is_empty() {
            let end = end_of(at)?;
            values.push(at..end);
            at = scan::token(json, end).1;
        }
        if let Some(start_point) = &self.start_point {
            let (mut found, mut members) = (Vec::new(), Members::new(json));
            while let Some(event) = members.next() {
                if let Event::Key { quoted, value } = event
                    && self.spelling.of_key(quoted).as_ref() == Some(start_point)
                {
                    let end = end_of(value)?;
                    found.push(value..end);
                    members.skip_to(end);
                }
            }
            // A reject that came from below the start point is a record already.
            if !(self.is_replay && found.is_empty()) {
                if found.is_empty() {
                    return Err(format!(
                        "it has no key \"{start_point}\", which start_point names"
                    ));
                }
                found.truncate(self.occurrences.end);
                values = found.split_off(self.occurrences.start.min(found.len()));
            }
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
        if !self.reader.has_match()
            && let Some(payload) = connect_payload(json)?
        {
            rows.discard_row();
            let start = payload.as_ptr().addr() - text.as_ptr().addr();
            self.reader.read(text, start, rows).map_err(|refusal| refusal.to_string())?;
        }
        self.reader.finish(json, source, rows).map_err(|fault| fault.reason)
    }

    /// Loads an object that was made of the bytes at `source`.
    pub(super) fn load_made(&mut self, object: &[u8], source: Span, rows: &mut Rows) {
        rows.discard_row();
        let text = str::from_utf8(object).map_err(|_| "malformed JSON: not UTF-8".to_owned());
        if let Err(reason) =
            text.and_then(|text| self.load_record(text, 0..text.len(), source, rows))
        {
            rows.reject(source, reason);
        }
    }

    #[inline(never)]
    pub(super) fn load(&mut self, data: &[u8], source: Span, rows: &mut Rows) {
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
            Err(reason) => return rows.reject(source, reason),
        };
        if self.is_stream && self.start_point.is_some() && records.is_empty() {
            rows.warn("no-record", "start_point", "a document has no record at start_point".into());
        }
        for record in &records {
            let start = source.start as usize;
            let own = Span::new(start + record.start, start + record.end);
            let source = if self.is_stream { own } else { source };
            match self.load_record(text, record.clone(), source, rows) {
                Ok(()) => {}
                Err(reason) if self.is_stream || records.len() == 1 => rows.reject(source, reason),
                Err(reason) => rows.reject_part(source, &text.as_bytes()[record.clone()], reason),
            }
        }
    }
}

/// The record inside one that Kafka Connect has written with its schema. It is an error if the values mean nothing
/// without that schema.
fn connect_payload(record: &[u8]) -> Result<Option<&[u8]>, String> {
    let object = |key: &str| json::member(record, key).filter(|value| value[0] == b'{');
    let Some((schema, payload)) = object("schema")
        .filter(|schema| json::member(schema, "fields").is_some())
        .zip(object("payload"))
    else {
        return Ok(None);
    };
    let schema = String::from_utf8_lossy(schema);
    if schema.contains("\"org.apache.kafka.connect.data.") || schema.contains("\"io.debezium.") {
        return Err(
            "it has Kafka Connect's types, which KafkaConnectParser and DebeziumParser read".into(),
        );
    }
    Ok(Some(payload))
}
