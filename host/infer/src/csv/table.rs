//! The table in the records of one dialect: how wide it is, what its columns hold, and which row names them.

use std::collections::{BTreeMap, HashSet};

use penstock_delimited::SampleRecord;

use super::CsvOptions;
use super::kind::Kind;

/// The kinds of the columns come from the rows after so many, or from the later half of fewer, and from this many fields.
const EARLY_ROWS: usize = 30;
const TYPED_FIELDS: usize = 2000;

/// A record that has a value.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// How many records come before it, empty ones too.
    pub place: usize,
    pub record: &'a SampleRecord<'a>,
}

impl<'a> Row<'a> {
    pub(super) fn all(records: &'a [SampleRecord<'a>]) -> impl Iterator<Item = Self> {
        let rows = records.iter().enumerate().map(|(place, record)| Self { place, record });
        rows.filter(|row| row.record.is_broken || row.filled() > 0)
    }

    pub(super) fn width(self) -> usize {
        self.record.fields.len()
    }

    pub(super) fn texts(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + Clone {
        self.record.fields.iter().map(|field| &*field.text)
    }

    /// It is empty if the row has no such field.
    pub(super) fn text(self, column: usize) -> &'a [u8] {
        self.record.fields.get(column).map_or(b"", |field| &field.text)
    }

    pub(super) fn filled(self) -> usize {
        self.texts().filter(|text| !text.is_empty()).count()
    }

    /// Its width without the empty fields at its end.
    pub(super) fn used_width(self) -> usize {
        self.width() - self.texts().rev().take_while(|text| text.is_empty()).count()
    }

    pub(super) fn different_names(self) -> usize {
        self.texts().filter(|text| !text.is_empty()).collect::<HashSet<_>>().len()
    }
}

/// How many of a row's fields are of the kind of their column, and how many are not. Columns of text do not count.
#[derive(Clone, Copy)]
pub(super) struct Agreement {
    pub matches: usize,
    pub conflicts: usize,
}

impl Agreement {
    /// Whether the row has words wherever the others have numbers or dates, as a header or a row of units does.
    pub(super) fn is_foreign(self) -> bool {
        self.conflicts > 0 && self.matches == 0
    }
}

/// Whether a row names the columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    Data,
    /// It has a year above numbers that are none, and nothing else tells.
    Open,
    /// Nothing speaks for or against it, and most files have a header.
    Presumed,
    Header,
}

pub(super) struct Table<'a> {
    pub rows: Vec<Row<'a>>,
    /// The usual number of fields, and the usual number of those that are not empty.
    pub width: usize,
    pub usual_filled: usize,
    /// Rows of the usual width that show what the columns hold.
    pub typical: Vec<Row<'a>>,
    /// The kind of three in four of a column's values, or else text.
    pub kinds: Vec<Kind>,
    /// The index in `rows` of the header, and that of the first row that is sure to be data.
    pub header: Option<usize>,
    pub first_data: usize,
    /// What is known of the header, or with none of the first row.
    pub verdict: Verdict,
}

impl<'a> Table<'a> {
    pub(super) fn new(records: &'a [SampleRecord<'a>], options: &CsvOptions) -> Self {
        let rows: Vec<_> =
            Row::all(records).filter(|row| row.place >= options.skip.unwrap_or(0)).collect();
        // Below a header that the user has placed there may be a larger table of another width.
        let near =
            if options.skip.is_some() { &rows[..rows.len().min(EARLY_ROWS / 5)] } else { &rows };
        let width = options.fields.unwrap_or_else(|| usual_width(near));
        let even: Vec<_> = rows
            .iter()
            .copied()
            .filter(|row| row.width() == width && !row.record.is_broken)
            .collect();
        // The last row may be one of totals.
        let later =
            &even[(even.len() / 2).min(EARLY_ROWS)..even.len() - usize::from(even.len() >= 4)];
        let typical = later[..later.len().min((TYPED_FIELDS / width).max(10))].to_vec();
        let mut filled: Vec<_> = typical.iter().map(|row| row.filled()).collect();
        filled.sort_unstable();
        let mut table = Self {
            kinds: (0..width).map(|column| usual_kind(&typical, column)).collect(),
            usual_filled: filled.get(filled.len() / 2).copied().unwrap_or(1),
            typical,
            rows,
            width,
            header: None,
            first_data: 0,
            verdict: Verdict::Data,
        };
        table.find_header(options);
        table
    }

    pub(super) fn agreement(&self, row: Row<'_>) -> Agreement {
        // Marks such as `**` stand for values that are withheld, unless the row is nothing but a rule of them.
        let is_marks = |text: &[u8]| text.iter().all(|byte| b"*?.:-_=".contains(byte));
        let is_rule = row.texts().all(is_marks);
        let typed = self
            .kinds
            .iter()
            .zip(row.texts())
            .filter(|(kind, text)| kind.is_typed() && (is_rule || !is_marks(text)));
        let kinds = typed
            .map(|(&usual, text)| (usual, Kind::of(text)))
            .filter(|(_, own)| *own != Kind::Empty);
        let (all, matches) = kinds.fold((0, 0), |(all, matches), (usual, own)| {
            (all + 1, matches + usize::from(usual == own))
        });
        Agreement { matches, conflicts: all - matches }
    }

    /// The rows below the header, or all that are not skipped.
    pub(super) fn body(&self) -> &[Row<'a>] {
        &self.rows[self.header.map_or(0, |header| header + 1)..]
    }
}

/// The number of fields that most fields are in rows of. A row of one is a title or a note, unless all are.
fn usual_width(rows: &[Row<'_>]) -> usize {
    let mut counts: BTreeMap<usize, usize> = BTreeMap::new();
    for row in rows.iter().filter(|row| !row.record.is_broken && row.width() > 1) {
        *counts.entry(row.width()).or_default() += 1;
    }
    let first = rows.first().map(|row| (row.used_width(), row.width()));
    let rank = |&(width, count): &(usize, usize)| {
        (
            count > 1,
            if count > 1 {
                count * width.isqrt().max(2)
            } else {
                first.map_or(0, |(used, all)| {
                    2 * usize::from(width == used) + usize::from(width == all)
                })
            },
        )
    };
    counts.into_iter().max_by_key(rank).map_or(1, |(width, _)| width)
}

fn usual_kind(rows: &[Row<'_>], column: usize) -> Kind {
    let kinds: Vec<_> = rows
        .iter()
        .map(|row| Kind::of(row.text(column)))
        .filter(|&kind| kind != Kind::Empty)
        .collect();
    let prevails = |kind: &Kind| {
        kinds.iter().filter(|&other| other == kind).count() * 4 >= kinds.len().max(1) * 3
    };
    [Kind::Number, Kind::Moment, Kind::Boolean].into_iter().find(prevails).unwrap_or(Kind::Text)
}
