//! The records of a sample of CSV, as `FCSVPARSER` would cut them. A guess at a file's dialect tries each on it.

use std::borrow::Cow;

use penstock_sdk::Result;
use penstock_sdk::contract::Argument;

use crate::MAX_FIELDS;
use crate::format::Format;
use crate::split::{Ending, Field, Record};

/// A quote that is still open so far before the end of a sample is taken never to close.
const MAX_OPEN_BYTES: usize = 256 << 10;

pub struct SampleRecord<'a> {
    /// Its bytes, without their terminator.
    pub text: &'a [u8],
    /// An empty line and a comment have none.
    pub fields: Vec<SampleField<'a>>,
    pub is_comment: bool,
    /// Whether a quote is never closed, or text follows a closing one.
    pub is_broken: bool,
}

pub struct SampleField<'a> {
    /// Without the blanks around it, its quotes and its escapes.
    pub text: Cow<'a, [u8]>,
    pub is_quoted: bool,
}

/// `arguments` are those of `FCSVPARSER` that differ from its defaults. Unless the sample `is_whole`, a last record
/// without its terminator is left out.
pub fn sample_records<'a>(
    sample: &'a [u8],
    arguments: &[Argument],
    is_whole: bool,
) -> Result<Vec<SampleRecord<'a>>> {
    let defaults = [("type", "rfc4180"), ("delimiter", ","), ("enclosed_by", "\""), ("null", "")];
    let defaults = defaults
        .into_iter()
        .filter(|(name, _)| arguments.iter().all(|given| given.name != *name))
        .map(|(name, value)| Argument { name: name.into(), value: Some(value.into()) });
    let format = Format::new(&arguments.iter().cloned().chain(defaults).collect::<Vec<_>>(), &[])?;
    let (mut records, mut record) = (Vec::new(), Record::default());
    // The lines that a stray quote has taken are read again up to `reclaimed`, as the parser reads them.
    let (mut at, mut reclaimed) = (0, 0);
    while at < sample.len() {
        let data = if at < reclaimed { &sample[..reclaimed] } else { sample };
        let ending = format.split(data, at, MAX_FIELDS + 1, &mut record);
        let mut next = match ending {
            Ending::Terminator(next) => next,
            _ if is_whole || at < reclaimed || data.len() - at > MAX_OPEN_BYTES => data.len(),
            _ => break,
        };
        let is_broken = record.stray_text.is_some() || ending == Ending::DataInsideQuotes;
        if is_broken && at >= reclaimed {
            reclaimed = next;
            next = format.next_line(&data[..next], at).unwrap_or(next);
        }
        let field = |&field: &Field| {
            let mut text = Cow::from(&sample[field.start..field.end]);
            if field.escaped {
                format.unescape(&format.marks, sample, field, text.to_mut());
            }
            SampleField { text, is_quoted: field.enclosed }
        };
        let is_empty = !is_broken && format.is_empty(&record, at);
        let fields = record.fields.iter().filter(|_| !is_empty).map(field).collect();
        let text =
            sample[at..next].strip_suffix(&format.terminator[..]).unwrap_or(&sample[at..next]);
        let text = text.strip_suffix(b"\r").unwrap_or(text);
        records.push(SampleRecord { text, fields, is_comment: record.is_comment, is_broken });
        at = next;
    }
    Ok(records)
}
