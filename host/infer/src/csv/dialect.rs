//! The bytes that give a delimited file its records and fields, and the choices of them that a sample makes plausible.

use penstock_delimited::{SampleRecord, sample_records};
use penstock_sdk::contract::Argument;
use serde::{Deserialize, Serialize};

use super::CsvOptions;

/// The delimiters that need no more evidence than even rows. Hive's is the byte 1.
pub(super) const USUAL_DELIMITERS: [u8; 5] = *b",;\t|\x01";
const RARE_DELIMITERS: [u8; 4] = *b" :^~";

/// A byte that a user names, or their word that there is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Mark {
    None,
    Byte(u8),
}

impl Mark {
    pub fn byte(self) -> Option<u8> {
        if let Self::Byte(byte) = self { Some(byte) } else { None }
    }
}

/// How a quote is written inside a quoted field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Escape {
    Doubled,
    /// As it is, or doubled.
    None,
    /// After this byte, which also makes data of a delimiter.
    Byte(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum LineEnd {
    /// LF or CRLF.
    Feed,
    Return,
    /// CR CR LF, as a program gives that writes CRLF to a text file on Windows.
    TwoReturns,
}

impl LineEnd {
    /// The parser's `record_terminator`, if it needs one.
    pub fn terminator(self) -> Option<&'static str> {
        match self {
            Self::Feed => None,
            Self::Return => Some("\r"),
            Self::TwoReturns => Some("\r\r\n"),
        }
    }

    pub(super) fn last_byte(self) -> u8 {
        if self == Self::Return { b'\r' } else { b'\n' }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub delimiter: u8,
    /// Whether a run of delimiters is one.
    pub is_aligned: bool,
    pub quote: Option<u8>,
    pub escape: Escape,
    pub line_end: LineEnd,
    pub comment: Option<u8>,
}

fn has(sample: &[u8], part: &[u8]) -> bool {
    sample.windows(part.len()).any(|window| window == part)
}

/// The delimiters to try: those that a sample has, and first a usual one that it lacks, with which it is one column.
pub(super) fn delimiters(sample: &[u8]) -> Vec<u8> {
    let unused = USUAL_DELIMITERS.into_iter().find(|each| !sample.contains(each));
    let used =
        USUAL_DELIMITERS.into_iter().chain(RARE_DELIMITERS).filter(|each| sample.contains(each));
    unused.into_iter().chain(used).collect()
}

impl Dialect {
    /// Those with one delimiter that could read a sample differently. The more usual come first.
    pub(super) fn candidates(sample: &[u8], delimiter: u8, options: &CsvOptions) -> Vec<Self> {
        let has_lone_return =
            sample.windows(2).any(|pair| pair[0] == b'\r' && !b"\r\n".contains(&pair[1]));
        let line_ends = match options.line_end {
            Some(given) => vec![given],
            None if has(sample, b"\r\r\n") => vec![LineEnd::TwoReturns, LineEnd::Feed],
            None if has_lone_return && !sample.contains(&b'\n') => vec![LineEnd::Return],
            None if has_lone_return => vec![LineEnd::Feed, LineEnd::Return],
            None => vec![LineEnd::Feed],
        };
        let starts = |byte: u8, after: &[u8]| {
            sample.first() == Some(&byte)
                || sample.windows(2).any(|pair| pair[1] == byte && after.contains(&pair[0]))
        };
        let starts_field = |quote: u8| starts(quote, &[delimiter, b' ', b'\r', b'\n']);
        let mut quotes = vec![options.quote.map_or(Some(b'"'), Mark::byte)];
        if options.quote.is_none() {
            quotes.extend(starts_field(b'\'').then_some(Some(b'\'')));
            quotes.extend(starts_field(b'"').then_some(None));
        }
        let mut comments = vec![options.comment.and_then(Mark::byte)];
        if options.comment.is_none() {
            comments
                .extend([b'#', b'%'].into_iter().filter(|&mark| starts(mark, b"\r\n")).map(Some));
        }
        let escapes = |quote: Option<u8>| match options.escape {
            Some(Mark::None) if quote.is_some() => vec![Escape::None],
            Some(Mark::Byte(byte)) if Some(byte) != quote => vec![Escape::Byte(byte)],
            Some(_) => vec![Escape::Doubled],
            None => {
                let marks = [Some(delimiter), Some(b'\n'), quote];
                let has_backslash =
                    marks.into_iter().flatten().any(|mark| has(sample, &[b'\\', mark]));
                let others = [
                    has_backslash.then_some(Escape::Byte(b'\\')),
                    quote.filter(|&it| starts_field(it)).map(|_| Escape::None),
                ];
                [Escape::Doubled].into_iter().chain(others.into_iter().flatten()).collect()
            }
        };
        let alignments: &[bool] = if delimiter == b' ' { &[true, false] } else { &[false] };
        let mut all = Vec::new();
        for &line_end in &line_ends {
            for &quote in &quotes {
                for escape in escapes(quote) {
                    for &comment in &comments {
                        all.extend(alignments.iter().map(|&is_aligned| Self {
                            delimiter,
                            is_aligned,
                            quote,
                            escape,
                            line_end,
                            comment,
                        }));
                    }
                }
            }
        }
        all
    }

    /// The arguments of `FCSVPARSER` that differ from its defaults, and the delimiter.
    pub(super) fn arguments(&self) -> Vec<(&'static str, String)> {
        let text = |byte: Option<u8>| String::from_iter(byte.map(char::from));
        let mut all = vec![("delimiter", text(Some(self.delimiter)))];
        all.extend(self.is_aligned.then(|| ("aligned", "true".into())));
        all.extend((self.quote != Some(b'"')).then(|| ("enclosed_by", text(self.quote))));
        match self.escape {
            Escape::Doubled => {}
            Escape::None => all.push(("loose_quotes", "true".into())),
            Escape::Byte(byte) => {
                all.extend([("escape", text(Some(byte))), ("escapes", "marks".into())])
            }
        }
        all.extend(self.line_end.terminator().map(|bytes| ("record_terminator", bytes.into())));
        all.extend(self.comment.map(|mark| ("comment", text(Some(mark)))));
        all
    }

    /// The error says which of its bytes clash.
    pub(super) fn split<'a>(
        &self,
        sample: &'a [u8],
        is_whole: bool,
    ) -> Result<Vec<SampleRecord<'a>>, String> {
        let argument = |(name, value): (&str, String)| Argument {
            name: name.into(),
            value: Some(value.into()),
        };
        let arguments: Vec<_> = self.arguments().into_iter().map(argument).collect();
        sample_records(sample, &arguments, is_whole).map_err(|error| error.message)
    }
}

/// A byte as a flag takes it.
pub(super) fn shown(byte: u8) -> String {
    match byte {
        b'\t' => "tab".into(),
        b' ' => "space".into(),
        b'\'' => "\"'\"".into(),
        ..b' ' => format!("{byte:#04x}"),
        _ => format!("'{}'", char::from(byte)),
    }
}
