//! A sheet of a workbook as CSV, so that its title, header and totals are found as those of any table are.
//!
//! A cell of text is in quotes and no other is. A line's number is that of its row.

use std::fs;
use std::io::{self, BufReader, Write};

use calamine::{
    Data, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsb, Xlsx,
};
use penstock_core::did_you_mean;

/// The most rows and columns that Excel allows.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;

#[derive(Clone, Copy)]
pub(super) enum WorkbookFormat {
    Xls,
    Xlsx,
    Xlsb,
    Ods,
}

pub(super) struct Workbook(Sheets<BufReader<fs::File>>);

/// Is given a cell's row and column, and says whether to go on.
type OnCell<'a> = &'a mut dyn FnMut((u32, u32), &Data) -> io::Result<bool>;

impl Workbook {
    pub(super) fn open(file: fs::File, format: WorkbookFormat) -> io::Result<Self> {
        let file = BufReader::new(file);
        let sheets = match format {
            WorkbookFormat::Xls => {
                Xls::new(file).map(Sheets::Xls).map_err(|error| error.to_string())
            }
            WorkbookFormat::Xlsx => {
                Xlsx::new(file).map(Sheets::Xlsx).map_err(|error| error.to_string())
            }
            WorkbookFormat::Xlsb => {
                Xlsb::new(file).map(Sheets::Xlsb).map_err(|error| error.to_string())
            }
            WorkbookFormat::Ods => {
                Ods::new(file).map(Sheets::Ods).map_err(|error| error.to_string())
            }
        };
        sheets.map(Self).map_err(|cause| {
            io::Error::other(format!("it is no workbook that can be read: {cause}"))
        })
    }

    /// The name of the sheet that is wanted, by its name or its number.
    pub(super) fn find(&self, wanted: &str) -> io::Result<String> {
        let names = self.0.sheet_names();
        let by_number = || names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        let found = names
            .iter()
            .find(|name| name.to_lowercase() == wanted.to_lowercase())
            .or_else(by_number);
        found.cloned().ok_or_else(|| {
            let all = || format!("its sheets are {}", names.join(", "));
            let advice = did_you_mean(wanted, names.iter().map(String::as_str)).unwrap_or_else(all);
            io::Error::other(format!("it has no sheet \"{wanted}\"; {advice}"))
        })
    }

    /// The names of the visible sheets that have any value.
    pub(super) fn filled_sheets(&mut self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for sheet in self.0.sheets_metadata().to_vec() {
            if sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible {
                self.visit(&sheet.name, &mut |_, _| {
                    names.push(sheet.name.clone());
                    Ok(false)
                })?;
            }
        }
        Ok(names)
    }

    pub(super) fn write(&mut self, sheet: &str, out: &mut dyn Write) -> io::Result<()> {
        let (mut first, mut last) = (u32::MAX, 0);
        self.visit(sheet, &mut |(_, column), _| {
            (first, last) = (first.min(column), last.max(column));
            Ok(true)
        })?;
        let commas = |out: &mut dyn Write, count: u32| out.write_all(&vec![b','; count as usize]);
        let mut before: Option<(u32, u32)> = None;
        self.visit(sheet, &mut |(row, column), value| {
            if Some((row, column)) <= before || row >= MAX_ROWS || column >= MAX_COLUMNS {
                return Err(io::Error::other(format!(
                    "sheet \"{sheet}\" has a cell out of place in row {}",
                    u64::from(row) + 1
                )));
            }
            let (last_row, mut last_column) = before.unwrap_or((0, first));
            if row > last_row {
                commas(out, if before.is_some() { last - last_column } else { 0 })?;
                out.write_all(&vec![b'\n'; (row - last_row) as usize])?;
                last_column = first;
            }
            before = Some((row, column));
            commas(out, column - last_column).and_then(|()| write_value(value, out)).map(|()| true)
        })?;
        before.map_or(Ok(()), |(_, column)| {
            commas(out, last - column).and_then(|()| out.write_all(b"\n"))
        })
    }

    /// Goes through the cells that have a value. The newer formats are read as streams.
    fn visit(&mut self, sheet: &str, each: OnCell<'_>) -> io::Result<()> {
        let mut each = |place, value: &Data| match value {
            Data::Empty => Ok(true),
            Data::String(text) if text.is_empty() => Ok(true),
            _ => each(place, value),
        };
        match &mut self.0 {
            Sheets::Xlsx(book) => {
                let mut cells = book.worksheet_cells_reader(sheet).map_err(io::Error::other)?;
                while let Some(cell) = cells.next_cell().map_err(io::Error::other)?
                    && each(cell.get_position(), &cell.get_value().clone().into())?
                {
                }
            }
            Sheets::Xlsb(book) => {
                let mut cells = book.worksheet_cells_reader(sheet).map_err(io::Error::other)?;
                while let Some(cell) = cells.next_cell().map_err(io::Error::other)?
                    && each(cell.get_position(), &cell.get_value().clone().into())?
                {
                }
            }
            book => {
                let range = book.worksheet_range(sheet).map_err(io::Error::other)?;
                let ((top, left), mut cells) =
                    (range.start().unwrap_or_default(), range.used_cells());
                while let Some((row, column, value)) = cells.next()
                    && each((top + row as u32, left + column as u32), value)?
                {}
            }
        }
        Ok(())
    }
}

fn write_value(value: &Data, out: &mut dyn Write) -> io::Result<()> {
    match value {
        Data::String(text) => write!(out, "\"{}\"", text.replace('"', "\"\"")),
        // A spreadsheet shows 15 digits, and what a formula leaves beyond them is noise.
        Data::Float(number) if number.fract() != 0.0 => {
            write!(out, "{}", format!("{number:.14e}").parse().unwrap_or(*number))
        }
        Data::DateTime(moment) => out.write_all(moment_text(moment).as_bytes()),
        Data::DurationIso(text) => {
            let clock = text
                .strip_prefix("PT")
                .and_then(|rest| rest.strip_suffix('S'))
                .filter(|rest| rest.contains('H') && rest.contains('M'));
            out.write_all(
                clock.map_or(text.clone(), |clock| clock.replace(['H', 'M'], ":")).as_bytes(),
            )
        }
        other => write!(out, "{other}"),
    }
}

fn moment_text(moment: &ExcelDateTime) -> String {
    const NANOS_PER_MILLI: i128 = 1_000_000;
    let days = moment.as_f64();
    if moment.is_duration() || days < 1.0 {
        return penstock_sdk::convert::show::time(
            i128::from((days * 86_400_000.0).round() as i64) * NANOS_PER_MILLI,
        );
    }
    match moment.to_ymd_hms_milli() {
        (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
        (year, month, day, hour, minute, second, millis) => {
            format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{millis:03}")
        }
    }
}
