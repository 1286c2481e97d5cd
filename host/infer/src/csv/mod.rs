//! The layout of a delimited file. Each plausible dialect is tried on a sample, and the one that reads it best is taken.

mod aside;
mod dialect;
mod header;
mod kind;
mod ragged;
mod score;
mod table;

use penstock_delimited::{SampleRecord, complete_names};
use serde::{Deserialize, Serialize};

use self::dialect::shown;
pub use self::dialect::{Dialect, Escape, LineEnd, Mark};
use self::ragged::Widths;
use self::table::{Row, Table, Verdict};

/// The delimiter is chosen by so many lines and bytes, and the rest of the dialect by all of the sample.
const FIRST_LINES: usize = 300;
const FIRST_BYTES: usize = 32 << 10;

/// A second delimiter whose score is this share of the best leaves the choice to the user.
const CLOSE: f64 = 0.98;

/// So many even rows above the header are a table of their own.
const TABLE_ROWS: usize = 6;

/// What a user says of a layout. What is given is not guessed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct CsvOptions {
    pub delimiter: Option<u8>,
    pub quote: Option<Mark>,
    pub escape: Option<Mark>,
    pub comment: Option<Mark>,
    pub line_end: Option<LineEnd>,
    pub skip: Option<usize>,
    pub has_header: Option<bool>,
    /// The word for NULL in every column.
    pub null: Option<String>,
    pub fields: Option<usize>,
    pub has_row_names: Option<bool>,
    pub allows_short_rows: Option<bool>,
    /// Whether rows of totals, of units and of bare delimiters are kept out of the table.
    pub sets_aside: Option<bool>,
}

/// The layout of a delimited file.
#[derive(Debug, PartialEq, Eq)]
pub struct Csv {
    pub dialect: Dialect,
    /// How many lines lie above the header, and the text of those that are neither empty nor comments.
    pub skip: usize,
    pub title: Vec<String>,
    /// The number of the header's line, or else that of the first row.
    pub header_line: usize,
    /// Whether the sample has anything below the header.
    pub has_rows: bool,
    /// Whether the sample has evidence for or against a header.
    is_header_sure: bool,
    /// The key of each field, if there is a header.
    pub names: Option<Vec<String>>,
    pub widths: Widths,
    /// The first lines of the rows that are to be rejects.
    pub set_aside: Vec<String>,
    /// Whether it has lines of nothing but delimiters.
    pub has_empty_records: bool,
    /// Whether its writer puts a blank after each delimiter, so that the blank is no part of a value.
    pub is_padded: bool,
    /// The places of the columns in which most values are in quotes.
    pub quoted_columns: Vec<usize>,
    /// The word for NULL in every column, and further ones for the columns that do not hold text.
    pub null: Option<String>,
    pub missing: Vec<String>,
}

impl Csv {
    /// Guesses the layout from the start of a file, which with `is_whole` is all of it. The error names the flag that
    /// settles what the sample leaves open.
    pub fn of(sample: &[u8], is_whole: bool, options: &CsvOptions) -> Result<Self, String> {
        let delimiter =
            options.delimiter.map_or_else(|| best_delimiter(sample, is_whole, options), Ok)?;
        let (_, mut dialect) = best_dialect(sample, is_whole, delimiter, options)?;
        let records = dialect.split(sample, is_whole)?;
        let table = Table::new(&records, options);
        let header = table.header.map(|header| table.rows[header]);
        let above = &table.rows[..table.header.unwrap_or(0)];
        if let (Verdict::Open, None, None) = (table.verdict, header, options.has_header) {
            let line = String::from_utf8_lossy(table.rows[table.first_data].record.text);
            return Err(format!(
                "{line:.80?} could be the header or a row; give --header yes or --header no"
            ));
        } else if let Some(header) = header.filter(|_| has_table(above)) {
            return Err(format!(
                "there are two tables, of which the second starts after {0} lines; give --skip {0} for that, or --skip 0 for the first",
                header.place
            ));
        }

        // The parser passes over empty lines and comments by itself.
        let is_needed = |header: &Row<'_>| {
            records[..header.place].iter().any(|record| !record.fields.is_empty())
        };
        let mut skip =
            options.skip.or(header.filter(is_needed).map(|header| header.place)).unwrap_or(0);
        // A row of words may start with the same byte, so such comments are passed over only above the header.
        if let Some(header) = header.filter(|_| {
            options.comment.is_none() && dialect.comment.is_some() && !table.kinds[0].is_typed()
        }) {
            let mut comments = records[header.place..].iter().filter(|record| record.is_comment);
            if comments.all(|record| {
                record.text.iter().filter(|&&byte| byte == delimiter).count() + 1 >= table.width
            }) {
                (dialect.comment, skip) = (None, header.place);
            }
        }
        let sets_aside = options.sets_aside != Some(false);
        let mut aside = if sets_aside { aside::in_head(&table) } else { Vec::new() };
        if sets_aside && is_whole {
            aside.extend(aside::in_footer(
                &table,
                &table.rows[table.first_data.min(table.rows.len())..],
                true,
            ));
        }
        let is_data =
            |row: &Row<'_>| aside.iter().all(|other| other.record.text != row.record.text);
        let data: Vec<_> = table.body().iter().copied().filter(is_data).collect();
        let widths = Widths::of(&table, &data, options);
        let is_quoted = |&column: &usize| {
            let fields = data
                .iter()
                .filter_map(|row| row.record.fields.get(column))
                .filter(|field| kind::Kind::of(&field.text) != kind::Kind::Empty);
            fields.map(|field| if field.is_quoted { 1 } else { -1 }).sum::<i64>() > 0
        };
        Ok(Self {
            dialect,
            skip,
            title: above
                .iter()
                .map(|row| {
                    String::from_utf8_lossy(row.record.text)
                        .trim_matches([char::from(delimiter), ' '])
                        .into()
                })
                .collect(),
            header_line: header.map_or(skip, |header| header.place) + 1,
            has_rows: !table.body().is_empty(),
            is_header_sure: table.verdict == Verdict::Header
                || (table.verdict == Verdict::Data
                    && table.kinds.iter().filter(|kind| kind.is_typed()).count() > 1),
            names: header.map(|header| names(header, &widths)),
            set_aside: aside.into_iter().map(first_line).collect(),
            has_empty_records: sets_aside && has_empty_record(&records[skip.min(records.len())..]),
            is_padded: is_padded(&table.rows[table.header.unwrap_or(0)..], delimiter),
            quoted_columns: (0..table.width).filter(is_quoted).collect(),
            widths,
            null: options.null.clone(),
            missing: Vec::new(),
        })
    }

    /// Sets aside the totals and notes at the `end` of a file that starts as the `sample` does. With `is_whole`, the
    /// two are the same.
    pub fn add_footer(&mut self, sample: &[u8], end: &[u8], is_whole: bool) {
        let options = CsvOptions {
            skip: Some(self.skip),
            has_header: Some(self.names.is_some()),
            ..CsvOptions::default()
        };
        let (Ok(records), Ok(last)) =
            (self.dialect.split(sample, is_whole), self.dialect.split(end, true))
        else {
            return;
        };
        let table = Table::new(&records, &options);
        // The first record of an end is a part of one.
        let rows: Vec<_> =
            if is_whole { table.body().to_vec() } else { Row::all(&last).skip(1).collect() };
        for line in aside::in_footer(&table, &rows, is_whole).into_iter().map(first_line) {
            if !self.set_aside.contains(&line) {
                self.set_aside.push(line);
            }
        }
        self.has_empty_records |= has_empty_record(last.get(1..).unwrap_or_default());
    }

    /// Makes this layout read a further file too, which has the `other`. Says whether one layout can read both.
    pub fn take_in(&mut self, other: &Self) -> bool {
        let (own, theirs) = (&mut self.dialect, other.dialect);
        // The usual choice is also that of a file which shows nothing.
        if (own.quote, own.escape) == (Some(b'"'), Escape::Doubled) && theirs.quote == own.quote {
            own.escape = theirs.escape;
        }
        own.comment = own.comment.or(theirs.comment);
        self.widths.allows_short_rows |= other.widths.allows_short_rows;
        self.has_empty_records |= other.has_empty_records;
        for line in &other.set_aside {
            self.set_aside.extend((!self.set_aside.contains(line)).then(|| line.clone()));
        }
        let is_one_column = other.names.as_ref().is_some_and(|names| {
            names.len() == 1 && self.names.iter().flatten().any(|name| *name == names[0])
        });
        (own.delimiter == theirs.delimiter || is_one_column)
            && own.line_end == theirs.line_end
            && (own.quote == theirs.quote || theirs.quote == Some(b'"'))
            && self.skip == other.skip
            && (!other.is_header_sure || self.names.is_some() == other.names.is_some())
    }

    /// The arguments of `FCSVPARSER` for all but the lines above the header.
    pub fn arguments(&self) -> Vec<(&'static str, String)> {
        let Widths { fields, has_row_names, trailing_delimiters, allows_short_rows } = self.widths;
        let mut all = self.dialect.arguments();
        all.extend(self.names.is_none().then(|| ("header", "false".into())));
        let flags = [
            ("row_names", has_row_names),
            ("trailing_nullcols", allows_short_rows),
            ("omit_empty_records", self.has_empty_records),
            ("trim", self.is_padded),
        ];
        all.extend(
            flags.into_iter().filter(|(_, is_set)| *is_set).map(|(name, _)| (name, "true".into())),
        );
        all.extend(fields.map(|count| ("fields", count.to_string())));
        all.extend(
            (trailing_delimiters > 0)
                .then(|| ("trailing_delimiters", trailing_delimiters.to_string())),
        );
        let null = self.null.clone().filter(|word| !word.is_empty());
        all.extend(
            (null.is_some() || !self.missing.is_empty())
                .then(|| ("missing", self.missing.join(","))),
        );
        all.extend(null.map(|word| ("null", word)));
        all.extend((!self.set_aside.is_empty()).then(|| ("set_aside", self.set_aside.join("\n"))));
        all
    }

    /// The flags of `penstock load` that make the choices which it has made.
    pub fn flags(&self) -> Vec<String> {
        let Dialect { delimiter, quote, escape, line_end, comment, .. } = self.dialect;
        let mut all = vec![format!("--delimiter {}", shown(delimiter))];
        all.extend(
            (quote != Some(b'"'))
                .then(|| format!("--quote {}", quote.map_or("none".into(), shown))),
        );
        match escape {
            Escape::Doubled => {}
            Escape::None => all.push("--escape none".into()),
            Escape::Byte(byte) => all.push(format!("--escape {}", shown(byte))),
        }
        all.extend(
            line_end.terminator().map(|bytes| {
                format!("--line-end {}", bytes.replace('\r', "cr").replace('\n', "lf"))
            }),
        );
        all.extend(comment.map(|mark| format!("--comment {}", shown(mark))));
        all.extend((self.skip > 0).then(|| format!("--skip {}", self.skip)));
        all.push(format!("--header {}", if self.names.is_some() { "yes" } else { "no" }));
        all.extend(self.widths.has_row_names.then(|| "--row-names yes".into()));
        all.extend(self.widths.fields.map(|count| format!("--fields {count}")));
        all.extend(self.widths.allows_short_rows.then(|| "--short-rows yes".into()));
        all.extend(
            (self.has_empty_records || !self.set_aside.is_empty())
                .then(|| "--set-aside yes".into()),
        );
        all.extend(self.null.iter().map(|word| format!("--null '{word}'")));
        all
    }
}

fn best_delimiter(sample: &[u8], is_whole: bool, options: &CsvOptions) -> Result<u8, String> {
    let line_ends = (0..sample.len()).filter(|&at| b"\r\n".contains(&sample[at]));
    let end = line_ends
        .skip(2 * (FIRST_LINES + options.skip.unwrap_or(0).min(sample.len())))
        .find(|&at| at > FIRST_BYTES);
    let (start, is_whole) = end.map_or((sample, is_whole), |end| (&sample[..end], false));
    let scored = |delimiter: u8| {
        Some((best_dialect(start, is_whole, delimiter, options).ok()?.0, delimiter))
    };
    let mut all: Vec<_> = dialect::delimiters(sample)
        .into_iter()
        .filter_map(scored)
        .filter(|(score, _)| *score > 0.0)
        .collect();
    all.sort_by(|one, other| other.0.total_cmp(&one.0));
    match all[..] {
        [(best, one), (second, other), ..]
            if second > best * CLOSE && (start.contains(&one) || start.contains(&other)) =>
        {
            let reading = |delimiter: u8| match start.contains(&delimiter) {
                true => format!("--delimiter {}", shown(delimiter)),
                false => format!("--delimiter {} for one column", shown(delimiter)),
            };
            Err(format!(
                "two delimiters fit about equally well; give {} or {}",
                reading(one),
                reading(other)
            ))
        }
        [(_, best), ..] => Ok(best),
        [] => Ok(b','),
    }
}

/// Of dialects with one score, the more usual is taken, which leaves more of the text as it is.
fn best_dialect(
    sample: &[u8],
    is_whole: bool,
    delimiter: u8,
    options: &CsvOptions,
) -> Result<(f64, Dialect), String> {
    let mut best: Result<(f64, Dialect), String> = Err(String::new());
    let mut doubts_quotes = options.quote.is_some();
    for dialect in Dialect::candidates(sample, delimiter, options) {
        if dialect.quote.is_none() && !doubts_quotes {
            continue;
        }
        let records = match dialect.split(sample, is_whole) {
            Ok(records) => records,
            Err(clash) => {
                best = best.or(Err(clash));
                continue;
            }
        };
        let table = Table::new(&records, options);
        doubts_quotes |= dialect.quote == Some(b'"') && score::doubts_quotes(&dialect, &table);
        // One column is the reading of the delimiter that the sample lacks, unless the user has named this one.
        let is_idle = table.width == 1
            && options.delimiter.is_none()
            && records.iter().any(|record| record.text.contains(&delimiter));
        let score = score::score(&dialect, &records, &table) * if is_idle { 0.9 } else { 1.0 };
        if best.as_ref().map_or(true, |(other, _)| score > *other) {
            best = Ok((score, dialect));
        }
    }
    best
}

fn has_table(rows: &[Row<'_>]) -> bool {
    let is_even =
        |run: &[Row<'_>]| run.iter().all(|row| row.filled() > 2 && row.width() == run[0].width());
    rows.windows(TABLE_ROWS).any(is_even)
}

/// As the parser names the fields.
fn names(header: Row<'_>, widths: &Widths) -> Vec<String> {
    let own = header.texts().map(|text| String::from_utf8_lossy(text).into_owned());
    let mut names: Vec<_> = widths.has_row_names.then(String::new).into_iter().chain(own).collect();
    let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    names.resize(widths.fields.unwrap_or(names.len()).max(named), String::new());
    complete_names(&mut names);
    names
}

fn first_line(row: Row<'_>) -> String {
    String::from_utf8_lossy(row.record.text)
        .split(['\r', '\n'])
        .next()
        .unwrap_or_default()
        .to_owned()
}

fn has_empty_record(records: &[SampleRecord<'_>]) -> bool {
    records
        .iter()
        .any(|record| record.fields.len() > 1 && record.text.len() + 1 == record.fields.len())
}

/// Whether a blank follows each delimiter in the first row, and nearly each in the rest.
fn is_padded(rows: &[Row<'_>], delimiter: u8) -> bool {
    let count = |row: &Row<'_>| {
        let pairs =
            row.record.text.windows(2).filter(|pair| pair[0] == delimiter && pair[1] != delimiter);
        pairs.fold((0, 0), |(all, padded), pair| (all + 1, padded + usize::from(pair[1] == b' ')))
    };
    let mut lines = rows.iter().filter(|row| row.width() > 1).map(count);
    let Some((all, padded)) = lines.find(|&(all, _)| all > 0) else { return false };
    let rest = lines.fold((0, 0), |sum, line| (sum.0 + line.0, sum.1 + line.1));
    padded == all && rest.1 * 10 >= rest.0 * 9
}
