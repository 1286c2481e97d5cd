//! Walks every key of JSON that is known to be well formed, for the parameters that concern keys
//! which no column names.

use std::collections::HashSet;

use penstock_sdk::simd;

use super::keys::Spelling;
use crate::scan;

pub(super) enum Event<'a> {
    Open,
    Close,
    Key { quoted: &'a [u8], value: usize },
}

pub(super) struct Members<'a> {
    json: &'a [u8],
    at: usize,
}

impl<'a> Members<'a> {
    pub(super) fn new(json: &'a [u8]) -> Self {
        Self { json, at: 0 }
    }

    pub(super) fn skip_to(&mut self, at: usize) {
        self.at = at;
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = Event<'a>;

    fn next(&mut self) -> Option<Event<'a>> {
        loop {
            let start = simd::find(self.json, self.at, |lanes| {
                lanes.equal(b'"').or(lanes.equal(b'{')).or(lanes.equal(b'}'))
            });
            self.at = start + 1;
            match self.json.get(start)? {
                b'{' => return Some(Event::Open),
                b'}' => return Some(Event::Close),
                _ => self.at = scan::string(self.json, start).ok()?.0,
            }
            if let (b':', colon) = scan::token(self.json, self.at) {
                let (_, value) = scan::token(self.json, colon + 1);
                return Some(Event::Key { quoted: &self.json[start..self.at], value });
            }
        }
    }
}

/// A key is empty if its name is `""`, or its value is `null` or `""`.
pub(super) fn check_empty(json: &[u8]) -> Result<(), String> {
    for event in Members::new(json) {
        if let Event::Key { quoted, value } = event
            && (quoted.len() == 2 || is_empty_value(&json[value..]))
        {
            return Err(format!("key {} is empty", String::from_utf8_lossy(quoted)));
        }
    }
    Ok(())
}

pub(super) fn is_empty_value(json: &[u8]) -> bool {
    matches!(json, [b'n', ..] | [b'"', b'"', ..])
}

pub(super) fn check_duplicates(json: &[u8], spelling: Spelling) -> Result<(), String> {
    let mut objects: Vec<HashSet<String>> = Vec::new();
    for event in Members::new(json) {
        match event {
            Event::Open => objects.push(HashSet::new()),
            Event::Close => drop(objects.pop()),
            Event::Key { quoted, .. } => {
                let seen = objects.last_mut().zip(spelling.of_key(quoted));
                if seen.is_some_and(|(seen, key)| !seen.insert(key)) {
                    return Err(format!("duplicate key {}", String::from_utf8_lossy(quoted)));
                }
            }
        }
    }
    Ok(())
}
