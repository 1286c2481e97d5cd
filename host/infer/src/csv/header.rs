//! Which row names the columns, if any does.

use super::CsvOptions;
use super::kind::{Kind, number};
use super::table::{Agreement, Row, Table, Verdict};

/// How many of the rows below are looked at.
const COMPARED_ROWS: usize = 100;

/// The header is among so many first rows.
const MAX_PREAMBLE_ROWS: usize = 200;

impl Table<'_> {
    fn is_data(&self, row: Row<'_>) -> bool {
        let is_full = row.width() == self.width
            && !row.record.is_broken
            && row.filled() * 2 > self.usual_filled;
        is_full && {
            let Agreement { matches, conflicts } = self.agreement(row);
            conflicts * 2 <= matches
        }
    }

    /// Whether a row above the data could name the columns.
    fn has_names(&self, index: usize) -> bool {
        let row = self.rows[index];
        let Agreement { matches, conflicts } = self.agreement(row);
        let is_apart = self.rows.get(index + 1).is_some_and(|next| next.place > row.place + 1);
        let has_enough = row.filled() >= self.usual_filled.min(2)
            || (conflicts > 0 && self.width == 2 && row.text(0).is_empty());
        (row.width() >= self.width || (row.width() * 2 >= self.width && !is_apart))
            && !row.record.is_broken
            && has_enough
            && (matches == 0 || verdict(self, index) == Verdict::Header)
    }

    pub(super) fn find_header(&mut self, options: &CsvOptions) {
        if self.rows.is_empty() {
            return;
        }
        let are_data: Vec<_> =
            self.rows.iter().take(MAX_PREAMBLE_ROWS).map(|&row| self.is_data(row)).collect();
        let starts_run = |&index: &usize| are_data[index..].iter().take(3).all(|&is_data| is_data);
        let first_data = (0..are_data.len())
            .find(starts_run)
            .or_else(|| are_data.iter().position(|&is_data| is_data));
        // Where all the fields are words, the header looks like data, and a short row after it breaks the run.
        let is_all_text = !self.kinds.iter().any(|kind| kind.is_typed());
        self.first_data =
            are_data.iter().position(|&is_data| is_data && is_all_text).or(first_data).unwrap_or(0);

        let last = if options.skip.is_some() { 0 } else { self.first_data };
        let mut candidates: Vec<_> = (0..last).filter(|&index| self.has_names(index)).collect();
        let own = (0..=last)
            .find(|&index| are_data[index] && candidates.first().is_none_or(|&first| index < first))
            .unwrap_or(last);
        self.verdict = verdict(self, own);
        let is_headed =
            candidates.iter().any(|&index| self.agreement(self.rows[index]).conflicts > 0);
        let is_own_header = match self.verdict {
            Verdict::Header => true,
            Verdict::Presumed => !is_headed,
            Verdict::Data | Verdict::Open => {
                candidates.is_empty() && options.has_header == Some(true)
            }
        };
        candidates.extend(is_own_header.then_some(own));
        candidates.sort_unstable();
        // Above the names there may be a title or the labels of groups, and below them units or a second header.
        let better = |first: usize, later: usize| {
            let (upper, lower) = (self.rows[first], self.rows[later]);
            let continues = !upper.text(0).is_empty()
                && lower.text(0).is_empty()
                && upper.width() == lower.width()
                && lower.place == upper.place + 1
                && upper.filled() > 2;
            let is_better = upper.different_names() * 4 < lower.different_names() * 3
                || (upper.width() != self.width
                    && lower.width() == self.width
                    && upper.different_names() < lower.different_names());
            if is_better && !continues { later } else { first }
        };
        self.header =
            candidates.into_iter().reduce(better).filter(|_| options.has_header != Some(false));
        if let Some(header) = self.header {
            self.first_data = self.first_data.max(header + 1);
            self.verdict = verdict(self, header).max(Verdict::Presumed);
        }
    }
}

/// Each column votes by how the row's field compares with those below it.
fn verdict(table: &Table<'_>, index: usize) -> Verdict {
    let row = table.rows[index];
    // Files that were joined repeat their header.
    let is_other = |other: &Row<'_>| table.width == 1 || other.record.text != row.record.text;
    let below: Vec<_> =
        table.rows[index + 1..].iter().copied().filter(is_other).take(COMPARED_ROWS).collect();
    let (mut for_header, mut for_data, mut numbers) = (0, 0, Vec::new());
    for (column, (text, &usual)) in row.texts().zip(&table.kinds).enumerate() {
        let others: Vec<_> =
            below.iter().map(|other| other.text(column)).filter(|text| !text.is_empty()).collect();
        match Kind::of(text) {
            Kind::Empty => for_data += usize::from(!text.is_empty()),
            Kind::Number if usual == Kind::Number => numbers.push(column),
            own if usual.is_typed() && own == usual => for_data += 2,
            _ if usual.is_typed() => for_header += 3,
            _ if others.contains(&text) => for_data += 2,
            // A year may name a column of words.
            own if own.is_typed() => {
                for_data += usize::from(
                    others.iter().any(|other| Kind::of(other) == own)
                        || !(others.is_empty() || number(text).is_some_and(is_year)),
                )
            }
            _ => match is_shaped_like(text, &others) {
                Some(true) => for_data += 1,
                Some(false) => for_header += 1,
                None => {}
            },
        }
    }
    let values = |row: Row<'_>| {
        numbers.iter().map(|&column| number(row.text(column))).collect::<Option<Vec<_>>>()
    };
    let labels = |row: Row<'_>| values(row).is_some_and(|values| are_labels(&values));
    if numbers.len() > 1
        && labels(row)
        && !below.is_empty()
        && !below.iter().take(3).any(|&other| labels(other))
    {
        for_header += 2 * numbers.len();
    } else if let [column] = numbers[..]
        && number(row.text(column)).is_some_and(is_year)
        && row.text(column).len() == 4
        && !below.is_empty()
        && !below
            .iter()
            .filter_map(|other| number(other.text(column)))
            .any(|value| (1000.0..2500.0).contains(&value))
    {
        let has_fractions =
            below.iter().any(|other| other.text(column).iter().any(|byte| b".,".contains(byte)));
        if for_header + for_data == 0 && !has_fractions {
            return Verdict::Open;
        }
        for_header += 1;
    } else {
        for_data += 2 * numbers.len();
    }
    match (for_header, for_data) {
        _ if for_header > for_data => Verdict::Header,
        (_, 0) => Verdict::Presumed,
        _ => Verdict::Data,
    }
}

fn is_year(value: f64) -> bool {
    value.fract() == 0.0 && (1500.0..2200.0).contains(&value)
}

/// Whether some numbers are years in order, or count up in even steps.
fn are_labels(values: &[f64]) -> bool {
    let is_in_order = values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
    let is_even = values.len() > 3
        && values.windows(3).all(|three| three[1] - three[0] == three[2] - three[1]);
    is_in_order && (is_even || values.iter().all(|&value| is_year(value)))
}

/// Whether a field has the shape that all the others share, if they share one that few names have: they are codes in
/// capitals, they have several digits, or they are addresses.
fn is_shaped_like(text: &[u8], others: &[&[u8]]) -> Option<bool> {
    let shapes: [fn(&[u8]) -> bool; 3] = [
        |text| text.iter().filter(|byte| byte.is_ascii_digit()).count() > 1,
        |text| text.contains(&b'@') || text.starts_with(b"http"),
        |text| text.len() <= 3 && text.iter().all(u8::is_ascii_uppercase),
    ];
    let (index, shape) = shapes
        .into_iter()
        .enumerate()
        .find(|(_, shape)| others.len() > 1 && others.iter().all(|other| shape(other)))?;
    // A short name in capitals is no sign of data.
    Some(shape(text)).filter(|&is_like| index < 2 || !is_like)
}
