//! A record as a flex table keeps it: one object, whose keys are the paths to its values.

use super::scan::{self, Malformed};
use super::{quote, unquote};

/// A long path is repeated for each value under it, so the result has a limit of its own.
const MAX_BYTES: usize = 32 << 20;

/// Anything deeper is kept whole, which bounds the recursion.
const MAX_DEPTH: usize = 128;

#[derive(Clone, Copy)]
pub struct Flatten {
    pub objects: bool,
    pub arrays: bool,
    pub separator: char,
    /// Turns each character of a key that is no letter or digit into an underscore.
    pub suppress: bool,
    /// Leaves out a key whose name is `""`, or whose value is `null` or `""`.
    pub omit_empty: bool,
}

impl Default for Flatten {
    fn default() -> Self {
        Self { objects: true, arrays: false, separator: '.', suppress: false, omit_empty: false }
    }
}

impl Flatten {
    /// Replaces `flat` by the flat form of `json`, which is a well-formed object or array.
    pub fn write(self, json: &[u8], flat: &mut Vec<u8>) -> Result<(), String> {
        flat.clear();
        flat.push(b'{');
        let mut separator = Vec::new();
        push_inner(self.separator.encode_utf8(&mut [0; 4]).as_bytes(), &mut separator);
        let mut writer = Writer { options: self, json, flat, path: Vec::new(), separator };
        writer.container(0, 0).map_err(|malformed| malformed.to_string())?;
        if flat.len() > MAX_BYTES {
            return Err("with its keys flattened, the record is longer than 32 MiB".into());
        }
        flat.pop_if(|last| *last == b',');
        flat.push(b'}');
        Ok(())
    }
}

/// Appends text as it stands between the quotes of a JSON string.
fn push_inner(text: &[u8], json: &mut Vec<u8>) {
    let start = json.len();
    quote(text, json);
    json.pop();
    json.remove(start);
}

struct Writer<'a> {
    options: Flatten,
    json: &'a [u8],
    flat: &'a mut Vec<u8>,
    /// With JSON's escapes, as the separator is.
    path: Vec<u8>,
    separator: Vec<u8>,
}

impl Writer<'_> {
    fn container(&mut self, start: usize, depth: usize) -> Result<usize, Malformed> {
        let (json, prefix, mut at) = (self.json, self.path.len(), start);
        for index in 0_usize.. {
            let (first, member) = scan::token(json, at + 1);
            if matches!(first, b'}' | b']') {
                return Ok(member + 1);
            }
            self.path.truncate(prefix);
            at = if json[start] == b'{' {
                let (end, after) = scan::key(json, member)?;
                self.push_key(&json[member..end]);
                after
            } else {
                self.path.extend_from_slice(index.to_string().as_bytes());
                member
            };
            let is_nameless = self.path.len() == prefix;
            let end = self.value(scan::token(json, at).1, depth, is_nameless)?;
            match scan::token(json, end) {
                (b',', comma) => at = comma,
                (_, close) => return Ok(close + 1),
            }
        }
        Ok(at)
    }

    fn push_key(&mut self, quoted: &[u8]) {
        let mut scratch = Vec::new();
        match unquote(quoted, &mut scratch).filter(|_| self.options.suppress) {
            Some(key) => {
                let kept = |each: char| if each.is_alphanumeric() { each } else { '_' };
                let key: String = String::from_utf8_lossy(key).chars().map(kept).collect();
                self.path.extend_from_slice(key.as_bytes());
            }
            None => self.path.extend_from_slice(&quoted[1..quoted.len() - 1]),
        }
    }

    fn value(&mut self, at: usize, depth: usize, is_nameless: bool) -> Result<usize, Malformed> {
        let Flatten { objects, arrays, omit_empty, .. } = self.options;
        let opens = match self.json.get(at) {
            Some(b'{') => objects && scan::token(self.json, at + 1).0 != b'}',
            Some(b'[') => arrays && scan::token(self.json, at + 1).0 != b']',
            _ => false,
        };
        if opens && depth < MAX_DEPTH {
            self.path.extend_from_slice(&self.separator);
            return self.container(at, depth + 1);
        }
        let end = scan::value(self.json, at)?;
        let value = &self.json[at..end];
        let is_empty = is_nameless || matches!(value, b"null" | b"\"\"");
        if !(omit_empty && is_empty) && self.flat.len() <= MAX_BYTES {
            for part in [b"\"", &self.path[..], b"\":", value, b","] {
                self.flat.extend_from_slice(part);
            }
        }
        Ok(end)
    }
}
